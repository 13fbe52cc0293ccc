"""One four-sided outline in a thermal frame: where its sides lie, and whether joints cross it.

Lengths are in pixels, counted from the frame's top left corner. Levels and slopes are in the
frame's own values, and are only ever compared with each other. The shares and ratios were chosen
on simulated frames of validation crops.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

Corners = NDArray[np.float32]  # (4, 2): x and y, clockwise from top left
Image = NDArray[np.float32]  # (height, width)

_CLEAR = 2.5  # a side's slope over the usual slope inside
_WIDEST_JOINT = 4
_RACKED_SHAPES = (1.4, 2.7)  # long side over short; half of a half-cut module is squarer


class Outline(NamedTuple):
    corners: Corners
    edges: NDArray[Any]  # (4,): the slope across each side, positive where it falls outwards
    level: float  # the median inside
    roughness: float  # the median slope inside

    @property
    def are_clear(self) -> NDArray[np.bool_]:
        return np.asarray(np.abs(self.edges) > _CLEAR * self.roughness)


def size_of(corners: Corners) -> NDArray[Any]:
    """Width and height, each the mean of two opposite sides."""
    sides = np.hypot(*(corners - corners[[1, 2, 3, 0]]).T)
    return np.asarray((sides[:2] + sides[2:]) / 2)


def straightened(pixels: Image, corners: Corners, margin: int = 0) -> tuple[Image, NDArray[Any]]:
    """What the corners enclose, at the frame's resolution and with a margin all round.

    Also gives the (3, 3) homography from its pixels' indices to the frame's.
    """
    width, height = (max(round(side), 1) for side in size_of(corners).tolist())
    box = _box(0, 0, width, height) + margin
    # OpenCV counts from pixel centres, and corners from pixel corners.
    to_frame = cv2.getPerspectiveTransform(box - 0.5, corners - 0.5)
    crop = cv2.warpPerspective(
        pixels,
        to_frame,
        (width + 2 * margin, height + 2 * margin),
        flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE,
    )
    return np.asarray(crop, np.float32), to_frame


def fitted(image: Image, corners: Corners, least_slope: float) -> Outline:
    """Moves each side onto the straight edge nearby, if there is one.

    `least_slope` is the least roughness, for frames without noise.
    """
    margin = int(np.clip(0.12 * size_of(corners).min(), 3, 8)) + 1
    patch, to_frame = straightened(image, corners, margin)
    rim = min(margin + 1, min(patch.shape) // 2 - 1)
    inside = patch[rim:-rim, rim:-rim]
    slopes = np.abs(inside[1:, 1:] - inside[:-1, 1:]) + np.abs(inside[1:, 1:] - inside[1:, :-1])
    roughness = max(_middle(slopes) / 2, least_slope)
    edges, places = np.transpose([_top_edge(np.rot90(patch, turn), margin) for turn in range(4)])
    top, right, bottom, left = np.where(np.abs(edges) > roughness, places, margin)
    box = _box(left, top, patch.shape[1] - right, len(patch) - bottom)
    if size_of(box).min() < 2:  # both sides moved onto one line
        return Outline(corners, 0 * edges, _middle(inside), roughness)
    return Outline(_in_frame(box, to_frame), edges, _middle(inside), roughness)


def rack_parts(image: Image, corners: Corners, least_slope: float) -> list[Corners]:
    """The modules into which evenly spaced joints divide the outline; none if it is no rack."""
    patch, to_frame = straightened(image, corners)
    if min(patch.shape) < 2:
        return []
    cols, rows = (_strips(view, least_slope) for view in (patch, patch.T))
    across, down = patch.shape[1] / cols, len(patch) / rows
    if rows * cols == 1 or not may_be_racked(np.array([across, down]), size_of(corners)):
        return []
    boxes = (_box(col, row, col + 1, row + 1) for row, col in np.ndindex(rows, cols))
    return [_in_frame(box * (across, down), to_frame) for box in boxes]


def may_be_racked(part: NDArray[Any], whole: NDArray[Any]) -> bool:
    """From their sizes: whether the part can be a module, and the whole its rack."""
    is_module_shaped = _RACKED_SHAPES[0] < part.max() / part.min() < _RACKED_SHAPES[1]
    return bool(is_module_shaped) and not is_half_cell(part, whole)


def is_half_cell(part: NDArray[Any], whole: NDArray[Any]) -> bool:
    """From their sizes. A module has 100 to 200 half cells, five or six to its width."""
    return bool(85 < whole.prod() / part.prod() < 250 and 4.5 < whole.min() / part.max() < 7.5)


def _top_edge(patch: Image, margin: int) -> tuple[float, float]:
    """The slope and the y of the edge that lies about `margin` below the patch's top.

    An edge's slope is what three quarters of its length reach, so blotches and hot cells make
    none. A module's frame is cooler than its glass, so a fall outwards goes before a rise to warm
    ground. Where a rise follows closely, this is a joint, and its middle counts.
    """
    ends = margin + (patch.shape[1] - 2 * margin + 4) // 10
    strip = patch[: 2 * margin, ends:-ends]
    slopes = np.sort(strip[1:] - strip[:-1], axis=1)
    quarter = slopes.shape[1] // 4
    nearness = 1 - 0.6 * (np.arange(1 - margin, margin) / margin) ** 2
    falls, rises = slopes[:, quarter], -slopes[:, -1 - quarter]
    fall, rise = int((falls * nearness).argmax()), int((rises * nearness).argmax())
    is_joint = 0 < fall - rise <= _WIDEST_JOINT
    if falls[fall] < 0.2 * rises[rise] or (falls[fall] < 0.5 * rises[rise] and not is_joint):
        return -max(float(rises[rise]), 0), _peak(rises, rise) + 1
    if is_joint and rises[rise] > 0.3 * falls[fall]:
        slope = max(falls[fall], rises[rise])
        return float(slope), (_peak(falls, fall) + _peak(rises, rise)) / 2 + 1
    return max(float(falls[fall]), 0), _peak(falls, fall) + 1


def _peak(values: NDArray[Any], at: int) -> float:
    """Between samples, by the parabola through three."""
    if not 0 < at < len(values) - 1:
        return at
    before, here, after = values[at - 1 : at + 2].tolist()
    bend = 2 * here - before - after
    return float(at + min(max((after - before) / (2 * bend), -0.5), 0.5)) if bend > 0 else at


def _strips(patch: Image, least_slope: float) -> int:
    """Into how many equal strips cool lines from top to bottom divide the patch.

    A line's depth is the black top-hat of the columns' medians (their closing, less themselves),
    in whichever half of the patch it is less.
    """
    halves = np.array([np.median(half, axis=0) for half in np.array_split(patch, 2)])
    reach = np.ones((1, 2 * _WIDEST_JOINT - 1), np.uint8)
    depths = cv2.morphologyEx(halves, cv2.MORPH_BLACKHAT, reach).min(axis=0)
    depths[:3] = depths[-3:] = 0
    noise = max(_middle(np.abs(np.diff(patch, axis=0))), least_slope)
    is_deep = depths > max(3 * noise, 0.3 * depths.max())
    is_deep[1:-1] &= (depths[1:-1] > depths[:-2]) & (depths[1:-1] >= depths[2:])
    joints = np.flatnonzero(is_deep) + 0.5
    count = round(len(depths) / np.median(np.diff([0, *joints, len(depths)])))
    places = joints * count / len(depths)
    in_step = np.abs(places - places.round()) < max(0.12, 1.2 * count / len(depths))
    return count if in_step.sum() >= max(0.7 * (count - 1), 0.8 * len(joints)) else 1


def _middle(values: NDArray[Any]) -> float:
    """A median, several times as fast as numpy's on so few values."""
    return float(np.partition(values, values.size // 2, axis=None)[values.size // 2])


def _box(left: float, top: float, right: float, bottom: float) -> Corners:
    return np.array([(left, top), (right, top), (right, bottom), (left, bottom)], np.float32)


def _in_frame(box: NDArray[Any], to_frame: NDArray[Any]) -> Corners:
    return np.asarray(cv2.perspectiveTransform(box[None] - 0.5, to_frame)[0] + 0.5, np.float32)
