"""A tracer's values, which may carry their own units, as in "1.021 V" or "950mA"."""

from __future__ import annotations

import re

from edge_el.files import tables
from edge_el.files.numbers import is_number

_PREFIX = "[kmun\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]?"
_VOLTS, _AMPERES = rf"{_PREFIX}v(?:olts?|dc)?", rf"{_PREFIX}a(?:mps?|dc)?(?:/\S+)?"
_WITH_UNIT = re.compile(rf"(.{{0,40}}\d[.,]?)\s*({_VOLTS}|{_AMPERES})", re.IGNORECASE)
_LOOSE_UNIT = re.compile(
    rf"(?<=\d)\s+(?=(?:{_VOLTS}|{_AMPERES}|{_PREFIX}(?:w|s|w/\S+)|°c|%)(?!\S))", re.IGNORECASE
)
# Besides the usual words, a spreadsheet's errors in any language: #VALUE!, #WERT!, Err:502.
_NO_VALUE = re.compile(
    r"|-+|[+-]?(nan|inf)|#?n/?a|null|none|overflow|#\S+[!?]|#n/?[vdb]|###+|err:\d+", re.IGNORECASE
)


def split_unit(text: str) -> tuple[str, str]:
    """The number, and its unit of voltage or current; that is empty if it has none."""
    found = _WITH_UNIT.fullmatch(text) if not text[-1:].isdigit() or "/" in text else None
    return (found[1], found[2]) if found else (text, "")


def is_value(text: str) -> bool:
    return is_number(split_unit(text)[0])


def is_gap(text: str) -> bool:
    """What stands where a value was not measured or could not be computed."""
    return bool(_NO_VALUE.fullmatch(text))


def fields_of(line: str, separator: str) -> list[str]:
    """Where blanks part the values, units stay with theirs. A lone "A" may be a grade instead."""
    if separator == " ":
        joined, units = _LOOSE_UNIT.subn("", line)
        line = joined if units > 1 else line
    return tables.split_line(line, separator)
