"""Searches a frame for grids, and decides which of them are modules."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.layout.count.candidates import MAX_CELLS
from edge_el.layout.count.choice import MIN_CONFIDENCE, GridFit, choose_counts
from edge_el.layout.count.profiles import axis_profiles
from edge_el.layout.filters import Array
from edge_el.layout.grid import Grid
from edge_el.layout.locate.borders import without_borders
from edge_el.layout.locate.dim_areas import box_around, light_apart, sides_of
from edge_el.layout.locate.lit_areas import LitPieces, segmentations
from edge_el.layout.locate.straighten import straightened_view
from edge_el.layout.refine import doubts
from edge_el.layout.refine.busbars import count_busbars
from edge_el.layout.refine.cell_edges import blank_side, cell_boxes
from edge_el.layout.refine.doubts import Shape
from edge_el.layout.refine.join_pieces import join_pieces, may_be_two_modules, pieces_outside
from edge_el.layout.refine.surroundings import Surroundings

_MIN_FRAME_SIDE = 40  # pixels
_MAX_AREAS = 8  # that are searched for a grid, in one segmentation
_MAX_AREAS_IN_VAIN = 3  # the same, while none has given a confident grid
_MAX_REFITS = 3  # of one module, after its pieces have changed
_MIN_REPORTED_CONFIDENCE = 0.01  # below this there is no grid, not even a doubtful one
_REFUTED_CONFIDENCE = 0.9 * MIN_CONFIDENCE  # the most for a grid that its surroundings contradict
_MIN_LONE_CELL_SHARE = 0.35  # of all the lit area
_MIN_MODULE_SHARE = 0.15  # of the largest module's lit area: anything smaller is clutter
_MIN_SUSPECT_SHARE = 0.5  # the same, for a grid that is doubtful or at the frame's edge
_MIN_GAIN = 1.1  # in explained area, to replace grids that carry no doubt
_MAX_OVERHANG = 0.25  # of a cell, beyond the frame
_SAME_CELL_DISTANCE = 0.7  # between the centres of two cells, in cells
_SAME_SIZE = 0.25  # in the log of a side
_MIN_MODULE_GAP = 0.25  # of a whole cell: less than the frames of two modules
_MAX_DEAD_BAND = 3.5  # whole cells: half a module's strings


@dataclass(frozen=True, eq=False)
class _Module:
    """A grid, with what it takes to tell a module from clutter or from part of a neighbour."""

    grid: Grid
    lit_area: float  # in pixels of the frame
    cut_off: bool
    at_frame_edge: bool

    @property
    def confident(self) -> bool:
        return self.grid.confidence >= MIN_CONFIDENCE

    @property
    def explained_area(self) -> float:
        """The lit area weighted by the confidence. Among hopeless grids, the area decides."""
        return self.lit_area * (self.grid.confidence + 1e-3)

    @property
    def outline(self) -> Array:
        """(4, 2): the grid's own corners, clockwise."""
        return self.grid.corners[[0, 0, -1, -1], [0, -1, -1, 0], range(4)]

    def belongs_beside(self, main: _Module) -> bool:
        """Whether it is neither small nor only partly in the frame."""
        large = self.lit_area > _MIN_SUSPECT_SHARE * main.lit_area
        if self.at_frame_edge:
            same_counts = _shape(self.grid) == _shape(main.grid)
            return (same_counts or large) and self.confident and not self.cut_off
        return self.lit_area > _MIN_MODULE_SHARE * main.lit_area if self.confident else large


def find_grids(pixels: NDArray[Any], shape: tuple[int, int] | None = None) -> list[Grid]:
    """The grid of each module in a grey frame, in reading order; none if nothing looks like one.

    `pixels` is (height, width), of any number type, range and tone curve. `shape` is the expected
    (rows, cols). A grid that is unclear, cut off or of another shape carries a `doubt`.
    """
    if min(pixels.shape) < _MIN_FRAME_SIDE:
        return []
    picture, shift = without_borders(pixels)
    # The counts are used only where they are needed, so that giving them moves no corner.
    grids = [] if shape and max(shape) > MAX_CELLS else _search(picture, None)
    if shape and (not grids or any(one.doubt or _shape(one) != shape for one in grids)):
        grids = _search(picture, shape)
    return _in_reading_order([replace(grid, corners=grid.corners + shift) for grid in grids])


