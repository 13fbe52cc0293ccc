"""A module or a cell as two 8-bit BGR pictures: as it is, and with its findings drawn in."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np

from edge_el.frame import Frame, sample
from edge_el.reports import marks
from edge_el.reports.lettering import label, text_width
from edge_el.reports.marks import BLACK, REJECTED, WHITE, Pen, Picture, pen_of, stroke
from edge_el.result import Cell, Result, row_letters

VERDICT_COLOURS = {"pass": marks.GREEN, "fail": marks.RED, "error": marks.AMBER}
_SMALLEST_MARK = 12  # pixels across; a smaller one is ringed instead
_MIN_SIDE = 900  # smaller frames are enlarged, so that the labels can be read
_MARGIN = 30  # pixels, for the names of rows and columns
_AROUND_A_MODULE = 0.015  # of its longer side
_AROUND_A_CELL = 0.05

_Place = Callable[[Any], Picture]  # from the frame's pixels to the picture's


class Views(NamedTuple):
    plain: Picture
    marked: Picture  # of the same size


def module_views(
    frame: Frame, results: Sequence[Result], max_side: int = 1400, flagged: Pen = REJECTED
) -> Views:
    """Cropped to the modules of `results`. No label covers a cell.

    With an `error` the whole frame is shown, as the cause may lie outside the grid.
    """
    left, top, right, bottom = _crop(frame.pixels.shape, results)
    pixels = frame.pixels[top:bottom, left:right]
    scale = min(max(*pixels.shape, _MIN_SIDE), max_side) / max(pixels.shape)
    if any(result.thermal for result in results):  # black is the coolest part, not 0 K
        pixels = np.maximum(pixels - np.percentile(sample(pixels), 0.5), 0).astype(np.float32)
    size = [max(round(side * scale), 1) for side in pixels.shape[::-1]]
    small = cv2.resize(pixels, size, interpolation=cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC)
    small = _viewable(small, small, frame)
    plain = cv2.copyMakeBorder(small, _MARGIN, 0, _MARGIN, 0, cv2.BORDER_CONSTANT, value=BLACK)

    def place(points: Any) -> Picture:
        return np.asarray(np.subtract(points, (left, top)) * scale + _MARGIN)

    for result in results:
        _name_rows_and_columns(plain, result.cells, place)
    marked = plain.copy()
    for result in results:
        grid = marks.UNJUDGED if result.verdict == "error" else marks.GRID
        for cell in result.cells:
            stroke(marked, place(cell.corners), True, grid, 1)
        for cell in result.cells:
            _draw_cell(marked, cell, place, marks.box_of(cell, flagged))
        _draw_thermal(marked, result, place)
        if len(results) > 1 and result.cells:
            name = f"module {result.module + 1}: {result.verdict.upper()}"
            above = place([cell.corners[:2] for cell in result.cells if cell.row == 0])
            centre = above.mean(axis=(0, 1)) - (0, 16)
            label(marked, name, centre, 0.6, VERDICT_COLOURS[result.verdict])
    return Views(plain, marked)


def close_up(frame: Frame, cell: Cell, side: int = 320) -> Views:
    """One cell, upright and `side` pixels long. A dim cell looks as dim as it is in the frame."""
    corners = np.array(cell.corners, np.float32)
    sides = np.linalg.norm(corners[[1, 3]] - corners[0], axis=1)
    size = np.maximum(np.round(sides * side / sides.max()), 8)
    margin = _AROUND_A_CELL * side
    box = np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * (size - 2 * np.minimum(margin, size / 4))
    box += (size - box[2]) / 2
    matrix = cv2.getPerspectiveTransform(corners, box.astype(np.float32))
    # A large cell is cut at its own size and then reduced, or thin cracks would be skipped.
    finer = max(round(float(sides.max()) / side), 1)
    cut = cv2.warpPerspective(
        frame.pixels,
        cv2.getPerspectiveTransform(corners - 0.5, (box * finer - 0.5).astype(np.float32)),
        (size * finer).astype(int).tolist(),
        flags=cv2.INTER_CUBIC,
    )
    cut = cv2.resize(cut, size.astype(int).tolist(), interpolation=cv2.INTER_AREA)
    plain = _viewable(cut, frame.pixels, frame)
    marked = plain.copy()

    def place(points: Any) -> Picture:
        return np.asarray(cv2.perspectiveTransform(np.array([points], np.float64), matrix)[0])

    _draw_cell(marked, cell, place, None)
    return Views(plain, marked)


def _crop(shape: tuple[int, ...], results: Sequence[Result]) -> list[int]:
    """Left, top, right and bottom."""
    whole = np.array(shape[::-1])
    corners = np.array([cell.corners for result in results for cell in result.cells])
    if not corners.size or any(result.verdict == "error" for result in results):
        return [0, 0, *whole.tolist()]
    first, last = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    margin = _AROUND_A_MODULE * (last - first).max()
    first = np.clip(np.floor(first - margin), 0, whole - 1)
    return [int(end) for end in (*first, *np.clip(np.ceil(last + margin), first + 1, whole))]


def _viewable(pixels: Picture, whole: Picture, frame: Frame) -> Picture:
    """The bright level of `whole` becomes nearly white. A tone curve would flatten the cracks."""
    if frame.curve and not frame.curve.is_linear:
        pixels, whole = frame.curve.to_light(pixels), frame.curve.to_light(sample(whole))
    white = float(np.percentile(sample(whole), 99.7))
    grey = cv2.convertScaleAbs(np.maximum(pixels, 0), alpha=245 / white if white > 0 else 0)
    return cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR)


def _draw_cell(picture: Picture, cell: Cell, place: _Place, box: Pen | None) -> None:
    corners = place(cell.corners)
    width = float(np.linalg.norm(corners[1] - corners[0]))
    inwards = min(width / 12, 5) * np.sign(corners.mean(axis=0) - corners)
    if box:  # on the shared border, it would seem to mark the neighbours too
        stroke(picture, corners + inwards, True, box, 2 if width < 100 else 3)
    for defect in cell.defects:
        if defect.outline:
            outline = corners + 2.5 * inwards if defect.area == 1 else place(defect.outline)
            is_line = defect.area is None and defect.kind.endswith("crack")
            _draw_mark(picture, defect.kind, outline, not is_line)


def _draw_mark(picture: Picture, kind: str, outline: Picture, is_closed: bool) -> None:
    if is_closed and np.ptp(outline, axis=0).max() < _SMALLEST_MARK:
        turns = np.linspace(0, 2 * np.pi, 16, endpoint=False)
        ring = np.column_stack([np.cos(turns), np.sin(turns)]) * 0.7 * _SMALLEST_MARK
        outline = outline.mean(axis=0) + ring
    stroke(picture, outline, is_closed, pen_of(kind), 2)


def _draw_thermal(picture: Picture, result: Result, place: _Place) -> None:
    if not (found := result.thermal):
        return
    colour = VERDICT_COLOURS[result.verdict]
    if found.corners:
        corners = place(found.corners)
        stroke(picture, corners, True, Pen(result.verdict, colour), 2)
        name = f"{result.module + 1}: {found.label}"
        if text_width(name, 0.45) > np.linalg.norm(corners[1] - corners[0]):
            name = str(result.module + 1)  # or it would hide its neighbours' names
        label(picture, name, corners[:2].mean(axis=0) + np.array((0, 12)), 0.45, colour)
    if found.hot_spot and result.verdict == "fail":
        centre = place([found.hot_spot])
        _draw_mark(picture, "hot_spot", centre, True)
        label(picture, f"+{found.delta_t_k:.1f} K", centre[0] + (0, 24), 0.45, WHITE)


def _name_rows_and_columns(picture: Picture, cells: Sequence[Cell], place: _Place) -> None:
    """Outside the first row and the first column, however the module lies."""
    for cell in cells if len(cells) > 1 else ():
        corners = place(cell.corners)
        for is_first, name, edge in (
            (cell.row == 0, str(cell.col + 1), corners[:2]),
            (cell.col == 0, row_letters(cell.row), corners[::3]),
        ):
            if is_first:
                outwards = edge.mean(axis=0) - corners.mean(axis=0)
                centre = edge.mean(axis=0) + 16 * outwards / (np.linalg.norm(outwards) or 1)
                label(picture, name, centre, 0.6, WHITE)
