"""The journal on disk: an SQLite file, and a plain list of the files taken that outlives it."""

from __future__ import annotations

import json
import sqlite3
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import astuple, dataclass
from datetime import datetime, timezone
from pathlib import Path
from typing import Any, TypeVar

from edge_el.archive import journal_index, journal_reviews
from edge_el.errors import ConfigError

FORMAT = 3
JOURNAL = "journal.sqlite"
_TAKEN = "taken.v1.txt"  # lines of "SEQUENCE KEY"
_FORMAT_1 = (
    "CREATE TABLE results (number INTEGER PRIMARY KEY, sequence INTEGER NOT NULL,"
    " time TEXT NOT NULL, part_id TEXT NOT NULL, verdict TEXT NOT NULL, document TEXT NOT NULL)",
    "CREATE TABLE recipes (checksum TEXT PRIMARY KEY, document TEXT NOT NULL)",
    "CREATE TABLE taken (key TEXT PRIMARY KEY) WITHOUT ROWID",
    "CREATE TABLE progress (number INTEGER NOT NULL, sequence INTEGER NOT NULL,"
    " sent INTEGER NOT NULL)",
    "INSERT INTO progress VALUES (0, 0, 0)",
)
CHANGES_TABLE = "changes (time TEXT NOT NULL, sequence INTEGER NOT NULL, what TEXT NOT NULL)"
# No step touches a result, so each is short on a journal of any size. The index fills afterwards.
_STEPS_TO_FORMAT = {
    1: _FORMAT_1,
    2: (f"CREATE TABLE IF NOT EXISTS {CHANGES_TABLE}", *journal_reviews.SCHEMA),
    3: ("DROP TABLE IF EXISTS parts", *journal_index.SCHEMA),
}
_PUT_RESULT = "INSERT OR REPLACE INTO results VALUES (?, ?, ?, ?, ?, ?)"
_PUT_RECIPE = "INSERT OR IGNORE INTO recipes VALUES (?, ?)"
_PUT_KEY = "INSERT OR IGNORE INTO taken VALUES (?)"
_ADVANCE = (
    "UPDATE progress SET number = max(number, ?), sequence = max(sequence, ?), sent = max(sent, ?)"
)
_Done = TypeVar("_Done")


@dataclass(frozen=True)
class Row:
    number: int  # counts results
    sequence: int  # counts parts; the modules of one frame share it
    time: str
    part_id: str
    verdict: str
    document: str
    key: str | None = None  # the camera's name for a stored picture
    content_key: str | None = None  # and its second name
    more_keys: tuple[str, ...] = ()  # those of the part's other tiles

    @property
    def keys(self) -> list[str]:
        return [key for key in (self.key, self.content_key, *self.more_keys) if key]


@dataclass(frozen=True)
class Progress:
    number: int
    sequence: int
    sent: int  # the last number that a broker acknowledged


@dataclass(frozen=True)
class Change:
    """A change of the station's settings."""

    time: str
    sequence: int  # the last part before it
    what: str
    recipes: Mapping[str, str]  # JSON by checksum


def utc_text(moment: datetime) -> str:
    """One fixed width, so that times compare as text."""
    return moment.astimezone(timezone.utc).isoformat(timespec="milliseconds")[:-6] + "Z"


def is_damage(error: BaseException) -> bool:
    """Corruption is the base class itself; a full or locked disk is one of its subclasses."""
    return type(error) is sqlite3.DatabaseError or "no such table" in str(error)


