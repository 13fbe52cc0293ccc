"""The last sequence number, kept apart from the journal so that none is ever used twice."""

from __future__ import annotations

import os
import threading
from contextlib import suppress
from pathlib import Path

_PREFIX = "sequence.v1."


class SequenceMark:
    """The number is the name of an empty file, since a full disk can still rename one."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        names = (path.name.removeprefix(_PREFIX) for path in folder.glob(f"{_PREFIX}*"))
        self.last = max((int(n) for n in names if n.isdecimal() and len(n) < 18), default=0)
        self._lock = threading.Lock()

    def advance(self, sequence: int, sync: bool) -> None:
        """`sync` is for when the journal has not got the number, and the power may fail."""
        with self._lock, suppress(OSError):  # the journal reports a disk that takes nothing at all
            if sequence <= self.last:
                return
            old, new = (self._folder / f"{_PREFIX}{number}" for number in (self.last, sequence))
            try:
                old.rename(new)
            except FileNotFoundError:
                new.touch()
            self.last = sequence
            if sync:
                descriptor = os.open(self._folder, os.O_RDONLY | os.O_DIRECTORY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)

    def advance_without_waiting(self, sequence: int) -> None:
        """While the journal's writer is held up. A disk that hangs gets one thread, not many."""
        if not self._lock.locked():
            threading.Thread(target=self.advance, args=(sequence, True), daemon=True).start()
