"""A frame of any bit depth as a picture that a browser shows, at its full resolution."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.frame import sample

_QUALITY = 92  # hairline cracks stay visible
_WHITE = 235  # leaves room for the few pixels above the bright level


def viewable_jpeg(pixels: NDArray[Any]) -> bytes:
    """An 8-bit frame keeps its levels. A deeper one is scaled so that its bright level fits."""
    if pixels.dtype != np.uint8:
        bright = float(np.percentile(np.nan_to_num(sample(pixels)), 99.7))
        pixels = cv2.convertScaleAbs(pixels, alpha=_WHITE / bright if bright > 0 else 0)
    return cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1].tobytes()
