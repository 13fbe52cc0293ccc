"""The journal's reviews. They are only ever added: an undo is a review that names another."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterable, Mapping
from typing import Any

from edge_el.archive.records import RefusalError, Review, ReviewConflictError

SCHEMA = (
    "CREATE TABLE reviews (number INTEGER PRIMARY KEY, result INTEGER NOT NULL,"
    " sequence INTEGER NOT NULL, stands INTEGER NOT NULL, sent INTEGER NOT NULL,"
    " document TEXT NOT NULL)",
    "CREATE INDEX reviews_by_result ON reviews (result, stands)",
    "CREATE INDEX reviews_by_sequence ON reviews (sequence)",
    "CREATE INDEX unsent_reviews ON reviews (number) WHERE NOT sent",
)
REVIEWED = "(SELECT result FROM reviews WHERE stands)"  # for `number IN ...`
_OPINION = ("verdict", "cells", "comment")
_Rows = list[tuple[int, bool, dict[str, Any]]]  # number, not withdrawn, document


def add_review(
    db: sqlite3.Connection, result: int, review: dict[str, Any], asked: Review
) -> dict[str, Any]:
    """Add it to the result of this number, unless another stands than `asked` replaces.

    Returns the stored record. A retry gets that of its first try, and adds nothing.
    """
    *_, below, top = [None, None, *_standing(_rows(db, result)).values()]
    if "replaces" not in asked.model_fields_set or asked.replaces == (top and top["review_id"]):
        _insert(db, result, review, stands=True)
        return review
    is_repeat = top and all(top[key] == review[key] for key in (*_OPINION, "by"))
    if top and is_repeat and asked.replaces == (below and below["review_id"]):
        return top
    raise ReviewConflictError(top)


def undo_review(
    db: sqlite3.Connection, result: int, undo: dict[str, Any], review_id: str | None
) -> dict[str, Any]:
    """Withdraw one review, and return the record of that. A retry with the id adds nothing.

    Without an id it is the caller's latest or, if they have none, the latest of all. The record
    carries the review that stands afterwards, so the last message is always the truth.
    """
    rows = _rows(db, result)
    standing = _standing(rows)
    own = [number for number, review in standing.items() if review["by"] == undo["by"]]
    if review_id is None:
        candidates = own or list(standing)
    else:
        for _, _, record in rows:
            if record["undoes"] == review_id:
                return record
        candidates = [n for n, review in standing.items() if review["review_id"] == review_id]
        if candidates and candidates[0] not in own:
            raise RefusalError(403, "that is someone else's review; save your own in its place")
    if not candidates:
        raise RefusalError(409, f"this part has no {'such ' * bool(review_id)}review to undo")
    record = undo | {"undoes": standing.pop(candidates[-1])["review_id"]}
    if standing:
        record |= {key: standing[max(standing)][key] for key in _OPINION}
    db.execute("UPDATE reviews SET stands = 0 WHERE number = ?", (candidates[-1],))
    _insert(db, result, record, stands=False)
    return record


def reviews_of(db: sqlite3.Connection, result: int) -> tuple[Any, list[Any]]:
    """The review that stands, or None, and all of them with their undos, oldest first."""
    rows = _rows(db, result)
    standing = _standing(rows)
    return standing[max(standing)] if standing else None, [review for _, _, review in rows]


def unsent_reviews(db: sqlite3.Connection, after: int, limit: int) -> list[tuple[int, str]]:
    query = "SELECT number, document FROM reviews WHERE number > ? AND NOT sent ORDER BY number"
    return db.execute(f"{query} LIMIT ?", (after, limit)).fetchall()


def mark_reviews_sent(db: sqlite3.Connection, numbers: Iterable[int]) -> None:
    db.executemany("UPDATE reviews SET sent = 1 WHERE number = ?", zip(numbers))


def _rows(db: sqlite3.Connection, result: int) -> _Rows:
    query = "SELECT number, stands, document FROM reviews WHERE result = ? ORDER BY number"
    return [(n, stands, json.loads(text)) for n, stands, text in db.execute(query, (result,))]


def _standing(rows: _Rows) -> dict[int, dict[str, Any]]:
    """Those that were not withdrawn. Each hides the ones before it."""
    return {number: review for number, stands, review in rows if stands}


def _insert(db: sqlite3.Connection, result: int, review: Mapping[str, Any], stands: bool) -> None:
    values = (result, review["sequence"], stands, json.dumps(review))
    db.execute("INSERT INTO reviews VALUES (NULL, ?, ?, ?, 0, ?)", values)
