"""What a lesson gains, by cross-validation: each part is judged by a fit that never saw it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.checks.cells.correction import Correction
from edge_el.inference.decision import pooled_logits
from edge_el.learning.fitting import Example, fit_correction

FALSE_ALARMS = 0.015  # of good cells: where two judges are compared
_FOLDS = 5


@dataclass(frozen=True)
class Skill:
    caught: float  # the share of bad examples, at FALSE_ALARMS
    auc: float  # the chance that a bad example outscores a good cell

    @classmethod
    def of(cls, logits: NDArray[Any], examples: Sequence[Example]) -> Skill:
        is_bad = np.array([one.bad for one in examples])
        good, bad = np.sort(logits[~is_bad]), logits[is_bad]
        beaten = np.searchsorted(good, bad) / len(good)
        # The highest of a part's many cells beats a good cell by chance alone.
        beaten **= [len(one.places) for one in examples if one.bad]
        return cls(float((beaten >= 1 - FALSE_ALARMS).mean()), float(beaten.mean()))

    def beats(self, other: Skill) -> bool:
        """The share caught moves in large steps with few examples, so the AUC has a say too."""
        return self.caught + 4 * self.auc > other.caught + 4 * other.auc


def logits_of(examples: Sequence[Example], correction: Correction | None) -> NDArray[np.float64]:
    """For each example, that of its worst cell."""
    each = (
        correction.corrected(e.places, e.features) if correction else e.places for e in examples
    )
    return np.array([pooled_logits(places).max() for places in each])


def held_out_logits(
    examples: Sequence[Example], choose: Callable[[Sequence[Example]], list[Example]] = list
) -> NDArray[np.float64]:
    """Needs good cells of two parts or more, and bad examples of as many.

    `choose` picks what to fit on, from the examples of the other parts.
    """
    bad_parts = sorted({one.part for one in examples if one.bad})
    parts = bad_parts + sorted({one.part for one in examples} - set(bad_parts))
    fold_of = {part: index % _FOLDS for index, part in enumerate(parts)}
    folds = np.array([fold_of[one.part] for one in examples])
    logits = np.empty(len(examples))
    for fold in np.unique(folds):
        fitted = fit_correction(
            choose([examples[index] for index in np.flatnonzero(folds != fold).tolist()])
        )
        held = np.flatnonzero(folds == fold).tolist()
        logits[held] = logits_of([examples[index] for index in held], fitted)
    return logits
