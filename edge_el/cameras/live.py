"""What all live cameras share: fresh frames, time-outs, reconnection, bursts and background."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from edge_el.cameras.base import Camera, CameraError, Capture, Objection
from edge_el.config.camera import LiveConfig
from edge_el.errors import ConfigError, FrameError
from edge_el.files.text import printable
from edge_el.frame import Frame
from edge_el.imaging.burst import Burst, subtract_background

_log = logging.getLogger(__name__)
_SLICE_S = 0.25  # the longest wait inside a driver


class Sensor(Protocol):
    """One driver. Any exception but FrameError and ConfigError means that the camera is broken."""

    name: str
    exposure_s: float  # 0 if unknown
    waits_for_pulse: bool  # so silence is no fault

    def connect(self) -> None: ...

    def disconnect(self) -> None:
        """Also called after a `connect` that failed part of the way."""

    def begin(self, after: float | None) -> None:
        """From now on `read` gives only frames exposed after this monotonic time, if one is set."""

    def read(self, timeout: float) -> Frame | None:
        """The next frame, in memory of its own. Raises FrameError for a torn one."""


@dataclass
class _Shot:
    """One part's picture in the making."""

    after: float | None
    waiting_since: float
    start: float | None  # the trigger, or else the first frame
    burst: Burst | None = None
    lit: Frame | None = None  # once its burst is whole
    background_due: float | None = None


class LiveCamera(Camera):
    def __init__(self, sensor: Sensor, config: LiveConfig) -> None:
        self.is_pulsed = sensor.waits_for_pulse
        self._sensor = sensor
        self._config = config
        self._connected = False
        self._shot: _Shot | None = None
        self._silence = 0.0  # waited in vain since the last frame, over any number of triggers

    def open(self) -> None:
        if not self._connected:
            with self._closing_if_broken():
                self._sensor.connect()
            self._connected = True

    def close(self) -> None:
        self._connected, self._shot, self._silence = False, None, 0.0
        try:
            self._sensor.disconnect()
        except Exception:
            _log.debug("%s did not close cleanly", self._sensor.name, exc_info=True)

    def give_up(self) -> None:
        """A camera that owes frames is opened again once it is silent for too long, and no sooner:
        its first frames after opening may well take longer than a trigger allows.
        """
        if self.is_pulsed:  # its silence tells nothing
            self.close()

    def grab(
        self, timeout: float, after: float | None = None, objection: Objection | None = None
    ) -> Capture | None:
        deadline = time.monotonic() + timeout
        self.open()
        try:
            with self._closing_if_broken():
                if self._shot is None or self._shot.after != after:
                    self._sensor.begin(after)
                    self._shot = _Shot(after, time.monotonic(), after)
                frame = self._continue(self._shot, deadline)
        except FrameError as error:
            self._shot = None
            return Capture(self._sensor.name, None, f"{self._sensor.name}: {error}")
        if frame is None:
            return None
        self._shot = None
        return Capture(self._sensor.name, frame)

    def _continue(self, shot: _Shot, deadline: float) -> Frame | None:
        while True:
            now = time.monotonic()
            wait = min(max(deadline - now, 0), _SLICE_S)
            if shot.background_due is None:
                if (frame := self._read(shot, wait)) and (whole := self._add(shot, frame)):
                    return whole
            elif now < shot.background_due:
                time.sleep(min(wait, shot.background_due - now))
            else:
                self._sensor.begin(shot.background_due)
                shot.background_due, shot.waiting_since = None, now
            if time.monotonic() >= deadline:
                return None

    def _read(self, shot: _Shot, wait: float) -> Frame | None:
        start = time.monotonic()
        frame = self._sensor.read(wait)
        now = time.monotonic()
        limit = self._config.timeout_s + self._sensor.exposure_s
        if frame is not None:
            self._silence, shot.waiting_since = 0.0, now
        elif not self._sensor.waits_for_pulse:
            self._silence += now - start
            if self._silence > limit:
                raise CameraError(
                    f"{self._sensor.name} gave no frame for {limit:g} s; check its cable and "
                    "power, or raise camera.timeout_s"
                )
        elif (shot.burst or shot.lit) and now - shot.waiting_since > limit:
            raise FrameError("the pulses stopped part of the way; send one for each frame")
        return frame

    def _add(self, shot: _Shot, frame: Frame) -> Frame | None:
        now = time.monotonic()
        if shot.start is None:
            shot.start = now
        if shot.burst is None:
            shot.burst = Burst(frame)
        else:
            shot.burst.add(frame)
        if shot.burst.count < self._config.burst:
            return None
        mean, shot.burst = shot.burst.mean(), None
        if self._config.background_after_s is None:
            return mean
        if shot.lit is not None:
            return subtract_background(shot.lit, mean)
        shot.lit, shot.background_due = mean, shot.start + self._config.background_after_s
        if now > shot.background_due:
            raise FrameError(
                f"the lit frames took {now - shot.start:.2f} s, and by then the current was off; "
                "keep it on for longer and raise camera.background_after_s"
            )
        return None

    @contextmanager
    def _closing_if_broken(self) -> Iterator[None]:
        try:
            yield
        except FrameError:
            raise
        except Exception as error:  # each vendor's library has exceptions of its own
            self.close()
            if isinstance(error, CameraError | ConfigError):
                raise
            raise CameraError(f"{self._sensor.name} failed: {first_line(error)}") from error


def first_line(error: Exception) -> str:
    """Of a driver's message, without the place in the vendor's source."""
    lines = str(error).strip().splitlines() or [type(error).__name__]
    return printable(lines[0].split(" : ")[0])[:300]
