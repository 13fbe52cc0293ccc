"""A watched folder as a camera. Each image file ends as one capture or as one counted loss."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from edge_el.cameras.base import (
    REMEMBERED,
    Camera,
    CameraError,
    Capture,
    Objection,
    Remember,
    Seen,
    keep_latest,
)
from edge_el.cameras.fingerprint import Fingerprint, fingerprint, start_keys
from edge_el.cameras.folder_watch import Change, FolderWatch, Version, file_key
from edge_el.config.camera import FolderConfig
from edge_el.errors import FrameError
from edge_el.files.picture_folders import is_image
from edge_el.files.pictures import read_frame
from edge_el.files.text import printable

POLL_S = 0.04
_RETRY_S = 1.0
_LOOK_AHEAD_S = 0.05  # at a time, so that a long queue does not keep the camera from its next file
_LOGGED_BY_NAME = 100  # of one batch of lost files
log = logging.getLogger(__name__)


@dataclass
class _File:
    version: Version
    inode: int
    arrived: float  # these three on the monotonic clock
    unchanged_since: float
    due: float
    examined: bool = False
    fingerprint: Fingerprint | None = None  # of the last version that was examined


class FolderCamera(Camera):
    has_files = True

    def __init__(self, config: FolderConfig, seen: Seen, remember: Remember, tables: bool) -> None:
        self._lost = 0
        self._config, self._tables = config, tables
        self._seen, self._remember = seen, remember
        self._watch: FolderWatch | None = None
        self._waiting: dict[str, _File] = {}  # in order of arrival
        self._given: dict[str, _File] = {}  # the latest, which may not be in the journal yet
        self._ended: dict[str, Fingerprint] = {}  # an error or a loss, though perhaps not yet whole
        self._trigger: float | None = None
        self._since_trigger: list[str] = []

    @property
    def queue_length(self) -> int:
        return len(self._waiting)

    @property
    def lost(self) -> int:
        return self._lost

    def open(self) -> None:
        if self._watch is None:
            self._poll()

    def close(self) -> None:
        # What is known of the folder stays: going through a big one again would take seconds.
        self._waiting = self._given | self._waiting
        self._given, self._trigger = {}, None

    def grab(
        self, timeout: float, after: float | None = None, objection: Objection | None = None
    ) -> Capture | None:
        deadline = time.monotonic() + timeout
        while True:
            self._poll()
            while name := self._next_due(after):
                if capture := self._take(name):
                    if not (reason := objection and objection(capture.path)):
                        return capture
                    self.reject(capture, reason)
                if time.monotonic() >= deadline:
                    return None
            remaining = deadline - time.monotonic()
            if remaining <= 0:
                return None
            time.sleep(min(POLL_S, remaining))

    def look_ahead(self) -> None:
        self._poll()
        leave = time.monotonic() + _LOOK_AHEAD_S
        for name in [name for name, file in reversed(self._waiting.items()) if not file.examined]:
            self._examine(name)
            if time.monotonic() > leave:
                return

    def drop_earlier(self, moment: float) -> None:
        self._poll()
        now = time.monotonic()
        names = [
            n for n, file in self._waiting.items() if file.arrived < moment and file.due <= now
        ]
        for name in names[-REMEMBERED:]:
            self._examine(name)
        files = {name: self._waiting.pop(name) for name in names if name in self._waiting}
        self._end_unjudged(files, "it came while no trigger was waiting for a file")

    def reject(self, capture: Capture, reason: str) -> None:
        name, file = capture.path, self._given.get(capture.path)
        if file and file_key(name, file.version) == capture.key:
            self._end_unjudged({name: self._given.pop(name)}, reason)
        else:  # it has changed or gone since
            self._lost += 1
            log.warning("camera: %s was not judged: %s", printable(name), printable(reason))

    def read_again(self, capture: Capture) -> Capture:
        path = self._config.path / capture.path
        try:
            frame, status = read_frame(path), path.stat()
            if file_key(capture.path, (status.st_size, status.st_mtime_ns)) == capture.key:
                return replace(capture, frame=frame)
        except (FrameError, OSError):
            pass
        return replace(capture, fault=f"{printable(path.name)} changed or went while it waited")

    def _poll(self) -> None:
        is_new = self._watch is None
        self._watch = self._watch or FolderWatch(self._config.path, self._config.subfolders)
        self._follow(self._watch.changes, lists_all=is_new)

    def _follow(self, look: Callable[[], list[Change]], lists_all: bool = False) -> None:
        watch, self._watch = self._watch, None
        try:
            changes = look()
        except OSError as error:
            raise CameraError(
                f"cannot read the folder {self._config.path}: {error.strerror or error}; "
                "create or mount it, or correct camera.path"
            ) from error
        gone = [change.name for change in changes if change.version is None]
        if lists_all:
            gone = list(self._waiting.keys() - {change.name for change in changes})
        for change in changes:
            self._given.pop(change.name, None)
            if change.is_twin:  # not lost: its part is judged by the developed picture
                self._waiting.pop(change.name, None)
        left = {name: self._waiting.pop(name) for name in gone if name in self._waiting}
        former_names = {(file.inode, file.version): name for name, file in left.items()}
        for change in changes:
            if change.version is None:
                continue
            if former_name := former_names.pop((change.inode, change.version), None):
                if change.name in self._waiting:
                    self._drop_overwritten(change.name)
                self._waiting[change.name], self._trigger = left.pop(former_name), None
            self._note(change, change.version)
        self._count_lost(left, "it was moved away or deleted before its turn")
        self._watch = watch  # only now: had `seen` raised, these changes would have been lost

    def _note(self, change: Change, version: Version) -> None:
        name, now = change.name, time.monotonic()
        file = _File(version, change.inode, change.arrived, now, now + self._config.settle_s)
        if before := self._waiting.get(name):
            if before.version == version:
                return
            if self._is_overwritten(name, before, file):
                self._drop_overwritten(name)
            else:  # a file belongs to the moment at which its writing began
                arrived = min(file.arrived, before.arrived)
                file = replace(file, arrived=arrived, fingerprint=before.fingerprint)
        if self._seen(file_key(name, version)):
            self._waiting.pop(name, None)
            return
        if name not in self._waiting:
            self._trigger = None
        self._waiting[name] = file

    def _is_overwritten(self, name: str, before: _File, after: _File) -> bool:
        if before.version[0] == 0:  # some writers claim the name with an empty file
            return False
        if before.fingerprint:
            return not before.fingerprint.is_start_of(self._config.path / name)
        return after.inode != before.inode or after.version[0] < before.version[0]

    def _drop_overwritten(self, name: str) -> None:
        self._count_lost({name: self._waiting.pop(name)}, "it was overwritten before its turn")

    def _next_due(self, after: float | None) -> str | None:
        now = time.monotonic()
        if after is None:
            return next((name for name, file in self._waiting.items() if file.due <= now), None)
        if self._trigger != after:  # go through all the earlier files once, not at each poll
            self._trigger = after
            self._since_trigger = [n for n, file in self._waiting.items() if file.arrived >= after]
        for name in self._since_trigger:
            file = self._waiting.get(name)
            if file and file.arrived >= after and file.due <= now:
                return name
        return None

    def _examine(self, name: str) -> None:
        """Take the file's fingerprint, and take it out of the queue unless it is a new picture."""
        file, path = self._waiting[name], self._config.path / name
        if self._seen(file_key(name, file.version)):
            del self._waiting[name]
            return
        if file.examined:
            return
        found = fingerprint(path, file.version)
        file.examined, file.fingerprint = True, found or file.fingerprint
        if found is None:  # reading it will tell why
            return
        if not self._is_image(name):
            del self._waiting[name]
        elif self._seen(found.key):
            self._pass_over(name, "it was only renamed or touched")
        elif self._was_given_up(name, found):
            self._note_given_up(name, found)
            self._pass_over(name, "its writing went on after it was given up; see camera.give_up_s")
        else:
            self._ended.pop(name, None)

    def _was_given_up(self, name: str, found: Fingerprint) -> bool:
        """Whether this is more of a file that had ended as an error or a loss."""
        path = self._config.path / name
        if not self._seen(found.given_up_key):
            starts = []
        else:  # perhaps before a restart
            starts = [k for k in start_keys(path) if self._seen(k) and not self._seen(f"{k}+")]
        # Each counts once, or else a short start would fit every later picture in that file.
        self._remember([f"{key}+" for key in starts if key != found.start_key])
        return self._ended[name].is_start_of(path) if name in self._ended else bool(starts)

    def _note_given_up(self, name: str, found: Fingerprint) -> None:
        keep_latest(self._ended, name, found)
        self._remember([found.given_up_key, found.start_key])

    def _take(self, name: str) -> Capture | None:
        self._examine(name)
        if not (file := self._waiting.get(name)):
            return None
        path, frame, fault = self._config.path / name, None, None
        wanted = self._is_image(name)
        try:
            frame = read_frame(path) if wanted else None
        except FrameError as error:
            fault = str(error)
        watch = self._watch
        assert watch
        self._follow(lambda: watch.changes_of(name))
        if self._waiting.get(name) is not file:  # it changed or went while it was read
            return None
        now, give_up = time.monotonic(), file.unchanged_since + self._config.give_up_s
        if fault and now < give_up:  # its writer may only have paused
            file.due = min(now + _RETRY_S, give_up)
            return None
        del self._waiting[name]
        if not wanted:
            return None
        keep_latest(self._given, name, file)
        if fault and file.fingerprint:
            self._note_given_up(name, file.fingerprint)
        key, modified = file_key(name, file.version), file.version[1] / 1e9
        content_key = file.fingerprint.key if file.fingerprint else None
        return Capture(path.name, frame, fault, key, content_key, name, modified=modified)

    def _is_image(self, name: str) -> bool:
        return is_image(self._config.path / name, tables=self._tables)

    def _pass_over(self, name: str, reason: str) -> None:
        self._remember(_keys(name, self._waiting.pop(name)))
        log.info("camera: %s is not a new part: %s", printable(name), reason)

    def _end_unjudged(self, files: dict[str, _File], reason: str) -> None:
        """For files that stay in the folder, and so must not be counted again after a restart."""
        for name in self._count_lost(files, reason):
            file = files[name]
            self._remember(_keys(name, file))
            if file.fingerprint:
                self._note_given_up(name, file.fingerprint)

    def _count_lost(self, files: dict[str, _File], reason: str) -> list[str]:
        names = [
            name
            for name, file in files.items()
            if (file.fingerprint or self._is_image(name))
            and not any(map(self._seen, _keys(name, file)))
        ]
        self._lost += len(names)
        for name in names[:_LOGGED_BY_NAME]:
            log.warning("camera: %s was not judged: %s", printable(name), printable(reason))
        if more := names[_LOGGED_BY_NAME:]:
            log.warning("camera: nor were %d more files, up to %s", len(more), printable(more[-1]))
        return names


def _keys(name: str, file: _File) -> list[str]:
    return [file_key(name, file.version), *([file.fingerprint.key] if file.fingerprint else [])]
