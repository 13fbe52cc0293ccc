"""A free-running OpenCV capture, read by a thread of its own.

OpenCV's queue holds stale frames whatever its size, and its read can block for 10 s or for good.
So the thread takes every frame as it comes, and the caller only ever waits for the thread.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cv2
from numpy.typing import NDArray

from edge_el.cameras.base import CameraError
from edge_el.config.camera import StreamConfig
from edge_el.errors import FrameError
from edge_el.frame import Frame

Opener = Callable[[], cv2.VideoCapture]
Converter = Callable[[cv2.VideoCapture, NDArray[Any]], Frame]

_MAX_STUCK_THREADS = 4
_CLOSE_WAIT_S = 1.0


class StreamSensor:
    waits_for_pulse = False

    def __init__(
        self,
        name: str,
        config: StreamConfig,
        opener: Opener,
        converter: Converter,
        exposure_s: float = 0.0,
    ) -> None:
        self.name = name
        # After opening, two frames are dropped, and then the one under way is passed over.
        self.exposure_s = 4 * exposure_s + config.latency_s
        self._config = config
        self._opener = opener
        self._converter = converter
        self._reader: _Reader | None = None
        self._stuck: list[_Reader] = []

    def connect(self) -> None:
        self._stuck = [reader for reader in self._stuck if reader.is_alive()]
        if len(self._stuck) >= _MAX_STUCK_THREADS:
            raise CameraError(f"the driver of {self.name} is stuck; unplug it and plug it in again")
        self._reader = _Reader(self.name, self._opener, self._converter, self._config.latency_s)
        self._reader.start()
        self._reader.wait_until_open(self._config.timeout_s)

    def disconnect(self) -> None:
        reader, self._reader = self._reader, None
        if reader is not None:
            reader.stopping = True
            reader.join(_CLOSE_WAIT_S)
            self._stuck.append(reader)

    def begin(self, after: float | None) -> None:
        assert self._reader is not None
        self._reader.want(-math.inf if after is None else after)

    def read(self, timeout: float) -> Frame | None:
        assert self._reader is not None
        frame = self._reader.take(timeout)
        return frame and replace(frame, source=self.name)


class _Reader(threading.Thread):
    def __init__(self, name: str, opener: Opener, converter: Converter, latency_s: float) -> None:
        super().__init__(name=name, daemon=True)
        self.stopping = False
        self._opener = opener
        self._converter = converter
        self._latency_s = latency_s
        self._changed = threading.Condition()
        self._opened = False
        self._error: Exception | None = None
        self._after = math.inf
        self._frame: Frame | None = None

    def wait_until_open(self, timeout: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._opened or self._error, timeout)
            if not self._opened:
                raise self._error or CameraError(f"{self.name} did not open within {timeout:g} s")

    def want(self, after: float) -> None:
        with self._changed:
            self._after, self._frame = after, None

    def take(self, timeout: float) -> Frame | None:
        with self._changed:
            self._changed.wait_for(lambda: self._frame or self._error, timeout)
            frame, self._frame = self._frame, None
            if frame is None and self._error:
                raise self._error
            return frame

    def run(self) -> None:
        capture = None
        try:
            capture = self._opener()
            with self._changed:
                self._opened = True
                self._changed.notify_all()
            self._follow(capture)
        except Exception as error:
            # The thread ends here, so even a bad frame calls for opening the camera again.
            fatal = CameraError(f"{self.name}: {error}") if isinstance(error, FrameError) else error
            with self._changed:
                self._error = fatal
                self._changed.notify_all()
        finally:
            if capture is not None:
                capture.release()

    def _follow(self, capture: cv2.VideoCapture) -> None:
        # An exposure begins no earlier than the one before it ended, however long each is.
        exposed_after = -math.inf
        while not self.stopping:
            if not capture.grab():
                raise CameraError(f"{self.name} stopped sending frames; check its cable and power")
            ended = self._end_of_exposure(capture)
            if self._frame is None and exposed_after >= self._after:
                decoded, pixels = capture.retrieve()
                frame = self._converter(capture, pixels) if decoded else None
                with self._changed:
                    if exposed_after >= self._after:  # a new trigger may have come meanwhile
                        self._frame = frame
                        self._changed.notify_all()
            exposed_after = ended

    def _end_of_exposure(self, capture: cv2.VideoCapture) -> float:
        """At the earliest. V4L2 stamps its frames, which shows a backlog that arrival cannot."""
        now = time.monotonic()
        stamp = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
        stamped = 0 < now - stamp < 10 and capture.getBackendName() == "V4L2"
        return min(now - self._latency_s, stamp if stamped else now)
