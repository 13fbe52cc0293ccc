"""Measures of a pattern, which is the depth of the lines across the mean cell.

Each function takes (patterns, SAMPLES): one pattern in each row, from one border to the next.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from edge_el.layout.count.ragged import Ragged
from edge_el.layout.filters import Array, dilate, quantile

SAMPLES = 240
ACROSS = (np.arange(SAMPLES) + 0.5) / SAMPLES  # where a pattern samples a cell, from 0 to 1
_PARTS = np.array([2, 3, 5])  # into which a candidate's cell might really divide
_MIN_PART_PIXELS = 8
_MAX_BUSBARS = 20
_MIN_BUSBAR_SPACING = 2.4  # pixels
# From a cell's edge to its first busbar, in busbar spacings.
_EDGE_MARGINS = (0.4, 0.45, 0.5, 0.55, 0.6, 0.67, 0.75, 0.83, 0.91, 1.0)
_BUSBAR_SIGMAS = (0.01, 0.025)  # of a cell


class Combs(NamedTuple):
    """The best comb for each pattern. A comb is a set of equal, evenly spaced busbars."""

    busbars: Array  # their number
    fit: Array  # its correlation with the pattern
    stray: Array  # 0 to 1: how far some line stands above what the comb explains


def without_gaps(patterns: Array) -> Array:
    """The patterns with the peaks at both ends levelled, so that only busbars remain."""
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


def symmetry(patterns: Array, max_shift: Array) -> tuple[Array, Array]:
    """How well each pattern mirrors, from 0 to 1, and the patterns centred on their mirror points.

    The score is the peak of the pattern's convolution with itself, over its energy. That point may
    lie off the middle by `max_shift`, a (patterns,) share of the cell.
    """
    size, each = patterns.shape[1], np.arange(len(patterns))
    level = patterns - patterns.mean(axis=1, keepdims=True)
    mirrored = np.fft.irfft(np.fft.rfft(level, 2 * size) ** 2)
    off_middle = np.arange(2 * size) - (size - 1)
    mirrored[np.abs(off_middle) > 2 * size * max_shift[:, None] + 2] = -np.inf
    best = mirrored.argmax(axis=1)
    score = np.maximum(mirrored[each, best] / ((level * level).sum(axis=1) + 1e-9), 0)
    places = np.minimum(np.maximum(np.arange(size) + off_middle[best, None] // 2, 0), size - 1)
    return score, patterns[each[:, None], places]


def subdivisibility(patterns: Array, widths: Array) -> Array:
    """(patterns,), 0 to 1: how much each looks like several equal cells.

    It then repeats within itself, with a line like the border's at each joint. `widths` are the
    cells' widths in pixels.
    """
    size = patterns.shape[1]
    level = np.expm1(0.5 * patterns)
    orders = np.arange(1, size // 4 + 2)
    power = np.abs(np.fft.rfft(level)[:, orders]) ** 2 * (orders < widths[:, None] / 4 + 2)
    shares = power @ (orders[:, None] % _PARTS == 0) / (power.sum(axis=1, keepdims=True) + 1e-9)
    shares = np.maximum((shares - 1 / _PARTS) / (1 - 1 / _PARTS), 0)
    lines = dilate(level, size // 40) - quantile(level.T, 0.3)[:, None]
    border = np.maximum(np.maximum(lines[:, :1], lines[:, -1:]), 1e-3)
    joints = np.array([lines[:, size // n : size - n : size // n].min(axis=1) for n in _PARTS]).T
    found = shares * np.minimum(joints / border, 1) * (widths[:, None] >= _MIN_PART_PIXELS * _PARTS)
    result: Array = np.maximum(found.max(axis=1), 0)
    return result


def fit_combs(patterns: Array, widths: Array) -> Combs:
    """The comb that correlates best with each pattern, of every count, margin and busbar width.

    `widths` are the (patterns,) widths of the cells in pixels, which limit the count.
    """
    level = (patterns - patterns.mean(axis=1, keepdims=True)).astype(np.float32)
    counts, combs = _combs()
    fits = level @ combs.T / (np.linalg.norm(level, axis=1, keepdims=True) + 1e-9)
    fits[counts * _MIN_BUSBAR_SPACING > widths[:, None]] = 0
    best = fits.argmax(axis=1)
    teeth = combs[best] > 0.3 * combs[best].max(axis=1, keepdims=True)
    heights = patterns - quantile(patterns.T, 0.3)[:, None]
    starts = teeth.copy()
    starts[:, 1:] &= ~teeth[:, :-1]
    rows = Ragged(starts.sum(axis=1))
    tops = np.maximum.reduceat((heights * teeth).ravel(), np.flatnonzero(starts))
    usual = rows.quantiles(rows.sorted(tops), (0.4,))
    unexplained = (heights - usual * dilate(teeth, 4))[:, SAMPLES // 8 : -SAMPLES // 8]
    stray = np.maximum(unexplained.max(axis=1) / (heights.max(axis=1) + 1e-9), 0)
    return Combs(counts[best], fits.max(axis=1), stray)


@cache
def _combs() -> tuple[Array, Array]:
    """Every comb: its busbars as (combs,), and its shape as (combs, SAMPLES) of unit length."""
    count, margin, width = (
        values.reshape(-1, 1)
        for values in np.meshgrid(np.arange(1, _MAX_BUSBARS + 1), _EDGE_MARGINS, _BUSBAR_SIGMAS)
    )
    spacing = 1 / (count - 1 + 2 * margin)
    slices = ACROSS / spacing - margin
    distance = (slices - np.clip(np.rint(slices), 0, count - 1)) * spacing
    combs = np.exp(-0.5 * (distance / np.minimum(width, spacing / 4)) ** 2)
    combs -= combs.mean(axis=1, keepdims=True)
    combs /= np.linalg.norm(combs, axis=1, keepdims=True)
    return count.ravel(), combs.astype(np.float32)
