"""Reading a journal from another process, whether or not its station runs."""

from __future__ import annotations

import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime, timedelta
from itertools import groupby, islice, takewhile
from pathlib import Path
from typing import Any

from edge_el.archive import journal_index, journal_reviews
from edge_el.archive.journal_file import (
    CHANGES_TABLE,
    FORMAT,
    JOURNAL,
    Progress,
    connect_to_read,
    is_damage,
    stored_document,
    stored_format,
    stored_progress,
    utc_text,
)
from edge_el.archive.journal_search import Filter, matching_numbers
from edge_el.errors import DataError

_BATCH = 100


def read_results(folder: Path) -> Iterator[dict[str, Any]]:
    """Every result as it was announced, in order."""
    with reading(folder) as db:
        for _, result in results_in_order(db, Filter("1", {})):
            yield result


def results_in_order(
    db: sqlite3.Connection, where: Filter, last: int | None = None
) -> Iterator[tuple[int, dict[str, Any]]]:
    """The number and the document of each result that matches, or of the `last` ones."""
    after, end = 0, stored_progress(db).number + 1
    if last and last < end:
        [after] = matching_numbers(db, where, (0, end), 1, newest_first=True, skip=last) or [0]
    # In batches, as one long read (into a pager, say) would let the station's log grow.
    while numbers := matching_numbers(db, where, (after, end), _BATCH, newest_first=False):
        yield from ((number, found) for number in numbers if (found := result_at(db, number)))
        after = numbers[-1]


def result_at(db: sqlite3.Connection, number: int) -> Any:
    """None if it has been pruned."""
    rows = db.execute("SELECT document FROM results WHERE number = ?", (number,)).fetchall()
    return stored_document(rows[0][0]) if rows else None


def read_recipes(folder: Path) -> dict[str, Any]:
    with reading(folder) as db:
        return {name: stored_document(text) for name, text in db.execute("SELECT * FROM recipes")}


def read_changes(folder: Path) -> list[dict[str, Any]]:
    """The changes of settings, oldest first: `time`, the last `sequence` before, and `what`."""
    with reading(folder) as db:
        rows = db.execute("SELECT time, sequence, what FROM changes ORDER BY rowid")
        return [dict(zip(("time", "sequence", "what"), row, strict=True)) for row in rows]


def latest_verdicts(folder: Path, day: date) -> Counter[str]:
    """Counted back from the newest result, for as long as they are of this local day.

    Reference parts are left out.
    """
    midnight = datetime(day.year, day.month, day.day)
    begin, end = utc_text(midnight), utc_text(midnight + timedelta(days=1))
    with reading(folder, whole=False) as db:
        table = "parts" if journal_index.is_complete(db) else "results"  # whose rows are long
        rows = db.execute(
            f"SELECT time, verdict FROM {table}"
            " WHERE number NOT IN (SELECT number FROM parts WHERE reference) ORDER BY number DESC"
        )
        return Counter(row[1] for row in takewhile(lambda row: begin <= row[0] < end, rows))


def newest_results(folder: Path, parts: int) -> list[dict[str, Any]]:
    """The results of this many parts, oldest first."""
    with reading(folder, whole=False) as db:
        newest = db.execute("SELECT sequence, document FROM results ORDER BY number DESC")
        by_part = islice(groupby(newest, key=lambda row: row[0]), parts)
        return [stored_document(document) for _, rows in by_part for _, document in rows][::-1]


def verify(folder: Path) -> Progress:
    """Read every page. Raises DataError if one is damaged."""
    with reading(folder) as db:
        if (finding := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(" ".join(finding.split()))
        return stored_progress(db)


@contextmanager
def reading(folder: Path, whole: bool = True) -> Iterator[sqlite3.Connection]:
    """A journal of any format, as the current one, without a change to the file.

    Unless `whole`, `parts` lacks the old results that the station has yet to index.
    """
    path = folder / JOURNAL
    if not path.exists():
        raise DataError(f"there is no journal in {folder} yet; `edge-el run` starts one")
    try:
        try:
            db = connect_to_read(path)
        except sqlite3.OperationalError:  # a reader without write access, while the station is off
            if Path(f"{path}-wal").exists():
                raise
            db = connect_to_read(path, "&immutable=1")
        with closing(db):
            db.execute("PRAGMA temp_store = MEMORY")
            found = stored_format(db, path)
            if found < 2:
                _stand_in_for_format_2(db)
            if found < FORMAT or (whole and not journal_index.is_complete(db)):
                journal_index.stand_in_for_index(db)
            yield db
    except sqlite3.Error as error:
        advice = (
            "stop the station and rename the file, and it starts a new one"
            if is_damage(error)
            else "run this as the station's user"
        )
        raise DataError(f"cannot read {path}: {error}; {advice}") from error


def _stand_in_for_format_2(db: sqlite3.Connection) -> None:
    db.execute(journal_reviews.SCHEMA[0].replace("CREATE", "CREATE TEMP"))
    if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'changes'").fetchall():
        db.execute(f"CREATE TEMP TABLE {CHANGES_TABLE}")
