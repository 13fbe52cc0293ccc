"""Scores against labels: the measures of a cell classifier, and its threshold."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray


def auc(scores: ArrayLike, defective: ArrayLike) -> float:
    """The chance that a defective cell outscores a sound one; NaN without both kinds.

    This is Mann and Whitney's U over the number of pairs. A tie counts half.
    """
    values, truth = np.asarray(scores, float), np.asarray(defective, bool)
    sound, faulty = np.sort(values[~truth]), values[truth]
    if not (sound.size and faulty.size):
        return float("nan")
    beaten = np.searchsorted(sound, faulty, "left") + np.searchsorted(sound, faulty, "right")
    return float(beaten.mean() / (2 * sound.size))


def accuracy(scores: ArrayLike, defective: ArrayLike, threshold: float) -> float:
    return float(np.mean((np.asarray(scores) >= threshold) == np.asarray(defective, bool)))


def best_threshold(scores: ArrayLike, defective: ArrayLike, weights: ArrayLike = 1) -> float:
    """The threshold of highest accuracy, smoothed so that no single cell decides it.

    All are (cells,). A cell's vote for a cut is the tanh of its distance from it, in quarters of
    the logits' deviation.
    """
    logits = logit(scores)
    signs = np.where(np.asarray(defective, bool), 1.0, -1.0)
    softness = max(0.25 * float(logits.std()), 1e-3)
    candidates = np.linspace(logits.min(), logits.max(), 201)
    merits = [(np.tanh(signs * (logits - cut) / softness) * weights).sum() for cut in candidates]
    return float(1 / (1 + np.exp(-candidates[np.argmax(merits)])))


def logit(scores: ArrayLike) -> NDArray[np.float64]:
    clipped = np.clip(np.asarray(scores, float), 1e-6, 1 - 1e-6)
    return np.asarray(np.log(clipped / (1 - clipped)))
