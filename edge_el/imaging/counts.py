"""Undo the scaling that a file format put on a camera's counts."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.frame import bands, sample

_MIN_COUNTS, _MAX_COUNTS = 16, 65535
_TOLERANCE = 0.02  # of a count


def whole_counts(pixels: NDArray[Any]) -> tuple[NDArray[Any], float]:
    """The pixels in units of their smallest step, and that step, if all are multiples of it.

    An int8 network turns a difference in the last bit into 0.03 of a score, so each lossless
    form of a scene must reach it as the very same numbers.
    """
    values = np.unique(sample(pixels)).astype(np.float64)
    if len(values) < _MIN_COUNTS or values[0] < 0:
        return pixels, 1.0
    steps = np.diff(values)
    top = round(values[-1] / steps[steps < 1.5 * steps.min()].mean())
    step = values[-1] / top
    if top > _MAX_COUNTS or (step == 1 and pixels.dtype.kind == "u"):
        return pixels, 1.0
    if np.abs(values / step - np.rint(values / step)).max() > _TOLERANCE:
        return pixels, 1.0
    counts = np.empty(pixels.shape, np.uint16)
    for rows in bands(pixels.shape):
        band = np.multiply(pixels[rows], np.float32(1 / step), dtype=np.float32)
        counts[rows] = np.rint(band, out=band).clip(0, _MAX_COUNTS, out=band)
    return counts, float(step)
