"""Linear light: which tone curve a frame is under, and the frame without it."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from edge_el.frame import Frame, Gamma, ToneCurve, bands, white_level

_WHITE_16_BITS = 65535


def curve_of(frame: Frame, gamma: Gamma | Literal["auto"] = "auto") -> ToneCurve:
    """The curve that `imaging.gamma` gives this frame.

    A frame that names none is taken as it is. Deeper data than 8 bits is a sensor's own and so
    linear, but 8 bits of grey may have been under any curve.
    """
    if gamma != "auto":
        return ToneCurve(gamma, frame.curve.white if frame.curve else white_level(frame))
    return frame.curve or ToneCurve(1.0, white_level(frame), frame.pixels.dtype != np.uint8)


def linear_frame(pixels: NDArray[Any], curve: ToneCurve) -> NDArray[Any]:
    """(height, width) in proportion to the light: `pixels` itself if it is, else new in 16 bits."""
    if curve.is_linear:
        return pixels
    top = float(pixels.max())
    scale = _WHITE_16_BITS / (float(curve.to_light(np.array([top]))[0]) or 1)

    def in_16_bits(values: NDArray[Any]) -> NDArray[np.uint16]:
        return (curve.to_light(values) * np.float32(scale) + np.float32(0.4)).astype(np.uint16)

    table = in_16_bits(np.arange(int(top) + 1)) if pixels.dtype.kind == "u" else None
    light = np.empty(pixels.shape, np.uint16)
    for rows in bands(pixels.shape):
        light[rows] = in_16_bits(pixels[rows]) if table is None else table.take(pixels[rows])
    return light
