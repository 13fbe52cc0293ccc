"""Points that lie on straight lines, found in a picture of a chessboard or of a module."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.frame import LINEAR, ToneCurve
from edge_el.imaging.levels import measure_levels
from edge_el.imaging.light import grids_in_light

_SEARCH_SIDE = 1600


def chessboard_points(pixels: NDArray[Any], corners: tuple[int, int]) -> list[NDArray[Any]]:
    """The inner corners as one (rows, cols, 2) array, or nothing."""
    levels = measure_levels(pixels)
    scale = min(1.0, _SEARCH_SIDE / max(pixels.shape))
    size = np.maximum(np.round(np.array(pixels.shape[::-1]) * scale), 1).astype(int)
    small = cv2.resize(pixels, size.tolist(), interpolation=cv2.INTER_AREA)
    grey = (255 * (small - levels.dark) / (levels.signal or 1)).clip(0, 255).astype(np.uint8)
    found, points = cv2.findChessboardCornersSB(grey, corners, flags=cv2.CALIB_CB_EXHAUSTIVE)
    if not found:
        return []
    return [(points.reshape(corners[1], corners[0], 2) + 0.5) * pixels.shape[::-1] / size]


def module_points(pixels: NDArray[Any], curve: ToneCurve = LINEAR) -> list[NDArray[Any]]:
    """The centres of the cells of each clearly seen module with at least 3 each way."""
    return [
        grid.corners.mean(axis=2)
        for grid in grids_in_light(pixels, curve)
        if grid.doubt is None and min(grid.rows, grid.cols) >= 3
    ]
