"""A camera's raw buffer as a frame."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.errors import FrameError
from edge_el.frame import Frame, ToneCurve

# Bits of brightness and bits on the wire, by GenICam name; the best format comes last.
MONO_FORMATS = {
    "Mono8": (8, 8),
    "Mono10": (10, 16),
    "Mono12Packed": (12, 12),
    "Mono12p": (12, 12),
    "Mono12": (12, 16),
    "Mono14": (14, 16),
    "Mono16": (16, 16),
}
_TRAILER_BYTES = 4096  # chunk data, or a buffer rounded up to a page
TORN = "the frame arrived incomplete; check the cable, and the packet size or the bandwidth"


def unpack(
    buffer: Any, pixel_format: str, width: int, height: int, padding: int = 0, source: str = ""
) -> Frame:
    """A copy, so that the buffer can go back to the driver. `padding` bytes follow each row."""
    depth, bits = MONO_FORMATS[pixel_format]
    data = np.frombuffer(buffer, np.uint8)
    # Without padding, packed pixels run on across the end of a row of odd width.
    rows, length = (height, width) if padding else (1, width * height)
    row_bytes = -(-length * bits // 8)
    stride = row_bytes + padding
    if min(width, height) < 1 or padding < 0 or data.size < rows * stride - padding:
        raise FrameError(_why_too_short(data.size, pixel_format, width * height, padding * height))
    lines = np.lib.stride_tricks.as_strided(data, (rows, row_bytes), (stride, 1))
    if bits == 12:
        pixels = _unpack_pairs(lines, pixel_format)[:, :length]
    else:
        pixels = lines.copy().view("<u2" if bits == 16 else "u1")
    pixels, white = np.ascontiguousarray(pixels).reshape(height, width), 2.0**depth - 1
    return Frame(pixels, source, white, curve=ToneCurve(1.0, white))


def _why_too_short(size: int, pixel_format: str, pixels: int, padding: int) -> str:
    """Some cameras pack their pixels, and still call them Mono10 or Mono12."""
    for bits in (10, 12) if MONO_FORMATS[pixel_format][1] == 16 and pixels > 0 else ():
        if 0 <= size - padding - pixels * bits // 8 <= min(_TRAILER_BYTES, pixels // 8):
            return (
                f"the camera sends {bits} bits a pixel, packed, but calls that {pixel_format};"
                " set camera.pixel_format to Mono12Packed or Mono12p, whichever it offers, or Mono8"
            )
    return TORN


def _unpack_pairs(lines: NDArray[np.uint8], pixel_format: str) -> NDArray[np.uint16]:
    """Two pixels in three bytes. The formats differ in the first pixel only."""
    triples = np.pad(lines, ((0, 0), (0, -lines.shape[1] % 3))).reshape(len(lines), -1, 3)
    first, middle, last = (triples[..., index].astype(np.uint16) for index in range(3))
    pixels = np.empty((*first.shape, 2), np.uint16)
    if pixel_format == "Mono12p":
        pixels[..., 0] = first | (middle & 0xF) << 8
    else:
        pixels[..., 0] = first << 4 | middle & 0xF
    pixels[..., 1] = last << 4 | middle >> 4
    return pixels.reshape(len(lines), -1)
