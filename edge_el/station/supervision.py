"""Threads whose progress can be seen, and the messages that tell systemd about it."""

from __future__ import annotations

import logging
import os
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress

log = logging.getLogger(__name__)


class Worker:
    """Calls `step`, which returns within a second when there is nothing to do, until stopped."""

    def __init__(self, name: str, step: Callable[[], None]) -> None:
        self.name = name
        self._step = step
        self._stopping = False
        self._last_step = time.monotonic()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._last_step = time.monotonic()
        self._thread.start()

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._last_step

    def fault(self, stall_s: float) -> str | None:
        if not self._thread.is_alive():
            return f"the {self.name} crashed"
        if self.silent_s > stall_s:
            return f"the {self.name} hung for longer than stall_s ({stall_s:g} s)"
        return None

    def stop(self) -> None:
        self._stopping = True

    def ended(self, timeout: float) -> bool:
        if self._thread.is_alive():
            self._thread.join(timeout)
        return not self._thread.is_alive()

    def _run(self) -> None:
        try:
            while not self._stopping:
                self._step()
                self._last_step = time.monotonic()
        except Exception:
            log.exception("the %s crashed", self.name)


def notify_systemd(message: str) -> None:
    """The sd_notify protocol: one datagram to the socket that systemd names, if it names one."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.setblocking(False)
            link.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)
