"""The camera's stage: a frame for each trigger, or each frame as it comes."""

from __future__ import annotations

import logging
import threading
import time

from edge_el.cameras import Camera
from edge_el.errors import ConfigError, EdgeElError
from edge_el.files.text import printable
from edge_el.station.file_owners import FileOwners
from edge_el.station.parts import Part, Parts
from edge_el.station.repeats import Repeats

_SLICE_S = 0.2
_RETRY_S = 1.0
_LOOK_AHEAD_EVERY_S = 0.1
log = logging.getLogger(__name__)


class CaptureStage:
    def __init__(
        self,
        camera: Camera,
        parts: Parts,
        owners: FileOwners,
        repeats: Repeats,
        triggered: bool,
        rest_s: float,
    ) -> None:
        self.problem: str | None = "it has not opened yet"
        self.tried = threading.Event()  # it has opened, or failed to, once
        self.config_error: ConfigError | None = None  # from that first try
        self._camera, self._parts = camera, parts
        self._owners, self._repeats = owners, repeats
        self._triggered, self._rest_s = triggered, rest_s
        self._part: Part | None = None
        self._grab_s = 0.0
        self._retry_at = self._look_ahead_at = 0.0

    @property
    def files_waiting(self) -> int:
        return self._camera.queue_length

    @property
    def files_lost(self) -> int:
        return self._camera.lost

    def close(self) -> None:
        self._camera.close()

    def step(self) -> None:
        try:
            if not self.tried.is_set():
                self._camera.open()
                self._report(None)
            elif self._triggered:
                self._serve_trigger()
            else:
                self._take_next()
        except Exception as error:  # drivers raise anything; the camera must come back
            self._camera.close()
            if isinstance(error, ConfigError) and not self.tried.is_set():
                self.config_error = error
            else:
                self._report(error)
            if self._part:
                self._parts.fail(self._part, f"the camera failed: {self.problem}")
                self._part = None
        self.tried.set()

    def _take_next(self) -> None:
        if time.monotonic() >= max(self._retry_at, self._look_ahead_at):
            self._camera.look_ahead()
            self._look_ahead_at = time.monotonic() + _LOOK_AHEAD_EVERY_S
        if not self._parts.wait_for_room(_SLICE_S):
            return
        began = time.monotonic()
        if (pause := max(self._retry_at, self._parts.last_answered + self._rest_s) - began) > 0:
            time.sleep(min(pause, _SLICE_S))
            return
        capture = self._camera.grab(_SLICE_S)
        self._report(None)
        if capture:
            capture = self._repeats.checked(capture)
            self._parts.add_untriggered(capture, (time.monotonic() - began) * 1000)

    def _serve_trigger(self) -> None:
        if self._part and self._part.results:  # it ran out of time
            self._part = None
            self._camera.give_up()
        no_trigger_before = time.monotonic()
        if self._part is None:
            if time.monotonic() >= self._retry_at:
                self._camera.open()
                self._report(None)
            self._part, self._grab_s = self._parts.next_to_capture(_SLICE_S), 0.0
        if self._part:
            no_trigger_before = self._part.began
            self._capture_for(self._part)
        if time.monotonic() >= self._retry_at:
            self._camera.drop_earlier(no_trigger_before)

    def _capture_for(self, part: Part) -> None:
        began = time.monotonic()
        capture = self._camera.grab(_SLICE_S, part.began, self._objection)
        self._grab_s += time.monotonic() - began
        part.missing_tiles = self._camera.missing
        if capture is None:
            return
        self._report(None)
        if not self._parts.captured(part, self._repeats.checked(capture), self._grab_s * 1000):
            self._camera.give_up()  # puts a file back, as it may be the next part's
        self._part = None

    def _objection(self, path: str) -> str | None:
        """Why this file is not the awaited part's."""
        part = self._part
        if part and not part.results and (reason := self._owners.objection(path, part.part_id)):
            part.rejected_file = printable(f"{path} came, but {reason}")
            return reason
        return None

    def _report(self, error: Exception | None) -> None:
        problem = None
        if error:
            self._retry_at = time.monotonic() + _RETRY_S
            problem = str(error) if isinstance(error, EdgeElError) else repr(error)
        if problem != self.problem:
            log.log(
                logging.WARNING if problem else logging.INFO, "camera: %s", problem or "working"
            )
            self.problem = problem
            self._parts.on_change()
