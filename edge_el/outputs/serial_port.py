"""Verdicts out and triggers in, on a serial port that may be unplugged or never read."""

from __future__ import annotations

import contextlib
import errno
import math
import os
import termios
import time
from collections import deque
from dataclasses import dataclass

import serial

from edge_el.config.outputs import SerialConfig
from edge_el.outputs.base import Answer, Output, OutputError, Site, StationLink
from edge_el.outputs.serial_protocol import (
    AckLine,
    LineSplitter,
    TriggerLine,
    heartbeat_line,
    parse_line,
    verdict_line,
)
from edge_el.result import Verdict

_MAX_WAITING = 20_000
_REPEATS = 2
_STALL_S = 0.5  # beyond the time that a line needs at the baud rate
_NO_ACK = "the PLC did not acknowledge the last verdict; check its ACK, or unset ack_timeout_s"
_STALLED = "nothing reads the port, so verdicts are being dropped; check the PLC and the cable"
_ADVICE = {
    errno.ENOENT: "no such device; plug it in, or look in /dev/serial/by-id for its name",
    errno.EACCES: "permission denied; add the user to the group dialout",
    errno.EAGAIN: "another program has it open; stop that one",
    errno.EBUSY: "another program has it open; stop that one",
}


@dataclass
class _Unacknowledged:
    answer: Answer
    repeat_at: float
    repeats_left: int = _REPEATS


class SerialOutput(Output):
    name = "serial"

    def __init__(self, config: SerialConfig, station: StationLink, site: Site) -> None:
        super().__init__(station)
        self._config = config
        self._takes_triggers = site.takes_triggers
        self._connected = False
        self._answers: deque[Answer] = deque()
        self._unacknowledged: _Unacknowledged | None = None
        self._splitter = LineSplitter()
        self._last_sent = 0.0
        self._torn = False  # the other end may hold half a line

    def announce(self, answer: Answer) -> None:
        if self._connected and len(self._answers) < _MAX_WAITING:
            self._answers.append(answer)
            self.wake()
        else:
            self.undelivered += 1

    def _serve(self) -> None:
        with open_port(self._config) as port:
            self._drop_waiting()
            self._splitter = LineSplitter()
            self._last_sent = time.monotonic()
            self._connected = True
            self._report(None)
            try:
                while self._answers or not self._stopping.is_set():
                    self._step(port)
            finally:
                self._connected = False
                self._drop_waiting()
                if not self._stopping.is_set():
                    with contextlib.suppress(OSError, termios.error):
                        port.reset_output_buffer()  # or close() waits 30 s for it to drain

    def _step(self, port: serial.Serial) -> None:
        now = time.monotonic()
        heartbeat_at = self._last_sent + (self._config.heartbeat_s or math.inf)
        repeat_at = self._unacknowledged.repeat_at if self._unacknowledged else math.inf
        if self._answers:
            self._send_first_time(port, self._answers.popleft())
        elif self._unacknowledged and now >= repeat_at:
            self._repeat(port, self._unacknowledged)
        elif now >= heartbeat_at:
            self._send(port, heartbeat_line(self._station.state))
        else:
            self._listen(port, min(heartbeat_at - now, repeat_at - now, 1.0))

    def _send_first_time(self, port: serial.Serial, answer: Answer) -> None:
        verdict = answer.verdict_now()
        timeout = self._config.ack_timeout_s
        if self._unacknowledged:
            self._report(_NO_ACK)
        self._unacknowledged = expected = _Unacknowledged(answer, math.inf) if timeout else None
        sent = self._send(port, self._line(answer, verdict))
        self.undelivered += not sent or verdict != answer.verdict
        if expected and timeout:
            expected.repeat_at = time.monotonic() + timeout

    def _repeat(self, port: serial.Serial, waiting: _Unacknowledged) -> None:
        """Only while no other part has begun, so a repeat cannot be taken for its verdict."""
        answer = waiting.answer
        next_part = self._station.trigger_count != answer.trigger_number
        if next_part or not waiting.repeats_left or time.monotonic() > answer.expires:
            self._unacknowledged = None
            self._report(_NO_ACK)
            return
        waiting.repeats_left -= 1
        self._send(port, self._line(answer, answer.verdict))
        waiting.repeat_at = time.monotonic() + (self._config.ack_timeout_s or 0)

    def _line(self, answer: Answer, verdict: Verdict) -> bytes:
        grade = (answer.grade or "") if verdict == "pass" else ""
        sent_grade = grade if self._config.send_grade else None
        return verdict_line(answer.sequence, verdict, answer.part_id, sent_grade)

    def _send(self, port: serial.Serial, line: bytes) -> bool:
        """See the line out of the kernel's buffer, where it could otherwise grow stale."""
        rest = b"\r\n" + line if self._torn else line
        self._torn = True
        give_up = time.monotonic() + len(rest) * 12 / self._config.baud + _STALL_S
        while True:
            if rest:
                with contextlib.suppress(BlockingIOError):
                    rest = rest[os.write(port.fileno(), rest) :]
            self._last_sent = time.monotonic()
            if not rest and not port.out_waiting:
                break
            self._listen(port, 0.002)
            if time.monotonic() > give_up and (rest or port.out_waiting):
                port.reset_output_buffer()
                self._drop_waiting()
                self._report(_STALLED)
                return False
        self._torn = False
        if self.problem == _STALLED:
            self._report(None)
        self._listen(port, 0)
        return True

    def _listen(self, port: serial.Serial, timeout: float) -> None:
        if port.fileno() not in self._wait(timeout, [port.fileno()]):
            return
        for line in self._splitter.feed(port.read(4096)):
            command = parse_line(line, self._takes_triggers and bool(self._station.products))
            if isinstance(command, TriggerLine) and self._takes_triggers:
                self._station.trigger(command.part_id, command.fault, command.product)
            elif self._unacknowledged and command == AckLine(self._unacknowledged.answer.sequence):
                self._unacknowledged = None
                self._report(None)

    def _drop_waiting(self) -> None:
        self._unacknowledged = None
        while self._answers:
            self._answers.popleft()
            self.undelivered += 1


def probe(config: SerialConfig) -> str:
    with open_port(config):
        return f"{config.port} opens at {config.baud} baud"


def open_port(config: SerialConfig) -> serial.Serial:
    try:
        port = serial.Serial(
            str(config.port),
            config.baud,
            parity=config.parity[0].upper(),
            stopbits=config.stop_bits,
            timeout=0,
            exclusive=True,
        )
        # Leaving DTR up on close keeps an Arduino from resetting each time the port is opened.
        settings = termios.tcgetattr(port.fileno())
        settings[2] &= ~termios.HUPCL
        termios.tcsetattr(port.fileno(), termios.TCSANOW, settings)
    except (OSError, ValueError, termios.error) as error:
        advice = _ADVICE.get(getattr(error, "errno", 0), f"not a usable serial port ({error})")
        raise OutputError(f"cannot open {config.port}: {advice}") from error
    return port
