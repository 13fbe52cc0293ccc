"""Small array filters. Those with a radius run along the last axis and keep its length."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_CACHED_PIXELS = 100_000  # summed at a time, so that they stay in the cache


def shrink(image: Array, down: int, across: int) -> Array:
    """The means of blocks of `down` by `across` pixels, as float32.

    Rows and columns that do not fill a block are dropped.
    """
    height, width = image.shape[0] // down, image.shape[1] // across
    rows = image[: height * down, : width * across].reshape(height, down, -1)
    fits_16_bits = image.dtype == np.uint8 and down * across <= 256  # and adds twice as fast
    blocks = np.empty((height, width), np.float32)
    step = max(_CACHED_PIXELS // rows.shape[2], 1)
    for top in range(0, height, step):
        summed = rows[top : top + step].sum(1, np.uint16 if fits_16_bits else np.float32)
        total = sum((summed[:, k::across] for k in range(1, across)), summed[:, ::across])
        np.multiply(total, np.float32(1 / (down * across)), out=blocks[top : top + step])
    return blocks


def column_means(image: Array) -> Array:
    """(height, width) to (width,). A product is fast however the image lies in memory."""
    result: Array = np.full(len(image), 1 / len(image), image.dtype) @ image
    return result


def windows(values: Array, length: int) -> Array:
    """(..., n) to (..., n - length + 1, length): sliding_window_view without its checks."""
    values = np.ascontiguousarray(values)
    shape = (*values.shape[:-1], values.shape[-1] - length + 1, length)
    return np.ndarray(shape, values.dtype, values, strides=(*values.strides, values.itemsize))


def dilate(values: Array, radius: int) -> Array:
    """The running maximum."""
    return _running(np.maximum, values, radius)


def erode(values: Array, radius: int) -> Array:
    """The running minimum."""
    return _running(np.minimum, values, radius)


def close(values: Array, radius: int) -> Array:
    """Fill every dip that is at most 2 * radius wide."""
    return erode(dilate(values, radius), radius)


def thin_lines(values: Array, radius: int) -> Array:
    """The black top-hat: the depth of each dip that is at most 2 * radius wide.

    It is 0 near the ends, where any hump of light would pass for the half of a dip.
    """
    depths: Array = close(values, radius) - values
    depths[..., :radius] = depths[..., -radius:] = 0
    return depths


def smooth(values: Array) -> Array:
    """With the kernel [1, 2, 1] / 4."""
    padded = _pad(values, 1)
    result: Array = 0.5 * values + 0.25 * (padded[..., 2:] + padded[..., :-2])
    return result


def quantile(values: Array, share: float) -> Array:
    """Along the first axis, without the interpolation and overhead of np.quantile."""
    ordered = values.T.copy()  # rows sort several times faster than columns
    ordered.sort()
    result: Array = ordered[..., round(share * (len(values) - 1))].T
    return result


def spans(flags: Array) -> Array:
    """(n, 2): the start and stop of each run of True."""
    padded = np.concatenate([[False], flags, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def sample(profile: Array, positions: Array) -> Array:
    """Interpolate a profile whose first value lies at position 0.5."""
    return np.asarray(np.interp(positions, np.arange(0.5, len(profile)), profile))


def peak_offsets(scores: Array) -> Array:
    """(..., n) to (...): where each row peaks, in samples from the row's middle.

    A parabola through the highest three gives the fraction of a sample.
    """
    flat = scores.reshape(-1, scores.shape[-1])
    best = np.minimum(np.maximum(flat.argmax(axis=1), 1), flat.shape[1] - 2)
    row = np.arange(len(flat))
    before, at, after = flat[row, best - 1], flat[row, best], flat[row, best + 1]
    fraction = 0.5 * (after - before) / np.maximum(2 * at - before - after, 1e-12)
    offsets: Array = best + np.minimum(np.maximum(fraction, -1), 1) - (flat.shape[1] - 1) / 2
    return offsets.reshape(scores.shape[:-1])


def correlation(first: Array, second: Array) -> float:
    """Pearson's, of two 1-D arrays; 0 if either is flat."""
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / (np.sqrt((first @ first) * (second @ second)) + 1e-12))


def log_brightness(image: Array) -> Array:
    """Makes a line as deep in a dim cell as in a bright one, without blowing up dark noise."""
    result: Array = np.log(image + np.float32(0.12))
    return result


def line_depths(brightness: Array, radius: int) -> Array:
    """The drop in log brightness within each dark line that is at most 2 * radius wide."""
    logs = log_brightness(brightness)
    depths: Array = close(logs, radius) - logs
    return depths


def _pad(values: Array, radius: int) -> Array:
    padded = np.empty((*values.shape[:-1], values.shape[-1] + 2 * radius), values.dtype)
    padded[..., :radius] = values[..., :1]
    padded[..., radius:-radius] = values
    padded[..., -radius:] = values[..., -1:]
    return padded


def _running(pick: np.ufunc, values: Array, radius: int) -> Array:
    """`pick` over 2 * radius + 1 values. Each pass doubles the width that is covered."""
    result, covered = _pad(values, radius), 1
    while covered < 2 * radius + 1:
        step = min(covered, 2 * radius + 1 - covered)
        result = pick(result[..., :-step], result[..., step:])
        covered += step
    return result
