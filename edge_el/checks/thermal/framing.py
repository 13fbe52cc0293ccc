"""Whether a thermal picture is one cropped module, or a scene with modules somewhere in it."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.checks.thermal.finder import Found, find_modules
from edge_el.checks.thermal.outlines import is_half_cell, size_of
from edge_el.checks.thermal.rows import FEWEST_IN_ROWS, in_rows

_WORKING_SIDE = 320  # pixels
_MIN_MODULE_WIDTH = 10  # pixels; a smaller warm rectangle is a cell
_MIN_SEPARATION = 0.85  # the share of the variance that lies between warm and cool
_MIN_FILL = 0.85  # of the rectangle around a warm area
_MAX_WARM_SHARE = 0.6
_MIN_LONE_SHARE = 0.06  # of the picture; three cells of a module cover less
_SCENE_SIDE = 240  # pixels; in a smaller picture, a row of rectangles may be warm cells
_SENSOR_SHAPES = (1.2, 1.4)  # 5:4 and 4:3; modules are longer
_SENSOR_WIDTHS = (80, 160, 256)  # the small ones; above them, any width is taken for a sensor's


def modules_in_scene(pixels: NDArray[Any], framing: str) -> Found | None:
    """None if the picture is one cropped module. `framing` is "crop", "scene" or "auto"."""
    height, width = pixels.shape
    if framing == "crop" or (framing == "auto" and min(height, width) < 3 * _MIN_MODULE_WIDTH):
        return None
    found = find_modules(pixels)
    is_sensor_shaped = _SENSOR_SHAPES[0] <= width / height <= _SENSOR_SHAPES[1]
    if framing == "auto" and not is_uncropped(pixels):
        areas = [cv2.contourArea(corners) / pixels.size for corners in found.modules]
        if max(areas, default=0) > _MAX_WARM_SHARE:  # a crop with a margin
            return None
        sizes = [size_of(corners) for corners in found.modules]
        if sizes and not is_sensor_shaped and _are_half_cells(sizes, pixels.shape):
            return None
        if min(height, width) >= _SCENE_SIDE and len(in_rows(found.modules)) >= FEWEST_IN_ROWS:
            return found
        # In a crop, hot cells are small warm rectangles too.
        if sum(areas) > _MIN_LONE_SHARE and (is_sensor_shaped or not _has_cool_rim(pixels)):
            return found
        is_whole_frame = is_sensor_shaped and (width in _SENSOR_WIDTHS or width > 256 or any(areas))
        if not is_whole_frame or _has_cool_rim(pixels):
            return None
    return found


def _are_half_cells(sizes: list[NDArray[Any]], shape: tuple[int, ...]) -> bool:
    """Those of a module that fills the picture lie across it, and cover it."""
    size, whole = np.median(sizes, axis=0), np.array(shape[::-1])
    lie_across = size.argmax() == whole.argmin()
    cover_it = len(sizes) * size.prod() > 0.75 * whole.prod()
    return bool(lie_across and cover_it and is_half_cell(size, whole))


def _has_cool_rim(pixels: NDArray[Any]) -> bool:
    """As a module has that fills the picture: on two sides or more, its frame shows."""
    small = cv2.resize(pixels.astype(np.float32), (24, 24), interpolation=cv2.INTER_AREA)
    sides = [np.rot90(small, turn) for turn in range(4)]
    steps = np.array([np.percentile(side[3] - side[0], 25) for side in sides])
    usual_step = np.median(np.abs(small[6:-3, 3:-3] - small[3:-6, 3:-3]))
    return bool((steps > usual_step).sum() >= 2)


def is_uncropped(pixels: NDArray[Any]) -> bool:
    """Sharp, warm rectangles on a cool ground that fills much of the picture."""
    if min(pixels.shape) < 3 * _MIN_MODULE_WIDTH:
        return False
    image = pixels.astype(np.float32)
    if (shrink := _WORKING_SIDE / max(image.shape)) < 1:
        size = [max(round(side * shrink), 1) for side in image.shape[::-1]]
        image = np.asarray(cv2.resize(image, size, interpolation=cv2.INTER_AREA), np.float32)
    warm = _warm_area(image)
    if warm is None or warm.mean() > _MAX_WARM_SHARE:
        return False
    is_sensor_shaped = _SENSOR_SHAPES[0] <= max(image.shape) / min(image.shape) <= _SENSOR_SHAPES[1]
    modules = 0.0
    for outline in cv2.findContours(warm, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        width, length = sorted(cv2.minAreaRect(outline)[1])
        area = cv2.contourArea(outline)
        if width + 1 < _MIN_MODULE_WIDTH or area < _MIN_FILL * width * length:
            continue
        # In a crop, a bypassed string or a hot row of cells is a warm rectangle from edge to edge.
        _, _, across, down = cv2.boundingRect(outline)
        is_inside = across < 0.85 * image.shape[1] and down < 0.85 * image.shape[0]
        is_module = is_inside and 1.3 < length / width < 2.6 and area > _MIN_LONE_SHARE * warm.size
        modules += area * (is_module or is_sensor_shaped)
    return bool(modules > 0.6 * warm.sum())


def _warm_area(image: NDArray[np.float32]) -> NDArray[np.uint8] | None:
    """By Otsu's threshold; None unless the picture falls clearly into warm and cool."""
    cool, hot = np.percentile(image, (1, 99.7))
    if hot <= cool:
        return None
    levels = (255 * (image - cool) / (hot - cool)).clip(0, 255).astype(np.uint8)
    warm = np.asarray(cv2.threshold(levels, 0, 1, cv2.THRESH_OTSU)[1], np.uint8)
    share = warm.mean()
    between = share * (1 - share) * (levels[warm == 1].mean() - levels[warm == 0].mean()) ** 2
    return warm if between > _MIN_SEPARATION * levels.var() else None
