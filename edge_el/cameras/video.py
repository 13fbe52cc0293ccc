"""A recording as a camera: each frame, or each burst of frames, is one part, once."""

from __future__ import annotations

import os
import stat
import time

import cv2

from edge_el.cameras.base import Camera, CameraError, Capture, Objection, Seen
from edge_el.cameras.folder import POLL_S
from edge_el.cameras.folder_watch import Version, file_key
from edge_el.config.camera import VideoConfig
from edge_el.errors import FrameError
from edge_el.files.pictures import frame_from_array
from edge_el.imaging.burst import Burst

_GREY_16 = int.from_bytes(b"Y1\0\x10", "little")  # FFmpeg's tag for gray16le


class VideoCamera(Camera):
    """A recording has no clock, so a trigger just takes the next picture. At its end it is idle."""

    def __init__(self, config: VideoConfig, seen: Seen) -> None:
        self._config = config
        self._seen = seen
        self._video: cv2.VideoCapture | None = None
        self._version: Version = (0, 0)
        self._frames_read = 0
        self._burst: Burst | None = None

    def open(self) -> None:
        self._opened()

    def close(self) -> None:
        if self._video is not None:
            self._video.release()
        self._video, self._frames_read, self._burst = None, 0, None

    def grab(
        self, timeout: float, after: float | None = None, objection: Objection | None = None
    ) -> Capture | None:
        deadline = time.monotonic() + timeout
        while True:
            video = self._opened()
            first = self._frames_read - self._frames_read % self._config.burst
            key = file_key(f"{self._config.path.name}/{first}", self._version)
            wanted = not self._seen(key)
            if video.grab():
                self._frames_read += 1
                if wanted and (capture := self._add(video, first, key)):
                    return capture
            elif self._current_version() != self._version:
                self.close()
            else:
                time.sleep(min(POLL_S, max(deadline - time.monotonic(), 0)))
            if time.monotonic() >= deadline:
                return None

    def _add(self, video: cv2.VideoCapture, first: int, key: str) -> Capture | None:
        source = f"{self._config.path.name}#{first + 1}"
        try:
            decoded, pixels = video.retrieve()
            if not decoded:
                raise FrameError("the frame is damaged")
            frame = frame_from_array(pixels, source)
            if self._frames_read == first + 1:
                self._burst = Burst(frame)
            elif self._burst is not None:
                self._burst.add(frame)
        except FrameError as error:
            self._burst = None
            return Capture(source, None, f"{source}: {error}", key)
        if self._burst is None or self._burst.count < self._config.burst:
            return None
        mean, self._burst = self._burst.mean(), None
        return Capture(source, mean, None, key)

    def _opened(self) -> cv2.VideoCapture:
        if self._video is None:
            self._version = self._current_version()
            video = cv2.VideoCapture(os.path.abspath(self._config.path), cv2.CAP_FFMPEG)
            if not video.isOpened():
                raise CameraError(f"{self._config.path} is not a video that OpenCV can read")
            if video.get(cv2.CAP_PROP_CODEC_PIXEL_FORMAT) == _GREY_16:
                video.set(cv2.CAP_PROP_CONVERT_RGB, 0)
            self._video = video
        return self._video

    def _current_version(self) -> Version:
        try:
            status = os.stat(self._config.path)
            if stat.S_ISREG(status.st_mode):
                return status.st_size, status.st_mtime_ns
            cause = "not a file"
        except OSError as error:
            cause = error.strerror or str(error)
        self.close()
        raise CameraError(f"cannot read {self._config.path}: {cause}; correct camera.path")
