"""Searching and counting the journal's results, through its table `parts`."""

from __future__ import annotations

import sqlite3
import time
from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone
from typing import Any

from edge_el.archive.journal_file import utc_text
from edge_el.archive.journal_index import SLOT_S, searchable
from edge_el.archive.journal_reviews import REVIEWED
from edge_el.archive.records import VERDICTS, Search, Statistics
from edge_el.config.records import ReviewConfig
from edge_el.files.text import printable

_RECENT_ROWS = 5000


@dataclass(frozen=True)
class Filter:
    """The condition on a row of `parts`, with its named values."""

    sql: str
    values: Mapping[str, Any]


def filter_for(search: Search, review: ReviewConfig) -> Filter:
    if search.review == "waiting" and not search.since:
        search = replace(search, since=datetime.now(timezone.utc) - timedelta(review.queue_days))
    values = {
        "text": searchable(search.text.strip()),
        "part_id": search.part_id and printable(search.part_id),
        "verdicts": " ".join(search.verdicts),
        "product": printable(search.product),
        "grade": printable(search.grade),
        "defect": printable(search.defect),
        "borderline": review.borderline_score,
    }
    for name, moment in (("since", search.since), ("until", search.until)):
        if moment:
            values |= {name: utc_text(moment), f"{name}_slot": int(moment.timestamp() // SLOT_S)}
    # The slot finds the rows by an index. Only at the two ends must the exact time be read.
    conditions = {
        "instr(:verdicts, verdict)": search.verdicts,
        "part_id = :part_id": search.part_id is not None,
        "instr(name, :text)": values["text"],
        "slot >= :since_slot AND (slot > :since_slot OR time >= :since)": search.since,
        "slot <= :until_slot AND (slot < :until_slot OR time < :until)": search.until,
        "product = :product": search.product,
        "grade = :grade": search.grade,
        "instr(kinds, :defect)"  # quick, and it spares most rows the exact test
        " AND instr(' ' || kinds || ' ', ' ' || :defect || ' ')": search.defect,
        f"number IN {REVIEWED}": search.review == "done",
        "number IN (SELECT result FROM reviews)": search.review == "ever",
        "(verdict = 'fail' OR verdict = 'pass' AND score >= :borderline)"
        f" AND number NOT IN {REVIEWED}": search.review == "waiting",
    }
    return Filter(" AND ".join(sql for sql, wanted in conditions.items() if wanted) or "1", values)


def matching_numbers(
    db: sqlite3.Connection,
    where: Filter,
    between: tuple[int, int],
    limit: int,
    *,
    newest_first: bool,
    skip: int = 0,
) -> list[int]:
    """`between` leaves out both its ends. Walking in order stops as soon as a page is full."""
    query = (
        f"SELECT number FROM parts NOT INDEXED WHERE number > :low AND number < :high"
        f" AND {where.sql} ORDER BY number {'DESC' if newest_first else ''} LIMIT :n OFFSET :skip"
    )
    values = {**where.values, "low": between[0], "high": between[1], "n": limit, "skip": skip}
    return [number for (number,) in db.execute(query, values)]


def count_matching(db: sqlite3.Connection, where: Filter) -> int:
    query = f"SELECT count(*) FROM parts WHERE {where.sql}"
    return int(db.execute(query, where.values).fetchone()[0])


def recent_choices(db: sqlite3.Connection) -> dict[str, list[str]]:
    rows = db.execute(
        "SELECT DISTINCT product, grade, kinds FROM"
        f" (SELECT product, grade, kinds FROM parts ORDER BY number DESC LIMIT {_RECENT_ROWS})"
    ).fetchall()
    return {
        "product": sorted({product for product, _, _ in rows if product}),
        "grade": sorted({grade for _, grade, _ in rows if grade}),
        "defect": sorted({kind for _, _, kinds in rows for kind in kinds.split()}),
    }


def statistics(db: sqlite3.Connection, where: Filter, shifts: Mapping[str, int]) -> Statistics:
    """`shifts` has the start of each, in minutes after local midnight."""
    found = Statistics()
    _count_verdicts(db, where, shifts, found)
    failed = f"FROM parts WHERE verdict = 'fail' AND {where.sql}"
    query = f"SELECT failed_kinds, count(*) {failed} GROUP BY 1"
    for kinds, count in db.execute(query, where.values):
        for kind in kinds.split() or ["other"]:
            found.kinds[kind] += count
    words: dict[tuple[str, str], Counter[str]] = {}
    query = f"SELECT product, layout, group_concat(failed_cells, ' ') {failed}"
    # In groups of at most 16,384 results, so that memory stays flat however many have failed.
    for product, layout, cells in db.execute(f"{query} GROUP BY 1, 2, number >> 14", where.values):
        if layout not in ("", "1x1"):
            words.setdefault((product or "", layout), Counter()).update(cells.split())
    for (product, layout), counts in words.items():
        places = Counter({_pair(word, ","): count for word, count in counts.items()})
        if places:
            found.places[(product, *_pair(layout, "x"))] = places
    return found


def _count_verdicts(
    db: sqlite3.Connection, where: Filter, shifts: Mapping[str, int], found: Statistics
) -> None:
    names = sorted(shifts, key=shifts.__getitem__)
    starts = sorted(shifts.values())
    counts: dict[tuple[tuple[int, ...], int], list[int]] = {}  # by day, and shifts begun that day
    query = "SELECT slot, count(*), sum(verdict = 'fail'), sum(verdict = 'error') FROM parts"
    given = {name for name, value in where.values.items() if value}
    if given & {"text", "defect"} and not given & {"since", "until"}:
        query += " NOT INDEXED"  # every row must be read, which is slower by way of the index
    for slot, total, failed, errors in db.execute(
        f"{query} WHERE {where.sql} GROUP BY slot ORDER BY slot", where.values
    ):
        clock = time.localtime(slot * SLOT_S)
        key = (clock[:3], bisect_right(starts, 60 * clock.tm_hour + clock.tm_min))
        sums = counts.setdefault(key, [0, 0, 0])
        sums[0] += total - failed - errors
        sums[1] += failed
        sums[2] += errors
    for ((year, month, day), begun), sums in counts.items():
        date, verdicts = datetime(year, month, day), dict(zip(VERDICTS, sums, strict=True))
        # Before the day's first shift, the last shift of the day before is still at work.
        shift = (f"{date - timedelta(days=begun == 0):%Y-%m-%d}", names[begun - 1])
        found.verdicts.update(verdicts)
        found.days.setdefault(f"{date:%Y-%m-%d}", Counter()).update(verdicts)
        found.shifts.setdefault(shift, Counter()).update(verdicts)


def _pair(text: str, separator: str) -> tuple[int, int]:
    first, second = text.split(separator)
    return int(first), int(second)