def _search(pixels: Array, shape: Shape | None) -> list[Grid]:
    """Try one threshold after another, until the best so far leaves no doubt."""
    best: list[_Module] = []
    best_lit, clear = None, False
    for tried, lit in enumerate(segmentations(pixels)):
        every = _find_modules(pixels, lit, shape)
        found = _true_modules(every, lit)
        to_beat = sum(one.explained_area for one in best) * (_MIN_GAIN if clear else 1)
        if sum(one.explained_area for one in found) > to_beat:
            best, best_lit, clear = found, lit, not any(one.grid.doubt for one in found)
        # Stray light can join strings to the frame's edge, where they pass for a neighbour's.
        cells_left_out = any(one.confident and not one.cut_off for one in set(every) - set(found))
        if clear and (tried or not cells_left_out):
            break
    if best_lit and best[0].confident:
        best = _with_dim_modules(pixels, best_lit, best, shape)
    grids = [one.grid for one in best if one.grid.confidence > _MIN_REPORTED_CONFIDENCE]
    return grids if shape else [_doubted_if_a_part(one, grids) for one in grids]


def _find_modules(pixels: Array, lit: LitPieces, shape: Shape | None) -> list[_Module]:
    """Fit a grid around the largest lit piece, then around the largest that is left, and so on."""
    found: list[_Module] = []
    pieces = lit.pieces
    for tried in range(_MAX_AREAS):
        largest = max((one.lit_area for one in found if one.confident), default=0.0)
        if tried == _MAX_AREAS_IN_VAIN and not largest:
            break
        if not pieces or lit.area_of(pieces) < _MIN_MODULE_SHARE * largest:
            break
        fit, members, pieces = _fit_largest_module(pixels, lit, pieces, shape)
        if fit is None:
            continue
        module, boxes = _finish_module(pixels, lit, fit, members, shape)
        if not any(other.confident and _lies_on(module.grid, other.grid) for other in found):
            found.append(module)
        if module.confident:
            pieces = pieces_outside(fit, boxes, members, pieces)
    return found


def _true_modules(found: list[_Module], lit: LitPieces) -> list[_Module]:
    """The main module first, then the others that are neither clutter nor neighbours."""
    if not found:
        return []
    main = max(found, key=lambda one: one.explained_area * (0.5 if one.at_frame_edge else 1))
    others = [one for one in found if one is not main and one.belongs_beside(main)]
    found = [main, *others] if main.confident else [main]
    # A letter or a reflection can look like one cell, but then most of the light is elsewhere.
    lone_cells = all(_shape(one.grid) == (1, 1) for one in found)
    little = sum(one.lit_area for one in found) < _MIN_LONE_CELL_SHARE * lit.area_of(lit.pieces)
    return [] if lone_cells and little else found


def _with_dim_modules(
    pixels: Array, lit: LitPieces, found: list[_Module], shape: Shape | None
) -> list[_Module]:
    """Add the modules that lay below the threshold. One that shows no grid is added as a doubt."""
    main = found[0]
    while len(found) < _MAX_AREAS and (dim := light_apart(lit, [one.outline for one in found])):
        more = [
            one
            for one in _find_modules(pixels, dim, shape)
            if one.grid.confidence > _MIN_REPORTED_CONFIDENCE
            and one.belongs_beside(main)
            and not any(_lies_on(one.grid, other.grid) for other in found)
        ]
        if not any(one.confident for one in more):
            box = box_around(dim.pieces[0])
            if np.abs(np.log(sides_of(box) / sides_of(main.outline))).max() > _SAME_SIZE:
                break
            grid = Grid(box[None, None], None, None, _REFUTED_CONFIDENCE, doubts.dim_area())
            more = [_Module(grid, dim.area_of(dim.pieces), False, False)]
        found = found + more
    return found


def _fit_largest_module(
    pixels: Array, lit: LitPieces, pieces: list[Array], shape: Shape | None
) -> tuple[GridFit | None, list[Array], list[Array]]:
    """Starts from the first piece. Returns the fit, the module's pieces and the others."""
    members, others = pieces[:1], pieces[1:]
    fit = _fit_grid(pixels, lit, members[0], shape)
    for _ in range(_MAX_REFITS):
        if fit is None:
            break
        before = fit, members, others
        members, others, changed = join_pieces(fit, members, others, lit)
        if not changed:
            break
        fit = _fit_grid(pixels, lit, np.concatenate(members), shape)
        little_joined = 1 < lit.area_of(members) / lit.area_of(before[1]) < 1 + _MIN_MODULE_SHARE
        spoilt = fit is None or fit.confidence < _MIN_REPORTED_CONFIDENCE
        if little_joined and spoilt and before[0].confidence >= MIN_CONFIDENCE:  # by a clamp
            return before
    return fit, members, others


