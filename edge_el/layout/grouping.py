"""Decide which lit pieces make one module.

Wide gaps and dead strings break a module into pieces, and a glow joins it to its neighbours. Once
one piece has shown the size of a cell, the dark between pieces can be measured in cells.
"""

from __future__ import annotations

import numpy as np

from edge_el.layout.counts import SURE
from edge_el.layout.divisions import Division
from edge_el.layout.filters import Array
from edge_el.layout.regions import outline_of
from edge_el.layout.sighting import Sighting

# In whole cells. Two framed modules cannot lie closer than their two frames.
_WIDEST_GAP = 0.27
_LARGEST_MODULE = (8.8, 16.9)
_LARGEST_AREA = 135


def regroup(
    seen: Sighting, members: list[Array], others: list[Array], frame_size: Array, spacing: int
) -> tuple[list[Array], list[Array], bool]:
    """Split what was read at its wide dark bands, then gather the pieces of its main part.

    Returns the module's pieces, all the others, and whether the module is not what was read.
    """
    parts = sorted((part for one in members for part in _cut(seen, one)), key=len, reverse=True)
    pieces = parts + others
    if len(pieces) == 1:
        return parts, [], False
    pad = np.array([[-0.5], [0.5]]) * spacing / (seen.view.step * seen.view.plane.scale)
    flat = [seen.view.from_frame(outline_of(piece)) for piece in pieces]
    boxes = [np.array([points.min(axis=1), points.max(axis=1)]) + pad for points in flat]
    read = np.array([[one.start for one in seen.profiles], [one.stop for one in seen.profiles]])
    for index in range(len(parts)):  # without the rails and captions that reading left out
        clipped = np.clip(boxes[index], *read)
        boxes[index] = clipped if (clipped[1] > clipped[0]).all() else boxes[index]
    at_edge = [
        bool(piece.min() < 2 * spacing or (piece.max(axis=0) > frame_size - 3 * spacing).any())
        for piece in pieces
    ]
    cell = np.array([division.width for division in seen.choice.divisions])
    if seen.choice.confidence < SURE / 2:  # perhaps a splinter of a cell
        size = read[1] - read[0]
        cell = np.full(2, max(cell.max(), min(size.min(), size.max() / 6)))
    packed = [_is_packed(division) for division in seen.choice.divisions]

    joined, box, growing = {0}, boxes[0], True
    while growing:
        growing = False
        for index, other in enumerate(boxes):
            if index not in joined and _belongs(box, other, cell, packed, at_edge[index]):
                joined.add(index)
                box = np.array([np.minimum(box[0], other[0]), np.maximum(box[1], other[1])])
                growing = True
    changed = bool((np.abs(box - read) > 0.2 * cell.min() + 3 * pad[1]).any())
    changed &= joined != set(range(len(parts)))
    rest = [piece for index, piece in enumerate(pieces) if index not in joined]
    return [pieces[index] for index in sorted(joined)], sorted(rest, key=len, reverse=True), changed


def left_to_read(
    seen: Sighting, boxes: Array, members: list[Array], others: list[Array]
) -> list[Array]:
    """The pieces outside these cells, largest first.

    A member stays only if it is as long as a side of the grid: it is a string of another module.
    """
    low, high = boxes[..., 0].min(axis=(0, 1)), boxes[..., 1].max(axis=(0, 1))
    cell = np.diff(boxes).mean(axis=(0, 1, 3))

    def is_left(piece: Array, member: bool) -> bool:
        flat = seen.view.from_frame(piece[:: len(piece) // 200 + 1]).T
        size = np.ptp(flat, axis=0)
        stringlike = (np.abs(size - (high - low)) < 0.7 * cell).any() and (size > 0.7 * cell).all()
        outside = ((flat < low) | (flat > high)).any(axis=1).mean()
        return bool(outside > 0.9 and stringlike if member else outside > 0.5)

    left = [one for one in members[1:] if is_left(one, True)]
    left += [one for one in others if is_left(one, False)]
    return sorted(left, key=len, reverse=True)


def _cut(seen: Sighting, piece: Array) -> list[Array]:
    shorter = min(profile.stop - profile.start for profile in seen.profiles)
    width = 0.9 * _WIDEST_GAP * min(seen.choice.cell_side, shorter / 4)
    cuts = [
        bands[bands[:, 1] - bands[:, 0] > width].mean(axis=1)
        for bands in (profile.dark_bands for profile in seen.profiles)
    ]
    if not len(cuts[0]) + len(cuts[1]):
        return [piece]
    x, y = seen.view.from_frame(piece)
    labels = np.searchsorted(cuts[0], x) * (len(cuts[1]) + 1) + np.searchsorted(cuts[1], y)
    # The glow in a band belongs to neither side.
    for profile, along in zip(seen.profiles, (x, y), strict=True):
        for low, high in profile.dark_bands.tolist():
            if high - low > width:
                labels[(along > low) & (along < high)] = -1
    parts = [piece[labels == label] for label in np.unique(labels[labels >= 0])]
    return parts or [piece]


def _is_packed(division: Division) -> bool:
    gaps = division.cells[1:, 0] - division.cells[:-1, 1]
    return len(gaps) > 1 and bool(np.median(gaps) < 0.1 * division.width)


def _belongs(module: Array, piece: Array, cell: Array, packed: list[bool], at_edge: bool) -> bool:
    """Boxes are [[left, top], [right, bottom]]; `cell` is a cell's width and height."""
    side = float(cell.max())
    gaps = np.maximum(module[0] - piece[1], piece[0] - module[1])
    axis = int(gaps.argmax())
    gap, size, own = float(gaps[axis]), piece[1] - piece[0], module[1] - module[0]
    union = np.maximum(module[1], piece[1]) - np.minimum(module[0], piece[0])
    if (union < own + 0.2 * cell).all():
        return True
    whole = np.sort(union / side)
    plausible = (whole < _LARGEST_MODULE).all() and whole.prod() < _LARGEST_AREA
    if gap < (_WIDEST_GAP if plausible else 0.05) * side:
        return bool(size.min() > 0.15 * cell.min() and size.max() > 0.4 * cell.min())
    in_line = union[1 - axis] < max(own[1 - axis], size[1 - axis]) + 0.5 * side
    if not (plausible and in_line and (size > 0.7 * cell).all()):
        return False
    if _in_whole_cells(gap / cell[axis]) and _in_whole_cells(size[axis] / cell[axis]):
        small = min(size[axis], own[axis]) < 3.5 * side or union.prod() < 80 * side**2
        strip = own[1 - axis] < 2.5 * side
        return bool(small and (gap > 0.7 * side or strip or not at_edge))
    twins = abs(size[axis] - own[axis]) < 0.1 * side
    if size[axis] < 1.3 * side and side < 1.3 * min(cell) and (twins or not at_edge):
        return gap < side and not packed[axis]  # cells set far apart
    return bool(twins and gap < 0.5 * side and cell[axis] < 0.7 * side)  # a wide centre gap


def _in_whole_cells(count: float) -> bool:
    spare = count - max(round(count - 0.1), 1)
    return count > 0.75 and -0.25 - 0.02 * count < spare < 0.35 + 0.02 * count
