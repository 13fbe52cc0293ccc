"""From a cell's pixels to the network's input. Training and the board both call this.

Bundles record their form by name, so a released form never changes: add a new one instead.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Plane = NDArray[np.float32]

# The paper's four bands, dark to bright, scaled to [-1, 1].
_BAND_COLOURS = (
    np.array([(150, 0, 0), (255, 140, 0), (0, 200, 80), (30, 80, 255)], np.float32) / 127.5 - 1
)
# Where a cell's 90th percentile lands, leaving room above it for hot spots.
_BRIGHT_LEVEL = 0.8


def prepare_cell(pixels: NDArray[Any], size: int | tuple[int, int], form: str) -> Plane:
    """Return the (3, size, size) input in [-1, 1] for one grey cell of any shape, gain or depth.

    `size` may also be (height, width).
    """
    height, width = size if isinstance(size, tuple) else (size, size)
    return INPUT_FORMS[form](_normalised(pixels, height, width))


def _normalised(pixels: NDArray[Any], height: int, width: int) -> Plane:
    """Resized, and scaled into [0, 1] by its own 90th percentile, so that gain does not matter."""
    cell = np.asarray(pixels, np.float32)
    # Below this, bilinear does not alias and is much faster.
    if cell.shape[0] > 1.5 * height or cell.shape[1] > 1.5 * width:
        smaller = (min(cell.shape[1], width), min(cell.shape[0], height))
        cell = np.asarray(cv2.resize(cell, smaller, interpolation=cv2.INTER_AREA))
    cell = np.asarray(cv2.resize(cell, (width, height), interpolation=cv2.INTER_LINEAR))
    sample = cell[2::5, 2::5].flatten()
    rank = sample.size * 9 // 10
    sample.partition(rank)
    bright = float(sample[rank])
    if bright <= 0:
        return np.zeros_like(cell)
    cell *= np.float32(_BRIGHT_LEVEL / bright)
    return np.clip(cell, 0, 1, out=cell)


def _equalised(cell: Plane) -> NDArray[Any]:
    tiles = (8, 8 * cell.shape[0] // cell.shape[1])  # across and down, so that they are square
    return cv2.createCLAHE(2.0, tiles).apply(cv2.convertScaleAbs(cell, alpha=255))


def _fourier_residual(cell: Plane) -> Plane:
    """What is left without the spectrum's two axes (busbars, borders) and its lowest terms.

    It has the shape and units of `cell`. Zeroing the axes of the 2-D spectrum equals subtracting
    the row and column means; a box mean over a 14th of the cell stands for the lowest terms.
    """
    residual: Plane = cell - cell.mean(axis=1, keepdims=True)
    residual -= residual.mean(axis=0, keepdims=True)
    window = max(cell.shape) // 14 | 1
    residual -= cv2.blur(residual, (window, window))
    return residual


def _grey(cell: Plane) -> Plane:
    return np.repeat((cell * 2 - 1)[None], 3, axis=0)


def _grey_clahe_residual(cell: Plane) -> Plane:
    planes = np.empty((3, *cell.shape), np.float32)
    np.multiply(cell, 2, out=planes[0])
    np.multiply(_equalised(cell), np.float32(2 / 255), out=planes[1])
    planes[:2] -= 1
    np.clip(_fourier_residual(cell) * 8, -1, 1, out=planes[2])
    return planes


def _false_colour(cell: Plane) -> Plane:
    """Grzechca et al. 2026: CLAHE, then bands at percentiles of the active area."""
    equalised = _equalised(cell)
    border = cell.shape[0] // 20
    inner = cell[border:-border, border:-border]
    active = equalised[border:-border, border:-border][
        np.ix_(_off_busbars(inner.mean(axis=1)), _off_busbars(inner.mean(axis=0)))
    ]
    band_of_level = np.searchsorted(np.percentile(active, (20, 40, 80)), np.arange(256), "right")
    return np.ascontiguousarray(_BAND_COLOURS[band_of_level].T[:, equalised], np.float32)


def _off_busbars(profile: Plane) -> NDArray[np.bool_]:
    return np.asarray(profile >= 0.85 * np.median(profile))


INPUT_FORMS: dict[str, Callable[[Plane], Plane]] = {
    "grey": _grey,
    "grey_clahe_residual": _grey_clahe_residual,
    "false_colour": _false_colour,
}