class JournalFile:
    """The one writer. Each method commits, with fsync, before it returns."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / JOURNAL
        self._db = sqlite3.connect(self._path, timeout=1, check_same_thread=False)
        self._db.text_factory = _lenient_text
        try:
            self._inode = self._path.stat().st_ino
            found = stored_format(self._db, self._path)
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = FULL")
            self._db.execute("PRAGMA journal_size_limit = 8000000")
            if found < FORMAT:
                self._upgrade(found)
            self.progress = stored_progress(self._db)
        except BaseException:
            self._db.close()
            raise

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._db.close()

    def is_in_place(self) -> bool:
        """SQLite goes on writing to a file that was deleted or replaced."""
        return self._path.exists() and self._path.stat().st_ino == self._inode

    def write(self, rows: Sequence[Row], progress: Progress, recipe: tuple[str, str]) -> None:
        keys = {key: row.sequence for row in rows for key in row.keys}
        with self._db:
            self._db.execute(_PUT_RECIPE, recipe)
            self._db.executemany(_PUT_RESULT, (astuple(row)[:6] for row in rows))
            journal_index.index_results(
                self._db, ((r.number, r.time, r.part_id, r.verdict, r.document) for r in rows)
            )
            self._db.executemany(_PUT_KEY, zip(keys))
            self._db.execute(_ADVANCE, astuple(progress))
        self._add_to_spare_list(keys)

    def write_keys(self, keys: Collection[str]) -> None:
        """Of files that have no result of their own."""
        with self._db:
            self._db.executemany(_PUT_KEY, zip(keys))
        self._add_to_spare_list(dict.fromkeys(keys, 0))

    def write_change(self, change: Change) -> None:
        with self._db:
            self._db.executemany(_PUT_RECIPE, change.recipes.items())
            if change.what:
                self._db.execute("INSERT INTO changes VALUES (?, ?, ?)", astuple(change)[:3])

    def commit(self, change: Callable[[sqlite3.Connection], _Done]) -> _Done:
        with self._db:
            return change(self._db)

    def index_older(self, seconds: float) -> bool:
        """Index older results for about this long. False means that all are indexed."""
        give_way = time.monotonic() + seconds
        with self._db:
            while journal_index.index_older_results(self._db, 10):
                if time.monotonic() > give_way:
                    return True
        return False

    def prune(self, max_bytes: float, up_to: int) -> int:
        """Delete one batch of the oldest results if the file is too large; returns how many.

        The results of a part that has been reviewed stay.
        """
        pages, free, size = (
            self._db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        if (pages - free) * size <= max_bytes:
            return 0
        oldest = self._db.execute(
            "SELECT number FROM results WHERE number <= ?"
            " AND sequence NOT IN (SELECT sequence FROM reviews) ORDER BY number LIMIT 20",
            (up_to,),
        ).fetchall()
        with self._db:
            for table in ("results", "parts"):
                self._db.executemany(f"DELETE FROM {table} WHERE number = ?", oldest)
        return len(oldest)

    def salvage(self, damaged: Path, with_unsent: bool) -> None:
        """Copy what can still be read of all but the results that are unreviewed and sent."""
        with suppress(sqlite3.Error), closing(connect_to_read(damaged)) as old:
            for table, put in (
                ("recipes", _PUT_RECIPE),
                ("taken", _PUT_KEY),
                ("changes", "INSERT INTO changes VALUES (?, ?, ?)"),
                ("reviews", "INSERT INTO reviews VALUES (?, ?, ?, ?, ?, ?)"),
            ):
                with self._db, suppress(sqlite3.Error):
                    self._db.executemany(put, old.execute(f"SELECT * FROM {table}"))
            with self._db:
                for number, sequence in self._db.execute(
                    "SELECT DISTINCT result, sequence FROM reviews"
                ).fetchall():
                    # No new result may get the number of a reviewed one.
                    self._db.execute(_ADVANCE, (number, sequence, 0))
                    while (row := self._salvage_result(old, number)) and _module_of(row):
                        number -= 1  # a part's picture is named after its first module
            last = stored_progress(old)
            with self._db:
                self._db.execute(_ADVANCE, astuple(last))
                for number in range(last.sent if with_unsent else last.number, last.number):
                    self._salvage_result(old, number + 1)
        self.progress = stored_progress(self._db)

    def _salvage_result(self, old: sqlite3.Connection, number: int) -> Any:
        with suppress(sqlite3.Error):
            for row in old.execute("SELECT * FROM results WHERE number = ?", (number,)):
                stored_document(row[-1])
                self._db.execute(_PUT_RESULT, row)
                return row
        return None

    def _add_to_spare_list(self, sequences: Mapping[str, int]) -> None:
        if sequences:
            with suppress(OSError), (self._folder / _TAKEN).open("a") as spare:
                spare.writelines(f"{sequence} {key}\n" for key, sequence in sequences.items())

    def _upgrade(self, found: int) -> None:
        """All or nothing. An empty file has format 0."""
        with self._db:
            self._db.execute("BEGIN")
            for step in range(found + 1, FORMAT + 1):
                for statement in _STEPS_TO_FORMAT[step]:
                    self._db.execute(statement)
            if found == 0:
                self._read_spare_list()
            self._db.execute(f"PRAGMA user_version = {FORMAT}")

    def _read_spare_list(self) -> None:
        """It keeps a new journal from taking the folder's old files for new parts."""
        with suppress(FileNotFoundError), (self._folder / _TAKEN).open("rb") as spare:
            for line in spare:
                sequence, _, key = line.rstrip(b"\n").partition(b" ")
                if sequence.isdigit() and len(sequence) < 18:
                    self._db.execute(_PUT_KEY, (key.decode(errors="replace"),))
                    self._db.execute(_ADVANCE, (0, int(sequence), 0))


