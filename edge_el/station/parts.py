"""The parts under way, in the order in which they must be answered."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import islice, takewhile

from edge_el.cameras import Capture
from edge_el.outputs.base import State
from edge_el.result import Result
from edge_el.station.settings import Settings

MAX_PART_ID = 256
MAX_WAITING = 20_000
_FLOOD = 1000  # with this many answers waiting behind it, a part gives up its place
_BATCH = 200
_IN_WORK = 2  # one with the inspector, one with the camera


@dataclass(eq=False)
class Part:
    part_id: str
    trigger_number: int
    began: float  # these two on the monotonic clock
    deadline: float
    capture: Capture | None = None
    capture_ms: float = 0.0
    product: str = ""  # as its trigger named it
    notes: Mapping[str, str] | None = None  # from its trigger, for its results
    with_inspector: bool = False
    settings: Settings | None = None  # those that it is judged by
    rejected_file: str = ""  # the last file that came for it, and why it was not taken
    missing_tiles: str = ""  # while only some have come
    results: list[Result] | None = None  # set once, by whoever is first

    @property
    def is_triggered(self) -> bool:
        return self.deadline < math.inf


class Parts:
    """Shared by every thread. Answers leave in order, so a PLC without part ids can count them."""

    def __init__(self, deadline_s: float) -> None:
        self.overlap = True  # the camera may take a part before the one before it is answered
        self.on_change: Callable[[], None] = lambda: None
        self.trigger_count = 0
        self.dropped = 0
        self.last_answered = -math.inf
        self.deadline_s = deadline_s
        self.margin_s = min(0.3, deadline_s / 4)  # to record and send an error in
        self._phase: State = "starting"
        self._changed = threading.Condition()
        self._unanswered: deque[Part] = deque()
        self._in_work: list[Part] = []

    @property
    def state(self) -> State:
        with self._changed:
            return "busy" if self._phase == "ready" and self._busy() else self._phase

    def is_judging(self) -> bool:
        """A frame awaits its verdict. The state may be `ready` meanwhile, for the next trigger."""
        with self._changed:
            return any(part.capture for part in self._in_work)

    def set_phase(self, phase: State) -> None:
        with self._changed:
            self._phase = phase
            self._notify()

    def trigger(
        self,
        part_id: str = "",
        fault: str | None = None,
        product: str = "",
        notes: Mapping[str, str] | None = None,
    ) -> None:
        now = time.monotonic()
        if len(part_id) > MAX_PART_ID:
            part_id, fault = "", f"the part id is longer than {MAX_PART_ID} characters"
        with self._changed:
            self.trigger_count += 1
            if len(self._unanswered) >= MAX_WAITING:
                self.dropped += 1
                return
            part = Part(part_id, self.trigger_count, now, now + self.deadline_s, product=product)
            part.notes = notes
            if not fault and self.state != "ready":
                fault = f"the station was {self.state} when the trigger came"
            self._admit(part)
            if fault:
                self.fail(part, fault)
            if len(self._unanswered) >= _FLOOD:
                self.fail_all("the station was flooded with triggers")

    def add_untriggered(self, capture: Capture, capture_ms: float) -> None:
        part_id = (capture.path or capture.source) if capture.key else ""
        with self._changed:
            if self._phase == "ready":
                now = time.monotonic()
                self._admit(Part(part_id, self.trigger_count, now, math.inf, capture, capture_ms))

    def wait_for_room(self, timeout: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self.state == "ready", timeout)

    def next_to_capture(self, timeout: float) -> Part | None:
        return self._next(lambda part: part.capture is None, timeout)

    def captured(self, part: Part, capture: Capture, capture_ms: float) -> bool:
        """False if the part has had its answer meanwhile."""
        with self._changed:
            if part.results is None:
                part.capture, part.capture_ms = capture, capture_ms
                self._notify()
            return part.capture is capture

    def next_to_judge(self, timeout: float) -> Part | None:
        if part := self._next(lambda part: bool(part.capture) and not part.with_inspector, timeout):
            part.with_inspector = True
        return part

    def settle(self, part: Part, results: list[Result]) -> None:
        with self._changed:
            if part in self._in_work:
                self._in_work.remove(part)
                part.results = results
                self._changed.notify_all()

    def fail(self, part: Part, reason: str) -> None:
        self.settle(part, [Result(part.capture.source if part.capture else "", "error", (reason,))])

    def fail_all(self, reason: str, only_triggered: bool = False) -> None:
        with self._changed:
            for part in list(self._in_work):
                if part.is_triggered or not only_triggered:
                    self.fail(part, reason)

    def next_to_answer(self, timeout: float) -> list[Part]:
        """The settled parts at the front. A part that is running out of time is settled here."""
        leave = time.monotonic() + timeout
        with self._changed:
            while True:
                now = time.monotonic()
                for part in [p for p in self._in_work if now >= p.deadline - self.margin_s]:
                    late = "the inspection did not end" if part.capture else "no frame came"
                    reason = f"{late} within trigger.deadline_s ({self.deadline_s:g} s)"
                    notes = (part.missing_tiles, part.rejected_file)
                    self.fail(part, "; ".join(filter(None, (reason, *notes))))
                settled = takewhile(lambda part: part.results, self._unanswered)
                if (batch := list(islice(settled, _BATCH))) or now >= leave:
                    return batch
                due = [part.deadline - self.margin_s for part in self._in_work]
                self._changed.wait(min([leave, *due]) - now)

    def answer(self, count: int, announce: Callable[[], None]) -> None:
        """One step, so a PLC that triggers the moment it has its verdict never finds it busy."""
        with self._changed:
            announce()
            for _ in range(count):
                self._unanswered.popleft()
            self.last_answered = time.monotonic()
            self._notify()

    def wait_until_answered(self, timeout: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not self._unanswered, timeout)

    def has_key(self, key: str) -> bool:
        with self._changed:
            return any(part.capture and key in part.capture.keys for part in self._unanswered)

    def _busy(self) -> bool:
        if not self.overlap:
            return bool(self._unanswered)
        with_frames = sum(bool(part.capture) for part in islice(self._unanswered, _IN_WORK + 1))
        camera_is_busy = any(part.capture is None for part in self._in_work)
        # A slow disk must hold the camera back too, or frames would pile up in memory.
        return camera_is_busy or len(self._in_work) >= _IN_WORK or with_frames > _IN_WORK

    def _admit(self, part: Part) -> None:
        self._unanswered.append(part)
        self._in_work.append(part)
        self._notify()

    def _next(self, wanted: Callable[[Part], bool], timeout: float) -> Part | None:
        with self._changed:
            return self._changed.wait_for(
                lambda: next(filter(wanted, self._in_work), None), timeout
            )

    def _notify(self) -> None:
        self._changed.notify_all()
        self.on_change()
