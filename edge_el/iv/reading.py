"""The curves in a tracer's file: by sheet, by table, by pair of columns, and by sweep."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edge_el.errors import DataError
from edge_el.files import tables
from edge_el.files.text import printable
from edge_el.iv.blocks import MAX_CURVES, Block, find_blocks, is_numeric
from edge_el.iv.columns import (
    FileHints,
    column_pairs,
    headings_of,
    sweep_column,
    unit_factors,
)
from edge_el.iv.curve import MIN_POINTS, Curve, NoLightCurve, Values, tidy_curve
from edge_el.iv.headings import read_heading
from edge_el.iv.points import LineError, Points, Rows, field_at, read_points
from edge_el.iv.rows import LongRow, curve_rows
from edge_el.iv.sweeps import split_sweeps
from edge_el.iv.values import fields_of, is_value, split_unit


@dataclass(frozen=True)
class Sweep:
    place: str  # its columns and lines
    curve: Curve | DataError


def read_sweeps(path: Path, hints: FileHints | None = None) -> list[Sweep]:
    """Every curve under light, in the file's order. One that is unfit holds its error.

    Raises DataError, which names the file, the cause and any line at fault.
    """
    hints = hints or FileHints()
    # Headings are matched on their ASCII letters and µ, so the exact code page does not matter.
    sheets = tables.read_sheets(path, legacy_encoding="cp1252")
    try:
        if len(sheets) > 1:
            return _under_light(_workbook_sweeps(sheets, hints))
        return _under_light(_sheet_sweeps(sheets.popitem()[1], hints))
    except LineError as error:
        raise tables.line_error(path, error.line, str(error)) from None
    except DataError as error:
        raise DataError(printable(f"{path}: {error}")) from None


def read_curve(path: Path, hints: FileHints | None = None) -> Curve:
    """The only curve of a file. Raises DataError."""
    first, *others = read_sweeps(path, hints)
    if others:
        raise DataError(printable(f"{path}: holds {len(others) + 1} curves; keep one a file"))
    if isinstance(first.curve, DataError):
        raise DataError(printable(f"{path}: {first.curve} ({first.place})"))
    return first.curve


def _workbook_sweeps(sheets: dict[str, list[str]], hints: FileHints) -> list[Sweep]:
    """A sheet without a curve is left out, unless it is laid out as one."""
    sweeps: list[Sweep] = []
    left_out = []
    for name, lines in sheets.items():
        try:
            found = _sheet_sweeps(lines, hints)
        except LineError as error:
            found = [Sweep(f"line {error.line}", error)]
        except DataError as error:
            found = [Sweep("", error)]
        if any(isinstance(one.curve, Curve) for one in found) or _is_curve_table(lines, hints):
            sweeps += [Sweep(f"sheet {name}, {one.place}".rstrip(", "), one.curve) for one in found]
        else:
            left_out.append(name)
        _check_count(len(sweeps))
    names = ", ".join(left_out)[:200]
    if not sweeps:
        raise DataError(f"found no voltages and currents in any sheet ({names})")
    return _noted(sweeps, f"sheets without a curve left out: {names}") if left_out else sweeps


def _is_curve_table(lines: list[str], hints: FileHints) -> bool:
    with suppress(DataError):
        return bool(curve_rows(lines, bool(hints.columns))[0]) or any(
            block.row_count >= MIN_POINTS and (block.has_own_heading or block.width == 2)
            for block in find_blocks(lines, hints.columns or ())
        )
    return False


def _sheet_sweeps(lines: list[str], hints: FileHints) -> list[Sweep]:
    long_rows, separator = curve_rows(lines, bool(hints.columns))
    if long_rows:
        return _row_sweeps(long_rows, separator, hints)
    sweeps: list[Sweep] = []
    for block in find_blocks(lines, hints.columns or ()):
        split = (fields_of(line, block.separator) for line in lines[block.start : block.end])
        rows = {number: fields for number, fields in enumerate(split, block.start + 1) if fields}
        sweeps += _block_sweeps(rows, _with_units(block, rows), hints, [])
        _check_count(len(sweeps))
    return sweeps


def _row_sweeps(long_rows: list[LongRow], separator: str, hints: FileHints) -> list[Sweep]:
    """Each pair of rows is turned into a table of two columns."""

    def table(rows: Sequence[LongRow]) -> Block:
        return Block(separator, [row.heading for row in rows], len(rows), 0, 0, unit="values")

    notes: list[str] = []
    sweeps: list[Sweep] = []
    pairs = column_pairs(table(long_rows), hints, notes)
    if len({voltage < current for voltage, current in pairs}) > 1:
        raise DataError("some rows of current lack their own row of voltage; check the labels")
    for pair in pairs:
        if max(pair) >= len(long_rows):
            raise DataError(f"--columns: there are only {len(long_rows)} rows of values")
        both = [long_rows[index] for index in pair]
        place = f"lines {both[0].line} and {both[1].line}"
        turned = map(list, zip_longest(*(row.values for row in both), fillvalue=""))
        in_order = replace(hints, columns=("1", "2"))
        try:
            found = _block_sweeps(dict(enumerate(turned, 1)), table(both), in_order, notes)
        except LineError as error:
            raise DataError(f"{place}, value {error.line}: {error}") from None
        sweeps += [replace(sweep, place=f"{sweep.place} of {place}") for sweep in found]
        _check_count(len(sweeps))
    return sweeps


def _with_units(block: Block, rows: Rows) -> Block:
    """The units that the first values carry count as part of the headings."""
    units = {
        column: split_unit(text)[1]
        for fields in islice(filter(is_numeric, rows.values()), 2)
        for column, text in enumerate(fields)
        if is_value(text) and split_unit(text)[1]
    }
    if not units:
        return block
    headings = block.headings or [read_heading("")] * block.width
    return replace(block, headings=[h.with_unit(units.get(i, "")) for i, h in enumerate(headings)])


def _block_sweeps(rows: Rows, block: Block, hints: FileHints, known: list[str]) -> list[Sweep]:
    """`known` are notes for all its curves."""
    shared_notes = list(known)
    sweeps: list[Sweep] = []
    earlier = np.empty((0, 2))
    for pair in column_pairs(block, hints, shared_notes):
        notes = list(shared_notes)
        points = read_points(rows, block, pair, notes)
        prefixes, areas = unit_factors(block, pair, hints, notes)
        points.values[:] *= areas * np.where(points.have_units, 1, prefixes)
        if sweeps and _is_in_another_unit(points.values, earlier, block):
            continue
        earlier = points.values
        columns = " and ".join(heading.text for heading in headings_of(block, pair))
        parts = _parts(points, rows, sweep_column(block))
        _check_count(len(sweeps) + len(parts))
        found = [_sweep(points, part, columns, block.unit, notes) for part in parts]
        if len(found) > 1 and not any(isinstance(sweep.curve, Curve) for sweep in found):
            whole = _sweep(points, np.arange(len(points.lines)), columns, block.unit, notes)
            found = [whole] if isinstance(whole.curve, Curve) else found  # measured in pieces
        sweeps += found
    return sweeps


def _parts(points: Points, rows: Rows, name_column: int | None) -> list[NDArray[np.intp]]:
    """The indices of each sweep's points."""
    named: dict[str, list[int]] = {}
    if name_column is not None:
        for index, line in enumerate(points.lines.tolist()):
            named.setdefault(field_at(rows[line], name_column), []).append(index)
    if len(named) > 1 and len(points.lines) >= MIN_POINTS * len(named) and "" not in named:
        _check_count(len(named))
        groups = [np.array(indices) for indices in named.values()]
        return [group[part] for group in groups for part in split_sweeps(points.values[group, 0])]
    indices = np.arange(len(points.lines))
    return [indices[part] for part in split_sweeps(points.values[:, 0], points.breaks)]


