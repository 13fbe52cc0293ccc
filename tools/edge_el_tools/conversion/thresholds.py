"""The threshold of the network by itself, chosen on modules that the network was not trained on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.evaluation.cell_metrics import best_threshold

FOLDS = 5
_REPEATS = 4
# Nearly all cells on a line are sound, so a false alarm counts for more than a miss.
_FALSE_ALARM_COST = 2.0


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
