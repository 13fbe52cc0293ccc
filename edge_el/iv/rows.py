"""Curves that lie in rows: one line of voltages and one of currents, each behind its label."""

from __future__ import annotations

from typing import NamedTuple

from edge_el.iv.blocks import MAX_CURVES, SEPARATORS, is_numeric
from edge_el.iv.curve import MIN_POINTS
from edge_el.iv.headings import QUANTITIES, Heading, read_heading
from edge_el.iv.values import fields_of, is_gap, is_value, split_unit

_MAX_ROWS = 50 * MAX_CURVES  # with those of power, time and settings; more are points
_MAX_LABEL_FIELDS = 20


class LongRow(NamedTuple):
    line: int
    heading: Heading
    values: list[str]


def curve_rows(lines: list[str], are_named: bool) -> tuple[list[LongRow], str]:
    """The rows of many values, and their separator. There are none if the curves are columns.

    `are_named` says that the user tells which rows hold voltage and current.
    """
    rows, separator = max(
        ((_long_rows(lines, separator), separator) for separator in SEPARATORS),
        key=lambda found: _value_count(found[0]),
    )
    quantities = [row.heading.quantity for row in rows if row.heading.quantity]
    are_labelled = set(quantities) == set(QUANTITIES) and len(quantities) >= len(rows) / 4
    if are_labelled or len(rows) == 2 or (are_named and 2 < len(rows) < MIN_POINTS):
        others = sum(is_numeric(fields_of(line, separator)) for line in lines) - len(rows)
        if others < (_value_count(rows) / 2 if are_labelled else MIN_POINTS):
            return rows, separator
    return [], separator


def _long_rows(lines: list[str], separator: str) -> list[LongRow]:
    wide = [n for n, line in enumerate(lines, 1) if line.count(separator) >= MIN_POINTS - 1]
    if len(wide) > _MAX_ROWS:
        return []
    rows = (_long_row(number, fields_of(lines[number - 1], separator)) for number in wide)
    return [row for row in rows if sum(map(is_value, row.values[: 4 * MIN_POINTS])) >= MIN_POINTS]


def _long_row(line: int, fields: list[str]) -> LongRow:
    """Its label is the last text before the values, with the one before if that is only a unit."""
    while fields and not is_value(fields[-1]):
        fields.pop()
    head = fields[:_MAX_LABEL_FIELDS]
    texts = [index for index, text in enumerate(head) if not is_value(text) and not is_gap(text)]
    # Text among the values is a spoilt value, unless it names a quantity.
    named = [index for index in texts if read_heading(head[index]).quantity]
    first_value = next((index for index, text in enumerate(head) if is_value(text)), len(head))
    at = max(named or [index for index in texts if index < first_value], default=-1)
    label = head[at] if at >= 0 else ""
    if at > 0 and read_heading(head[at - 1]).quantity:
        label = f"{head[at - 1]} ({label.strip('()[]')})"
    values = fields[at + 1 :]
    unit = split_unit(values[-1])[1] if values else ""
    return LongRow(line, read_heading(label).with_unit(unit), values)


def _value_count(rows: list[LongRow]) -> int:
    return sum(len(row.values) for row in rows)
