"""The journal's reviews. They are only ever added: an undo is a review that names another."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterable, Mapping
from typing import Any

SCHEMA = (
    "CREATE TABLE reviews (number INTEGER PRIMARY KEY, result INTEGER NOT NULL,"
    " sequence INTEGER NOT NULL, stands INTEGER NOT NULL, sent INTEGER NOT NULL,"
    " document TEXT NOT NULL)",
    "CREATE INDEX reviews_by_result ON reviews (result, stands)",
    "CREATE INDEX reviews_by_sequence ON reviews (sequence)",
    "CREATE INDEX unsent_reviews ON reviews (number) WHERE NOT sent",
)
REVIEWED = "(SELECT result FROM reviews WHERE stands)"  # for `number IN ...`


def add_review(db: sqlite3.Connection, result: int, review: Mapping[str, Any]) -> None:
    """`result` is the number of the result that was reviewed."""
    _insert(db, result, review, stands=True)


def undo_review(
    db: sqlite3.Connection, result: int, undo: Mapping[str, Any]
) -> dict[str, Any] | None:
    """Withdraw the latest review that stands, if there is one, and return the record of that.

    The record carries what the review before it said, so the last message is always the truth.
    """
    query = "SELECT number, document FROM reviews WHERE result = ? AND stands ORDER BY number DESC"
    rows = db.execute(f"{query} LIMIT 2", (result,)).fetchall()
    if not rows:
        return None
    withdrawn, *earlier = (json.loads(document) for _, document in rows)
    record = {**undo, "undoes": withdrawn["review_id"]}
    for review in earlier:
        record |= {key: review[key] for key in ("verdict", "cells", "comment")}
    db.execute("UPDATE reviews SET stands = 0 WHERE number = ?", (rows[0][0],))
    _insert(db, result, record, stands=False)
    return record


def reviews_of(db: sqlite3.Connection, result: int) -> tuple[Any, list[Any]]:
    """The review that stands, or None, and all of them with their undos, oldest first."""
    query = "SELECT stands, document FROM reviews WHERE result = ? ORDER BY number"
    rows = [(stands, json.loads(text)) for stands, text in db.execute(query, (result,))]
    standing = [review for stands, review in rows if stands]
    return standing[-1] if standing else None, [review for _, review in rows]


def unsent_reviews(db: sqlite3.Connection, after: int, limit: int) -> list[tuple[int, str]]:
    query = "SELECT number, document FROM reviews WHERE number > ? AND NOT sent ORDER BY number"
    return db.execute(f"{query} LIMIT ?", (after, limit)).fetchall()


def mark_reviews_sent(db: sqlite3.Connection, numbers: Iterable[int]) -> None:
    db.executemany("UPDATE reviews SET sent = 1 WHERE number = ?", zip(numbers))


def _insert(db: sqlite3.Connection, result: int, review: Mapping[str, Any], stands: bool) -> None:
    values = (result, review["sequence"], stands, json.dumps(review))
    db.execute("INSERT INTO reviews VALUES (NULL, ?, ?, ?, 0, ?)", values)
