"""The logit of every place in a cell, with the correction that bad examples taught."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.checks.cells.evidence import Evidence
from edge_el.inference.decision import Decision


@dataclass(frozen=True, eq=False)
class LocalNormal:
    """The features of the places of good cells, as a Gaussian."""

    centre: NDArray[np.float32]  # (width,)
    whitening: NDArray[np.float32]  # (width, width)

    def terms(self, features: NDArray[Any]) -> NDArray[np.float32]:
        """From (..., width) features to (..., width + 2) terms that a correction weighs.

        They are the whitened features, the logarithm of their Mahalanobis distance, and 1.
        """
        white = (features.astype(np.float32) - self.centre) @ self.whitening
        distance = np.log(np.square(white).mean(axis=-1, keepdims=True) + 0.1)
        return np.concatenate([white, distance, np.ones_like(distance)], axis=-1, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Correction:
    normal: LocalNormal
    weights: NDArray[np.float32]  # (width + 2,)

    def corrected(self, places: NDArray[Any], features: NDArray[Any]) -> NDArray[np.float32]:
        """`places` are (cells, rows, columns) logits, and `features` add an axis to that."""
        changes = [self.normal.terms(cell) @ self.weights for cell in features]
        return np.asarray(places + np.stack(changes), np.float32)

    def rows(self) -> list[NDArray[np.float32]]:
        return [self.weights, self.normal.centre, *self.normal.whitening]

    @classmethod
    def from_rows(cls, rows: list[NDArray[np.float32]]) -> Correction:
        return cls(LocalNormal(rows[1], np.stack(rows[2:])), rows[0])


def decided_places(
    evidence: Evidence, decision: Decision, correction: Correction | None = None
) -> NDArray[np.float32]:
    """(cells, rows, columns) logits: at each place, the weighted sum of its evidence."""
    places = np.asarray(evidence.terms @ decision.weight_vector)
    features = evidence.network.features
    return (
        places if correction is None or features is None else correction.corrected(places, features)
    )
