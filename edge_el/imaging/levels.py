"""A frame's dark level, bright level and noise, from a sample of its pixels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

_SIDE = 128  # samples, about
_PATCH = 5  # samples a side, averaged so that neither noise nor hot pixels pass for light


@dataclass(frozen=True)
class Levels:
    dark: float
    bright: float
    noise: float  # one pixel's standard deviation, in the brighter parts
    step: float  # the smallest difference between two values

    @property
    def signal(self) -> float:
        return self.bright - self.dark


def measure_levels(pixels: NDArray[Any]) -> Levels:
    """Each level is proportional to the pixels, so that bit depth makes no difference.

    All are in the frame's own values. The noise is read from a mixed second difference of four
    pixels, which has twice one pixel's standard deviation, and no line along an axis.
    """
    down, across = (max(side // _SIDE, 1) | 1 for side in pixels.shape)
    # Colour interpolation and JPEG make a pixel's noise resemble its neighbour's.
    gap = 2 if min(pixels.shape) >= _SIDE else 1
    here, right, below, diagonal = (
        pixels[y : y - gap or None : down, x : x - gap or None : across].astype(np.float32)
        for y, x in ((0, 0), (0, gap), (gap, 0), (gap, gap))
    )
    patch = _PATCH if min(here.shape) >= 48 else 3
    smooth = cv2.blur(cv2.medianBlur(here, 3), (patch, patch))
    dark, bright = np.percentile(smooth, (0.2, 99.8))
    lit = smooth >= (dark + bright) / 2
    # This difference is blind to busbars and gaps that lie along either axis.
    ripple = np.abs(here - right - below + diagonal)[lit if lit.mean() > 0.01 else ...].ravel()
    usual = np.sort(ripple)[: max(int(0.9 * ripple.size), 1)]  # less cracks and hot pixels
    noise = usual.mean(dtype=np.float64) / (2 * 0.657)  # of a normal distribution, trimmed so
    steps = np.diff(np.unique(here))
    return Levels(float(dark), float(bright), float(noise), float(steps.min()) if steps.size else 0)
