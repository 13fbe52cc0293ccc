"""Decide which lit pieces make one module.

Wide gaps and dead strings break a module into pieces, and a glow joins it to its neighbours. Once
one piece has shown the size of a cell, the dark between pieces can be measured in cells.

A piece is (n, 2) lit points of the frame. A box here is [[left, top], [right, bottom]] in pixels of
the view, and `cell` is a cell's (width, height) in the same pixels.
"""

from __future__ import annotations

import numpy as np

from edge_el.layout.count.candidates import Division
from edge_el.layout.count.choice import MIN_CONFIDENCE, GridFit
from edge_el.layout.filters import Array
from edge_el.layout.locate.lit_areas import LitPieces, outline_of

# Lengths are in whole cells, which is the longer side of a cut one; areas are in its squares.
_WIDEST_GAP = 0.27  # two framed modules cannot lie closer than their two frames
_TOUCHING = 0.05
_WIDEST_CENTRE_GAP = 0.5  # of a half-cut module
_MAX_MODULE_SIDES = (8.8, 16.9)
_MAX_MODULE_AREA = 135
# A dead string is told from the space between two modules by what lies on its two sides.
_MAX_FRAGMENT_LENGTH = 3.5
_USUAL_MODULE_AREA = 80
_MAX_STRIP_WIDTH = 2.5
_MAX_STRINGS = 12.5  # side by side in one module


def join_pieces(
    fit: GridFit, members: list[Array], others: list[Array], lit: LitPieces
) -> tuple[list[Array], list[Array], bool]:
    """Split the fitted area at its wide dark bands, then join to its largest part what belongs.

    `members` are the pieces that were fitted. Returns the module's pieces, all the others,
    and whether the area has changed enough to be fitted again.
    """
    parts = sorted(
        (part for one in members for part in _split_at_dark_bands(fit, one)), key=len, reverse=True
    )
    pieces = parts + others
    if len(pieces) == 1:
        return parts, [], False
    pixel = fit.view.step * fit.view.plane.scale  # of the view, in those of the frame
    pad = np.array([[-0.5], [0.5]]) * lit.spacing / pixel
    flat = [fit.view.from_frame(outline_of(piece)) for piece in pieces]
    boxes = [np.array([points.min(axis=1), points.max(axis=1)]) + pad for points in flat]
    fitted = np.array([[one.start for one in fit.profiles], [one.stop for one in fit.profiles]])
    for index in range(len(parts)):  # without the rails and captions that the profiles left out
        clipped = np.clip(boxes[index], *fitted)
        boxes[index] = clipped if (clipped[1] > clipped[0]).all() else boxes[index]
    to_edge = [(lit.to_frame_edge(piece) - 2 * lit.spacing) / pixel for piece in pieces]
    cell = np.array([division.width for division in fit.divisions])
    if fit.confidence < MIN_CONFIDENCE / 2:  # perhaps a splinter of a cell
        size = fitted[1] - fitted[0]
        cell = np.full(2, max(cell.max(), min(size.min(), size.max() / 6)))
    thin_gaps = [_has_thin_gaps(division) for division in fit.divisions]

    joined, box, growing = {0}, boxes[0], True
    while growing:
        growing = False
        for index, other in enumerate(boxes):
            if index not in joined and _belongs(box, other, cell, thin_gaps, to_edge[index]):
                joined.add(index)
                box = np.array([np.minimum(box[0], other[0]), np.maximum(box[1], other[1])])
                growing = True
    changed = bool((np.abs(box - fitted) > 0.2 * cell.min() + 3 * pad[1]).any())
    changed &= joined != set(range(len(parts)))
    rest = [piece for index, piece in enumerate(pieces) if index not in joined]
    return [pieces[index] for index in sorted(joined)], sorted(rest, key=len, reverse=True), changed


