"""Logging that drops lines rather than make the station wait for a terminal or a pipe."""

from __future__ import annotations

import logging
import os
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress


class _Handler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: queue.Queue[str | None] = queue.Queue(2000)

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self.lines.put_nowait(self.format(record))

    def write_lines(self) -> None:
        while (line := self.lines.get()) is not None:
            with suppress(OSError):
                os.write(sys.stderr.fileno(), f"{line}\n".encode(errors="backslashreplace"))


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    handler = _Handler()
    clock = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "  # journald adds its own
    handler.setFormatter(logging.Formatter(f"{clock}%(levelname)s %(message)s"))
    writer = threading.Thread(target=handler.write_lines, name="log", daemon=True)
    writer.start()
    logging.getLogger().addHandler(handler)
    logging.getLogger("edge_el").setLevel(logging.INFO)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        with suppress(queue.Full):
            handler.lines.put(None, timeout=1)
        writer.join(1)
