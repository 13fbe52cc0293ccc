"""A cell's changed pixels as named and measured defects, in the earlier frame's pixels."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import cv2
import numpy as np

from edge_el.checks.geometry.cracks import with_topology
from edge_el.checks.geometry.marks import Mark, in_frame, line_mark, region_mark, simplified
from edge_el.checks.geometry.pictures import block, filled, outlines
from edge_el.checks.geometry.skeleton import centre_lines
from edge_el.checks.geometry.wafer import WHOLE_WAFER, Box
from edge_el.comparison.masks import CHANGED_RATIO, CellChange
from edge_el.comparison.shot import Array
from edge_el.grading.measures import defects_of
from edge_el.imaging.cells import CellImage
from edge_el.result import DEAD_CELL, Cell, Defect

CRACKS = ("crack", "grown_crack")
# Stated limits, in shares of the cell's side.
_SHORTEST_CRACK = 0.08  # a shorter mark is a spot, such as a star crack too small to make out
_BRIDGED = 0.055  # a crack is hidden where it crosses a busbar
_TOUCHING = 0.03
_MOST_OF_A_KIND = 16  # the largest
_WHOLE = Box(0, 1, 0, 1)


def changes_of(change: CellChange, before: Cell, after: Cell, after_quad: Array) -> list[Defect]:
    """`after_quad` is where the corners of `before` lie in the later frame.

    The two inspections only help to name a change. They never make or hide one.
    """
    shape = change.ratio.shape
    corners = np.array(before.corners, np.float64)
    died = defects_of(after, DEAD_CELL) and not defects_of(before, DEAD_CELL)
    if change.level < CHANGED_RATIO and died:
        marks = [Mark(DEAD_CELL, WHOLE_WAFER, 1.0)]
    else:
        old_damage = _near(defects_of(before, "crack", "break"), corners, shape)
        fingers = _near(defects_of(after, "finger"), after_quad, shape)
        fingers &= ~_near(defects_of(after, "crack"), after_quad, shape)
        marks = [*_fine_marks(change, old_damage, fingers), *_regions("dark_area", change.dark)]
        if change.level < CHANGED_RATIO:
            marks.append(Mark("dimmed", WHOLE_WAFER, 1.0))
        elif change.level > 1 / CHANGED_RATIO:
            marks.append(Mark("brightened", WHOLE_WAFER, 1.0))
        if not marks:  # beside new damage, the rest of a cell brightens as it takes the current
            marks = _regions("brightened", change.bright)
    return list(in_frame(marks, CellImage(before.row, before.col, change.ratio, corners), _WHOLE))


def _fine_marks(change: CellChange, old_damage: Array, fingers: Array) -> list[Mark]:
    if not change.cracks.any():
        return []
    # The grain of a dark area is no crack, though its border may be one.
    pixels = change.cracks & (cv2.erode(change.dark.view(np.uint8), block(5, 5)) == 0)
    side = max(pixels.shape)
    bridge = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (round(_BRIDGED * side) | 1,) * 2)
    cracks, others = [], []
    for _, joined in _pieces(cv2.dilate(pixels.view(np.uint8), bridge)):
        own, shortest = joined & pixels, round(_SHORTEST_CRACK * side)
        outline = cv2.convexHull(cv2.findNonZero(own))[:, 0]
        lines = centre_lines(joined, shortest) if np.ptp(outline, axis=0).max() > shortest else []
        count = cv2.countNonZero(own)
        if lines and cv2.countNonZero(own & fingers) < count / 2:
            kind = "grown_crack" if (own & old_damage).any() else "crack"
            paths = (simplified(line, 1.0, closed=False) for line in lines)
            cracks += [line_mark(path, own.shape, kind) for path in paths]
        elif not (own & change.dark).any():
            others.append(region_mark("finger" if lines else "speckle", outline, count, own.shape))
    return [*with_topology(cracks[:_MOST_OF_A_KIND]), *others]


def _regions(kind: str, mask: Array) -> list[Mark]:
    return [
        region_mark(kind, outline, cv2.countNonZero(own), mask.shape)
        for outline, own in _pieces(mask.view(np.uint8))
    ]


def _pieces(mask: Array) -> Iterator[tuple[Array, Array]]:
    """The outline and the pixels of each of the largest regions."""
    for outline in sorted(outlines(mask), key=len, reverse=True)[:_MOST_OF_A_KIND]:
        yield outline, filled(outline, mask.shape) & mask


def _near(defects: list[Defect], quad: Array, shape: tuple[int, ...]) -> Array:
    """A mask of the cell with these corners, of what touches the defects."""
    mask = np.zeros(shape, np.uint8)
    width = round(2 * _TOUCHING * max(shape)) + 1
    for defect in moved(defects, quad, WHOLE_WAFER * shape[::-1]):
        points = np.round(defect.outline).astype(np.int32)
        if len(points):
            cv2.polylines(mask, [points], defect.area is not None, (1,), width)
            if defect.area is not None:
                cv2.fillPoly(mask, [points], (1,))
    return mask.view(bool)


def moved(defects: list[Defect], quad: Array, to_quad: Array) -> Iterator[Defect]:
    """The defects of the cell with the first (4, 2) corners, as they lie within the second."""
    matrix = cv2.getPerspectiveTransform(quad.astype(np.float32), to_quad.astype(np.float32))
    for defect in defects:
        points = np.array([[defect.position or quad[0], *defect.outline]], np.float64)
        position, *outline = map(tuple, cv2.perspectiveTransform(points, matrix)[0].tolist())
        yield replace(defect, position=position, outline=tuple(outline))
