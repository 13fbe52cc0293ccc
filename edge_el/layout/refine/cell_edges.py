"""Put each cell's four sides on its own edges, since real cells are not evenly spaced."""

from __future__ import annotations

import numpy as np

from edge_el.layout.count.candidates import Division
from edge_el.layout.filters import Array, column_means, correlation, smooth, thin_lines
from edge_el.layout.refine.side import SIDES

_CROP_MARGIN = 0.013  # of a cell: the dark border in the crops that the classifier learnt from
_BLUR = 1.0  # pixels that the lens and the warp add to each side of a thin gap
_CUT_CORNER = 0.18  # of a cell: the furthest that one reaches along a side
_SEARCH = 0.013  # of a cell: how far from its border the darkest point of a gap is looked for
_END_SEARCH = 0.12  # of a cell: how far from where the light ends the outermost edge may lie
_END_SIGMA = 0.04  # of a cell: how far from its expected place it usually does
_CLEAR_LINE_MATCH, _BLANK_LINE_MATCH = 0.6, 0.15  # correlations between the lines of two rows
_MAX_STRAY = 0.015  # of a cell: an edge further from those of its row or column is a crack


def cell_boxes(image: Array, across: Division, down: Division) -> Array:
    """(rows, cols, 2, 2): [[left, right], [top, bottom]] of each cell, in pixels of the view.

    `across` divides x and `down` divides y. Other files call this array the boxes.
    """
    side = max(across.width, down.width)
    x = _sides(_band_means(image, down.cells), across, side)
    y = _sides(_band_means(image.T, across.cells), down, side)
    return np.stack([x, y.transpose(1, 0, 2)], axis=2)


def blank_side(image: Array, across: Division, down: Division) -> str | None:
    """A side whose outermost cells lack the gaps and busbars that run through all the others."""
    for name, (axis, end) in SIDES.items():
        rows, along = (down, across) if axis else (across, down)
        if len(rows.cells) < 3 or len(along.cells) < 4:  # fewer could all be dead
            continue
        limits = rows.cells[rows.lit][:: -1 if end else 1][:3]
        bands = _band_means(image if axis else image.T, limits)
        bands = bands[:, max(int(along.cells[0, 0]), 0) : int(along.cells[-1, 1])]
        outer, *inner = thin_lines(smooth(bands), max(round(0.05 * along.width), 4))
        lined = len(inner) == 2 and correlation(*inner) > _CLEAR_LINE_MATCH
        if lined and correlation(outer, inner[0] + inner[1]) < _BLANK_LINE_MATCH:
            return name
    return None


def _band_means(image: Array, rows: Array) -> Array:
    """(n, pixels): the mean profile through each of (n, 2) rows, clear of the cut corners."""
    limits = np.clip(rows + _CUT_CORNER * np.diff(rows) * (1, -1), 0, len(image) - 1).astype(int)
    return np.array([column_means(image[low : high + 1]) for low, high in limits.tolist()])


def _sides(bands: Array, division: Division, side: float) -> Array:
    """(bands, cells, 2): where each cell starts and stops. `side` is a cell's longer side.

    Thin gaps are split down the middle; wide ones leave a small margin.
    """
    cells = division.cells.copy()
    length, mean = bands.shape[1], column_means(bands)
    cells[0, 0] = _outermost_edge(mean, cells, side)
    cells[-1, 1] = length - _outermost_edge(mean[::-1], length - cells[::-1, ::-1], side)
    edges, clear = _edges(bands, cells, side)
    clear &= division.lit[:, None]
    usual = _median_of_valid(edges, clear, cells)
    edges = np.where(clear & (np.abs(edges - usual) < _MAX_STRAY * side + 1), edges, usual)

    margin = _CROP_MARGIN * side
    gaps = edges[:, 1:, 0] - edges[:, :-1, 1]
    reach = np.where(gaps < 2 * (margin + 1.5 * _BLUR), gaps / 2, margin)
    outer = min(max(float(np.median(gaps)) / 2 - _BLUR / 2, 0), margin) if gaps.size else margin
    edges[:, 1:, 0] -= reach
    edges[:, :-1, 1] += reach
    edges[:, 0, 0] -= outer
    edges[:, -1, 1] += outer
    return edges


def _outermost_edge(profile: Array, cells: Array, side: float) -> float:
    """Where the first of the (n, 2) `cells` starts, in pixels of the brightness `profile`.

    A lit backsheet makes a second step outside the cells, and the light may seem to start at
    either. The cell's is the steepest rise near where cells of the usual width would have it.
    Squaring favours the brighter step even under a tone curve, and the running maximum hides the
    rise after a busbar.
    """
    widths = cells[:, 1] - cells[:, 0]
    expected = cells[0, 1] - np.median(widths[1:-1]) if len(cells) > 2 else cells[0, 0]
    reach = max(min(_END_SEARCH * side, 0.3 * widths[0]), 3)
    places = np.arange(round(cells[0, 0] - reach / 2), round(cells[0, 0] + reach) + 2)
    light = profile.take(places, mode="clip")
    darkest = light[places <= cells[0, 0] + 1].argmin()  # beyond it lie rails and neighbours
    light[:darkest] = light[darkest]
    rises = smooth(np.diff(np.maximum.accumulate(light) ** 2))
    rises *= np.exp(-0.5 * ((places[1:] - expected) / max(_END_SIGMA * side, 2)) ** 2)
    return float(places[1 + rises.argmax()] if rises.max() > 1e-3 else cells[0, 0])


def _edges(bands: Array, cells: Array, side: float) -> tuple[Array, Array]:
    """Where the brightness is half way up from the gap into each cell, and whether that is clear.

    Both are (bands, cells, 2).
    """
    search = max(round(_SEARCH * side), 2)
    depth = np.arange(-search, search + max(round(0.03 * side), 2) + 1)
    inwards = np.array([1, -1])
    first = np.floor(cells).astype(np.intp)
    windows = bands.take(first[..., None] + inwards[:, None] * depth, axis=1, mode="clip")
    flat = windows.reshape(-1, len(depth))
    each = np.arange(len(flat))
    lowest = flat[:, : 2 * search + 1].argmin(axis=1)
    floor = flat[each, lowest]
    beyond = np.where(np.arange(len(depth)) > lowest[:, None], flat, -1)
    level = beyond.max(axis=1)
    half = (floor + level) / 2
    past = np.maximum((beyond > half[:, None]).argmax(axis=1), 1)
    before, after = flat[each, past - 1], flat[each, past]
    fraction = np.clip((half - before) / np.maximum(after - before, 1e-6), 0, 1)
    inset = (depth[past - 1] + fraction).reshape(windows.shape[:-1])
    clear = (level - floor > 0.03 * level + 0.01) & (level > 0.2)
    return first + 0.5 + inwards * inset, clear.reshape(inset.shape)


def _median_of_valid(values: Array, valid: Array, fallback: Array) -> Array:
    """Along the first axis; `fallback` where none is valid."""
    ordered = np.sort(np.where(valid, values, np.inf), axis=0)
    count = valid.sum(axis=0)
    middle = np.take_along_axis(ordered, np.stack([(count - 1) // 2, count // 2]), axis=0)
    return np.where(count > 0, middle.mean(axis=0), fallback)
