"""Tells the same picture, renamed, touched or written further, from a new one."""

from __future__ import annotations

import ctypes
import hashlib
import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from edge_el.cameras.folder_watch import Version
from edge_el.frame import Frame, sample

_CHUNK = 1 << 20
_STRIPS = 16
_HEADER_BYTES = 4096  # TIFF and BMP writers come back at the end to fill in the header
_MAX_BYTES = 1 << 28  # the start of a longer file is enough
# From statx(2): the size of its record, and the place of the creation time in it.
_STATX_BYTES, _BIRTH_TIME = 256, slice(80, 92)
_AT_FDCWD, _AT_SYMLINK_NOFOLLOW, _STATX_BTIME = -100, 0x100, 0x800
_statx = getattr(ctypes.CDLL(None), "statx", None)


@dataclass(frozen=True)
class Fingerprint:
    """Of one file on its disk. A copy has another, and so is a part of its own."""

    identity: bytes
    size: int
    body: range  # past the header, and without the zeros of space that is only reserved
    body_checksum: int
    header_checksum: int
    start_key: str  # among the `start_keys` of this file, however much more is written to it

    @property
    def key(self) -> str:
        content = b"%d/%d/%d/" % (self.size, self.header_checksum, self.body_checksum)
        return _key("content1", content + self.identity)

    @property
    def given_up_key(self) -> str:
        """The same for whatever this file holds."""
        return _key("givenup1", self.identity)

    def is_start_of(self, path: Path) -> bool:
        """Whether `path` is still this file, with at most more written to it."""
        try:
            with _open(path) as file:
                status = os.fstat(file.fileno())
                return (
                    status.st_size >= self.size
                    and _identity(path) == self.identity
                    and _checksum(file, self.body) == self.body_checksum
                )
        except OSError:
            return False


def fingerprint(path: Path, version: Version) -> Fingerprint | None:
    """None if the file cannot be read, or is no longer this version."""
    try:
        with _open(path) as file:
            written = _written_length(file, min(version[0], _MAX_BYTES))
            body = range(min(_HEADER_BYTES, written // 2), written)
            checksums = _checksum(file, body), _checksum(file, range(body.start))
            identity = _identity(path)
            start_key = _start_key(file, identity, written.bit_length())
            found = Fingerprint(identity, version[0], body, *checksums, start_key)
        status = os.stat(path)
    except OSError:
        return None
    return found if (status.st_size, status.st_mtime_ns) == version else None


def start_keys(path: Path) -> list[str]:
    """The `start_key` that the file had at each length, as it was written."""
    try:
        with _open(path) as file:
            identity, size = _identity(path), min(os.fstat(file.fileno()).st_size, _MAX_BYTES)
            return [_start_key(file, identity, bits) for bits in range(size.bit_length() + 1)]
    except OSError:
        return []


def pixels_key(frame: Frame) -> str | None:
    """The same in any lossless format. None for a blank picture, which may well come twice."""
    if not np.ptp(sample(frame.pixels)):
        return None
    # A CRC is several times quicker than a hash on a board, but one alone is too short.
    strips = np.array_split(np.ascontiguousarray(frame.pixels).ravel(), _STRIPS)
    return _key("pixels1", b"/".join(b"%d" % zlib.crc32(strip.data) for strip in strips))


def _start_key(file: BinaryIO, identity: bytes, bits: int) -> str:
    """Of a stretch that every length of this many `bits` includes."""
    end = (1 << bits) // 2
    checksum = _checksum(file, range(end // 2, end))
    return _key("start1", b"%d/%d/%s" % (end, checksum, identity))


def _key(kind: str, content: bytes) -> str:
    return f"{kind}:{hashlib.blake2b(content, digest_size=16).hexdigest()}"


def _open(path: Path) -> BinaryIO:
    """Without waiting for ever if a pipe has taken the file's place."""
    return open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK))


def _identity(path: Path) -> bytes:
    """A deleted file's inode number is given out again, so its creation time counts too."""
    status, record = os.lstat(path), ctypes.create_string_buffer(_STATX_BYTES)
    if _statx:  # the time stays 0 where the disk does not keep it
        _statx(_AT_FDCWD, os.fsencode(path), _AT_SYMLINK_NOFOLLOW, _STATX_BTIME, record)
    link_name = os.fsencode(path) if status.st_nlink > 1 else b""  # each hard link is a part
    return b"%d/%s/%s" % (status.st_ino, record.raw[_BIRTH_TIME], link_name)


def _written_length(file: BinaryIO, size: int) -> int:
    for end in range(size, 0, -_CHUNK):
        start = file.seek(max(end - _CHUNK, 0))
        if written := len(file.read(end - start).rstrip(b"\0")):
            return start + written
    return 0


def _checksum(file: BinaryIO, span: range) -> int:
    checksum = 0
    file.seek(span.start)
    for start in span[::_CHUNK]:
        checksum = zlib.crc32(file.read(min(_CHUNK, span.stop - start)), checksum)
    return checksum
