"""Count the busbars in the pattern of one cell."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from edge_el.layout.filters import Array, close, column_means, dilate, quantile, sample
from edge_el.layout.groups import Groups

SAMPLES = 240
ACROSS = (np.arange(SAMPLES) + 0.5) / SAMPLES  # where a pattern samples a cell, from 0 to 1
_MAX_BUSBARS = 20
_EDGE_MARGINS = (0.4, 0.45, 0.5, 0.55, 0.6, 0.67, 0.75, 0.83, 0.91, 1.0)  # in busbar spacings
_MIN_SPACING = 2.4  # pixels
_DIRECTIONS = ("vertical", "horizontal")  # of the busbars that x crosses, and that y crosses
_CELLS_ASKED = 24
_FAINTEST = 0.008  # in log brightness


class Combs(NamedTuple):
    """One value for each pattern."""

    busbars: Array
    fit: Array  # its correlation with the pattern
    stray: Array  # 0 to 1: how far some line stands above what the comb explains


def count_busbars(image: Array, boxes: Array, likely_axis: int | None) -> tuple[int, str | None]:
    """Their number and direction. `boxes` are the cells in the upright `image`, as in `refine`."""
    cells = boxes.reshape(-1, 2, 2)
    cells = cells[np.linspace(0, len(cells) - 1, min(len(cells), _CELLS_ASKED)).astype(int)]
    found = []
    for axis in (0, 1) if likely_axis is None else (likely_axis,):
        depths = _thin_lines(image.T if axis else image, cells[:, ::-1] if axis else cells)
        size = len(depths)
        play = size // 100 * (len(cells) < 5)  # the edges of a few cells may lie unevenly
        shifts = play * np.arange(-2, 3)[:, None]
        patterns = sample(depths, ACROSS * size + shifts)
        combs = fit_combs(patterns, np.full(len(patterns), size))
        fit, count = float(combs.fit.max()), int(combs.busbars[combs.fit.argmax()])
        least_fit = 0.6 if likely_axis is None else 0.4
        if fit > least_fit and depths.max() > _FAINTEST * (3 if count == 1 else 1):
            found.append((fit, count, _DIRECTIONS[axis]))
    return max(found)[1:] if found else (0, None)


def _thin_lines(image: Array, cells: Array) -> Array:
    """The depth of upright lines across the usual cell, but not of the wide sag between busbars."""
    size = round(float(np.diff(cells[:, 0]).mean()))
    profiles = []
    for (left, right), (top, bottom) in cells.tolist():
        inset = 0.2 * (bottom - top)  # clear of cut corners and contact pads
        first, last = (min(max(int(y), 0), len(image) - 1) for y in (top + inset, bottom - inset))
        rows = image[first : max(last, first) + 1]
        start = min(max(int(left), 0), image.shape[1] - 1)
        places = left - start + (np.arange(size) + 0.5) * (right - left) / size
        profiles.append(sample(column_means(rows[:, start : max(int(right), start) + 2]), places))
    logs = np.log(np.mean(profiles, axis=0) + 0.05)
    radius = max(round(0.025 * size), 1 + (size > 40))
    depths: Array = close(logs, radius) - logs
    depths[:radius] = depths[-radius:] = 0  # the gaps
    return depths


def fit_combs(patterns: Array, pixels: Array) -> Combs:
    """The evenly spaced lines that fit best. Each row has SAMPLES values, from so many pixels."""
    level = (patterns - patterns.mean(axis=1, keepdims=True)).astype(np.float32)
    counts, combs = _combs()
    fits = level @ combs.T / (np.linalg.norm(level, axis=1, keepdims=True) + 1e-9)
    fits[counts * _MIN_SPACING > pixels[:, None]] = 0
    best = fits.argmax(axis=1)
    teeth = combs[best] > 0.3 * combs[best].max(axis=1, keepdims=True)
    heights = patterns - quantile(patterns.T, 0.3)[:, None]
    starts = teeth.copy()
    starts[:, 1:] &= ~teeth[:, :-1]
    rows = Groups(starts.sum(axis=1))
    tops = np.maximum.reduceat((heights * teeth).ravel(), np.flatnonzero(starts))
    usual = rows.at_shares(rows.ordered(tops), (0.4,))
    unexplained = (heights - usual * dilate(teeth, 4))[:, SAMPLES // 8 : -SAMPLES // 8]
    stray = np.maximum(unexplained.max(axis=1) / (heights.max(axis=1) + 1e-9), 0)
    return Combs(counts[best], fits.max(axis=1), stray)


@cache
def _combs() -> tuple[Array, Array]:
    count, margin, width = (
        values.reshape(-1, 1)
        for values in np.meshgrid(np.arange(1, _MAX_BUSBARS + 1), _EDGE_MARGINS, (0.01, 0.025))
    )
    spacing = 1 / (count - 1 + 2 * margin)
    slices = ACROSS / spacing - margin
    distance = (slices - np.clip(np.rint(slices), 0, count - 1)) * spacing
    combs = np.exp(-0.5 * (distance / np.minimum(width, spacing / 4)) ** 2)
    combs -= combs.mean(axis=1, keepdims=True)
    combs /= np.linalg.norm(combs, axis=1, keepdims=True)
    return count.ravel(), combs.astype(np.float32)
