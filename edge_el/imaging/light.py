"""Linear light: which tone curve a frame is under, and the frame without it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.frame import Frame, Gamma, ToneCurve, bands, white_level
from edge_el.layout import Grid, find_grids

_WHITE_16_BITS = 65535
_MOST_PIXELS = 8_000_000  # the grid finder shrinks a larger frame anyway


def curve_of(frame: Frame, gamma: Gamma | Literal["auto"] = "auto") -> ToneCurve:
    """The curve that `imaging.gamma` gives this frame.

    A frame that names none is taken as it is. Deeper data than 8 bits is a sensor's own and so
    linear, but 8 bits of grey may have been under any curve.
    """
    own = frame.curve or ToneCurve(1.0, white_level(frame), frame.pixels.dtype != np.uint8)
    return own if gamma == "auto" else replace(own, gamma=gamma, known=True)


def grids_in_light(
    pixels: NDArray[Any], curve: ToneCurve, shape: tuple[int, int] | None = None
) -> list[Grid]:
    """`find_grids` for a frame that is still under a tone curve, which would make glow bright."""
    if curve.is_linear or pixels.size <= _MOST_PIXELS:
        return find_grids(linear_frame(pixels, curve), shape)
    height, width = (side // 2 for side in pixels.shape)
    halved = cv2.resize(
        pixels[: 2 * height, : 2 * width], (width, height), None, 0, 0, cv2.INTER_AREA
    )
    grids = find_grids(linear_frame(halved, curve), shape)
    return [replace(grid, corners=2 * grid.corners) for grid in grids]


def linear_frame(pixels: NDArray[Any], curve: ToneCurve) -> NDArray[Any]:
    """(height, width) in proportion to the light: `pixels` itself if it is, else new in 16 bits."""
    if curve.is_linear:
        return pixels
    top = float(pixels.max())
    scale = _WHITE_16_BITS / (float(curve.to_light(np.array([top]))[0]) or 1)

    def in_16_bits(values: NDArray[Any]) -> NDArray[np.uint16]:
        return (curve.to_light(values) * np.float32(scale) + np.float32(0.4)).astype(np.uint16)

    if pixels.dtype == np.uint8:
        return cv2.LUT(pixels, in_16_bits(np.arange(256).clip(0, top)))
    table = in_16_bits(np.arange(int(top) + 1)) if pixels.dtype.kind == "u" else None
    light = np.empty(pixels.shape, np.uint16)
    for rows in bands(pixels.shape):
        light[rows] = in_16_bits(pixels[rows]) if table is None else table.take(pixels[rows])
    return light
