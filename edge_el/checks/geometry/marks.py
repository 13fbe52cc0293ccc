"""A finding in the pixels of a cell's working picture, and its way back to the frame."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, islice

import cv2
import numpy as np

from edge_el.checks.geometry.pictures import Picture
from edge_el.checks.geometry.wafer import WHOLE_WAFER, Box
from edge_el.imaging.cells import CellImage
from edge_el.result import Defect

MAX_POINTS = 24


@dataclass(frozen=True, eq=False)
class Mark:
    kind: str
    points: Picture  # (n, 2): x and y as shares of the wafer's width and height
    area: float | None = None  # share of the wafer; None for a line
    branched: bool | None = None  # these two are of cracks
    through: bool | None = None


def in_frame(marks: Sequence[Mark], cell: CellImage, box: Box) -> tuple[Defect, ...]:
    """The marks of the wafer in this box of the cell, as defects in the frame's pixels."""
    if not marks:
        return ()
    rows, cols = box.slices(cell.shape)
    size = np.array([cols.stop - cols.start, rows.stop - rows.start])
    origin = np.array([cols.start, rows.start]) - 0.5
    points: list[list[float]] = []
    lengths = []
    for mark in marks:
        outline = (mark.points * size + origin).tolist()
        if mark.area is None:
            length, centre = _length_and_middle(outline)
            lengths.append(length / int(size.max()))
        else:
            centre = [sum(axis) / len(outline) for axis in zip(*outline, strict=True)]
            lengths.append(0.0)
        points += [centre, *outline]
    placed = iter(cell.to_frame(np.array(points)))  # one call, as each costs more than its points
    return tuple(
        Defect(
            mark.kind,
            position=next(placed),
            length=length or None,
            area=mark.area,
            outline=tuple(islice(placed, len(mark.points))),
            branched=mark.branched,
            through=mark.through,
        )
        for mark, length in zip(marks, lengths, strict=True)
    )


def _length_and_middle(line: list[list[float]]) -> tuple[float, list[float]]:
    along = [0.0, *accumulate(map(math.dist, line, line[1:]))]
    end = max(bisect_left(along, along[-1] / 2), 1)
    share = (along[-1] / 2 - along[end - 1]) / max(along[end] - along[end - 1], 1e-9)
    return along[-1], [a + share * (b - a) for a, b in zip(line[end - 1], line[end], strict=True)]


def line_mark(points: Picture, shape: tuple[int, ...], kind: str = "crack") -> Mark:
    return Mark(kind, _as_shares(points, shape))


def region_mark(kind: str, outline: Picture, pixel_count: int, shape: tuple[int, ...]) -> Mark:
    polygon = simplified(outline, 0.7, closed=True)
    if len(polygon) < 3:
        x, y, width, height = cv2.boundingRect(outline)
        polygon = np.add(WHOLE_WAFER * (width - 1, height - 1), (x, y))
    # A boundary runs through the centres of the outermost pixels, half a pixel inside the region.
    polygon = polygon + 0.4 * np.sign(polygon - polygon.mean(axis=0))
    return Mark(kind, _as_shares(polygon, shape), pixel_count / (shape[0] * shape[1]))


def simplified(points: Picture, tolerance: float, *, closed: bool) -> Picture:
    while len(fewer := cv2.approxPolyDP(points, tolerance, closed)) > MAX_POINTS:
        tolerance *= 1.5
    return fewer[:, 0]


def _as_shares(points: Picture, shape: tuple[int, ...]) -> Picture:
    return np.minimum(np.maximum((points + 0.5) / shape[::-1], 0), 1)
