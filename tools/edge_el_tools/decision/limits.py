"""The limits of a decision, chosen together for the error rates of whole modules."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_el.inference.decision import probability
from edge_el.kinds import DAMAGE_KINDS
from edge_el_tools.data.module_cells import FAULTY_CELLS, MODULE_CELLS

Numbers = NDArray[Any]

# The aims, which are stated and not fitted. Failing a sound module of MODULE_CELLS is as bad as
# passing one with FAULTY_CELLS bad ones.
CALLED_SHARE = 0.025  # of sound cells are called defective
_ONE_FAULT = 0.35  # passing a module with a single bad cell counts this much, besides
# Sizes from which no factory would call a mark cosmetic. The fit chooses among them.
SIZES = {"crack": (0.2, 0.25, 0.3), "inactive": (0.005, 0.01, 0.02), "solder": (0.04, 0.07, 0.1)}
# An unseen product will give false marks that the validation cells do not. So this share of the
# sound cells is taken to have a large one, wherever the cell scores highest. False cracks come from
# grain, which the validation cells do have.
_UNSEEN_MARKS = {"crack": 0.003, "inactive": 0.03, "solder": 0.05}
_UNNAMED = 0.2  # showing a damaged cell without the name of its damage counts this much
_SOFTNESS = 0.3  # logits: each cell is widened to a bell, so that no single one decides


class Cells(NamedTuple):
    logits: Numbers  # (cells,)
    damage: dict[tuple[str, float], Numbers]  # by kind and size, and for size 0: see `damage_logit`
    sound: Numbers  # (cells,) weights that sum to 1 over the surely sound cells
    damaged: Numbers  # likewise
    # The share of modules whose test cracks would not reach this logit, and which could not pass.
    blind: Callable[[float], float]


class Limits(NamedTuple):
    threshold: float  # logits, these two
    reject: float
    damage: dict[str, tuple[float, float]]  # by kind: the logit from which it is shown, and size
    false_rejects: float  # the shares of modules that are then expected to be wrong
    escapes: float


def choose_limits(cells: Cells) -> Limits:
    """By coordinate descent on the cost of both errors, from the most lenient limits down."""
    logits = np.linspace(min(cells.logits.min(), -1) - 1, max(cells.logits.max(), 1) + 1, 400)
    called = np.array([cells.sound @ _above(cells.logits, one) for one in logits])
    threshold = float(logits[np.argmax(called <= CALLED_SHARE)])
    steps = np.arange(threshold, max(logits[-1], threshold + 1), 0.2).tolist()
    kinds = [kind.map for kind in DAMAGE_KINDS if kind.map and cells.damage]
    reject, damage = steps[-1], {kind: (steps[-1], SIZES[kind][-1]) for kind in kinds}
    for _ in range(3):
        reject = _best([(_cost(cells, one, damage), one) for one in steps])
        for kind in kinds:
            choices = product([one for one in steps if one <= reject], SIZES[kind][::-1])
            damage[kind] = min(choices, key=lambda one: _cost(cells, reject, damage | {kind: one}))
    false_rejects, missed = _errors(cells, reject, damage)
    return Limits(threshold, reject, damage, false_rejects, missed**FAULTY_CELLS)


def _best(costs: Sequence[tuple[float, float]]) -> float:
    """The middle of those that do about equally well, which leaves room on both sides."""
    lowest = min(costs)[0]
    return float(np.median([one for cost, one in costs if cost <= lowest + 0.002]))


def _cost(cells: Cells, reject: float, damage: dict[str, tuple[float, float]]) -> float:
    false_rejects, missed = _errors(cells, reject, damage)
    cost = false_rejects + missed**FAULTY_CELLS + _ONE_FAULT * missed
    for kind, (logit, _) in damage.items():
        unseen = _UNSEEN_MARKS[kind] * float(cells.sound @ _above(cells.logits, logit))
        named = float(cells.damaged @ _above(cells.damage[kind, 0], logit))
        cost += MODULE_CELLS * unseen - _UNNAMED * named
        cost += cells.blind(logit) if kind == "crack" else 0
    return cost


def _errors(
    cells: Cells, reject: float, damage: dict[str, tuple[float, float]]
) -> tuple[float, float]:
    """The share of sound modules that fail, and that of damaged cells that fail nothing."""
    margins = [cells.damage[kind, size] - logit for kind, (logit, size) in damage.items()]
    rejected = _above(np.maximum.reduce([cells.logits - reject, *margins]), 0)
    alarms = cells.sound @ rejected
    return float(1 - (1 - alarms) ** MODULE_CELLS), float(1 - cells.damaged @ rejected)


def _above(logits: Numbers, limit: float) -> Numbers:
    return probability((logits - limit) / _SOFTNESS)
