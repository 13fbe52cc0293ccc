"""Small array filters. Those with a radius run along the last axis and keep its length."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def shrink(image: Array, down: int, across: int) -> Array:
    """Block means as float32. Rows and columns that do not fill a block are dropped."""
    height, width = image.shape[0] // down, image.shape[1] // across
    rows = image[: height * down, : width * across].reshape(height, down, -1)
    summed = np.add.reduce(rows, axis=1, dtype=np.float32)
    blocks: Array = summed[:, ::across].copy()
    for offset in range(1, across):
        blocks += summed[:, offset::across]
    blocks *= np.float32(1 / (down * across))
    return blocks


def dilate(values: Array, radius: int) -> Array:
    return _running(np.maximum, values, radius)


def erode(values: Array, radius: int) -> Array:
    return _running(np.minimum, values, radius)


def close(values: Array, radius: int) -> Array:
    """Fill every dip that is at most 2 * radius wide."""
    return erode(dilate(values, radius), radius)


def smooth(values: Array) -> Array:
    padded = _pad(values, 1)
    result: Array = 0.5 * values + 0.25 * (padded[..., 2:] + padded[..., :-2])
    return result


def quantile(values: Array, share: float) -> Array:
    """Along the first axis, without the interpolation and overhead of np.quantile."""
    result: Array = np.sort(values, axis=0)[round(share * (len(values) - 1))]
    return result


def spans(flags: Array) -> Array:
    """(n, 2): the start and stop of each run of True."""
    padded = np.concatenate([[False], flags, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def sample(profile: Array, positions: Array) -> Array:
    """Interpolate a profile whose first value lies at position 0.5."""
    return np.asarray(np.interp(positions, np.arange(0.5, len(profile)), profile))


def peak_offsets(scores: Array) -> Array:
    """Where each row peaks, to a fraction of a sample, counted from the row's middle."""
    flat = scores.reshape(-1, scores.shape[-1])
    best = np.minimum(np.maximum(flat.argmax(axis=1), 1), flat.shape[1] - 2)
    row = np.arange(len(flat))
    before, at, after = flat[row, best - 1], flat[row, best], flat[row, best + 1]
    fraction = 0.5 * (after - before) / np.maximum(2 * at - before - after, 1e-12)
    offsets: Array = best + np.minimum(np.maximum(fraction, -1), 1) - (flat.shape[1] - 1) / 2
    return offsets.reshape(scores.shape[:-1])


def correlation(first: Array, second: Array) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / (np.sqrt((first @ first) * (second @ second)) + 1e-12))


def _pad(values: Array, radius: int) -> Array:
    padded = np.empty((*values.shape[:-1], values.shape[-1] + 2 * radius), values.dtype)
    padded[..., :radius] = values[..., :1]
    padded[..., radius:-radius] = values
    padded[..., -radius:] = values[..., -1:]
    return padded


def _running(pick: np.ufunc, values: Array, radius: int) -> Array:
    result, covered = _pad(values, radius), 1
    while covered < 2 * radius + 1:
        step = min(covered, 2 * radius + 1 - covered)
        result = pick(result[..., :-step], result[..., step:])
        covered += step
    return result
