"""Count the busbars in the pattern of one cell."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from edge_el.layout.filters import Array, close, dilate, quantile, sample, spans

_SAMPLES = 240
_MAX_BUSBARS = 20
_EDGE_MARGINS = (0.4, 0.45, 0.5, 0.55, 0.6, 0.67, 0.75, 0.83, 0.91, 1.0)  # in busbar spacings
_MIN_SPACING = 2.4  # pixels
_DIRECTIONS = ("vertical", "horizontal")  # of the busbars that x crosses, and that y crosses
_CELLS_ASKED = 24
_FAINTEST = 0.008  # in log brightness


class Comb(NamedTuple):
    busbars: int
    fit: float  # its correlation with the pattern
    stray: float  # 0 to 1: how far some line stands above what the comb explains


def count_busbars(image: Array, boxes: Array, likely_axis: int | None) -> tuple[int, str | None]:
    """Their number and direction. `boxes` are the cells in the upright `image`, as in `refine`."""
    cells = boxes.reshape(-1, 2, 2)
    cells = cells[np.linspace(0, len(cells) - 1, min(len(cells), _CELLS_ASKED)).astype(int)]
    found = []
    for axis in (0, 1) if likely_axis is None else (likely_axis,):
        depths = _thin_lines(image.T if axis else image, cells[:, ::-1] if axis else cells)
        play = len(depths) // 100 * (len(cells) < 5)  # the edges of a few cells may lie unevenly
        combs = [
            fit_comb(np.roll(depths, shift)) for shift in {-2 * play, -play, 0, play, 2 * play}
        ]
        comb = max(combs, key=lambda one: one.fit)
        least_fit = 0.6 if likely_axis is None else 0.4
        if comb.fit > least_fit and depths.max() > _FAINTEST * (3 if comb.busbars == 1 else 1):
            found.append((comb.fit, comb.busbars, _DIRECTIONS[axis]))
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
        profiles.append(sample(rows[:, start : max(int(right), start) + 2].mean(axis=0), places))
    logs = np.log(np.mean(profiles, axis=0) + 0.05)
    radius = max(round(0.025 * size), 1 + (size > 40))
    depths: Array = close(logs, radius) - logs
    depths[:radius] = depths[-radius:] = 0  # the gaps
    return depths


def fit_comb(pattern: Array) -> Comb:
    """The evenly spaced lines that fit best between the gaps."""
    inner = sample(pattern, (np.arange(_SAMPLES) + 0.5) * len(pattern) / _SAMPLES)
    level = (inner - inner.mean()).astype(np.float32)
    counts, combs = _combs()
    fits = combs @ level / (np.linalg.norm(level) + 1e-9)
    fits[counts * _MIN_SPACING > len(pattern)] = 0
    best = int(fits.argmax())
    teeth = combs[best] > 0.3 * combs[best].max()
    heights = inner - quantile(inner, 0.3)
    usual = quantile(np.maximum.reduceat(heights * teeth, spans(teeth)[:, 0]), 0.4)
    unexplained = (heights - usual * dilate(teeth, 4))[_SAMPLES // 8 : -_SAMPLES // 8]
    stray = max(float(unexplained.max() / (heights.max() + 1e-9)), 0.0)
    return Comb(int(counts[best]), float(fits[best]), stray)


@cache
def _combs() -> tuple[Array, Array]:
    place = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    count, margin, width = (
        values.reshape(-1, 1)
        for values in np.meshgrid(np.arange(1, _MAX_BUSBARS + 1), _EDGE_MARGINS, (0.01, 0.025))
    )
    spacing = 1 / (count - 1 + 2 * margin)
    slices = place / spacing - margin
    distance = (slices - np.clip(np.rint(slices), 0, count - 1)) * spacing
    combs = np.exp(-0.5 * (distance / np.minimum(width, spacing / 4)) ** 2)
    combs -= combs.mean(axis=1, keepdims=True)
    combs /= np.linalg.norm(combs, axis=1, keepdims=True)
    return count.ravel(), combs.astype(np.float32)
