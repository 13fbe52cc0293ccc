"""A straight line right across one cell, where its siblings have none.

Cracks that run parallel to an edge look like busbars or gaps, so the network doubts them. The
siblings show where those belong.
"""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np

from edge_el.checks.cells.deviation import FINE_SIDE, Pattern
from edge_el.checks.geometry.pictures import Picture, block, ranked

# The shape of what is looked for, in pixels of the fine view.
_STRETCHES, _STRETCH = 5, 20  # all of them must be dark; the gaps at the line's ends are left out
_WIDEST, _SLANT, _RIM = 7, 3, 8
_DESIGN_LINE = 0.03  # where the siblings lack this share of their light, they have a busbar
_LEAST_TYPICAL = 0.015  # likewise: real cells have streaks of this depth


class Line(NamedTuple):
    cell: int
    ends: Picture  # (2, 2): x and y, as shares of the cell
    strength: float  # its darkness over that of a typical sibling's darkest line; above 1


def lone_lines(fine: Picture, usual: Pattern, shape: tuple[int, int]) -> list[Line]:
    """At most one each way in each of the (cells, 112, 112) views. `shape` is the grid's."""
    lines = []
    for vertical in (True, False):
        pictures = fine if vertical else fine.swapaxes(1, 2)
        stretches = _darkness(pictures)
        slanted = cv2.dilate(stretches.reshape(-1, FINE_SIDE), block(1, _SLANT))
        darkness = slanted.reshape(stretches.shape).min(axis=1)
        shared = _darkness((usual.level if vertical else usual.level.T)[None]).mean(axis=1)
        darkness *= cv2.dilate(shared, block(1, _WIDEST)) < _DESIGN_LINE
        darkness[:, :_RIM] = darkness[:, -_RIM:] = 0
        across = darkness.argmax(axis=1)
        near = np.abs(np.arange(FINE_SIDE) - across[:, None]) < _WIDEST
        # Several lines are another design's busbars, and a camera's seam goes on in the next cell.
        others = np.where(near, _in_line_with(darkness, shape, vertical), darkness).max(axis=1)
        typical = max(float(ranked(darkness.max(axis=1), 0.5)), _LEAST_TYPICAL)
        strengths = darkness.max(axis=1) / np.maximum(others, typical)
        for cell in np.flatnonzero(strengths > 1).tolist():
            first = across[cell] - _SLANT
            x = first + stretches[cell, (0, -1), first : first + 2 * _SLANT + 1].argmax(axis=1)
            ends = np.column_stack([(x + 0.5) / FINE_SIDE, (0, 1)])
            lines.append(Line(cell, ends if vertical else ends[:, ::-1], float(strengths[cell])))
    return lines


def _darkness(pictures: Picture) -> Picture:
    """(cells, stretches, side): the share of the light that each narrow vertical line lacks."""
    end = (FINE_SIDE - _STRETCHES * _STRETCH) // 2
    inner = pictures[:, end:-end].reshape(len(pictures), _STRETCHES, _STRETCH, FINE_SIDE)
    profiles = np.einsum("csyx->csx", inner).reshape(-1, FINE_SIDE) / np.float32(_STRETCH)
    lacking = cv2.morphologyEx(profiles, cv2.MORPH_BLACKHAT, block(1, _WIDEST))
    return np.asarray(lacking.reshape(len(pictures), _STRETCHES, FINE_SIDE))


def _in_line_with(darkness: Picture, shape: tuple[int, int], vertical: bool) -> Picture:
    """That of the next cells along the line."""
    grid = darkness.reshape(*shape, -1).swapaxes(0, int(not vertical))
    padded = np.pad(grid, ((1, 1), (0, 0), (0, 0)))
    beside = np.maximum(padded[:-2], padded[2:]).swapaxes(0, int(not vertical))
    return np.asarray(beside.reshape(darkness.shape))
