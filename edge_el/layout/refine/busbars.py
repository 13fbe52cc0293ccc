"""Count the busbars, in the mean of cells whose edges are now known exactly."""

from __future__ import annotations

import numpy as np

from edge_el.layout.count.cell_pattern import ACROSS, fit_combs
from edge_el.layout.filters import Array, column_means, sample, thin_lines

_DIRECTIONS = ("vertical", "horizontal")  # of the busbars that x crosses, and that y crosses
_CELLS_AVERAGED = 24
_FAINTEST_BUSBAR = 0.008  # its depth; a single one, which a crack can mimic, needs three times that
_MIN_FIT = 0.4  # correlation with a comb, along the axis that the network named
_MIN_UNEXPECTED_FIT = 0.6  # where the network saw no busbars


def count_busbars(image: Array, boxes: Array, likely_axis: int | None) -> tuple[int, str | None]:
    """Their number in each cell and their direction, or (0, None).

    `boxes` are the cells in the view's `image`, from `cell_boxes`. `likely_axis` is the one that
    crosses the busbars according to the network; with None, both are tried.
    """
    cells = boxes.reshape(-1, 2, 2)
    cells = cells[np.linspace(0, len(cells) - 1, min(len(cells), _CELLS_AVERAGED)).astype(int)]
    found = []
    for axis in (0, 1) if likely_axis is None else (likely_axis,):
        depths = _line_depths(image.T if axis else image, cells[:, ::-1] if axis else cells)
        size = len(depths)
        shift = size // 100 * (len(cells) < 5)  # the edges of a few cells may lie unevenly
        shifts = shift * np.arange(-2, 3)[:, None]
        patterns = sample(depths, ACROSS * size + shifts)
        combs = fit_combs(patterns, np.full(len(patterns), size))
        fit, count = float(combs.fit.max()), int(combs.busbars[combs.fit.argmax()])
        least_fit = _MIN_UNEXPECTED_FIT if likely_axis is None else _MIN_FIT
        if fit > least_fit and depths.max() > _FAINTEST_BUSBAR * (3 if count == 1 else 1):
            found.append((fit, count, _DIRECTIONS[axis]))
    return max(found)[1:] if found else (0, None)


def _line_depths(image: Array, cells: Array) -> Array:
    """(cell width,): the depth of upright lines across the mean of these (n, 2, 2) cells.

    The wide sag in brightness between two busbars does not count as a line.
    """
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
    return thin_lines(logs, radius)