def _fit_grid(pixels: Array, lit: LitPieces, points: Array, shape: Shape | None) -> GridFit | None:
    """Straighten the area that holds these (n, 2) lit points of the frame, and count its cells."""
    view = straightened_view(pixels, points, lit)
    if view is None or (profiles := axis_profiles(view.image)) is None:
        return None
    return choose_counts(view, profiles, shape)


def _finish_module(
    pixels: Array, lit: LitPieces, fit: GridFit, members: list[Array], shape: Shape | None
) -> tuple[_Module, Array]:
    """Its corners, busbars and doubt. Also returns the cells' (rows, cols, 2, 2) boxes."""
    boxes = cell_boxes(fit.view.image, *fit.divisions)
    busbars, busbar_direction = count_busbars(fit.view.image, boxes, fit.axis_across_busbars)

    surroundings = Surroundings(pixels, lit, fit.view)
    confident = fit.confidence >= MIN_CONFIDENCE
    if confident and boxes.shape[:2] == (1, 1) and shape is None:
        confident = surroundings.has_sharp_rim(boxes[0, 0])
    boxes, lit_side = surroundings.with_dim_rows(boxes) if confident else (boxes, None)
    if confident and shape is not None:
        boxes = surroundings.with_dead_strings(boxes, shape)
    cut_off = surroundings.overhang(boxes) > _MAX_OVERHANG

    found, doubt = (len(boxes), boxes.shape[1]), None
    if fit.confidence < MIN_CONFIDENCE:
        doubt = doubts.unclear_grid(found, shape, fit.confidence, fit.runner_up)
    elif not confident:
        doubt = doubts.cell_without_rim()
    elif cut_off:
        doubt = doubts.cut_off(found)
    elif lit_side:
        doubt = doubts.light_beside(found, lit_side)
    elif shape is not None:
        doubt = None if found == shape else doubts.other_shape(found, shape)
    elif blank := blank_side(fit.view.image, *fit.divisions):
        doubt = doubts.blank_row(found, blank)
    elif may_be_two_modules(fit, found):
        doubt = doubts.one_or_two(found)
    confidence = fit.confidence if confident else min(fit.confidence, _REFUTED_CONFIDENCE)
    corners = np.ascontiguousarray(surroundings.corners(boxes))
    grid = Grid(corners, busbars, busbar_direction, confidence, doubt)
    at_frame_edge = min(map(lit.to_frame_edge, members)) < 2 * lit.spacing
    return _Module(grid, lit.area_of(members), cut_off, at_frame_edge), boxes


def _shape(grid: Grid) -> Shape:
    return grid.rows, grid.cols


def _distances(points: Array, others: Array) -> Array:
    """(..., 2) and (..., 2) to (n,): from each of the points to the nearest of the others."""
    first, second = (one.reshape(-1, 2) @ np.array([1, 1j]) for one in (points, others))
    return np.asarray(np.abs(first[:, None] - second).min(axis=1))


def _lies_on(grid: Grid, other: Grid) -> bool:
    """Whether most of `grid` lies on `other`. Lit surroundings give the grid that they surround."""
    nearest = _distances(grid.corners.mean(axis=2), other.corners.mean(axis=2))
    return bool(np.median(nearest) < _SAME_CELL_DISTANCE * min(other.cell_size))


def _doubted_if_a_part(grid: Grid, grids: list[Grid]) -> Grid:
    """Two parts of one module would each pass, with the dead strings between them unseen."""
    for other in grids:
        if other is grid or grid.doubt or other.doubt:
            continue
        gap = _distances(grid.corners, other.corners).min() / max(grid.cell_size)
        (strings, cells), (other_strings, other_cells) = sorted(_shape(grid)), sorted(_shape(other))
        unequal_parts = cells == other_cells and strings != other_strings
        if gap < (_MAX_DEAD_BAND if unequal_parts else _MIN_MODULE_GAP):
            return replace(grid, doubt=doubts.one_or_two(_shape(grid)))
    return grid


def _in_reading_order(grids: list[Grid]) -> list[Grid]:
    height = min((float(np.ptp(grid.corners[..., 1])) for grid in grids), default=0.0)
    top = min((float(grid.corners[..., 1].mean()) for grid in grids), default=0.0)

    def line_and_x(grid: Grid) -> tuple[int, float]:
        x, y = grid.corners.mean(axis=(0, 1, 2))
        return round((y - top) / height), x

    return sorted(grids, key=line_and_x)
