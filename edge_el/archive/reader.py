"""A state_dir as one reads it: each result with its picture and its reviews."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from edge_el.archive import journal_index, journal_search
from edge_el.archive.journal_file import utc_text
from edge_el.archive.journal_queries import read_changes, reading, result_at, results_in_order
from edge_el.archive.journal_reviews import reviews_of
from edge_el.archive.kept_frames import find_picture, picture_stem
from edge_el.archive.records import Record, Search, Statistics
from edge_el.archive.state_dir import state_dir
from edge_el.config.station import StationConfig
from edge_el.files.text import printable

_NO_END = 1 << 62


class Archive:
    """Writes nothing, and works whether or not the station runs. Raises DataError."""

    def __init__(self, config: StationConfig) -> None:
        self.folder: Path = state_dir(config).absolute()
        self._review_config = config.review

    def in_order(self, search: Search, last: int | None = None) -> Iterator[Record]:
        with self._reading() as db:
            for number, result in results_in_order(db, self._filter(search), last):
                yield self._as_record(db, number, result)

    def find(
        self, search: Search, before: int | None, limit: int
    ) -> tuple[list[Record], int | None]:
        """Newest first, and the `before` of the next page if there is one."""
        with self._reading() as db:
            numbers = journal_search.matching_numbers(
                db, self._filter(search), (0, before or _NO_END), limit + 1, newest_first=True
            )
            records = self._records_at(db, numbers[:limit])
        return records, numbers[limit - 1] if numbers[limit:] else None

    def record(self, result_id: str) -> Record | None:
        if not (result_id := printable(result_id).lower()):
            return None
        with self._reading() as db:
            rows = db.execute("SELECT number FROM parts WHERE id = ?", (result_id,)).fetchall()
            return next(iter(self._records_at(db, [number for (number,) in rows[:1]])), None)

    def siblings(self, record: Record) -> list[Record]:
        """The results of all modules in its frame."""
        if record["modules"] == 1:
            return [record]
        first = record["number"] - record["module"]
        with self._reading() as db:
            return self._records_at(db, list(range(first, first + record["modules"])))

    def earlier(self, record: Record) -> Record | None:
        if not record["part_id"]:
            return None
        with self._reading() as db:
            numbers = db.execute(
                "SELECT number FROM parts WHERE part_id = ? AND number < ? AND verdict != 'error'"
                " ORDER BY number DESC",
                (printable(record["part_id"]), record["number"] - record["module"]),
            )
            for (number,) in numbers:
                if (result := result_at(db, number)) and result["module"] == record["module"]:
                    return self._as_record(db, number, result)
        return None

    def count(self, search: Search) -> int:
        with self._reading() as db:
            return journal_search.count_matching(db, self._filter(search))

    def statistics(self, search: Search) -> Statistics:
        with self._reading() as db:
            return journal_search.statistics(db, self._filter(search), self._review_config.starts)

    def choices(self) -> dict[str, list[str]]:
        with self._reading() as db:
            return journal_search.recent_choices(db)

    def is_indexed(self) -> bool:
        with reading(self.folder, whole=False) as db:
            return journal_index.is_complete(db)

    def changes(self, search: Search) -> list[dict[str, Any]]:
        """The changes of settings within the search's time."""
        return [
            change
            for change in read_changes(self.folder)
            if not (search.since and change["time"] < utc_text(search.since))
            and not (search.until and change["time"] >= utc_text(search.until))
        ]

    def _reading(self) -> AbstractContextManager[sqlite3.Connection]:
        return reading(self.folder)

    def _filter(self, search: Search) -> journal_search.Filter:
        return journal_search.filter_for(search, self._review_config)

    def _records_at(self, db: sqlite3.Connection, numbers: list[int]) -> list[Record]:
        return [self._as_record(db, n, found) for n in numbers if (found := result_at(db, n))]

    def _as_record(self, db: sqlite3.Connection, number: int, result: dict[str, Any]) -> Record:
        first = result_at(db, number - result["module"]) if result["module"] else result
        picture = first and find_picture(self.folder, stem_of(first))
        review, reviews = reviews_of(db, number)
        return result | {
            "number": number,
            "picture": picture and str(picture),
            "review": review,
            "reviews": reviews,
        }


def stem_of(first_result: Record) -> str:
    """The name, without its ending, of the picture in which this is module 0."""
    verdict = first_result.get("part_verdict") or first_result["verdict"]
    return picture_stem(first_result["sequence"], verdict, first_result["id"])
