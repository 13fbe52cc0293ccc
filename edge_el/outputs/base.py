"""What an output is told, what it may ask of the station, and its thread."""

from __future__ import annotations

import contextlib
import importlib
import logging
import select
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, Protocol

from edge_el.config.outputs import OutputSection
from edge_el.errors import EdgeElError
from edge_el.result import Verdict

State = Literal["starting", "ready", "busy", "fault", "stopping"]

VERDICT_CODES = {"pass": 1, "fail": 2, "error": 3}  # for a PLC; 0 stands for no verdict
_RETRY_S = 1.0
log = logging.getLogger(__name__)


class OutputError(EdgeElError):
    """A port, a broker or a line cannot be used for now."""


@dataclass(frozen=True)
class Answer:
    """The one verdict on a part, already in the journal."""

    sequence: int
    verdict: Verdict
    part_id: str
    trigger_number: int  # how many triggers had come when this part began
    expires: float  # on the monotonic clock
    grade: str | None = None  # of a frame with several modules, the worst
    grade_number: int = 0  # 1 for the recipe's first grade; 0 without one
    documents: tuple[str, ...] = ()  # the JSON result of each module, as the journal has it

    def verdict_now(self) -> Verdict:
        """Past its deadline the PLC has moved on, and would give a PASS to the next part."""
        return self.verdict if time.monotonic() <= self.expires else "error"


class StationLink(Protocol):
    """The station as an output sees it. No call blocks."""

    @property
    def state(self) -> State: ...

    @property
    def trigger_count(self) -> int: ...

    @property
    def products(self) -> list[str]:
        """Without any, what would name a product in a trigger is not read as one."""

    def trigger(
        self,
        part_id: str = "",
        fault: str | None = None,
        product: str = "",
        notes: Mapping[str, str] | None = None,
    ) -> None:
        """Ask for one answer. With `fault` it is an error, and no frame is taken.

        `notes` become keys of the part's results.
        """

    def scanned(self, code: str) -> None:
        """A barcode was read. An empty one is a read that failed."""

    def health(self) -> dict[str, Any]: ...


class Outbox(Protocol):
    """The journal as MQTT sees it."""

    @property
    def sent(self) -> int:
        """The number of the last result that a broker acknowledged."""

    def results_after(self, number: int, limit: int) -> list[tuple[int, str]]:
        """Numbers and JSON documents, in order."""

    def mark_sent(self, number: int) -> None: ...

    def reviews_after(self, number: int, limit: int) -> list[tuple[int, str]]:
        """Likewise the reviews that no broker has acknowledged. They have numbers of their own."""

    def mark_review_sent(self, number: int) -> None: ...


StillValid = Callable[[], bool]  # false once the account is removed, or has a new password


@dataclass(frozen=True)
class Site:
    """What an output is given besides its section and the station. These calls may block."""

    takes_triggers: bool
    name: str  # the station's
    state_dir: Path
    outbox: Outbox
    find_result: Callable[[str], dict[str, Any] | None]  # in the journal, by its id
    log_in: Callable[[str, str], StillValid | None]  # by name, and password or token


def make_output(section: OutputSection, station: StationLink, site: Site) -> Output:
    """Raises ConfigError, also if its extra is not installed."""
    output: Output = getattr(_module(section), section.output_class[1])(section, station, site)
    return output


def probe_output(section: OutputSection) -> str:
    return str(_module(section).probe(section))


def _module(section: OutputSection) -> ModuleType:
    return importlib.import_module(f"edge_el.outputs.{section.output_class[0]}")


def probe_port(name: str, host: str, port: int) -> str:
    """For an output that is a server."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        raise OutputError(
            f"cannot listen on {host}:{port} ({error.strerror});"
            f" choose another {name}.port or {name}.host"
        ) from error
    return f"can listen on {host}:{port}"


class Output(ABC):
    """Has a thread of its own, so it delays nothing else, and reconnects until it is stopped.

    An output is made as `Class(section, station, site)`. For `doctor`, its module also has
    `probe(section)`, which connects, sends nothing, and says what it found or raises.
    """

    name: str
    holds_one_verdict = False  # as a level does, so only one part may be under way
    rest_s = 0.0  # how long it needs to show a verdict before an untriggered part follows

    def __init__(self, station: StationLink) -> None:
        self.problem: str | None = None
        self.undelivered = 0
        self.tried = threading.Event()  # it has connected, or failed to, at least once
        self._station = station
        self._stopping = threading.Event()
        self._bell, self._bell_push = socket.socketpair()
        self._bell_push.setblocking(False)
        self._thread = threading.Thread(target=self._run, name=self.name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def announce(self, answer: Answer) -> None:
        self.wake()

    def wake(self) -> None:
        """Something about the station has changed."""
        with contextlib.suppress(OSError):  # already rung many times, or closed
            self._bell_push.send(b".")

    def stop(self) -> None:
        self._stopping.set()
        self.wake()

    def join(self, timeout: float) -> None:
        self._thread.join(timeout)

    @abstractmethod
    def _serve(self) -> None:
        """Connect, call `_report(None)` and work until stopped. Raising means: try again."""

    def _wait(
        self, timeout: float, readers: Sequence[int] = (), writers: Sequence[int] = ()
    ) -> set[int]:
        """Sleep until woken or until a descriptor is ready. Returns those that can be read."""
        poll = select.poll()
        for descriptor in (self._bell.fileno(), *readers):
            poll.register(descriptor, select.POLLIN)
        for descriptor in writers:
            poll.register(descriptor, select.POLLOUT | select.POLLIN * (descriptor in readers))
        events = poll.poll(max(timeout, 0) * 1000)
        readable = {descriptor for descriptor, event in events if event != select.POLLOUT}
        if self._bell.fileno() in readable:
            self._bell.recv(4096)
        return readable

    def _report(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            log.warning("%s: %s", self.name, problem)
        elif not problem and (self.problem or not self.tried.is_set()):
            log.info("%s: working", self.name)
        self.problem = problem
        self.tried.set()

    def _run(self) -> None:
        with self._bell, self._bell_push:
            while not self._stopping.is_set():
                try:
                    self._serve()
                except EdgeElError as error:
                    self._report(str(error))
                except Exception as error:  # drivers raise anything; the output must come back
                    self._report(f"connection lost: {error or type(error).__name__}")
                self._stopping.wait(_RETRY_S)
