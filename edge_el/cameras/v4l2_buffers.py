"""Keeps out the frames that a V4L2 driver has marked as damaged.

OpenCV ignores the mark, and the kernel clears it once a buffer is handed out. So the driver is
asked about its finished buffers before each grab, through OpenCV's own file descriptor.
"""

from __future__ import annotations

import ctypes
import fcntl
import os
import select
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any

import cv2

from edge_el.cameras.base import CameraError

# From videodev2.h on a 64-bit system: VIDIOC_QUERYBUF, and of its v4l2_buffer record the index,
# the type, the flags, and the address and the count of the planes.
_QUERY_BUFFER, _BUFFER = 0xC0585609, struct.Struct("=II4xI48xQI12x")
_DONE, _ERROR = 0x4, 0x40
_MAX_BUFFERS, _MAX_PLANES, _PLANE_BYTES = 32, 8, 64
CAPTURE_TYPES = (1, 9)  # with one plane, and with several
_DAMAGED_IN_A_ROW = 12


class SoundFrames:
    """Stands in for the capture. Its `grab` goes on to the next frame that is not damaged."""

    def __init__(self, capture: cv2.VideoCapture, descriptor: int, patience_s: float) -> None:
        self._capture, self._descriptor, self._patience_s = capture, descriptor, patience_s
        self._streaming = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._capture, name)

    def grab(self) -> bool:
        if not self._streaming:  # the first grab starts the stream, so nothing can be asked before
            self._streaming = self._capture.grab()
        waiting = select.poll()
        waiting.register(self._descriptor, select.POLLIN)
        for _ in range(_DAMAGED_IN_A_ROW):
            if not (self._streaming and waiting.poll(1000 * self._patience_s)):
                return False
            damaged = any(flags & _DONE and flags & _ERROR for flags in self._buffer_flags())
            if not (grabbed := self._capture.grab()) or not damaged:
                return grabbed
        raise CameraError(
            "the driver marks every frame as damaged; check the cable, or lower the frame's size"
        )

    def _buffer_flags(self) -> list[int]:
        found: list[int] = []
        planes = ctypes.create_string_buffer(_MAX_PLANES * _PLANE_BYTES)
        for capture_type in CAPTURE_TYPES:
            with suppress(OSError):  # past the last buffer, or of the other type
                for index in range(_MAX_BUFFERS):
                    query = (index, capture_type, 0, ctypes.addressof(planes), _MAX_PLANES)
                    answer = fcntl.ioctl(self._descriptor, _QUERY_BUFFER, _BUFFER.pack(*query))
                    found.append(_BUFFER.unpack(answer)[2])
        return found


def descriptors_of(device: Path) -> set[int]:
    """Those through which this process has it open."""
    target = os.path.realpath(device)
    return {
        int(link.name)
        for link in Path("/proc/self/fd").glob("*")
        if os.path.realpath(link) == target
    }
