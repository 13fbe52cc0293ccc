"""The tables in a tracer's text file: each is a run of rows of numbers under one heading."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from edge_el.errors import DataError
from edge_el.files import tables
from edge_el.iv.curve import MIN_POINTS
from edge_el.iv.headings import QUANTITIES, Heading, is_figure_name, read_heading
from edge_el.iv.values import fields_of, is_gap, is_value

MAX_CURVES = 1000
# Blanks come before the comma, which may be a decimal mark in "0,5 1,2".
SEPARATORS = ("\t", ";", "|", " ", ",")


@dataclass
class Block:
    separator: str
    headings: list[Heading]
    width: int  # of its first row of numbers
    start: int  # the index of the line below the heading
    end: int  # up to the next table
    has_own_heading: bool = False
    row_count: int = 0
    unit: str = "lines"  # in which a point's place is counted


def find_blocks(lines: list[str], named_columns: Sequence[str] = ()) -> list[Block]:
    """Those that may hold curves: no settings and no summaries. Raises DataError."""
    separator = _separator(lines)
    blocks: list[Block] = []
    summaries: list[Block] = []
    above = 0
    for run in _runs(lines, separator):
        width = len(fields_of(lines[run[0]], separator))
        title = range(max(above, run[0] - tables.MAX_TITLE_LINES), run[0])
        start, headings, is_known = _header(lines, title, width, separator, named_columns)
        block = Block(separator, headings, width, start, len(lines), is_known, len(run))
        above = run[-1] + 1
        last = blocks[-1] if blocks else None
        if last and last.end == len(lines) and _continues(last, block):
            last.row_count += len(run)
            continue
        if last and last.end == len(lines):
            last.end = start - bool(headings)
        (summaries if _is_summary(lines, run, block) else blocks).append(block)
        if len(blocks) > MAX_CURVES:
            raise DataError(f"more than the limit of {MAX_CURVES:,} tables")
    if not blocks:
        raise DataError("found only a summary, and no rows with a voltage and a current")
    long = [b for b in blocks if b.row_count >= (3 if b.has_own_heading else MIN_POINTS)]
    known = [block for block in long if block.has_own_heading]
    # Numbers above the first heading of voltage and current are settings.
    kept = long[long.index(known[0]) :] if known else long
    return kept or [max(blocks, key=lambda block: block.row_count)]


def is_comment(fields: list[str]) -> bool:
    return fields[0].startswith("#") and not is_gap(fields[0])


def _separator(lines: list[str]) -> str:
    filled = [line for line in lines if line.strip()]
    sample = filled[:: len(filled) // 300 + 1]

    def rows_of_numbers(separator: str) -> int:
        rows = (fields_of(line[:2000], separator) for line in sample)
        return sum(is_numeric(row) and not any(f.endswith(",") for f in row) for row in rows)

    counts = {separator: rows_of_numbers(separator) for separator in SEPARATORS}
    if not any(counts.values()):
        raise DataError("found no rows with a voltage and a current")
    return next(s for s in SEPARATORS if counts[s] >= 0.8 * max(counts.values()))


def _runs(lines: list[str], separator: str) -> list[list[int]]:
    """The indices of the rows of numbers, parted wherever text stands between them."""
    runs: list[list[int]] = [[]]
    for index, line in enumerate(lines):
        fields = fields_of(line, separator)
        if is_numeric(fields) and not is_comment(fields) and not is_figure_name(fields[0]):
            runs[-1].append(index)
        elif runs[-1] and not all(is_gap(text) or is_value(text) for text in fields):
            runs.append([])
    return [run for run in runs if run]


def _continues(last: Block, block: Block) -> bool:
    """Below a page's repeated heading, a comment or a spoilt row, the same table goes on."""
    if [h.text for h in block.headings] == [h.text for h in last.headings] and last.headings:
        return True
    if block.has_own_heading or sum(is_figure_name(h.text) for h in block.headings) >= 2:
        return False
    is_settings = last.row_count < MIN_POINTS and not last.has_own_heading
    return (block.width == last.width or not block.headings) and not is_settings


def _is_summary(lines: list[str], run: list[int], block: Block) -> bool:
    """Figures such as Isc and Voc, either as the columns' headings or as the rows' labels."""
    if block.has_own_heading:
        return False
    if sum(is_figure_name(heading.text) for heading in block.headings) >= 2:
        return True
    firsts = (fields_of(lines[index], block.separator)[0] for index in run[:50])
    labels = {re.sub(r"[\W\d_]", "", text) for text in firsts if not is_value(text)} - {""}
    return len(labels) > 0.6 * len(run[:50])


def _header(
    lines: list[str], title: range, width: int, separator: str, named_columns: Sequence[str]
) -> tuple[int, list[Heading], bool]:
    """The line below the headings, the headings, and whether they name voltage and current."""
    above = [index for index in title if fields_of(lines[index], separator)]
    rows = [_heading_texts(lines[index], separator) for index in above]
    asked = {tables.column_key(name) for name in named_columns}
    for place, texts in reversed(list(enumerate(rows))):
        if any(map(is_value, texts)) or (separator == " " and len(texts) > width):
            continue
        named = asked and asked <= set(map(tables.column_key, texts))
        if not named and not {read_heading(text).quantity for text in texts} >= set(QUANTITIES):
            continue
        names = rows[place - 1] if place else []
        if _is_units(texts) and len(names) >= len(texts) and not any(map(is_value, names)):
            units = [text.strip("()[]") for text in texts]
            texts = [f"{name} ({unit})" for name, unit in zip_longest(names, units, fillvalue="")]
        return above[place] + 1, [read_heading(text) for text in texts], True
    for index, texts in reversed(list(zip(above, rows, strict=True))):
        if not all(is_gap(text) or is_value(text) for text in texts):
            is_heading = len(texts) == width and not any(map(is_value, texts))
            return index + 1, [read_heading(text) for text in texts if is_heading], False
    return title.start, [], False


def _heading_texts(line: str, separator: str) -> list[str]:
    if not is_gap(fields_of(line, separator)[0]):
        line = line.lstrip("#%! ") if line.lstrip().startswith(("#", "%", "!")) else line
    if separator == " ":
        # "Voltage (V)" is one heading, and so is "J (mA/sq cm)".
        line = re.sub(r"[(\[][^()\[\]]*[)\]]", lambda unit: unit[0].replace(" ", "_"), line)
        line = re.sub(r"(?<=[^\s)\]])\s(?=[(\[])", "", line)
    return fields_of(line, separator)[: tables.MAX_COLUMNS]


def _is_units(texts: list[str]) -> bool:
    headings = [read_heading(text) for text in texts]
    units = [h for h in headings if h.quantity and re.fullmatch(r"\W*[^\s_(\[]+\W*", h.text)]
    return {h.quantity for h in units if h.scale} == set(QUANTITIES)


def is_numeric(fields: list[str]) -> bool:
    return sum(map(is_value, fields[: tables.MAX_COLUMNS])) >= 2
