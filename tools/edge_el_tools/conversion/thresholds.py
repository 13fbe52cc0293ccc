"""The limits that a bundle records, chosen on modules that the network was not trained on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.checks.cells.regions import find_regions
from edge_el.inference.cell_model import CellOutputs
from edge_el.kinds import MAP_KINDS
from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.data.masks import inside, pixels_of
from edge_el_tools.evaluation.cell_metrics import best_threshold

FOLDS = 5
_REPEATS = 4
# Nearly all cells on a line are sound, so a false alarm counts for more than a miss.
_FALSE_ALARM_COST = 2.0
_FALSE_MARK_SHARE = 0.025  # of the cells without a kind, at most, get a mark of it
_MARK_THRESHOLDS = (0.6, 0.98)  # the least and the most

# What no factory would call cosmetic, by the keys of the recipe.
DAMAGE_LIMITS = {"max_crack_length": 0.4, "max_break_share": 0.005, "max_solder_share": 0.04}


@dataclass(frozen=True)
class CrossValidated:
    threshold: float
    spread: tuple[float, float]  # the lowest and the highest of the folds' own thresholds
    accuracy: float  # of each module at the threshold that the other folds chose
    modules: int


def cross_validated_threshold(
    scores: NDArray[Any], cells: Sequence[LabelledCell]
) -> CrossValidated:
    """The median of the thresholds that the folds choose. A module stays within one fold."""
    truth = np.array([cell.defective for cell in cells])
    weights = np.where([cell.probability == 0 for cell in cells], _FALSE_ALARM_COST, 1.0)
    names = [cell.group or str(cell.path) for cell in cells]
    modules = np.unique(names, return_inverse=True)[1]
    rng, chosen, right = np.random.default_rng(0), [], []
    for _ in range(_REPEATS):
        folds = (rng.permutation(modules.max() + 1) % FOLDS)[modules]
        for held in (folds == fold for fold in np.unique(folds)):
            kept = ~held if len(set(truth[~held])) == 2 else np.ones_like(held)
            chosen.append(best_threshold(scores[kept], truth[kept], weights[kept]))
            right.append((scores[held] >= chosen[-1]) == truth[held])
    accuracy = float(np.concatenate(right).mean())
    spread = min(chosen), max(chosen)
    return CrossValidated(float(np.median(chosen)), spread, accuracy, int(modules.max()) + 1)


def mark_thresholds(outputs: CellOutputs, cells: Sequence[LabelledCell]) -> dict[str, float]:
    """For each kind, the sureness that few of the cells known to be free of it reach."""
    assert outputs.maps is not None
    reached: dict[str, list[float]] = {kind: [] for kind in MAP_KINDS}
    for cell, maps in zip(cells, outputs.maps, strict=True):
        regions = find_regions(maps, {})
        for kind in _kinds_absent(cell):
            reached[kind].append(max((r.sureness for r in regions if r.kind == kind), default=0))
    return {
        kind: round(
            float(np.clip(np.quantile(values or [0], 1 - _FALSE_MARK_SHARE), *_MARK_THRESHOLDS)), 3
        )
        for kind, values in reached.items()
    }


def _kinds_absent(cell: LabelledCell) -> list[str]:
    """Sound cells do have spots, which masks seldom mark; and a label says nothing of fingers."""
    if cell.mask:
        mask = inside(cell.mask.read()[0], cell.box)
        return [kind for kind in MAP_KINDS if kind != "spot" and not pixels_of(mask, kind)]
    return ["crack", "inactive", "solder", "scratch"] if cell.probability == 0 else []
