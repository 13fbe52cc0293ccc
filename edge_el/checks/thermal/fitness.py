"""Which pictures the thermal model must not be asked about.

The model scales every image to full contrast, so it would name a class for an empty one too.
"""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.checks.thermal.framing import is_uncropped
from edge_el.checks.thermal.preprocess import HEIGHT, WIDTH
from edge_el.frame import Frame, sample

FLAT = "the image is flat; check that the camera's shutter is open and a module is in view"

# The extremes among the 13,972 training images are 10 levels, 55 % and 0.55.
_MIN_LEVELS = 4
_MAX_CLIPPED_SHARE = 0.9
_MIN_NEIGHBOUR_CORRELATION = 0.3


def thermal_fault(frame: Frame) -> str | None:
    """Why this frame cannot be taken as one cropped module, with advice; None if it can."""
    if fault := picture_fault(frame) or module_fault(frame.pixels):
        return fault
    if is_uncropped(frame.pixels):
        return "the image shows much ground around the module; crop it to one module"
    return None


def picture_fault(frame: Frame) -> str | None:
    """What holds for a whole scene as for a crop."""
    if frame.coloured:
        return (
            "this is a colour or false-colour picture, and a palette hides which parts are warmer; "
            "export it in grey (white hot) or as a radiometric TIFF"
        )
    if not np.isfinite(sample(frame.pixels)).all():
        return "some pixels are NaN or infinite"
    return None


def module_fault(pixels: NDArray[Any]) -> str | None:
    """Not for a scene with modules in it, whose ground may well be clipped or only noise."""
    values = sample(pixels)
    _, counts = np.unique(values, return_counts=True)
    if len(counts) < _MIN_LEVELS:
        return FLAT
    for count, end in ((counts[0], "cold"), (counts[-1], "hot")):
        if count > _MAX_CLIPPED_SHARE * values.size:
            return (
                f"{count / values.size:.0%} of the image is clipped at the {end} end; "
                "widen the camera's temperature span"
            )
    if _neighbour_correlation(pixels) < _MIN_NEIGHBOUR_CORRELATION:
        return "the image shows only noise; check that the shutter is open and a module is in view"
    return None


def _neighbour_correlation(pixels: NDArray[Any]) -> float:
    """Between neighbouring pixels at the model's size: 1 - mean(step²) / (2 variance).

    It is about 0 for noise. The worse axis counts, because a sensor's pattern runs in lines.
    """
    height, width = pixels.shape
    most = (WIDTH, HEIGHT) if height >= width else (HEIGHT, WIDTH)
    image = pixels.astype(np.float32)
    image -= image.min()
    size = (min(width, most[0]), min(height, most[1]))
    small = np.asarray(cv2.resize(image, size, interpolation=cv2.INTER_AREA), np.float32)
    variance = float(small.var())
    steps = max(float(np.square(np.diff(small, axis=axis)).mean()) for axis in (0, 1))
    return 1 - steps / (2 * variance) if variance else 0
