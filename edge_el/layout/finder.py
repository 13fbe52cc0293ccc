"""Runs the steps that `__init__.py` lists, and decides which of the grids found are modules."""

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
from edge_el.layout.locate.lit_areas import LitPieces, outline_of, segmentations
from edge_el.layout.locate.straighten import straightened_view
from edge_el.layout.refine import doubts as messages
from edge_el.layout.refine.busbars import count_busbars
from edge_el.layout.refine.cell_edges import cell_boxes
from edge_el.layout.refine.join_pieces import join_pieces, pieces_outside
from edge_el.layout.refine.surroundings import Surroundings

_MIN_FRAME_SIDE = 40  # pixels
_MAX_AREAS = 8  # that are searched for a grid, in one segmentation
_MAX_AREAS_IN_VAIN = 3  # the same, while none has given a confident grid
_MAX_REFITS = 3  # of one module, after its pieces have changed
_MIN_REPORTED_CONFIDENCE = 0.01  # below this there is no grid, not even a doubtful one
_REFUTED_CONFIDENCE = 0.9 * MIN_CONFIDENCE  # the most for a grid that step 9 contradicts
_MIN_LONE_CELL_SHARE = 0.35  # of all the lit area
_MIN_MODULE_SHARE = 0.15  # of the largest module's lit area: anything smaller is clutter
_MIN_SUSPECT_SHARE = 0.5  # the same, for a grid that is doubtful or at the frame's edge
_MIN_GAIN = 1.1  # in explained area, to replace grids that carry no doubt
_MAX_OVERHANG = 0.25  # of a cell, beyond the frame
_SAME_CELL_DISTANCE = 0.7  # between the centres of two cells, in cells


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


def find_grids(pixels: NDArray[Any], shape: tuple[int, int] | None = None) -> list[Grid]:
    """The grid of each module in a grey frame, in reading order; none if nothing looks like one.

    `pixels` is (height, width), of any number type and range. `shape` is the expected
    (rows, cols). A grid that is unclear, cut off or of another shape carries a `doubt`.
    """
    if min(pixels.shape) < _MIN_FRAME_SIDE:
        return []
    picture, shift = without_borders(pixels)
    # The counts are used only if they are needed, so that they do not move the corners.
    grids = [] if shape and max(shape) > MAX_CELLS else _grids_of_best_segmentation(picture, None)
    if shape and not (
        grids and all(not one.doubt and (one.rows, one.cols) == shape for one in grids)
    ):
        grids = _grids_of_best_segmentation(picture, shape)
    return _in_reading_order([replace(grid, corners=grid.corners + shift) for grid in grids])


def _grids_of_best_segmentation(pixels: Array, shape: tuple[int, int] | None) -> list[Grid]:
    """Try one threshold after another, until the best so far leaves no doubt."""
    best: list[_Module] = []
    clear = False
    for tried, lit in enumerate(segmentations(pixels)):
        every = _find_modules(pixels, lit, shape)
        found = _true_modules(every, lit)
        to_beat = sum(one.explained_area for one in best) * (_MIN_GAIN if clear else 1)
        if sum(one.explained_area for one in found) > to_beat:
            best, clear = found, not any(one.grid.doubt for one in found)
        # Stray light can join strings to the frame's edge, where they pass for a neighbour's.
        cells_left_out = any(one.confident and not one.cut_off for one in set(every) - set(found))
        if clear and (tried or not cells_left_out):
            break
    return [one.grid for one in best if one.grid.confidence > _MIN_REPORTED_CONFIDENCE]


def _find_modules(pixels: Array, lit: LitPieces, shape: tuple[int, int] | None) -> list[_Module]:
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
    found = _without_clutter_and_neighbours(found)
    # A letter or a reflection can look like one cell, but then most of the light is elsewhere.
    lone_cells = all(one.grid.corners.shape[:2] == (1, 1) for one in found)
    little = sum(one.lit_area for one in found) < _MIN_LONE_CELL_SHARE * lit.area_of(lit.pieces)
    return [] if lone_cells and little else found


def _fit_largest_module(
    pixels: Array, lit: LitPieces, pieces: list[Array], shape: tuple[int, int] | None
) -> tuple[GridFit | None, list[Array], list[Array]]:
    """Steps 2 to 7, from the first piece. Returns the fit, the module's pieces and the others."""
    members, others = pieces[:1], pieces[1:]
    frame_size = np.array(pixels.shape[::-1])
    fit = _fit_grid(pixels, lit, members[0], shape)
    for _ in range(_MAX_REFITS):
        if fit is None:
            break
        members, others, changed = join_pieces(fit, members, others, frame_size, lit.spacing)
        if not changed:
            break
        fit = _fit_grid(pixels, lit, np.concatenate(members), shape)
    return fit, members, others


