"""JPEG. OpenCV fills missing data with grey, so it is decoded by libjpeg in strict mode.

Neither library tells of a second picture or of a missing progressive scan, so the markers are
listed here.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import simplejpeg
from numpy.typing import NDArray

from edge_el.errors import FrameError
from edge_el.files.formats import exif
from edge_el.files.formats.dji import dji_counts
from edge_el.files.formats.flir import flir_kelvin
from edge_el.files.formats.opencv import decode
from edge_el.files.picture_limits import DAMAGED, SEVERAL, TRUNCATED, check_size, is_preview

_START, _END = b"\xff\xd8", b"\xff\xd9"
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")  # restart markers belong to a scan's data
_SCAN, _JFIF, _APP2, _APP3 = 0xDA, 0xE0, 0xE2, 0xE3
_FRAME_HEADERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_PROGRESSIVE = (0xC2, 0xCA)
_MAX_SEGMENTS = 10_000
_MAX_SCANS = 100  # each costs a pass over the picture; encoders write about ten
_MAX_FURTHER_PICTURES = 16
_HARMLESS = re.compile(r": [1-4] extraneous bytes before marker 0xd9")  # webcams pad their frames


class _Segment(NamedTuple):
    marker: int
    body: bytes
    start: int
    end: int  # of a scan, after its coded data


def read_jpeg(data: bytes) -> NDArray[Any]:
    segments = list(islice(_segments(data, 0), _MAX_SEGMENTS))
    header = next((segment for segment in segments if segment.marker in _FRAME_HEADERS), None)
    scans = [segment.body for segment in segments if segment.marker == _SCAN]
    if header is None or not scans:
        raise FrameError(DAMAGED if data.endswith(_END) else TRUNCATED)
    if len(header.body) < 6 or len(scans) > _MAX_SCANS or not all(scans):
        raise FrameError(DAMAGED)
    bits, height, width = struct.unpack_from(">BHH", header.body)
    check_size(width, height)
    if bits != 8:
        raise FrameError(f"a JPEG of {bits} bits cannot be read; save it as PNG or TIFF")
    if not _has_every_scan(header, scans):
        raise FrameError(TRUNCATED)
    raw = b"".join(segment.body for segment in segments if segment.marker == _APP3)
    if (counts := dji_counts(_exif(segments), raw, width, height)) is not None:
        return exif.upright(counts, _orientation(segments))
    if _has_further_picture(data, segments, width):
        raise FrameError(SEVERAL)
    picture = _picture(data, segments, width * height)
    kelvin = flir_kelvin(data, picture.shape)
    return picture if kelvin is None else kelvin


def _segments(data: bytes, start: int) -> Iterator[_Segment]:
    """Those of the picture at `start`, up to its end marker or the file's end."""
    found = _MARKER.search(data, start)
    while found and found[0] != _END:
        start = found.start()
        end = start + 2 + max(int.from_bytes(data[start + 2 : start + 4], "big"), 2)
        marker, body = data[start + 1], data[start + 4 : end]
        found = _MARKER.search(data, end)
        if marker == _SCAN:
            end = found.start() if found else len(data)
        yield _Segment(marker, body, start, end)


def _has_every_scan(header: _Segment, scans: list[bytes]) -> bool:
    """A progressive file that ends between two scans is valid, but lacks the fine detail."""
    missing = {(component, term) for component in header.body[6::3] for term in range(64)}
    for scan in scans:
        first, last, precision = scan[-3:].rjust(3) if header.marker in _PROGRESSIVE else (0, 63, 0)
        if precision & 0x0F == 0:  # down to the last bit
            components = scan[1 : 1 + 2 * scan[0] : 2]
            missing -= {(each, term) for each in components for term in range(first, last + 1)}
    return not missing


def _has_further_picture(data: bytes, segments: list[_Segment], width: int) -> bool:
    """An MPO, or frames written one after another. Previews and HDR gain maps do not count."""
    previews = _listed_previews(segments)
    starts = re.compile(_START + b"\xff").finditer(data, segments[-1].end)
    for start in islice(starts, _MAX_FURTHER_PICTURES):
        if start.start() in previews:
            continue
        for segment in islice(_segments(data, start.start()), 64):
            if b"hdrgm:" in segment.body or b"HDRGainMap" in segment.body:
                break
            if segment.marker in _FRAME_HEADERS:
                is_header = len(segment.body) in (9, 15, 18)  # and not chance bytes of a trailer
                if is_header and not is_preview(int.from_bytes(segment.body[3:5], "big"), width):
                    return True
                break
    return False


def _listed_previews(segments: list[_Segment]) -> set[int]:
    """Where the pictures start that a camera's index (CIPA DC-007) calls large thumbnails."""
    for segment in segments:
        if segment.marker == _APP2 and segment.body.startswith(b"MPF\0"):
            index = segment.body[4:]
            order = "<" if index.startswith(b"II") else ">"
            tag = index.find(struct.pack(order + "HH", 0xB002, 7))
            try:
                length, offset = struct.unpack_from(order + "II", index, tag + 4)
                entries = struct.iter_unpack(order + "IIII", index[offset : offset + length])
            except struct.error:
                break
            return {segment.start + 8 + at for kind, _, at, _ in entries if kind >> 16 & 0xFF == 1}
    return set()


def _picture(data: bytes, segments: list[_Segment], pixel_count: int) -> NDArray[Any]:
    """Upright, and decoded from the stream without its padding and with an end marker."""
    parts = [memoryview(data)[segment.start : segment.end] for segment in segments]
    for index, segment in enumerate(segments):
        if segment.marker == _JFIF and segment.body.startswith(b"JFIF\0"):  # other versions warn
            parts[index] = memoryview(bytes(parts[index][:9]) + b"\1" + bytes(parts[index][10:]))
    stream = bytearray().join([_START, *parts])
    # Zeros decode as picture, so those that fill up a broken copy must go. A few may be data.
    unpadded = len(stream.rstrip(b"\0"))
    for zeros in range(min(len(stream) - unpadded, 3) + 1):
        stream[unpadded:] = bytes(zeros) + _END
        try:
            picture = _strictly_decoded(stream)
        except ValueError as error:
            complaint = str(error)
            continue
        if picture is None:
            return decode(bytes(stream), pixel_count)
        return exif.upright(picture, _orientation(segments))
    if "memory" in complaint.lower():
        raise MemoryError
    if "premature end" in complaint.lower():
        raise FrameError(TRUNCATED)
    raise FrameError(f"the file is damaged, or is a rare kind of JPEG ({complaint})")


def _strictly_decoded(stream: bytearray) -> NDArray[Any] | None:
    """None for a whole stream that is left to OpenCV. Raises ValueError if data is missing."""
    try:
        colours = simplejpeg.decode_jpeg_header(stream)[2]
        if colours in ("CMYK", "YCCK"):
            simplejpeg.decode_jpeg(stream, "CMYK", min_height=1, min_width=1, strict=True)
            return None
        picture = simplejpeg.decode_jpeg(
            stream, "GRAY" if colours == "Gray" else "BGR", strict=True
        )
    except ValueError as error:
        if _HARMLESS.search(str(error)):
            return None
        raise
    return np.asarray(picture).squeeze()


def _exif(segments: list[_Segment]) -> bytes:
    body = next((one.body for one in segments if one.body.startswith(exif.START)), b"")
    return body[len(exif.START) :]


def _orientation(segments: list[_Segment]) -> int:
    tag = exif.exif_tags(_exif(segments)).get(exif.ORIENTATION)
    return tag.value if tag else 1
