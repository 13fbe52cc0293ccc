"""The last sequence number, kept apart from the journal so that none is ever used twice."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

_PREFIX = "sequence.v1."


class SequenceMark:
    """The number is the name of an empty file, since a full disk can still rename one."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        names = (path.name.removeprefix(_PREFIX) for path in folder.glob(f"{_PREFIX}*"))
        self.last = max((int(n) for n in names if n.isdecimal() and len(n) < 18), default=0)

    def advance(self, sequence: int) -> None:
        if sequence <= self.last:
            return
        old, new = (self._folder / f"{_PREFIX}{number}" for number in (self.last, sequence))
        with suppress(OSError):  # the journal reports a disk that takes nothing at all
            try:
                old.rename(new)
            except FileNotFoundError:
                new.touch()
            self.last = sequence

    def sync(self) -> None:
        """For when the journal has not got the number either, and the power may fail."""
        with suppress(OSError):
            descriptor = os.open(self._folder, os.O_RDONLY | os.O_DIRECTORY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