def _fit_grid(
    pixels: Array, lit: LitPieces, points: Array, shape: tuple[int, int] | None
) -> GridFit | None:
    """Steps 2 to 6, on the area that holds these (n, 2) lit points of the frame."""
    view = straightened_view(pixels, points, lit)
    if view is None or (profiles := axis_profiles(view.image)) is None:
        return None
    return choose_counts(view, profiles, shape)


def _finish_module(
    pixels: Array, lit: LitPieces, fit: GridFit, members: list[Array], shape: tuple[int, int] | None
) -> tuple[_Module, Array]:
    """Steps 8 and 9. Also returns the cells' (rows, cols, 2, 2) boxes in the view."""
    boxes = cell_boxes(fit.view.image, *fit.divisions)
    busbars, busbar_direction = count_busbars(fit.view.image, boxes, fit.axis_across_busbars)

    surroundings = Surroundings(pixels, lit, fit.view)
    confident = fit.confidence >= MIN_CONFIDENCE
    if confident and boxes.shape[:2] == (1, 1) and shape is None:
        confident = surroundings.has_dark_rim(boxes[0, 0])
    boxes, lit_side = surroundings.with_dim_rows(boxes) if confident else (boxes, None)
    if confident and shape is not None:
        boxes = surroundings.with_dead_strings(boxes, shape)
    cut_off = surroundings.overhang(boxes) > _MAX_OVERHANG

    found, doubt = (len(boxes), boxes.shape[1]), None
    if fit.confidence < MIN_CONFIDENCE:
        doubt = messages.unclear_grid(found, shape, fit.confidence, fit.runner_up)
    elif not confident:
        doubt = messages.cell_without_rim()
    elif cut_off:
        doubt = messages.cut_off(found)
    elif lit_side:
        doubt = messages.light_beside(found, lit_side)
    elif shape is None and (blank_side := surroundings.blank_side(boxes)):
        doubt = messages.blank_row(found, blank_side)
    elif shape is not None and found != shape:
        doubt = messages.other_shape(found, shape)
    confidence = fit.confidence if confident else min(fit.confidence, _REFUTED_CONFIDENCE)
    corners = np.ascontiguousarray(surroundings.corners(boxes))
    grid = Grid(corners, busbars, busbar_direction, confidence, doubt)

    outline = outline_of(np.concatenate(members))
    to_frame_edge = np.minimum(outline, np.array(pixels.shape[::-1]) - outline).min()
    return _Module(grid, lit.area_of(members), cut_off, to_frame_edge < 2 * lit.spacing), boxes


def _lies_on(grid: Grid, other: Grid) -> bool:
    """Whether most of `grid` lies on `other`. Lit surroundings give the grid that they surround."""
    centres, other_centres = (one.corners.mean(axis=2).reshape(-1, 2) for one in (grid, other))
    some = centres[:: len(centres) // 50 + 1]
    nearest = np.linalg.norm(some[:, None] - other_centres, axis=2).min(axis=1)
    return bool(np.median(nearest) < _SAME_CELL_DISTANCE * min(other.cell_size))


def _without_clutter_and_neighbours(found: list[_Module]) -> list[_Module]:
    """Keep the main module, and those that are neither small nor only partly in the frame."""
    if not found:
        return []
    main = max(found, key=lambda one: one.explained_area * (0.5 if one.at_frame_edge else 1))

    def is_module(one: _Module) -> bool:
        large = one.lit_area > _MIN_SUSPECT_SHARE * main.lit_area
        if one.at_frame_edge:
            same_counts = one.grid.corners.shape == main.grid.corners.shape
            return (same_counts or large) and one.confident and not one.cut_off
        return one.lit_area > _MIN_MODULE_SHARE * main.lit_area if one.confident else large

    return [one for one in found if one is main or (main.confident and is_module(one))]


def _in_reading_order(grids: list[Grid]) -> list[Grid]:
    height = min((float(np.ptp(grid.corners[..., 1])) for grid in grids), default=0.0)
    top = min((float(grid.corners[..., 1].mean()) for grid in grids), default=0.0)

    def line_and_x(grid: Grid) -> tuple[int, float]:
        x, y = grid.corners.mean(axis=(0, 1, 2))
        return round((y - top) / height), x

    return sorted(grids, key=line_and_x)
