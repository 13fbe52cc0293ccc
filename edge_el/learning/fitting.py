"""Go on with the decision's fit, on a line's good and bad examples.

It starts from the bundle's logits, and adds the network's local features as further evidence. Their
weights are held near zero, so that a few examples move the judgement only a little.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.checks.cells.correction import Correction, LocalNormal
from edge_el.learning.regression import fit_weights

_SHRINKAGE = 0.3  # of the mean variance, added to every direction
_CELLS_FOR_THE_NORMAL = 300
_CANDIDATES = 48  # places of an example that can become its strongest
_PENALTY = 0.25
_DISTANCE_PENALTY = 0.01


@dataclass(frozen=True, eq=False)
class Example:
    """A good cell, a bad cell, or a bad part of which it is not known which cell is bad."""

    places: NDArray[np.float32]  # (cells, rows, columns)
    features: NDArray[np.float16]  # (cells, rows, columns, width)
    bad: bool
    part: int  # examples of one part are never split between fitting and judging


def fit_correction(examples: Sequence[Example]) -> Correction:
    normal = _normal([one for one in examples if not one.bad])
    logits, terms = map(np.stack, zip(*(_candidates(one, normal) for one in examples), strict=True))
    bad = np.array([one.bad for one in examples])
    # Both sides weigh the same, and more examples outweigh the penalty.
    shares = np.where(bad, 0.5 / bad.sum(), 0.5 / (~bad).sum())
    penalties = np.full(terms.shape[2], _PENALTY * 30 / (bad.sum() + 15))
    penalties[-2:] = _DISTANCE_PENALTY, 0
    weights = fit_weights(logits, terms, bad, shares, penalties)
    return Correction(normal, weights.astype(np.float32))


def _normal(good: Sequence[Example]) -> LocalNormal:
    some = good[:: max(len(good) // _CELLS_FOR_THE_NORMAL, 1)]
    places = np.concatenate([one.features.reshape(-1, one.features.shape[-1]) for one in some])
    centre = places.mean(axis=0, dtype=np.float32)
    offsets = places - centre
    variances, axes = np.linalg.eigh(offsets.T @ offsets / len(offsets))
    whitening = axes / np.sqrt(variances.clip(0) + _SHRINKAGE * variances.mean() + 1e-9)
    return LocalNormal(centre, whitening.astype(np.float32))


def _candidates(example: Example, normal: LocalNormal) -> tuple[NDArray[Any], NDArray[Any]]:
    """The logits and terms of the places that the network distrusts most or that are oddest."""
    logits = example.places.ravel()
    terms = normal.terms(example.features).reshape(len(logits), -1)
    ranks = np.minimum(*(np.argsort(np.argsort(-values)) for values in (logits, terms[:, -2])))
    chosen = np.resize(np.argsort(ranks)[:_CANDIDATES], _CANDIDATES)
    return logits[chosen], terms[chosen]
