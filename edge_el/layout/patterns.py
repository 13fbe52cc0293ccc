"""The shape of a cell's mean pattern of lines. Each function takes one pattern in each row."""

from __future__ import annotations

import numpy as np

from edge_el.layout.filters import Array, dilate, quantile

_PARTS = np.array([2, 3, 5])


def without_gaps(patterns: Array) -> Array:
    """Level the slopes with which a pattern falls from the gaps at its ends."""
    inner, size = patterns.copy(), patterns.shape[1]
    usual = quantile(patterns.T, 0.4)
    reach = size // 6 + 1
    places, each = np.arange(reach + 1), np.arange(len(inner))
    for side in (inner[:, : reach + 1], inner[:, : -reach - 2 : -1]):
        peak = side[:, : size // 30 + 1].argmax(axis=1)
        rising = np.ones(side.shape, bool)
        rising[:, :-1] = (side[:, 1:] > side[:, :-1]) & (places[:-1] >= peak[:, None])
        end = rising.argmax(axis=1)
        np.copyto(side, np.minimum(usual, side[each, end])[:, None], where=places < end[:, None])
    return inner


def centred(patterns: Array, play: Array) -> tuple[Array, Array]:
    """How well each mirrors about a point within `play` of its middle; and each centred there."""
    size, each = patterns.shape[1], np.arange(len(patterns))
    level = patterns - patterns.mean(axis=1, keepdims=True)
    mirrored = np.fft.irfft(np.fft.rfft(level, 2 * size) ** 2)
    off_middle = np.arange(2 * size) - (size - 1)
    mirrored[np.abs(off_middle) > 2 * size * play[:, None] + 2] = -np.inf
    best = mirrored.argmax(axis=1)
    symmetry = np.maximum(mirrored[each, best] / ((level * level).sum(axis=1) + 1e-9), 0)
    places = np.minimum(np.maximum(np.arange(size) + off_middle[best, None] // 2, 0), size - 1)
    return symmetry, patterns[each[:, None], places]


def divisible(patterns: Array, pixels: Array) -> Array:
    """How well each repeats within itself, with a line like the border's at each joint."""
    size = patterns.shape[1]
    level = np.expm1(0.5 * patterns)
    orders = np.arange(1, size // 4 + 2)
    power = np.abs(np.fft.rfft(level)[:, orders]) ** 2 * (orders < pixels[:, None] / 4 + 2)
    shares = power @ (orders[:, None] % _PARTS == 0) / (power.sum(axis=1, keepdims=True) + 1e-9)
    shares = np.maximum((shares - 1 / _PARTS) / (1 - 1 / _PARTS), 0)
    lines = dilate(level, size // 40) - quantile(level.T, 0.3)[:, None]
    border = np.maximum(np.maximum(lines[:, :1], lines[:, -1:]), 1e-3)
    joints = np.array([lines[:, size // n : size - n : size // n].min(axis=1) for n in _PARTS]).T
    found = shares * np.minimum(joints / border, 1) * (pixels[:, None] >= 8 * _PARTS)
    result: Array = np.maximum(found.max(axis=1), 0)
    return result
