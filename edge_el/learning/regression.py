"""The one fit behind every decision: logistic regression on each cell's strongest places."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.inference.decision import STRONGEST_PLACES, probability

_ROUNDS, _STEP = 14, 0.6  # short steps, as the strongest places change with the weights


def fit_weights(
    logits: NDArray[Any],
    terms: NDArray[Any],
    truth: NDArray[Any],
    shares: NDArray[Any],
    penalties: NDArray[Any],
    lowest: NDArray[Any] | None = None,
) -> NDArray[np.float64]:
    """The (terms,) weights w for which `logits + terms @ w` best gives each example's truth.

    `logits` are (examples, places), and `terms` (examples, places, terms). Nobody says where in a
    bad example the defect is, so its strongest places stand for it (multiple-instance learning).
    Newton's method minimises the cross-entropy against `truth`, 0 to 1, with each example weighed
    by its share, plus half of `penalties @ w**2`. No weight goes below its `lowest`.
    """
    weights = np.zeros(terms.shape[2])
    floors = np.full_like(weights, -np.inf) if lowest is None else lowest
    rows = np.arange(len(logits))[:, None]
    count = min(STRONGEST_PLACES, logits.shape[1])
    for _ in range(_ROUNDS):
        places = logits + terms @ weights.astype(terms.dtype)
        strongest = np.argpartition(places, -count)[:, -count:]
        scores = probability(places[rows, strongest].mean(axis=1))
        seen = terms[rows, strongest].mean(axis=1, dtype=np.float64)
        slope = (shares * (scores - truth)) @ seen + penalties * weights
        # With a floor, since examples that are surely wrong have no curvature of their own.
        sureness = shares * np.maximum(scores * (1 - scores), 0.02)
        curvature = (seen.T * sureness) @ seen + np.diag(penalties + 1e-6)
        free = (weights > floors) | (slope < 0)
        weights[free] -= _STEP * np.linalg.solve(curvature[np.ix_(free, free)], slope[free])
        weights = np.maximum(weights, floors)
    return weights
