"""Notice a lit, cell-sized area that a grid has left out beside it.

In a frame without a margin, a dim cell can be taken for the background, and then has a brightness
of 0 in the view. So this file reads the frame's own values, and compares the area with whatever
else lies around the grid. Rows, boxes and places are as in `side.py`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edge_el.layout.filters import Array, smooth, thin_lines
from edge_el.layout.refine.side import Side

_SPOTS = np.linspace(0.12, 0.88, 7)
_JUST_OUTSIDE = np.array([0.12, 0.2, 0.28])
_PATTERN = np.linspace(0.06, 0.94, 128)
_PATTERN_LINES = np.linspace(0.2, 0.8, 32)  # that are averaged into a pattern

# Shares of a typical cell's light.
_MIN_LIGHT = 0.2  # above the brightest background, for an area that shows no pattern
_MIN_LIGHT_WITH_PATTERN = 0.1  # above the darkest background

_MAX_GAP_DEPTH = 0.35  # of the area's light, between it and the grid
_MIN_IN_FRAME = 0.7  # of an area; with less, it is cut off and not cell-sized
_MIN_EVENNESS = 0.6  # its dimmer parts over its median, both above the background
_MAX_ROWS = 4  # of cells that such an area may span
_MAX_CELLS_COMPARED = 3
_SHIFTED = np.arange(-4, 5)[:, None] + np.arange(len(_PATTERN))  # a pattern may lie that far off
_MIN_PATTERN_MATCH = 0.65  # correlation
_MIN_PATTERN_STRENGTH = 0.12  # against the pattern of the grid's own cell


@dataclass(frozen=True)
class LeftoverLight:
    shows_cells: bool = False  # it has the lines of the cells beside it, so it can join the grid
    cell_sized: bool = False  # it is lit, and starts and ends where cells would


def leftover_light(side: Side, boxes: Array, black: float) -> LeftoverLight:
    """Judge the next row beyond the grid's `boxes`. `black` is that of `LitPieces`."""
    next_row, rows = side.next_row(boxes), side.rows(boxes)
    spots = side.values(next_row, _SPOTS, _SPOTS)
    in_frame = np.flatnonzero(np.isfinite(spots).mean(axis=(1, 2)) >= _MIN_IN_FRAME)
    if not len(in_frame):
        return LeftoverLight()
    typical = _quantile(side.values(rows.reshape(-1, 2, 2), _SPOTS[1::2], _SPOTS[1::2]), 0.75)
    # Beyond both ends of the row, and beyond the far side of the grid.
    around = (
        side.values(next_row[:1], _SPOTS, -_JUST_OUTSIDE),
        side.values(next_row[-1:], _SPOTS, 1 + _JUST_OUTSIDE),
        side.values(rows[0], -_JUST_OUTSIDE, _SPOTS),
    )
    backgrounds = [_quantile(one, 0.5) for one in around if np.isfinite(one).mean() > 0.3]
    darkest, brightest = min(backgrounds, default=0.0), max(backgrounds, default=0.0)
    full = typical - darkest
    if not full > 0:
        return LeftoverLight()

    least = _MIN_LIGHT_WITH_PATTERN * full
    lit = {}  # the median of each area that is evenly lit
    for index in in_frame[np.fmax.reduce(spots[in_frame], axis=(1, 2)) > darkest + least]:
        median = _quantile(spots[index], 0.5)
        light = median - darkest
        # A glow fades outwards, and a neighbouring module starts only after a dark gap.
        even = _quantile(spots[index], 0.2) - darkest > _MIN_EVENNESS * light
        inner, outer = _quantile(spots[index, :2], 0.3), _quantile(spots[index, -2:], 0.5)
        gap_depth = np.fmax(median, outer) - inner
        no_gap = gap_depth < _MAX_GAP_DEPTH * min(light, typical - black)
        if light > least and even and no_gap:
            lit[index] = median
    brighter_first = sorted(lit, key=lit.__getitem__, reverse=True)[:_MAX_CELLS_COMPARED]
    alike = [_same_pattern(side, next_row[[k]], rows[-1, [k]]) for k in brighter_first]
    # A rail or a seam can look like the lines of one cell, which is enough for a doubt only.
    return LeftoverLight(
        any(alike) and np.mean(alike).item() >= 0.5,
        any(alike)
        or any(
            lit[k] - brightest > _MIN_LIGHT * full
            and _ends_like_cells(side, next_row[[k]], (lit[k] + brightest) / 2)
            for k in brighter_first
        ),
    )


def _same_pattern(side: Side, box: Array, cell: Array) -> bool:
    """Whether the lines of `cell`, such as its busbars, are also in `box`. Both are (1, 2, 2)."""
    for places, averaged in (((_PATTERN, _PATTERN_LINES), 1), ((_PATTERN_LINES, _PATTERN), 0)):
        found, own = (_lines(side.values(one, *places)[0], averaged) for one in (box, cell))
        if not found.std() > _MIN_PATTERN_STRENGTH * own.std():
            continue
        found, own = found - found.mean(), own - own.mean()
        best = (found.take(_SHIFTED, mode="wrap") @ own).max()
        if best > _MIN_PATTERN_MATCH * np.sqrt((found @ found) * (own @ own)):
            return True
    return False


def _lines(values: Array, averaged: int) -> Array:
    """The depth of the thin dark lines in a picture's mean along one axis, in the frame's units."""
    if not (known := np.isfinite(values)).all():
        values = np.where(known, values, _quantile(values, 0.5))
    profile = smooth(values.mean(axis=averaged))
    return thin_lines(profile, len(profile) // 16)


def _ends_like_cells(side: Side, box: Array, threshold: float) -> bool:
    """Whether the light stops, or the frame does, a whole number of cells out from the grid."""
    for count in range(1, _MAX_ROWS + 1):
        before, after = (
            _quantile(side.values(box, count + sign * _JUST_OUTSIDE[:2], _SPOTS), 0.5)
            for sign in (-1, 1)
        )
        if not before > threshold:
            return False
        if not after > threshold:  # also where it is NaN, outside the frame
            return True
    return False


def _quantile(values: Array, share: float) -> float:
    """Of all the finite values; NaN if there is none."""
    known = np.sort(values[np.isfinite(values)])
    return float(known[round(share * (len(known) - 1))]) if len(known) else np.nan
