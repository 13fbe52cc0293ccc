"""The tags that TIFF files and cameras' JPEGs share."""

from __future__ import annotations

import struct
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

ORIENTATION = 274
MAX_TAGS = 256
START = b"Exif\0\0"
_CAMERA_DIRECTORY, _SHORT = 0x8769, 3
# The axes to flip for each orientation; from 5 on, the picture is then transposed.
_FLIPS = {2: (1,), 3: (0, 1), 4: (0,), 6: (0,), 7: (0, 1), 8: (1,)}


class Tag(NamedTuple):
    length: int  # how many values it has
    value: int  # a single small one, or else where they lie


def byte_order(data: bytes) -> str:
    return "<" if data.startswith(b"II") else ">"


def directory(data: bytes, order: str, at: int) -> dict[int, Tag]:
    """The tags of the directory at that offset. Raises struct.error."""
    (count,) = struct.unpack_from(order + "H", data, at)
    entries = data[at + 2 : at + 2 + 12 * min(count, MAX_TAGS)]
    return {
        tag: Tag(length, struct.unpack_from(order + ("H" if kind == _SHORT else "I"), value)[0])
        for tag, kind, length, value in struct.iter_unpack(order + "HHI4s", entries)
    }


def exif_tags(exif: bytes) -> dict[int, Tag]:
    """The picture's tags and the camera's, as far as they can be read. `exif` follows START."""
    order, tags = byte_order(exif), {}
    with suppress(struct.error):
        tags = directory(exif, order, struct.unpack_from(order + "I", exif, 4)[0])
        if _CAMERA_DIRECTORY in tags:
            tags = directory(exif, order, tags[_CAMERA_DIRECTORY].value) | tags
    return tags


def upright(pixels: NDArray[Any], orientation: int) -> NDArray[Any]:
    pixels = np.flip(pixels, _FLIPS.get(orientation, ()))
    return pixels.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else pixels
