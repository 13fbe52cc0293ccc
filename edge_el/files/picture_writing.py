"""A frame as a file that `read_frame` reads back with the same tone curve."""

from __future__ import annotations

import io
import struct
import zlib

import cv2
import numpy as np

from edge_el.files.picture_curves import note_of
from edge_el.frame import Frame, ToneCurve, sample

_QUALITY = 92  # hairline cracks stay visible
_WHITE = 235  # leaves room for the few pixels above the bright level
_PNG_HEADER_END = 33


def lossless_file(frame: Frame) -> tuple[str, bytes]:
    """The file's ending and its bytes."""
    note = note_of(frame.curve) if frame.curve else b""
    if frame.pixels.dtype not in (np.uint8, np.uint16):
        import tifffile  # slow to import

        file = io.BytesIO()
        tifffile.imwrite(file, frame.pixels, description=note, metadata=None)
        return ".tiff", file.getvalue()
    png = cv2.imencode(".png", frame.pixels)[1].tobytes()
    if not note:
        return ".png", png
    text = b"tEXtComment\0" + note
    chunk = struct.pack(">I", len(text) - 4) + text + struct.pack(">I", zlib.crc32(text))
    return ".png", png[:_PNG_HEADER_END] + chunk + png[_PNG_HEADER_END:]


def jpeg_file(frame: Frame) -> bytes:
    """For a browser too. An 8-bit frame keeps its levels; a deeper one is scaled to fit."""
    pixels, curve = frame.pixels, frame.curve
    if pixels.dtype != np.uint8:
        bright = float(np.percentile(np.nan_to_num(sample(pixels)), 99.7))
        scale = _WHITE / bright if bright > 0 else 1.0
        pixels = cv2.convertScaleAbs(pixels, alpha=scale)
        curve = curve.scaled(scale) if curve else ToneCurve(1.0, 255.0)
    jpeg = cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1].tobytes()
    if curve is None:
        return jpeg
    note, jfif_end = note_of(curve), 4 + int.from_bytes(jpeg[4:6], "big")
    comment = b"\xff\xfe" + struct.pack(">H", len(note) + 2) + note
    return jpeg[:jfif_end] + comment + jpeg[jfif_end:]
