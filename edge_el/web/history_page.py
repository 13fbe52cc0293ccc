"""Yield, the Pareto of causes and the map of failing positions, for the page and the report."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import accumulate
from typing import Any

from edge_el.archive.records import Readable, Search, Statistics
from edge_el.result import row_letters
from edge_el.web.templating import STATIC, render

_PERIODS_SHOWN = 400
_MAPS_SHOWN = 12
_SHADES = 5
_REPORT_PARTS = 500


@dataclass(frozen=True)
class Yield:
    """The share of judged results that passed. An error was not judged."""

    name: str
    counts: Mapping[str, int]
    query: Mapping[str, str] = field(default_factory=dict)  # narrows the search to these results

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    @property
    def percent(self) -> float | None:
        """Rounded down, so that 100.0 means that none failed."""
        judged = self.counts["pass"] + self.counts["fail"]
        return self.counts["pass"] * 1000 // judged / 10 if judged else None


def charts(found: Statistics, search: Search) -> dict[str, Any]:
    """What `charts.html` draws. Days and shifts have the newest first."""
    by_name: dict[str, Counter[str]] = {}
    for (_, name), counts in found.shifts.items():
        by_name.setdefault(name, Counter()).update(counts)
    days, shifts = list(found.days.items())[::-1], list(found.shifts.items())[::-1]
    layouts = sorted(found.places.items(), key=lambda item: -item[1].total())
    kinds = found.causes.most_common()
    running = accumulate(count for _, count in kinds)
    return {
        "overall": Yield("Results", found.verdicts),
        "references": found.references,
        "days": [Yield(day, n, _day_from(day, 0, search)) for day, n in days[:_PERIODS_SHOWN]],
        "shift_totals": [Yield(f"All {name}", n, {"shift": name}) for name, n in by_name.items()],
        "shifts": [
            Yield(f"{day} {name}", n, _day_from(day, found.starts[name], search) | {"shift": name})
            for (day, name), n in shifts[:_PERIODS_SHOWN]
        ],
        "periods_cut": _PERIODS_SHOWN if len(shifts) > _PERIODS_SHOWN else 0,
        "pareto": [
            (kind, count, round(100 * so_far / found.causes.total()))
            for (kind, count), so_far in zip(kinds, running, strict=True)
        ],
        "maps": [_position_map(*layout, counts) for layout, counts in layouts[:_MAPS_SHOWN]],
    }


def history_report(station: str, archive: Readable, search: Search) -> str:
    """One page that needs no other file."""
    found, more = archive.find(search, None, _REPORT_PARTS)
    return render(
        "report.html",
        station=station,
        made=f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}",
        style=(STATIC / "style.css").read_text(),
        conditions=_in_words(search),
        charts=charts(archive.statistics(search), search),
        records=found,
        more=more,
        changes=archive.changes(search),
    )


def _day_from(day: str, minutes: int, search: Search) -> dict[str, str]:
    """From this time of the local day to the same of the next, within the search's own time."""
    begin = datetime.fromisoformat(day) + timedelta(minutes=minutes)
    since, until = begin.astimezone(), (begin + timedelta(days=1)).astimezone()
    since, until = max(since, search.since or since), min(until, search.until or until)
    return {"since": since.isoformat(), "until": until.isoformat()}


def _position_map(
    product: str, rows: int, cols: int, counts: Counter[tuple[int, int]]
) -> dict[str, Any]:
    most = max(counts.values())
    return {
        "title": f"{product} {rows}x{cols}".strip(),
        "cols": cols,
        "rows": [
            {
                "name": row_letters(row),
                "cells": [
                    (counts[row, col], math.ceil(_SHADES * counts[row, col] / most))
                    for col in range(cols)
                ],
                "total": sum(counts[row, col] for col in range(cols)),
            }
            for row in range(rows)
        ],
        "totals": [sum(counts[row, col] for row in range(rows)) for col in range(cols)],
    }


def _in_words(search: Search) -> list[str]:
    conditions = {
        "part id": search.part_id,
        "part id contains": search.text,
        "verdict": " or ".join(search.verdicts),
        "from": search.since and f"{search.since:%Y-%m-%d %H:%M}",
        "before": search.until and f"{search.until:%Y-%m-%d %H:%M}",
        "product": search.product,
        "grade": search.grade,
        "defect": search.defect,
        "failed for": search.cause,
    }
    return [f"{name} {value}" for name, value in conditions.items() if value]
