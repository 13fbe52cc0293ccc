"""The patches of a thermal frame that may be modules or racks, before anything is known of them.

A module is warmer or cooler than what surrounds it, or at least smoother than its
edges. So both the frame and its slopes are cut at many levels, in the manner of Matas et
al.'s extremal regions (2002), and the four-sided pieces are kept.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.checks.thermal.outlines import Corners, Image, size_of

_LEVELS = 14  # evenly spaced, and as many again by rank
_SLOPE_LEVELS = 8
_MIN_SIDE = 4  # pixels
_EDGE_WIDTH = 1.5  # pixels by which a smooth patch ends short of its edges
_MIN_OVERLAP = 0.88  # between a patch and the four-sided shape fitted to it
_MIN_RAGGED_FILL = 0.7  # of its rectangle: no module, but it may hide one
_MIN_OPPOSITE_SIDES = 0.7  # the shorter over the longer
_SQUARE = np.ones((3, 3), np.uint8)


class Patches(NamedTuple):
    four_sided: list[Corners]
    ragged: list[Corners]  # the rectangle around each


def find_patches(image: Image, slope: Image) -> Patches:
    """Those that lie wholly inside the frame. Cuts that give much the same patch give it once."""
    found: dict[tuple[int, ...], Corners] = {}
    ragged: dict[tuple[int, ...], Corners] = {}
    height, width = image.shape
    for mask, inset in _cuts(image, slope):
        opened = cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_OPEN, _SQUARE)
        for contour in cv2.findContours(opened, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]:
            if len(contour) < 5 * _MIN_SIDE:
                continue
            # A hole's contour runs the other way round, through the pixels just outside it.
            area = cv2.contourArea(contour, oriented=True)
            short_by, area = (-1 if area > 0 else inset), abs(area)
            left, top, across, down = cv2.boundingRect(contour)
            if min(left, top, width - left - across, height - top - down) == 0:
                continue
            place = (left - short_by, top - short_by, across + 2 * short_by, down + 2 * short_by)
            key = tuple(int(value // 4) for value in place)
            box = cv2.minAreaRect(contour)
            if key in found or area < _MIN_RAGGED_FILL * box[1][0] * box[1][1]:
                continue
            if (corners := _four_corners(contour, short_by)) is not None:
                found[key] = corners
            elif min(box[1]) >= _MIN_SIDE:
                ragged[key] = _clockwise(cv2.boxPoints(box) + 0.5)
    return Patches(list(found.values()), list(ragged.values()))


def _cuts(image: Image, slope: Image) -> Iterator[tuple[NDArray[np.bool_], float]]:
    ranked = np.percentile(image[::3, ::3], np.linspace(0.2, 99.8, _LEVELS + 2))
    for level in np.unique([*ranked[1:-1], *np.linspace(ranked[0], ranked[-1], _LEVELS + 2)[1:-1]]):
        yield image > level, 0
    walls = cv2.morphologyEx(slope, cv2.MORPH_CLOSE, _SQUARE)  # a joint's floor is level too
    gentle, steep = np.percentile(walls[::3, ::3], (10, 99.5))
    if steep > 0:
        for level in np.geomspace(max(gentle, steep / 100), steep, _SLOPE_LEVELS + 2)[1:-1]:
            yield walls < level, _EDGE_WIDTH


def _four_corners(contour: NDArray[Any], short_by: float) -> Corners | None:
    """Where lines through its four sides meet, since blur rounds the corners themselves.

    `contour` is (n, 1, 2), through the centres of the outermost pixels. Each line is a
    least-squares fit to the middle two thirds of a side, moved `short_by` pixels outwards.
    """
    hull = cv2.convexHull(contour)
    rough = cv2.approxPolyDP(hull, 0.04 * cv2.arcLength(hull, True), True)[:, 0]
    if len(rough) != 4:
        return None
    points = contour[:, 0].astype(np.float32)
    centre = points.mean(axis=0)
    ends = sorted(np.abs(points - rough[:, None]).sum(axis=2).argmin(axis=1).tolist())
    twice_round = np.concatenate([points, points]) - centre
    lines = []
    for first, last in zip(ends, [*ends[1:], ends[0] + len(points)], strict=True):
        skip = (last - first) // 6
        side = twice_round[first + skip : last - skip + 1]
        if len(side) < 3:
            return None
        dx, dy, x, y = cv2.fitLine(side, cv2.DIST_L2, 0, 0.01, 0.01).ravel().tolist()
        distance = dy * x - dx * y
        lines.append((dy, -dx, -distance - (0.5 + short_by) * (1 if distance > 0 else -1)))
    meetings = np.cross(lines, [lines[-1], *lines[:-1]])
    if np.abs(meetings[:, 2]).min() < 0.8:  # the sine of the angle at a corner
        return None
    corners = _clockwise(meetings[:, :2] / meetings[:, 2:] + centre + 0.5)
    sides = np.hypot(*(corners - corners[[1, 2, 3, 0]]).T)
    if sides.min() < _MIN_SIDE or (sides / sides[[2, 3, 0, 1]]).min() < _MIN_OPPOSITE_SIDES:
        return None
    area = cv2.contourArea(contour) + (0.5 + short_by) * 2 * size_of(corners).sum()
    return corners if _MIN_OVERLAP < area / cv2.contourArea(corners) < 1 / _MIN_OVERLAP else None


def _clockwise(points: NDArray[Any]) -> Corners:
    x, y = (points - points.mean(axis=0)).T
    order = np.arctan2(y, x).argsort()
    return np.asarray(points[np.roll(order, -(x + y)[order].argmin())], np.float32)
