"""The frames of parts that did not pass, without loss and within a disk budget."""

from __future__ import annotations

import logging
import queue
import re
import shutil
from collections import deque
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np

from edge_el.station.announcer import Answered

RESERVE_BYTES = 200_000_000  # left free for the journal
_NAME = re.compile(r"\d{10,}-(fail|error)-[0-9a-f]{32}\.(png|tiff)")
log = logging.getLogger(__name__)


class KeptFrames:
    """Deletes only files that it named itself."""

    def __init__(self, folder: Path, budget_bytes: float) -> None:
        self.skipped = 0
        self._folder, self._budget = folder, budget_bytes
        self._waiting: queue.Queue[Answered] = queue.Queue(2)
        self._files: deque[tuple[Path, int]] = deque()
        self._failing = False
        with suppress(OSError):
            for path in sorted(folder.iterdir()):
                if _NAME.fullmatch(path.name):
                    self._files.append((path, _room(path.stat().st_size)))
        self._used = sum(size for _, size in self._files)

    def offer(self, part: Answered) -> None:
        if self._budget and part.frame and part.verdict != "pass":
            try:
                self._waiting.put_nowait(part)
            except queue.Full:
                self.skipped += 1

    def step(self, timeout: float = 0.2) -> None:
        try:
            self._keep(self._waiting.get(timeout=timeout))
        except queue.Empty:
            return
        except (OSError, cv2.error) as error:
            self.skipped += 1
            if not self._failing:
                log.warning("frames: cannot keep them in %s: %s", self._folder, error)
            self._failing = True
        else:
            self._failing = False

    def close(self) -> None:
        while not self._waiting.empty():
            self.step(0)

    def _keep(self, part: Answered) -> None:
        assert part.frame
        suffix = ".tiff" if part.frame.pixels.dtype == np.float32 else ".png"
        data = cv2.imencode(suffix, part.frame.pixels)[1].tobytes()
        size = _room(len(data))
        self._folder.mkdir(exist_ok=True)
        budget = min(
            self._budget, self._used + shutil.disk_usage(self._folder).free - RESERVE_BYTES
        )
        if size > self._budget:
            raise OSError("one frame is larger than journal.frames_mb")
        while self._files and self._used + size > budget:
            self._files[0][0].unlink(missing_ok=True)
            self._used -= self._files.popleft()[1]
        if size > budget:
            raise OSError("the disk is nearly full")
        path = self._folder / f"{part.sequence:010d}-{part.verdict}-{part.results[0].id}{suffix}"
        unfinished = self._folder / ".unfinished"
        unfinished.write_bytes(data)
        unfinished.replace(path)
        self._files.append((path, size))
        self._used += size


def _room(size: int) -> int:
    """A small file still takes a whole block."""
    return -(-size // 4096) * 4096
