"""Figures of cells, and of the modules that they came from."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edge_el.config.inspection import CellLimits, Recipe
from edge_el.grading.rules import cell_breaches
from edge_el.inference.cell_model import CellSettings
from edge_el.result import Cell
from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.data.module_cells import sound_cells_by_module
from edge_el_tools.evaluation.cell_metrics import auc
from edge_el_tools.sets.assembled import drawn_module

_DRAWS = 100  # of each module
_SCORES_ONLY = Recipe(
    cell=CellLimits.model_validate(dict.fromkeys(CellLimits.model_fields.keys() - {"max_score"}))
)


def cell_figures(scores: ArrayLike, defective: ArrayLike, threshold: float) -> dict[str, Any]:
    """F1 and IoU are those of the defective class."""
    called, truth = np.asarray(scores) >= threshold, np.asarray(defective, bool)
    found, missed = int((called & truth).sum()), int((~called & truth).sum())
    false_alarms, cleared = int((called & ~truth).sum()), int((~called & ~truth).sum())
    wrong = missed + false_alarms
    return {
        "cells": len(truth),
        "accuracy": (found + cleared) / len(truth),
        "auc": auc(scores, truth),
        "f1": 2 * found / (2 * found + wrong) if found + wrong else float("nan"),
        "iou": found / (found + wrong) if found + wrong else float("nan"),
        "found": found,
        "missed": missed,
        "false_alarms": false_alarms,
        "cleared": cleared,
    }


def figures_by_kind(
    scores: NDArray[Any], cells: Sequence[LabelledCell], threshold: float
) -> dict[str, Any]:
    truth = np.array([cell.defective for cell in cells])
    figures = {"all": cell_figures(scores, truth, threshold)}
    sure = np.array([cell.defective or cell.probability == 0 for cell in cells])
    if any(cell.mask for cell in cells) and not sure.all():
        figures["without traces of damage"] = cell_figures(scores[sure], truth[sure], threshold)
    if any(0.5 <= cell.probability < 1 for cell in cells):
        figures["only p = 1 defective"] = cell_figures(
            scores, [cell.probability == 1 for cell in cells], threshold
        )
    for wafer in sorted({cell.wafer for cell in cells} - {""}):
        chosen = np.array([cell.wafer == wafer for cell in cells])
        figures[wafer] = cell_figures(scores[chosen], truth[chosen], threshold)
    return figures


def module_figures(
    scores: NDArray[Any], cells: Sequence[LabelledCell], settings: CellSettings
) -> dict[str, Any]:
    """The default recipe on the classifier's scores alone."""

    def fails(indices: list[int]) -> bool:
        return fails_default_recipe(scores[indices], settings)

    rng = np.random.default_rng(0)
    drawn = [
        drawn_module(cells, sound, rng)
        for sound in sound_cells_by_module(cells)
        for _ in range(_DRAWS)
    ]
    figures = {"drawn": _rates([fails(s) for s, _ in drawn], [fails(f) for _, f in drawn])}
    groups = defaultdict(list)
    for index, cell in enumerate(cells):
        groups[cell.group].append(index)
    groups.pop("", None)
    if groups:
        verdicts = [(any(cells[i].defective for i in g), fails(g)) for g in groups.values()]
        figures["real"] = _rates(
            [failed for faulty, failed in verdicts if not faulty],
            [failed for faulty, failed in verdicts if faulty],
        )
    return figures


def fails_default_recipe(scores: NDArray[Any], limits: CellSettings) -> bool:
    judged = [Cell(0, 0, (), score, score >= limits.threshold) for score in scores.tolist()]
    return bool(cell_breaches(judged, _SCORES_ONLY, {"max_score": reject_score_of(limits)}))


def reject_score_of(settings: CellSettings) -> float:
    """The network's own, in a bundle that has one; or else the decision's."""
    return settings.reject_score or settings.untaught_decision.reject_score


def _rates(sound_fails: Sequence[bool], faulty_fails: Sequence[bool]) -> dict[str, int]:
    return {
        "sound": len(sound_fails),
        "false_rejects": sum(sound_fails),
        "faulty": len(faulty_fails),
        "escapes": len(faulty_fails) - sum(faulty_fails),
    }
