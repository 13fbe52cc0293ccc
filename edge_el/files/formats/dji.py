"""The sensor's counts inside a DJI radiometric JPEG.

They are 16-bit little-endian, row by row, spread over the APP3 segments, where ExifTool and GDAL
read them too. DJI has not published how they become temperatures.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.errors import FrameError

_FEWEST_BYTES = 2 * 160 * 120  # of the smallest thermal sensor; less is some other record


def dji_counts(exif: bytes, raw: bytes, width: int, height: int) -> NDArray[Any] | None:
    """Counts above the coldest pixel, so that none is taken for centikelvin; None without any.

    `raw` is the APP3 segments joined. `width` and `height` are those of the visible picture, which
    the camera may have enlarged. Raises FrameError.
    """
    if b"DJI" not in exif or len(raw) < _FEWEST_BYTES:
        return None
    rows = round(math.sqrt(len(raw) / 2 * height / width))
    columns = round(rows * width / height)
    if 2 * rows * columns != len(raw):
        raise FrameError(
            f"the raw data of this DJI radiometric JPEG does not fit its {width}x{height} picture; "
            "use the camera's own file, or convert it to a TIFF with DJI's Thermal SDK"
        )
    counts = np.frombuffer(raw, "<u2").reshape(rows, columns)
    return np.asarray(counts - counts.min())
