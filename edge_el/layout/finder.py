"""From a frame to one grid for each module in it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.layout.busbars import count_busbars
from edge_el.layout.counts import SURE
from edge_el.layout.doubts import explain
from edge_el.layout.filters import Array
from edge_el.layout.grid import Grid
from edge_el.layout.grouping import left_to_read, regroup
from edge_el.layout.margins import Surroundings
from edge_el.layout.refine import cell_boxes
from edge_el.layout.regions import LitPieces, inside_white_border, outline_of, segmentations
from edge_el.layout.sighting import Sighting, sight

_MIN_FRAME_SIDE = 40
_MAX_AREAS = 8  # read in one segmentation
_MAX_AREAS_IN_VAIN = 3
_MAX_REGROUPINGS = 3
_LONE_CELL_SHARE = 0.35
_SMALLEST_SHARE = 0.15  # of the largest module's lit area: anything smaller is clutter
_MAX_OVERHANG = 0.25  # of a cell


@dataclass(frozen=True, eq=False)
class _Found:
    grid: Grid
    area: float  # lit, in pixels of the frame
    cut_off: bool
    at_edge: bool

    @property
    def sure(self) -> bool:
        return self.grid.confidence >= SURE


def find_grids(pixels: NDArray[Any], shape: tuple[int, int] | None = None) -> list[Grid]:
    """The grid of each module in a grey frame, in reading order; none if nothing looks like one.

    `shape` is the expected (rows, cols). A grid that is unclear, cut off or of another shape
    carries a `doubt`.
    """
    if min(pixels.shape) < _MIN_FRAME_SIDE:
        return []
    rows, cols = inside_white_border(pixels)
    grids = _best_grids(pixels[rows, cols], shape)
    shift = np.array([cols.start, rows.start])
    return _in_reading_order([replace(grid, corners=grid.corners + shift) for grid in grids])


def _best_grids(pixels: Array, shape: tuple[int, int] | None) -> list[Grid]:
    best: list[_Found] = []
    for lit in segmentations(pixels):
        found = _modules(pixels, lit, shape)
        if _merit(found) > _merit(best):
            best = found
        if best and not any(one.grid.doubt for one in best):
            break
    return [one.grid for one in best if one.grid.confidence > 0.01]


def _merit(found: list[_Found]) -> float:
    return sum(one.area * (one.grid.confidence + 1e-3) for one in found)


def _modules(pixels: Array, lit: LitPieces, shape: tuple[int, int] | None) -> list[_Found]:
    found: list[_Found] = []
    pieces = lit.pieces
    for tried in range(_MAX_AREAS):
        largest = max((one.area for one in found if one.sure), default=0.0)
        if tried == _MAX_AREAS_IN_VAIN and not largest:
            break
        if not pieces or sum(map(len, pieces)) * lit.spacing**2 < _SMALLEST_SHARE * largest:
            break
        seen, members, pieces = _gather(pixels, lit, pieces, shape)
        if seen is not None:
            one, boxes = _finish(pixels, lit, seen, np.concatenate(members), shape)
            if not any(other.sure and _overlap(one.grid, other.grid) for other in found):
                found.append(one)
            if one.sure:
                pieces = left_to_read(seen, boxes, members, pieces)
    found = _without_bystanders(found)
    lone = all(one.grid.corners.shape[:2] == (1, 1) for one in found)
    light = sum(map(len, lit.pieces)) * lit.spacing**2
    # A letter or a reflection can look like one cell, but then most of the light is elsewhere.
    return [] if lone and sum(one.area for one in found) < _LONE_CELL_SHARE * light else found


def _gather(
    pixels: Array, lit: LitPieces, pieces: list[Array], shape: tuple[int, int] | None
) -> tuple[Sighting | None, list[Array], list[Array]]:
    """Read the module that holds the largest piece. Returns its pieces, and the others."""
    members, others = pieces[:1], pieces[1:]
    size = np.array(pixels.shape[::-1])
    seen = sight(pixels, members[0], lit, shape)
    for _ in range(_MAX_REGROUPINGS):
        if seen is None:
            break
        members, others, changed = regroup(seen, members, others, size, lit.spacing)
        if not changed:
            break
        seen = sight(pixels, np.concatenate(members), lit, shape)
    return seen, members, others


def _finish(
    pixels: Array, lit: LitPieces, seen: Sighting, points: Array, shape: tuple[int, int] | None
) -> tuple[_Found, Array]:
    """Also returns the cells' boxes in the view."""
    choice, around = seen.choice, Surroundings(pixels, lit, seen.view)
    boxes = cell_boxes(seen.view.image, *choice.divisions)
    busbars = count_busbars(seen.view.image, boxes, choice.across_busbars)
    sure = choice.confidence >= SURE
    if sure and boxes.shape[:2] != (1, 1):
        boxes = around.with_faint_rows(boxes)
    elif sure and shape is None:
        sure = around.has_rim(boxes[0, 0])
    if sure and shape is not None:
        boxes = around.with_dead_strings(boxes, shape)
    overhang = around.overhang(boxes)
    cut_off = overhang > _MAX_OVERHANG
    doubt = explain((len(boxes), boxes.shape[1]), shape, sure=sure, cut_off=cut_off)
    grid = Grid(
        np.ascontiguousarray(around.corners(boxes)),
        *busbars,
        choice.confidence if sure else min(choice.confidence, 0.9 * SURE),
        doubt,
    )
    outline = outline_of(points)
    room = np.minimum(outline, np.array(pixels.shape[::-1]) - outline).min()
    return _Found(grid, len(points) * lit.spacing**2, cut_off, room < 2 * lit.spacing), boxes


def _overlap(grid: Grid, other: Grid) -> bool:
    """Whether most of `grid` lies on `other`. Lit surroundings are read as what they surround."""
    own, others = (one.corners.mean(axis=2).reshape(-1, 2) for one in (grid, other))
    nearest = np.linalg.norm(own[:: len(own) // 50 + 1, None] - others, axis=2).min(axis=1)
    return bool(np.median(nearest) < 0.7 * min(other.cell_size))


def _without_bystanders(found: list[_Found]) -> list[_Found]:
    """Drop clutter, and the parts of neighbours that reach into the frame."""
    if not found:
        return []
    main = max(found, key=lambda one: _merit([one]) * (0.5 if one.at_edge else 1))

    def is_module(one: _Found) -> bool:
        if one.at_edge:
            alike = one.grid.corners.shape == main.grid.corners.shape
            return (alike or one.area > 0.5 * main.area) and one.sure and not one.cut_off
        return one.area > (_SMALLEST_SHARE if one.sure else 0.5) * main.area

    return [one for one in found if one is main or (main.sure and is_module(one))]


def _in_reading_order(grids: list[Grid]) -> list[Grid]:
    height = min((float(np.ptp(grid.corners[..., 1])) for grid in grids), default=0.0)
    top = min((float(grid.corners[..., 1].mean()) for grid in grids), default=0.0)

    def place(grid: Grid) -> tuple[int, float]:
        x, y = grid.corners.mean(axis=(0, 1, 2))
        return round((y - top) / height), x

    return sorted(grids, key=place)
