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
_DAY_MINUTES = 24 * 60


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
        "cause": printable(search.cause),
        "borderline": review.borderline_score,
    }
    borderline = "near_limit" if review.borderline_score is None else "score >= :borderline"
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
        _lists("kinds", ":defect"): search.defect,
        f"verdict = 'fail' AND NOT reference AND {_lists('causes', ':cause')}": search.cause,
        _in_shift(search.shift, review.starts): search.shift,
        "reference": search.reference,
        "NOT reference": search.reference is False,
        f"number IN {REVIEWED}": search.review == "done",
        "number IN (SELECT result FROM reviews)": search.review == "ever",
        f"(verdict = 'fail' OR verdict = 'pass' AND {borderline}) AND NOT reference"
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
        "SELECT DISTINCT product, grade, causes, kinds FROM"
        f" (SELECT * FROM parts ORDER BY number DESC LIMIT {_RECENT_ROWS})"
    ).fetchall()
    return {
        "product": sorted({row[0] for row in rows if row[0]}),
        "grade": sorted({row[1] for row in rows if row[1]}),
        "cause": sorted({cause for row in rows for cause in row[2].split()}),
        "defect": sorted({kind for row in rows for kind in row[3].split()}),
    }


def statistics(db: sqlite3.Connection, where: Filter, shifts: Mapping[str, int]) -> Statistics:
    """`shifts` has the start of each, in minutes after local midnight."""
    found = Statistics(starts=shifts)
    _count_verdicts(db, where, shifts, found)
    failed = f"FROM parts WHERE verdict = 'fail' AND NOT reference AND {where.sql}"
    for causes, count in db.execute(f"SELECT causes, count(*) {failed} GROUP BY 1", where.values):
        found.causes.update(dict.fromkeys(causes.split(), count))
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
    each = ", ".join(f"sum(verdict = '{verdict}' AND NOT reference)" for verdict in VERDICTS)
    query = f"SELECT slot, sum(reference), {each} FROM parts"
    given = {name for name, value in where.values.items() if value}
    if given & {"text", "defect"} and not given & {"since", "until"}:
        query += " NOT INDEXED"  # every row must be read, which is slower by way of the index
    for slot, references, passed, failed, errors in db.execute(
        f"{query} WHERE {where.sql} GROUP BY slot ORDER BY slot", where.values
    ):
        found.references += references
        if not passed + failed + errors:
            continue
        clock = time.localtime(slot * SLOT_S)
        key = (clock[:3], bisect_right(starts, 60 * clock.tm_hour + clock.tm_min))
        sums = counts.setdefault(key, [0, 0, 0])
        sums[0] += passed
        sums[1] += failed
        sums[2] += errors
    for ((year, month, day), begun), sums in counts.items():
        date, verdicts = datetime(year, month, day), dict(zip(VERDICTS, sums, strict=True))
        # Before the day's first shift, the last shift of the day before is still at work.
        shift = (f"{date - timedelta(days=begun == 0):%Y-%m-%d}", names[begun - 1])
        found.verdicts.update(verdicts)
        found.days.setdefault(f"{date:%Y-%m-%d}", Counter()).update(verdicts)
        found.shifts.setdefault(shift, Counter()).update(verdicts)


def _lists(column: str, word: str) -> str:
    """In any letter case. The first test is quick, and spares most rows the exact one."""
    exact = f"instr(' ' || lower({column}) || ' ', ' ' || lower({word}) || ' ')"
    return f"{column} LIKE '%' || substr({word}, 1, 100) || '%' AND {exact}"


def _in_shift(name: str, starts: Mapping[str, int]) -> str:
    if name not in starts:
        return "0"
    minutes = min((start - starts[name] - 1) % _DAY_MINUTES + 1 for start in starts.values())
    local = f"strftime('%s', slot * {SLOT_S}, 'unixepoch', 'localtime') / 60"
    return f"({local} - {starts[name]}) % {_DAY_MINUTES} < {minutes}"


def _pair(text: str, separator: str) -> tuple[int, int]:
    first, second = text.split(separator)
    return int(first), int(second)
