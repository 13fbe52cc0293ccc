"""The numbers of the decision, which turns evidence into a cell's score. A bundle stores them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

# What is measured at each place of a cell; `checks/cells/evidence.py` defines each.
Term = Literal[
    "constant",
    "has_siblings",
    "network",
    "broken",
    "crack_extent",
    "design",
    "unlike_siblings",
    "stands_out",
    "odd_crack",
    "darker",
    "lone_line",
]
TERMS: tuple[Term, ...] = get_args(Term)
Score = Annotated[float, Field(gt=0, lt=1)]
STRONGEST_PLACES = 3  # a cell's logit is the mean of this many, as the network was trained


class Decision(BaseModel):
    """`convert` fits all of it on validation modules, and `teach` goes on from there."""

    model_config = ConfigDict(frozen=True, defer_build=True, allow_inf_nan=False)

    weights: Mapping[Term, float]  # logits for one unit of each term
    threshold: Score  # from here up, a cell is called defective
    reject_score: Score  # above this, one cell fails its whole module
    # By the name of a map: the probability that a mark needs in that map, at its surest.
    mark_thresholds: Mapping[str, Score] = {}
    # Likewise, for damage: the score that the places under a mark need, if more than `threshold`.
    damage_scores: Mapping[str, Score] = {}
    odd_spot: float = 0.0  # a dark spot counts from this many times a typical cell's oddest place
    # By the recipe's keys: what its value `model` stands for, apart from `max_score`.
    limits: Mapping[str, Annotated[float, Field(ge=0)]] = {}
    # A cell whose logit in a shared pass lies between these two is judged again by itself.
    second_look: tuple[float, float] | None = None

    @property
    def weight_vector(self) -> NDArray[np.float32]:
        return np.array([self.weights.get(term, 0) for term in TERMS], np.float32)

    def score_for_damage(self, kind: str) -> float:
        return max(self.damage_scores.get(kind, 0), self.threshold)


def probability(logits: Any) -> NDArray[np.float64]:
    return np.asarray(0.5 + 0.5 * np.tanh(logits / 2))  # a sigmoid that cannot overflow


def logit_of(score: float) -> float:
    return float(np.log(score / (1 - score)))


def pooled_logits(places: NDArray[Any]) -> NDArray[np.float64]:
    """From (..., rows, columns) to (...), by the strongest places."""
    ordered = np.sort(places.reshape(*places.shape[:-2], -1), axis=-1)
    return np.asarray(ordered[..., -STRONGEST_PLACES:].mean(axis=-1), np.float64)


def place_peaks(pictures: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """From (..., height, width) to (..., rows, columns): the highest pixel within each place."""
    for count in shape:  # along the slow axis both times, where numpy compares whole rows at once
        length = pictures.shape[-2]
        if length % count:
            pictures = np.maximum.reduceat(pictures, np.arange(count) * length // count, -2)
        else:
            pictures = pictures.reshape(*pictures.shape[:-2], count, length // count, -1).max(-2)
        pictures = np.ascontiguousarray(pictures.swapaxes(-1, -2))
    return pictures
