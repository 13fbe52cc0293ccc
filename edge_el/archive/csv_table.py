"""Results as CSV: plain for programs, or so that a spreadsheet changes nothing on opening it."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence

from edge_el.archive.causes import causes_of
from edge_el.archive.records import Record, final_verdict, local_time
from edge_el.files.text import printable

# New columns go at the end, since scripts count them.
COLUMNS = (
    *("sequence", "time", "station", "part_id", "source", "module", "verdict", "part_verdict"),
    *("reasons", "rows", "cols", "defective_cells", "max_score", "thermal_label", "total_ms"),
    *("id", "model", "recipe", "product", "grade", "summary", "picture"),
    *("review", "reviewed_by", "reviewed_at", "power_loss", "delta_t_k"),
    *("faintest_crack", "causes", "final_verdict", "reference"),
)
SEPARATORS = {"comma": ",", "semicolon": ";"}
_TIMES = ("time", "reviewed_at")
# Text that a spreadsheet would turn into a number, a date or a truth value: 00123, 1E5, MAR-1.
_MONTH = "(?:jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]{0,6}"
_NUMERIC = r"[\d\s.,:/()%$€£+e-]*"
_NOT_KEPT_AS_TEXT = re.compile(
    rf"(?=.*\d){_NUMERIC}(?:{_MONTH}{_NUMERIC})?(?:[ap]m?)?|true|false", re.IGNORECASE
)
_LONGEST_QUOTED = 250  # Excel takes 255 characters between a formula's quotes
_LONGEST_FIELD = 32_000  # past 32,767 characters, Excel spills a field into the next rows


def csv_lines(records: Iterable[Record], excel: str | None = None) -> Iterator[str]:
    """`excel` is a key of SEPARATORS. With semicolons, numbers get a decimal comma."""
    separator = SEPARATORS[excel or "comma"]
    heading = ("\ufeff" if excel else "") + _line(COLUMNS, separator)
    for record in records:  # an unreadable journal raises before the heading is given
        values = _values(record)
        cells = [
            _for_excel(name, values.get(name), separator)
            if excel
            else safe_from_formulas(values.get(name))
            for name in COLUMNS
        ]
        yield heading + _line(cells, separator)
        heading = ""
    yield heading


def _values(record: Record) -> dict[str, object]:
    cells = record["cells"] if record["verdict"] != "error" else []  # or they were not judged
    review, reference = record["review"] or {}, record.get("reference")
    return {
        **record,
        **(record["layout"] or {}),
        "reasons": "; ".join(record["reasons"]),
        "defective_cells": sum(cell["defective"] for cell in cells) if cells else None,
        "max_score": max((c["score"] for c in cells if c["score"] is not None), default=None),
        "thermal_label": record.get("thermal", {}).get("label"),
        "delta_t_k": record.get("thermal", {}).get("delta_t_k"),
        "total_ms": record["timing_ms"]["total"],
        "review": review.get("verdict"),
        "reviewed_by": review.get("by"),
        "reviewed_at": review.get("time"),
        "causes": None if reference else " ".join(causes_of(record)),
        "final_verdict": final_verdict(record),
        "reference": reference and ("right" if reference["ok"] else "wrong"),
    }


def safe_from_formulas(value: object) -> object:
    """A spreadsheet would run a part id that starts like a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _for_excel(column: str, value: object, separator: str) -> object:
    if isinstance(value, float) and separator == ";":
        return str(value).replace(".", ",")
    if not isinstance(value, str):
        return value
    if column in _TIMES:
        return local_time(value)
    text = printable(value)
    if len(text) <= _LONGEST_QUOTED and _NOT_KEPT_AS_TEXT.fullmatch(text):
        return f'="{text}"'  # the pattern lets no quote through
    return safe_from_formulas(
        text if len(text) <= _LONGEST_FIELD else f"{text[:_LONGEST_FIELD]}..."
    )


def _line(values: Sequence[object], separator: str) -> str:
    line = io.StringIO()
    csv.writer(line, delimiter=separator).writerow(values)
    return line.getvalue()