def _sweep(
    points: Points, part: NDArray[np.intp], columns: str, unit: str, notes: list[str]
) -> Sweep:
    lines = points.lines[part]
    place = f"{columns}, {unit} {lines[0]} to {lines[-1]}" if len(lines) else columns
    try:
        return Sweep(place, tidy_curve(points.values[part, 0], points.values[part, 1], notes))
    except DataError as error:
        return Sweep(place, error)


def _under_light(sweeps: list[Sweep]) -> list[Sweep]:
    """Dark curves beside light ones are usual, so they get a note and no error."""
    dark = [sweep for sweep in sweeps if isinstance(sweep.curve, NoLightCurve)]
    if not dark or len(dark) == len(sweeps):
        return sweeps
    places = "; ".join(sweep.place for sweep in dark)
    note = f"curves that deliver no power left out: {len(dark)} ({places[:200]})"
    return _noted([sweep for sweep in sweeps if not isinstance(sweep.curve, NoLightCurve)], note)


def _noted(sweeps: list[Sweep], note: str) -> list[Sweep]:
    return [
        Sweep(sweep.place, replace(sweep.curve, notes=(*sweep.curve.notes, note)))
        if isinstance(sweep.curve, Curve)
        else sweep
        for sweep in sweeps
    ]


def _is_in_another_unit(values: Values, earlier: Values, block: Block) -> bool:
    """Such as "I (mA)" beside "I (A)"."""
    scales = {heading.scale for heading in block.headings if heading.quantity == "current"}
    if len(scales) < 2 or values.shape != earlier.shape or not len(values):
        return False
    return bool(np.allclose(values, earlier, 0, 1e-3 * np.abs(values).max(axis=0)))


def _check_count(curves: int) -> None:
    if curves > MAX_CURVES:
        raise DataError(f"more than the limit of {MAX_CURVES:,} curves")
