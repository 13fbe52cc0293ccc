"""The archive's pictures, within a disk budget. Their names tie them to their results."""

from __future__ import annotations

import logging
import os
import queue
import re
import shutil
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path

import cv2

from edge_el.archive.answered import Answered
from edge_el.config.records import JournalConfig, ReviewConfig
from edge_el.files.picture_writing import jpeg_file, lossless_file
from edge_el.frame import Frame

RESERVE_BYTES = 200_000_000  # left free for the journal
NOT_PASSED, PASSED, REVIEWED = "frames", "passed", "reviewed"  # folders in state_dir
_NAME = re.compile(r"\d{10,}-(pass|fail|error)-[0-9a-f]{32}\.(png|tiff|jpg)")
log = logging.getLogger(__name__)


def picture_stem(sequence: int, part_verdict: str, first_result_id: str) -> str:
    return f"{sequence:010d}-{part_verdict}-{first_result_id}"


def find_picture(state_dir: Path, stem: str) -> Path | None:
    folders = (REVIEWED, PASSED if "-pass-" in stem else NOT_PASSED)
    names = [name for end in ("png", "tiff", "jpg") if _NAME.fullmatch(name := f"{stem}.{end}")]
    paths = (state_dir / folder / name for folder in folders for name in names)
    return next(filter(os.path.isfile, paths), None)


class _Shelf:
    """The pictures of one folder, oldest first."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._files: deque[tuple[str, int]] = deque()
        with suppress(OSError):
            for path in sorted(folder.iterdir()):
                if _NAME.fullmatch(path.name):
                    self._files.append((path.name, _room(path.stat().st_size)))
        self.used = sum(size for _, size in self._files)

    def add(self, name: str, data: bytes) -> None:
        _write(self.folder / name, data)
        self._files.append((name, _room(len(data))))
        self.used += _room(len(data))

    def delete_oldest(self) -> None:
        (self.folder / self._files[0][0]).unlink(missing_ok=True)
        self.used -= self._files.popleft()[1]

    def forget(self, name: str) -> None:
        for entry in [entry for entry in self._files if entry[0] == name]:
            self._files.remove(entry)
            self.used -= entry[1]


class KeptFrames:
    """Deletes only files that it named itself, and never the picture of a reviewed part."""

    def __init__(self, state_dir: Path, journal: JournalConfig, review: ReviewConfig) -> None:
        self.skipped = 0
        self._state_dir, self._config, self._review = state_dir, journal, review
        self._budget = journal.frames_mb * 1e6
        self._waiting: queue.Queue[Answered] = queue.Queue(2)
        self._shelving = threading.Lock()
        self._not_passed, self._passed = _Shelf(state_dir / NOT_PASSED), _Shelf(state_dir / PASSED)
        self._reviewed_bytes, self._reviewed_as_of = 0, 0
        self._failing = False

    @property
    def problem(self) -> str | None:
        if self._reviewed_bytes <= self._config.reviewed_mb * 1e6:
            return None
        return (
            "the pictures of reviewed parts, which are never deleted, take more than"
            " journal.reviewed_mb; raise it, or save their cells with `edge-el results --cells`"
            f" and empty {self._state_dir / REVIEWED}"
        )

    def offer(self, part: Answered) -> None:
        if not (self._budget and part.frame):
            return
        # A clear pass takes no place in the queue that a failed part may need.
        if self._is_evidence(part) or (self._config.keep_passed and self._waiting.empty()):
            try:
                self._waiting.put_nowait(part)
            except queue.Full:
                self.skipped += 1
        elif self._config.keep_passed:
            self.skipped += 1

    def keep_reviewed(self, stem: str, in_memory: Frame | None) -> None:
        """Move a picture out of the budget's reach, if there still is one. Raises OSError."""
        folder = self._state_dir / REVIEWED
        with self._shelving:
            path = find_picture(self._state_dir, stem)
            if path and path.parent != folder:
                for shelf in (self._not_passed, self._passed):
                    shelf.forget(path.name)  # first, so that it is spared even if it cannot move
                folder.mkdir(exist_ok=True)
                shutil.move(path, folder / path.name)
            elif in_memory and not path:
                suffix, data = lossless_file(in_memory)
                _write(folder / f"{stem}{suffix}", data)

    def step(self, timeout: float = 0.2) -> None:
        self._measure_reviewed()
        try:
            self._keep(self._waiting.get(timeout=timeout))
        except queue.Empty:
            return
        except (OSError, cv2.error) as error:
            self.skipped += 1
            if not self._failing:
                log.warning("frames: cannot keep them in %s: %s", self._state_dir, error)
            self._failing = True
        else:
            self._failing = False

    def close(self) -> None:
        while not self._waiting.empty():
            self.step(0)

    def _is_evidence(self, part: Answered) -> bool:
        """A part that did not pass, or only just, is kept without loss. So is a reference."""
        if part.verdict != "pass" or part.reference:
            return True
        if (least := self._review.borderline_score) is None:
            return any(result.near_limits for result in part.results)
        return any((cell.score or 0) >= least for result in part.results for cell in result.cells)

    def _keep(self, part: Answered) -> None:
        assert part.frame
        if self._is_evidence(part):
            suffix, data = lossless_file(part.frame)
        else:
            suffix, data = ".jpg", jpeg_file(part.frame)
        stem = picture_stem(part.sequence, part.verdict, part.results[0].id)
        with self._shelving:
            if find_picture(self._state_dir, stem):  # it was reviewed while it waited
                return
            shelf = self._passed if part.verdict == "pass" else self._not_passed
            self._make_room(_room(len(data)), shelf)
            shelf.add(f"{stem}{suffix}", data)

    def _make_room(self, size: int, needy: _Shelf) -> None:
        """Either kind may use the whole budget, but cannot push the other below its half."""
        if size > self._budget:
            raise OSError("one frame is larger than journal.frames_mb")
        shelves = (self._passed, self._not_passed)
        free = shutil.disk_usage(self._state_dir).free - RESERVE_BYTES
        budget = min(self._budget, sum(shelf.used for shelf in shelves) + free)
        while sum(shelf.used for shelf in shelves) + size > budget:
            if not (filled := [shelf for shelf in shelves if shelf.used]):
                raise OSError("the disk is nearly full")
            max(filled, key=lambda shelf: shelf.used + size * (shelf is needy)).delete_oldest()

    def _measure_reviewed(self) -> None:
        """Again whenever the folder changes, since a user may empty it."""
        folder = self._state_dir / REVIEWED
        try:
            if (changed := folder.stat().st_mtime_ns) != self._reviewed_as_of:
                self._reviewed_bytes = sum(path.stat().st_size for path in folder.iterdir())
                self._reviewed_as_of = changed
        except OSError:
            self._reviewed_bytes = 0


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(exist_ok=True)
    unfinished = path.with_name(".unfinished")
    unfinished.write_bytes(data)
    unfinished.replace(path)


def _room(size: int) -> int:
    """A small file still takes a whole block."""
    return -(-size // 4096) * 4096
