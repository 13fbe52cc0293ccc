"""Results on their way to disk and on to the broker, through a full, slow or damaged disk."""

from __future__ import annotations

import logging
import math
import sqlite3
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from concurrent.futures import TimeoutError as NotInTime
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path
from typing import Any, TypeVar

from edge_el.archive.journal_file import (
    JOURNAL,
    Change,
    JournalFile,
    JournalReader,
    Progress,
    Row,
    is_damage,
    set_aside,
    utc_text,
)
from edge_el.archive.journal_reviews import mark_reviews_sent
from edge_el.archive.sequence_mark import SequenceMark
from edge_el.config.records import JournalConfig
from edge_el.errors import DataError, EdgeElError

MAX_HELD = 2000
_RETRY_S = 1.0
_INDEX_S, _INDEX_REST_S = 0.02, 0.08  # indexing an old journal takes a fifth of a core
_COMMIT_S = 10.0
_REPLACE_AGAIN_S = 60.0
_FAILURES = (sqlite3.Error, OSError, EdgeElError)
log = logging.getLogger(__name__)
Found = TypeVar("Found")


class Journal:
    """Rows are held in memory until the writer's thread, which calls `step`, has committed them."""

    def __init__(
        self, folder: Path, config: JournalConfig, recipe: tuple[str, str], keep_unsent: bool
    ) -> None:
        self.problem: str | None = None  # why results cannot be written now
        self.damage: str | None = None  # what was set aside since the start
        self.lost = 0  # results that overflowed the memory while the disk could not take them
        self._folder, self._config, self._recipe = folder, config, recipe
        self._keep_unsent = keep_unsent
        self._changed = threading.Condition()
        self._held: dict[int, Row] = {}
        self._bare_keys: set[str] = set()  # of files without a result, until they are written
        self._lost_keys: set[str] = set()
        self._changes: list[Change] = []  # of the settings, until they are written
        self._requests: list[tuple[Callable[[sqlite3.Connection], Any], Future[Any]]] = []
        self._sent_reviews: set[int] = set()  # until that is written
        self._indexing = True
        self._offered = self._attempted = 0  # calls of `record`, and those the writer has tried
        self._reader_lock = threading.RLock()
        self._reader: JournalReader | None = None
        self._file: JournalFile | None = None
        self._damage_found: sqlite3.Error | None = None
        self._replaced_at = -math.inf
        self._pruning = False
        try:
            self._saved = self._open().progress
        except (sqlite3.Error, OSError) as error:
            raise DataError(self._describe(error)) from error
        self._mark = SequenceMark(folder)
        self.number, self.sequence = self._saved.number, max(self._saved.sequence, self._mark.last)
        self.sent, self._released = self._saved.sent, self._saved.number

    def record(self, rows: Sequence[Row], timeout: float) -> bool:
        """Whether they reached the disk in time. If not, they follow when it can take them.

        Until `release`, recording the same numbers again replaces them.
        """
        with self._changed:
            self._held.update((row.number, row) for row in rows)
            self.number, self.sequence = rows[-1].number, rows[-1].sequence
            while len(self._held) > max(MAX_HELD, len(rows)):
                self._lost_keys.update(self._held.pop(min(self._held)).keys)
                self.lost += 1
            self._offered = offer = self._offered + 1
            self._changed.notify_all()
            if not self._changed.wait_for(lambda: self._attempted >= offer, timeout):
                self._mark.advance_without_waiting(self.sequence)
            return self.number not in self._held

    def release(self) -> None:
        """What has been recorded is final, and may be sent."""
        self._released = self.number

    def has_key(self, key: str) -> bool:
        with self._changed:
            held = any(key in row.keys for row in self._held.values())
            if held or key in self._lost_keys or key in self._bare_keys:
                return True
        return self._read(lambda reader: reader.has_key(key))

    def remember(self, keys: Sequence[str]) -> None:
        """The keys of a file that gets no result. They are saved within a second."""
        with self._changed:
            self._bare_keys.update(keys)

    def record_change(self, what: str, recipes: Mapping[str, str] | None = None) -> None:
        """Note that the settings changed now. It does not block, and is saved within a second.

        `recipes` holds the JSON of each recipe that results may carry from now on, by checksum.
        With an empty `what`, only the recipes are saved.
        """
        time_text = utc_text(datetime.now(timezone.utc))
        with self._changed:
            self._changes.append(Change(time_text, self.sequence, what, dict(recipes or {})))

    def latest_part_ids(self, count: int) -> list[str]:
        """Oldest first."""
        try:
            return self._read(lambda reader: reader.latest_part_ids(count))
        except DataError:
            return []

    def results_after(self, number: int, limit: int) -> list[tuple[int, str]]:
        with self._changed:
            released = self._released
            held = [row for n, row in sorted(self._held.items()) if number < n <= released]
        up_to = held[0].number - 1 if held else released
        try:
            stored = up_to > number and self._read(lambda r: r.documents(number, up_to, limit))
        except DataError:
            return []
        return stored or [(row.number, row.document) for row in held[:limit]]

    def mark_sent(self, number: int) -> None:
        """Saved within a second. A crash before then only means that it is sent again."""
        self.sent = number

    def commit(self, change: Callable[[sqlite3.Connection], Found]) -> Found:
        """Have the writer make this change, after any waiting result.

        Raises DataError, or the change's own EdgeElError.
        """
        done: Future[Found] = Future()
        with self._changed:
            self._requests.append((change, done))
            self._changed.notify_all()
        with suppress(NotInTime):
            return done.result(_COMMIT_S)
        if done.cancel():
            raise DataError("the journal's disk is too slow; nothing was saved")
        return done.result()

    def reviews_after(self, number: int, limit: int) -> list[tuple[int, str]]:
        """Those that no broker has acknowledged: numbers and JSON documents, in order."""
        try:
            return self._read(lambda reader: reader.unsent_reviews(number, limit))
        except DataError:
            return []

    def mark_review_sent(self, number: int) -> None:
        with self._changed:
            self._sent_reviews.add(number)

    def step(self) -> None:
        rest_s = _INDEX_REST_S if self._indexing and not self.problem else _RETRY_S
        with self._changed:
            self._changed.wait_for(
                lambda: self._offered > self._attempted or self._requests, rest_s
            )
            offer, rows = self._offered, list(self._held.values())
            progress = Progress(self.number, self.sequence, self.sent)
        written = self._save(rows, progress)
        with self._changed:
            for row in rows if written else ():
                if self._held.get(row.number) is row:
                    del self._held[row.number]
            self._attempted = offer
            self._changed.notify_all()
        if written and rows:
            self._attempt(self._prune)
        elif written and self._indexing:
            self._attempt(self._index_older)
        self._serve_request()

    def close(self) -> None:
        """Call once the writer's thread has ended."""
        rows, progress = list(self._held.values()), Progress(self.number, self.sequence, self.sent)
        if not self._save(rows, progress) and rows:
            log.error("journal: %d results were never written", len(rows))
        self._close_files()

    def _save(self, rows: Sequence[Row], progress: Progress) -> bool:
        written = self._attempt(lambda: self._write(rows, progress))
        # Only now: a kill before the write would leave a gap, which reads as a lost part.
        self._mark.advance(progress.sequence, sync=not written)
        return written

    def _attempt(self, action: Callable[[], None]) -> bool:
        for _ in range(2):  # after damage, the second try is on a new file
            try:
                action()
            except _FAILURES as error:
                if isinstance(error, sqlite3.Error) and is_damage(error):
                    self._damage_found = error
                    continue
                if (problem := self._describe(error)) != self.problem:
                    log.error("journal: %s", problem)
                self.problem = problem
                return False
            if self.problem:
                log.info("journal: working again")
            self.problem = None
            return True
        self.problem = self._describe(self._damage_found)
        return False

    def _write(self, rows: Sequence[Row], progress: Progress) -> None:
        if self._file is None or self._damage_found or not self._file.is_in_place():
            self._file = self._open()
        while self._changes:  # first, so that no result is on disk without its recipe
            self._file.write_change(self._changes[0])
            with self._changed:
                del self._changes[0]
        if rows or progress != self._saved:
            self._file.write(rows, progress, self._recipe)
            self._saved = progress
        with self._changed:
            keys = set(self._bare_keys)
        if keys:
            self._file.write_keys(keys)
            with self._changed:
                self._bare_keys -= keys
        with self._changed:
            reviews = set(self._sent_reviews)
        if reviews:
            self._file.commit(lambda db: mark_reviews_sent(db, reviews))
            with self._changed:
                self._sent_reviews -= reviews

    def _index_older(self) -> None:
        self._indexing = bool(self._file and self._file.index_older(_INDEX_S))

    def _serve_request(self) -> None:
        """Its failure is the caller's, and does not put the station in state `fault`."""
        with self._changed:
            if not self._requests:
                return
            change, done = self._requests.pop(0)
        if not done.set_running_or_notify_cancel():
            return
        try:
            if self.problem or not self._file:
                raise sqlite3.OperationalError("it takes no results either")
            done.set_result(self._file.commit(change))
        except EdgeElError as refusal:
            done.set_exception(refusal)
        except Exception as error:
            done.set_exception(DataError(self.problem or self._describe(error)))

    def _prune(self) -> None:
        if not self._file or self._config.max_mb is None:
            return
        up_to = self.sent if self._keep_unsent else self._released
        give_way = time.monotonic() + 0.05
        while self._file.prune(self._config.max_mb * 1e6, up_to) and time.monotonic() < give_way:
            if not self._pruning:
                log.info("journal: it has reached journal.max_mb; the oldest results now go")
            self._pruning = True

    def _open(self) -> JournalFile:
        with self._reader_lock:
            vanished = self._file is not None and not self._damage_found
            self._close_files()
            self._indexing = True
            if vanished:
                self._note_damage(f"{self._folder / JOURNAL} was removed while in use")
            try:
                if self._damage_found:
                    raise self._damage_found
                self._file = JournalFile(self._folder)
            except sqlite3.Error as error:
                if not is_damage(error):
                    raise
                if time.monotonic() < self._replaced_at + _REPLACE_AGAIN_S:
                    raise  # a failing card would otherwise fill up with damaged files
                self._replaced_at = time.monotonic()
                kept = set_aside(self._folder)
                self._damage_found = None
                self._note_damage(f"the journal was damaged ({error}); it is kept as {kept}")
                self._file = JournalFile(self._folder)
                self._file.salvage(kept, self._keep_unsent)
            return self._file

    def _note_damage(self, message: str) -> None:
        self.damage = message
        log.error("journal: %s", message)

    def _close_files(self) -> None:
        with self._reader_lock:
            for connection in (self._reader, self._file):
                if connection:
                    connection.close()
            self._reader = self._file = None

    def _read(self, query: Callable[[JournalReader], Found]) -> Found:
        with self._reader_lock:
            try:
                self._reader = self._reader or JournalReader(self._folder)
                return query(self._reader)
            except sqlite3.Error as error:
                if is_damage(error) and self._file:
                    self._damage_found = error
                raise DataError(f"cannot read the journal: {error}") from error

    def _describe(self, error: BaseException | None) -> str:
        return (
            f"cannot write {self._folder / JOURNAL}: {error};"
            " check the free space and the permissions there"
        )
