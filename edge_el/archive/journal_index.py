"""The journal's table `parts`: one short row a result, so that a search reads no documents."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

from edge_el.archive.causes import causes_of, thermal_kind
from edge_el.files.text import printable

SLOT_S = 900  # every time zone, and every shift, begins on a quarter of an hour


class Facts(NamedTuple):
    """What is searched and counted of one result. Lists are words with a space between."""

    id: str = ""
    slot: int = 0
    name: str = ""  # the part id, or else the source, as `searchable` gives it
    product: str | None = None
    grade: str | None = None
    score: float | None = None  # the highest of its cells
    kinds: str = ""  # of all its defects
    causes: str = ""  # of its failure
    layout: str = ""  # "6x10"
    failed_cells: str = ""  # "row,col" of each rejected cell
    near_limit: bool = False  # it passed, but only just
    reference: bool = False  # a known part that was run to check the station


SCHEMA = (
    "CREATE TABLE parts (number INTEGER PRIMARY KEY, time TEXT, part_id TEXT, verdict TEXT,"
    " id TEXT, slot INTEGER, name TEXT, product TEXT, grade TEXT, score REAL, kinds TEXT,"
    " causes TEXT, layout TEXT, failed_cells TEXT, near_limit INTEGER, reference INTEGER)",
    "CREATE INDEX parts_by_id ON parts (id)",
    "CREATE INDEX parts_by_part_id ON parts (part_id)",
    "CREATE INDEX parts_by_time ON parts (slot, verdict, product, grade, reference)",
    "CREATE INDEX failed_parts ON parts (slot, product, causes, layout, failed_cells, reference,"
    " verdict) WHERE verdict = 'fail'",
)
_PUT = f"INSERT OR REPLACE INTO parts VALUES ({', '.join('?' * (4 + len(Facts._fields)))})"
# New results are indexed as they come and old ones newest first, so no counter is needed.
_NOT_INDEXED = "FROM results WHERE number < coalesce((SELECT min(number) FROM main.parts), 1 << 62)"


def searchable(text: str) -> str:
    return printable(text).casefold()


def slot_of(time: str) -> int:
    return int(datetime.fromisoformat(time.replace("Z", "+00:00")).timestamp() // SLOT_S)


def index_results(db: sqlite3.Connection, rows: Iterable[tuple[int, str, str, str, str]]) -> None:
    """Each row is a result's number, time, part id, verdict and document."""
    db.executemany(_PUT, ((*row[:4], *facts_of(row[4])) for row in rows))


def index_older_results(db: sqlite3.Connection, count: int) -> bool:
    """Index some of the results that an upgrade left. False means that there were none."""
    query = f"SELECT number, time, part_id, verdict, document {_NOT_INDEXED}"
    rows = db.execute(f"{query} ORDER BY number DESC LIMIT ?", (count,)).fetchall()
    index_results(db, rows)
    return bool(rows)


def is_complete(db: sqlite3.Connection) -> bool:
    return not db.execute(f"SELECT 1 {_NOT_INDEXED} LIMIT 1").fetchall()


def stand_in_for_index(db: sqlite3.Connection) -> None:
    """Let this connection work out `parts` as it reads: slower, but it writes nothing."""
    cached = lru_cache(maxsize=1)(facts_of)
    db.create_function("fact", 2, lambda document, n: cached(document)[n], deterministic=True)
    facts = ", ".join(f"fact(document, {n}) AS {name}" for n, name in enumerate(Facts._fields))
    db.execute(
        f"CREATE TEMP VIEW parts AS SELECT number, time, part_id, verdict, {facts} FROM results"
    )


def facts_of(document: str) -> Facts:
    """A document that cannot be read has no facts; whoever reads it in full reports it."""
    try:
        return _facts(json.loads(document))
    except (ValueError, TypeError, LookupError, AttributeError):
        return Facts()


def _facts(result: Mapping[str, Any]) -> Facts:
    cells, layout = result["cells"], result["layout"]
    failed = result["verdict"] == "fail"
    rejected = [cell for cell in cells if failed and cell["rejected"]]
    thermal = [thermal_kind(result)] if "thermal" in result else []
    return Facts(
        id=str(result["id"]),
        slot=slot_of(result["time"]),
        name=searchable(result["part_id"] or result["source"]),
        product=result.get("product") and printable(result["product"]),
        grade=result.get("grade") and printable(result["grade"]),
        score=max((cell["score"] for cell in cells if cell["score"] is not None), default=None),
        kinds=" ".join(thermal or sorted({d["kind"] for cell in cells for d in cell["defects"]})),
        causes=" ".join(causes_of(result)),
        layout=f"{layout['rows']}x{layout['cols']}" if layout else "",
        failed_cells=" ".join(f"{cell['row']},{cell['col']}" for cell in rejected),
        near_limit=bool(result.get("near_limits")),
        reference=bool(result.get("reference")),
    )
