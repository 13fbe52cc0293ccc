"""A whole qualification: judge every picture once, then work out what that shows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from itertools import product
from typing import Any

from edge_el.qualification import figures
from edge_el.qualification.caveats import caveats
from edge_el.qualification.figures import Figures
from edge_el.qualification.limits import is_count
from edge_el.qualification.parts import Part, part_key, parts_of
from edge_el.qualification.stress import STEPS
from edge_el.qualification.sweep import sweep
from edge_el.qualification.trial import Bench, Trial
from edge_el.qualification.truth import Truth

# Past the first size a mistake keeps only its best close-up, and past the second none.
_FULL_BYTES, MAX_PICTURE_BYTES = 15_000_000, 80_000_000

# Does the work on each item, and gives the answers in order. The text is for the progress bar.
Each = Callable[[Callable[[Any], Any], Sequence[Any], str], Iterable[Any]]


@dataclass(frozen=True)
class Plan:
    targets: Mapping[str, float]  # the largest "escapes" and "false_rejects", where given
    repeat: bool = False
    margin_parts: int | None = None  # by default, more in a larger sample


def qualify(
    bench: Bench, truths: Sequence[Truth], plan: Plan, each: Each
) -> tuple[Figures, list[list[str]]]:
    """The figures, and the illustrations of each of their `results`."""
    pictures_of = Counter(map(part_key, truths))

    def judge(truth: Truth) -> Trial:
        return bench.trial(truth, reload=plan.repeat and pictures_of[part_key(truth)] == 1)

    trials, size = [], 0
    for trial in each(judge, truths, "Judging"):
        if size > _FULL_BYTES:
            del trial.illustrations[size < MAX_PICTURE_BYTES :]
        size += sum(map(len, trial.illustrations))
        trials.append(trial)
    parts = parts_of(trials)
    judges = _judges(bench, trials)
    configs = [bench.config_of(judge["product"]) for judge in judges]
    warnings = list(caveats(parts, configs))
    if size >= MAX_PICTURE_BYTES:
        warnings.append("There are too many mistakes for one page, so the last have no close-up.")
    mistakes = figures.mistake_figures(parts)
    document = {
        "schema": 1,
        "version": version("edge-el"),
        **{key: judges[0][key] if len(judges) == 1 else None for key in ("model", "recipe")},
        "judged_by": judges,
        "parts": len(parts),
        "pictures": len(trials),
        **mistakes,
        "gate": figures.gate(mistakes, plan.targets),
        "cells": figures.cell_figures(parts),
        "grades": figures.grade_figures(parts, [g for one in configs for g in one.recipe.grades]),
        "sweep": None,
        "repeatability": figures.repeatability(parts),
        "margin": _margin(bench, parts, plan.margin_parts, each),
        "warnings": warnings,
        "results": [figures.picture_figures(trial) for trial in trials],
    }
    if key := bench.sweep:
        limits = {judge["limits"].get(key) for judge in judges}
        present = limits.pop() if len(limits) == 1 else None
        document["sweep"] = sweep(key, parts, present, plan.targets, is_count(key))
    return document, [trial.illustrations for trial in trials]


def _judges(bench: Bench, trials: Sequence[Trial]) -> list[Figures]:
    """The model and recipe of each product that was seen."""
    judges = sorted({judge for trial in trials for judge in trial.judges})
    return [
        {
            "product": name or None,
            "model_name": bench.inspector.stages_of(name).bundle.folder.absolute().name,
            "model": model,
            "recipe": recipe,
            "limits": bench.limits_of(name),
        }
        for name, model, recipe in [judge for judge in judges if judge[0]] or judges
    ]


def _margin(bench: Bench, parts: Sequence[Part], count: int | None, each: Each) -> Figures | None:
    """Of parts that were judged rightly: half good, half bad, and the nearest to a limit first."""
    if bench.inspector.config.mode != "el":
        return None
    right = [part.worst for part in parts if part.counts and not part.worst.is_mistake]
    right.sort(key=lambda trial: abs(1 - trial.readings[0].share) if trial.readings else 1e9)
    good, bad = ([trial for trial in right if trial.truth.bad == side] for side in (False, True))
    count = min(2 + len(parts) // 50, 20) if count is None else count
    of_the_good = min(len(good), max((count + 1) // 2, count - len(bad)))
    chosen = _spread(good, of_the_good) + _spread(bad, min(len(bad), count - of_the_good))
    if not chosen:
        return None
    answers = each(lambda job: bench.margin(*job), list(product(chosen, STEPS)), "Margin")
    rows: list[Figures] = [{"part": t.truth.name, "from": t.answer.verdict} for t in chosen]
    for (row, stress), answer in zip(product(rows, STEPS), answers, strict=True):
        row[stress] = answer
    margin: Figures = {"simulated": True, "parts": rows}
    for stress in STEPS:
        ranked = sorted(rows, key=lambda row: row[stress]["holds_to"])
        first, middle = ranked[0], ranked[len(ranked) // 2]
        margin[stress] = {"part": first["part"], "from": first["from"], **first[stress]}
        margin[stress]["half_hold_to"] = middle[stress]["holds_to"]
    return margin


def _spread(trials: Sequence[Trial], count: int) -> list[Trial]:
    return [trials[step * len(trials) // count] for step in range(count)]
