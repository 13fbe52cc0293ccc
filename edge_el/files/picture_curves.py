"""What a picture file says of its tone curve, and the note by which edge-el's own files say it."""

from __future__ import annotations

import math
import re
import struct
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO

import numpy as np

from edge_el.files.formats import exif
from edge_el.frame import MAX_GAMMA, MIN_GAMMA, Gamma, ToneCurve

_HEAD_BYTES = 1 << 19  # tags come before the pixels, but after a camera's thumbnail
_NOTE = re.compile(
    rb"edge-el 1: gamma (srgb|[0-9.]{1,20}), white ([0-9.e+]{1,24})(, assumed)?(, false colour)?"
)
_EXIF_GAMMA, _EXIF_COLOUR_SPACE, _EXIF_F_NUMBER = 0xA500, 0xA001, 0x829D
_TIFF_PROFILE = 0x8773
# The profiles that GIMP, Photoshop and macOS give to any grey picture that had none.
_EDITORS_DEFAULTS = re.compile(rb"GIMP built-in D65 Gray|Dot Gain|Generic Gray")
_PNG_GREY_TYPES = (0, 4)


def note_of(curve: ToneCurve) -> bytes:
    """For a comment in a picture that edge-el writes, so that it is judged alike when read."""
    note = f"edge-el 1: gamma {curve.gamma}, white {float(curve.white)}"
    return (note + ", assumed" * (not curve.known) + ", false colour" * curve.false_colour).encode()


def stated_curve(file: BinaryIO, kind: str | None) -> ToneCurve | Gamma | None:
    """The whole curve if edge-el wrote the file, or else its shape. Damaged tags say nothing."""
    if kind not in _GAMMA_READERS:
        return None
    file.seek(0)
    head = file.read(_HEAD_BYTES)
    with suppress(struct.error, zlib.error, ValueError, IndexError, ZeroDivisionError, OSError):
        if note := _NOTE.search(head, 0, 4096):
            gamma = _plausible("srgb" if note[1] == b"srgb" else float(note[1]))
            white = float(note[2])
            if gamma and 0 < white < 1e30:
                return ToneCurve(gamma, white, known=not note[3], false_colour=bool(note[4]))
        return _plausible(_GAMMA_READERS[kind](head, file))
    return None


def _plausible(gamma: Gamma | None) -> Gamma | None:
    if gamma is None or gamma == "srgb":
        return gamma
    return round(gamma, 2) if MIN_GAMMA <= gamma <= MAX_GAMMA else None


def _png_gamma(head: bytes, file: BinaryIO) -> Gamma | None:
    chunks: dict[bytes, bytes] = {}
    at = 8
    while len(chunks) < exif.MAX_TAGS and head[at + 4 : at + 8] not in (b"IDAT", b""):
        (length,) = struct.unpack_from(">I", head, at)
        chunks[head[at + 4 : at + 8]] = head[at + 8 : at + 8 + length]
        at += length + 12
    if b"iCCP" in chunks:
        packed = chunks[b"iCCP"].partition(b"\0")[2][1:]
        return _profile_gamma(zlib.decompressobj().decompress(packed, _HEAD_BYTES))
    gamma = 100_000 / int.from_bytes(chunks[b"gAMA"], "big") if b"gAMA" in chunks else None
    # Two writers put the usual curve on every file, whatever it holds. ImageMagick adds a
    # background colour. Windows writes both chunks, and no plain grey.
    is_windows = b"sRGB" in chunks and gamma and chunks[b"IHDR"][9] not in _PNG_GREY_TYPES
    if is_windows or (b"bKGD" in chunks and round(gamma or 2.2, 2) == 2.2):
        return None
    return "srgb" if b"sRGB" in chunks else gamma


def _jpeg_gamma(head: bytes, file: BinaryIO) -> Gamma | None:
    if (at := head.find(b"ICC_PROFILE\0\1")) >= 0:
        return _profile_gamma(head[at + 14 :])
    if (at := head.find(exif.START)) < 0:
        return None
    data = head[at + len(exif.START) :]
    tags = exif.exif_tags(data)
    if _EXIF_GAMMA in tags:
        above, below = struct.unpack_from(
            exif.byte_order(data) + "II", data, tags[_EXIF_GAMMA].value
        )
        return float(above / below)
    # A photo camera's JPEG is sRGB, or Adobe RGB, whose curve is nearly the same.
    return "srgb" if tags.keys() & {_EXIF_COLOUR_SPACE, _EXIF_F_NUMBER} else None


def _tiff_gamma(head: bytes, file: BinaryIO) -> Gamma | None:
    order = exif.byte_order(head)
    version, first = struct.unpack_from(order + "HI", head, 2)
    if version != 42:  # BigTIFF, which no photo program writes
        return None
    file.seek(first)
    tags = exif.directory(file.read(2 + 12 * exif.MAX_TAGS), order, 0)
    if _TIFF_PROFILE not in tags:
        return None
    length, at = tags[_TIFF_PROFILE]
    file.seek(at)
    return _profile_gamma(file.read(min(length, _HEAD_BYTES)))


def _profile_gamma(profile: bytes) -> Gamma | None:
    """Of the grey or green curve of an ICC profile (its types `curv` and `para`)."""
    if _EDITORS_DEFAULTS.search(profile[:4096].replace(b"\0", b"")):
        return None
    (count,) = struct.unpack_from(">I", profile, 128)
    entries = struct.iter_unpack(">4sII", profile[132 : 132 + 12 * min(count, exif.MAX_TAGS)])
    at = next((at for tag, at, _ in entries if tag in (b"kTRC", b"gTRC")), None)
    if at is None:
        return None
    kind, size = struct.unpack_from(">4s4xI", profile, at)
    if kind == b"para":  # a plain power, or one with a straight foot
        return (
            "srgb" if size >> 16 else float(struct.unpack_from(">i", profile, at + 12)[0] / 2**16)
        )
    table = np.frombuffer(profile, ">u2", size, at + 12)
    if size < 2:
        return float(table[0] / 256) if size else 1.0
    gamma = math.log(np.interp(0.5, np.linspace(0, 1, size), table) / 65535) / math.log(0.5)
    return "srgb" if abs(gamma - 2.22) < 0.015 else gamma  # what sRGB amounts to at mid-grey


_GAMMA_READERS: dict[str | None, Callable[[bytes, BinaryIO], Gamma | None]] = {
    "png": _png_gamma,
    "jpeg": _jpeg_gamma,
    "tiff": _tiff_gamma,
}
