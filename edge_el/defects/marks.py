"""A finding in the pixels of a cell's working picture, and its way back to the frame."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from edge_el.defects.pictures import Picture
from edge_el.defects.wafer import WHOLE_WAFER, Box
from edge_el.imaging.cells import CellImage
from edge_el.result import Defect

MAX_POINTS = 24


@dataclass(frozen=True, eq=False)
class Mark:
    kind: str
    points: Picture  # (n, 2): x and y as shares of the wafer's width and height
    area: float | None = None  # share of the wafer; None for a line

    def to_defect(self, cell: CellImage, box: Box) -> Defect:
        rows, cols = box.slices(cell.pixels.shape)
        size = (cols.stop - cols.start, rows.stop - rows.start)
        points = self.points * size + (cols.start - 0.5, rows.start - 0.5)
        if self.area is None:
            along = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
            centre = [np.interp(along[-1] / 2, along, axis) for axis in points.T]
            length = float(along[-1] / max(size))
        else:
            centre, length = points.mean(axis=0), None
        position, *outline = cell.to_frame(np.vstack([centre, points]))
        return Defect(self.kind, position, length, self.area, tuple(outline))


def line_mark(points: Picture, shape: tuple[int, ...]) -> Mark:
    return Mark("crack", _as_shares(points, shape))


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