def pieces_outside(
    fit: GridFit, boxes: Array, members: list[Array], others: list[Array]
) -> list[Array]:
    """The pieces outside these (rows, cols, 2, 2) cells, largest first.

    A member stays only if it is as long as a side of the grid: it is a string of another module.
    """
    low, high = boxes[..., 0].min(axis=(0, 1)), boxes[..., 1].max(axis=(0, 1))
    cell = np.diff(boxes).mean(axis=(0, 1, 3))

    def is_left(piece: Array, member: bool) -> bool:
        flat = fit.view.from_frame(piece[:: len(piece) // 200 + 1]).T
        size = np.ptp(flat, axis=0)
        stringlike = (np.abs(size - (high - low)) < 0.7 * cell).any() and (size > 0.7 * cell).all()
        outside = ((flat < low) | (flat > high)).any(axis=1).mean()
        return bool(outside > 0.9 and stringlike if member else outside > 0.5)

    left = [one for one in members[1:] if is_left(one, True)]
    left += [one for one in others if is_left(one, False)]
    return sorted(left, key=len, reverse=True)


def may_be_two_modules(fit: GridFit, shape: tuple[int, int]) -> bool:
    """Whether a line of dead cells through several strings is as likely a gap.

    That is so where no module is as long. One line of cut cells is also as wide as the gap in a
    module's middle, or that to a neighbour near its end. `shape` is the whole grid's (rows, cols).
    """
    side = fit.longer_cell_side
    for along, count, across in zip(fit.divisions, shape[::-1], shape, strict=True):
        dead = np.flatnonzero(~along.lit)
        if len(dead) and across > 2 and count * along.width > _MAX_STRINGS * side:
            return True
        if len(dead) == 1 and across > 1 and along.width < 0.7 * side:
            before, after = dead[0], len(along.cells) - 1 - dead[0]
            if before == after or (across > 2 and min(before, after) * along.width < 1.7 * side):
                return True
    return False


def _split_at_dark_bands(fit: GridFit, piece: Array) -> list[Array]:
    """The parts of a piece between the dark bands that are too wide to be sure gaps."""
    shorter = min(profile.stop - profile.start for profile in fit.profiles)
    width = 0.9 * _WIDEST_GAP * min(fit.longer_cell_side, shorter / 4)
    cuts = [
        bands[bands[:, 1] - bands[:, 0] > width].mean(axis=1)
        for bands in (profile.dark_bands for profile in fit.profiles)
    ]
    if not len(cuts[0]) + len(cuts[1]):
        return [piece]
    x, y = fit.view.from_frame(piece)
    labels = np.searchsorted(cuts[0], x) * (len(cuts[1]) + 1) + np.searchsorted(cuts[1], y)
    # The glow in a band belongs to neither side.
    for profile, along in zip(fit.profiles, (x, y), strict=True):
        for low, high in profile.dark_bands.tolist():
            if high - low > width:
                labels[(along > low) & (along < high)] = -1
    parts = [piece[labels == label] for label in np.unique(labels[labels >= 0])]
    return parts or [piece]


def _has_thin_gaps(division: Division) -> bool:
    gaps = division.cells[1:, 0] - division.cells[:-1, 1]
    return len(gaps) > 1 and bool(np.median(gaps) < 0.1 * division.width)


def _belongs(
    module: Array, piece: Array, cell: Array, thin_gaps: list[bool], to_edge: float
) -> bool:
    """Whether the box of a `piece` is part of the `module`, whose box holds what has joined so far.

    `thin_gaps` is for x and y. `to_edge` is how far the piece lies from the frame's edge, near
    which it may be part of a neighbour.
    """
    side = float(cell.max())
    gaps = np.maximum(module[0] - piece[1], piece[0] - module[1])
    axis = int(gaps.argmax())
    gap, size, own = float(gaps[axis]), piece[1] - piece[0], module[1] - module[0]
    union = np.maximum(module[1], piece[1]) - np.minimum(module[0], piece[0])
    if (union < own + 0.2 * cell).all():  # it lies within the module
        return True
    whole = np.sort(union / side)
    plausible = (whole < _MAX_MODULE_SIDES).all() and whole.prod() < _MAX_MODULE_AREA
    # Across an ordinary gap, anything but a sliver joins.
    if gap < (_WIDEST_GAP if plausible else _TOUCHING) * side:
        return bool(size.min() > 0.15 * cell.min() and size.max() > 0.4 * cell.min())
    in_line = union[1 - axis] < max(own[1 - axis], size[1 - axis]) + 0.5 * side
    if not (plausible and in_line and (size > 0.7 * cell).all()):
        return False
    equal_halves = abs(size[axis] - own[axis]) < 0.1 * side
    # The two halves of a module of cut cells, across its centre gap.
    if equal_halves and gap < _WIDEST_CENTRE_GAP * side and cell[axis] < 0.7 * side:
        return True
    # Across dead strings, both the dark and the piece measure whole cells.
    if _is_whole_number(gap / cell[axis]) and _is_whole_number(size[axis] / cell[axis]):
        small = (
            min(size[axis], own[axis]) < _MAX_FRAGMENT_LENGTH * side
            or union.prod() < _USUAL_MODULE_AREA * side**2
        )
        strip = own[1 - axis] < _MAX_STRIP_WIDTH * side
        if cell[axis] < 0.7 * side and size[1 - axis] < 0.5 * own[1 - axis] and not strip:
            return False  # a clamp is as large as a cut cell
        # A gap between modules is as wide as a cut cell, and a lens may leave the frame's rim dark.
        neighbour = gap <= 0.7 * side and to_edge < 0.1 * side and size[axis] < 2 * side
        return bool(small and (strip or not neighbour))
    if size[axis] < 1.3 * side and side < 1.3 * min(cell) and (equal_halves or to_edge > 0):
        return gap < side and not thin_gaps[axis]  # cells set far apart
    return False


def _is_whole_number(count: float) -> bool:
    """Whether a length in cells is about 1, 2, 3..., allowing for the gaps between them."""
    spare = count - max(round(count - 0.1), 1)
    return count > 0.75 and -0.25 - 0.02 * count < spare < 0.35 + 0.02 * count
