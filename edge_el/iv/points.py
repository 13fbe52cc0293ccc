"""The points in one pair of columns, without the text and the gaps among them."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge_el.errors import DataError
from edge_el.files.numbers import decimal_marks, parse_number
from edge_el.iv.blocks import Block, is_comment
from edge_el.iv.columns import (
    Pair,
)
from edge_el.iv.curve import Values
from edge_el.iv.headings import QUANTITIES, is_figure_name, read_heading
from edge_el.iv.values import is_gap, is_value, split_unit

_SHORTEST_RUN = 3  # rows of numbers; fewer belong to a summary
_OVERFLOW = 1e30  # source meters write 9.9e37
_MISTYPED = re.compile(r"[-+]?\d+[.,]\d\w*")

Rows = dict[int, list[str]]  # the fields of each line, by its number


@dataclass(frozen=True, eq=False)
class Points:
    values: Values  # (n, 2): voltage and current
    lines: NDArray[np.intp]
    breaks: list[int]  # the points that follow a line of text
    have_units: list[bool]  # for both columns: the values carried them, and are now in V or A


class LineError(DataError):
    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


def read_points(rows: Rows, block: Block, pair: Pair, notes: list[str]) -> Points:
    texts: dict[int, list[str]] = {}
    breaks: list[int] = []
    titles: list[int] = []
    spoilt: list[tuple[int, str]] = []
    gaps = 0
    for number, fields in rows.items():
        both = [field_at(fields, column) for column in pair]
        word = next((text for text in both if not is_value(text) and not is_gap(text)), None)
        if is_comment(fields) or is_figure_name(fields[0]) or (word and _is_title(fields, both)):
            titles.append(number)
            breaks.append(len(texts))
        elif word and texts:
            spoilt.append((number, word))
        elif all(map(is_value, both)):
            _refuse_decimal_commas(number, fields, block)
            texts[number] = both
        else:
            gaps += any(map(is_value, both)) or all(both)
    if spoilt and sum(line > spoilt[0][0] for line in texts) >= _SHORTEST_RUN:
        number, word = spoilt[0]
        raise LineError(number, f"{word[:40]!r} is not a number")
    if footer := _footer(sorted([*titles, *(number for number, _ in spoilt)]), list(texts)):
        texts = {line: both for line, both in texts.items() if line < footer}
        notes.append(f"left out the text from line {footer} on")
    # Text beside a number, in the midst of the points, may be a spoilt point as well as a title.
    gaps += sum(
        number + 1 in texts
        and (number - 1 in texts or number == block.start + 1)
        and not is_comment(rows[number])
        and is_value(field_at(rows[number], pair[1]))
        for number in titles
    )
    values = _numbers(texts, block.separator)
    have_units = [_apply_units(values[:, column], texts, column) for column in (0, 1)]
    measured = np.abs(values).max(axis=1, initial=0) < _OVERFLOW
    if gaps := gaps + int((~measured).sum()):
        notes.append(f"rows without both values left out: {gaps}")
    kept = np.flatnonzero(measured & values.any(axis=1))  # tracers pad with rows of zeros
    lines = np.fromiter(texts, np.intp, len(texts))
    breaks = np.unique(np.searchsorted(kept, breaks)).tolist()
    return Points(values[kept], lines[kept], breaks, have_units)


def _is_title(fields: list[str], both: list[str]) -> bool:
    """A heading or a line such as "Sweep,2", and not a row with a mistyped value."""
    return not (is_value(fields[0]) or is_value(both[0]) or _MISTYPED.fullmatch(both[0]))


def _footer(text_lines: list[int], point_lines: list[int]) -> int | None:
    """The first line of text that too few points follow for them to belong to the curve."""
    if len(point_lines) < _SHORTEST_RUN:
        return None
    return next((line for line in text_lines if line > point_lines[-_SHORTEST_RUN]), None)


def _refuse_decimal_commas(number: int, fields: list[str], block: Block) -> None:
    is_too_wide = block.separator == "," and 0 < len(block.headings) < len(fields)
    if is_too_wide and not any("." in text for text in fields):
        advice = "with decimal commas, separate by semicolons"
        raise LineError(number, f"more values than headings; {advice}")


def _numbers(texts: dict[int, list[str]], separator: str) -> Values:
    marks = decimal_marks(split_unit(text)[0] for both in texts.values() for text in both)
    values = np.empty((len(texts), 2))
    for point, (number, both) in zip(values, texts.items(), strict=True):
        try:
            point[:] = [parse_number(split_unit(text)[0], marks, separator) for text in both]
        except ValueError as error:
            raise LineError(number, str(error)) from None
    return values


def _apply_units(values: Values, texts: dict[int, list[str]], column: int) -> bool:
    """Scales each by its own prefix, since a meter changes its range. False if none has a unit."""
    units = [split_unit(both[column])[1] for both in texts.values()]
    read = {unit: read_heading(unit) for unit in dict.fromkeys(units) if unit}
    if not read:
        return False
    first = next(iter(read.values()))
    for index, (unit, (line, both)) in enumerate(zip(units, texts.items(), strict=True)):
        if unit or values[index]:
            own = read.get(unit)
            if own is None or (own.quantity, own.per_cm2) != (QUANTITIES[column], first.per_cm2):
                cause = f"has no unit of {QUANTITIES[column]} like the others in its column"
                raise LineError(line, f"{both[column][:40]!r} {cause}")
            values[index] *= own.scale or 1
    return True


def field_at(fields: list[str], column: int) -> str:
    return fields[column] if column < len(fields) else ""