class JournalReader:
    """The running station's own reads, which need not wait for a commit."""

    def __init__(self, folder: Path) -> None:
        self._db = connect_to_read(folder / JOURNAL)

    def close(self) -> None:
        self._db.close()

    def has_key(self, key: str) -> bool:
        return bool(self._db.execute("SELECT 1 FROM taken WHERE key = ?", (key,)).fetchall())

    def latest_part_ids(self, count: int) -> list[str]:
        query = "SELECT part_id FROM results ORDER BY number DESC LIMIT ?"
        return [str(row[0]) for row in reversed(self._db.execute(query, (count,)).fetchall())]

    def documents(self, after: int, up_to: int, limit: int) -> list[tuple[int, str]]:
        rows = self._db.execute(
            "SELECT number, document FROM results WHERE number > ? AND number <= ?"
            " ORDER BY number LIMIT ?",
            (after, up_to, limit),
        ).fetchall()
        for _, document in rows:
            stored_document(document)
        return rows

    def unsent_reviews(self, after: int, limit: int) -> list[tuple[int, str]]:
        return journal_reviews.unsent_reviews(self._db, after, limit)


def set_aside(folder: Path) -> Path:
    """Rename a damaged journal, with its side files. Nothing is deleted."""
    stamp = time.strftime("%Y%m%d-%H%M%S")
    earlier = len(list(folder.glob("journal.damaged-*.sqlite")))
    kept = folder / f"journal.damaged-{earlier + 1}-{stamp}.sqlite"
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            (folder / f"{JOURNAL}{suffix}").rename(f"{kept}{suffix}")
    return kept


def connect_to_read(path: Path, options: str = "") -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode=ro{options}"
    db = sqlite3.connect(uri, uri=True, timeout=2, check_same_thread=False)
    db.text_factory = _lenient_text
    try:
        db.execute("PRAGMA user_version").fetchall()
    except sqlite3.Error:
        db.close()
        raise
    return db


def stored_format(db: sqlite3.Connection, path: Path) -> int:
    found: int = db.execute("PRAGMA user_version").fetchall()[0][0]
    if found > FORMAT:
        raise ConfigError(
            f"{path} has journal format {found}, and this edge-el reads up to {FORMAT};"
            " upgrade edge-el, or choose another state_dir"
        )
    if found == 0 and db.execute("SELECT 1 FROM sqlite_master").fetchall():
        raise sqlite3.DatabaseError("the file is a database, but no journal")
    return found


def stored_progress(db: sqlite3.Connection) -> Progress:
    rows = db.execute("SELECT * FROM progress").fetchall()
    if len(rows) != 1 or [type(value) for value in rows[0]] != [int] * 3:
        raise sqlite3.DatabaseError("its counters are unreadable")
    return Progress(*rows[0])


def stored_document(document: str) -> Any:
    try:
        return json.loads(document.encode("ascii"))
    except (ValueError, AttributeError):
        raise sqlite3.DatabaseError("a stored result is unreadable") from None


def _module_of(row: Sequence[Any]) -> int:
    return int(stored_document(row[-1]).get("module", 0))


def _lenient_text(data: bytes) -> str:
    return data.decode(errors="replace")
