"""The one reader of tables, as spreadsheets, instruments and people save them."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

from edge_el.errors import DataError
from edge_el.files.numbers import decimal_marks, parse_number
from edge_el.files.text import printable, read_text
from edge_el.files.workbooks import is_workbook, read_workbook

MAX_BYTES = 64 * 1024 * 1024
MAX_ROWS = 1_000_000
MAX_COLUMNS = 1000
MAX_LINE_LENGTH = 65_536
MAX_TITLE_LINES = 500
# A comma comes late because it may be a decimal mark. A space stands for any run of blanks.
SEPARATORS = ("\t", ";", "|", ",", " ")


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    separator: str
    columns: tuple[str, ...]  # as `column_key` spells them
    rows: list[Row] = field(default_factory=list)
    headings: tuple[str, ...] = ()  # `columns`, before any was known by another of its names
    _marks: dict[str | None, set[str]] = field(default_factory=dict, repr=False)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column_key(column) in self.columns

    def marks_in(self, column: str | None) -> set[str]:
        """The decimal marks that a column, or the whole table, is seen to use."""
        if column not in self._marks:
            self._marks[column] = decimal_marks(
                text
                for row in self.rows
                for text in (row.fields if column is None else [row[column]])
            )
        return self._marks[column]


@dataclass(frozen=True, eq=False, slots=True)
class Row:
    table: Table = field(repr=False)
    line: int
    fields: list[str]

    def __getitem__(self, column: str) -> str:
        """The trimmed text; empty if the row or the table lacks that column."""
        columns = self.table.columns
        key = column if column in columns else column_key(column)
        index = columns.index(key) if key in columns else len(self.fields)
        return self.fields[index] if index < len(self.fields) else ""

    def number(self, column: str) -> float:
        """A finite number, with a decimal point or comma."""
        marks = self.table.marks_in(column) or self.table.marks_in(None)
        try:
            return parse_number(self[column], marks, self.table.separator)
        except ValueError as error:
            raise self.error(f"{column}: {error}") from None

    def file(self, column: str) -> Path:
        """An existing file, named relative to the table, with slashes either way round."""
        if not self[column]:
            raise self.error(f"{column} is empty")
        for name in (self[column], self[column].replace("\\", "/")):
            for form in (name, *(unicodedata.normalize(f, name) for f in ("NFC", "NFD"))):
                try:
                    if (path := self.table.path.parent / form).is_file():
                        return path
                except OSError:  # such as a name that is too long
                    continue
        raise self.error(f"{column}: there is no file {self.table.path.parent / self[column]}")

    def error(self, message: str) -> DataError:
        return line_error(self.table.path, self.line, message)


def read_table(path: Path, required_columns: Sequence[str | tuple[str, ...]]) -> Table:
    """Read the rows below the first line that names all the required columns.

    A tuple gives other names for a column, which is then known by the first. Raises DataError.
    """
    lines = read_lines(path)
    wanted = [
        [column_key(name) for name in ((names,) if isinstance(names, str) else names)]
        for names in required_columns
    ]
    start, separator, columns = _find_header(path, lines, wanted)
    header = list(columns)
    for names in wanted:
        columns[columns.index(next(name for name in names if name in columns))] = names[0]
    if twice := next((name for name in columns if name and columns.count(name) > 1), None):
        raise line_error(path, start + 1, f"two columns are called {twice}; rename one")
    table = Table(path, separator, tuple(columns), headings=tuple(header))
    for line, fields in _records(path, lines, start + 1, separator):
        is_comment = len(fields) == 1 < len(columns) and fields[0].startswith("#")
        if is_comment or all(
            column_key(a) == b for a, b in zip(fields + [""] * len(header), header, strict=False)
        ):
            continue  # files that were joined repeat their header
        if len(fields) > len(columns):
            message = f"{len(fields)} values under {len(columns)} columns"
            raise line_error(path, line, f"{message}; quote any that holds {separator!r}")
        table.rows.append(Row(table, line, fields))
    if not table.rows:
        raise DataError(f"{path} has no rows below its header")
    return table


def read_lines(path: Path, legacy_encoding: str | None = None) -> list[str]:
    """The lines of a text file, or of a workbook's only sheet."""
    sheets = read_sheets(path, legacy_encoding)
    if len(sheets) > 1:
        names = ", ".join(sheets)[:200]
        raise DataError(printable(f"{path} has several sheets ({names}); save one as CSV"))
    return sheets.popitem()[1]


def read_sheets(path: Path, legacy_encoding: str | None = None) -> dict[str, list[str]]:
    """Each sheet's lines by its name, within the limits on size. Text is one sheet, called ""."""
    is_book = is_workbook(path)
    sheets = read_workbook(path) if is_book else {"": _text_lines(path, legacy_encoding)}
    for lines in sheets.values():
        for number, line in enumerate(lines, 1):
            if len(line) > MAX_LINE_LENGTH:
                raise line_error(path, number, f"longer than {MAX_LINE_LENGTH:,} characters")
    return sheets


def _text_lines(path: Path, legacy_encoding: str | None) -> list[str]:
    text = read_text(path, MAX_BYTES, legacy_encoding)
    if text.count("\n") > MAX_ROWS + MAX_TITLE_LINES:
        raise DataError(f"{path} has more than the limit of {MAX_ROWS:,} rows")
    if not text.strip():
        raise DataError(f"{path} is empty")
    return text.split("\n")


def split_line(line: str, separator: str) -> list[str]:
    """One line's trimmed fields, less the empty ones at its end."""
    if '"' not in line:
        return _trimmed(line.split(None if separator == " " else separator))
    line = _spaced(line, separator)
    return _trimmed(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))


def column_key(heading: str) -> str:
    """One spelling for "Rs (Ohm)", "rs-ohm" and "RS_OHM"."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", heading).casefold()))


def line_error(path: Path, line: int, message: str) -> DataError:
    return DataError(printable(f"{path}, line {line}: {message}"))


def _find_header(
    path: Path, lines: list[str], wanted: list[list[str]]
) -> tuple[int, str, list[str]]:
    closest: tuple[int, int, list[str]] = (-1, 0, [])
    # Blanks are tried last, because a title may mention the columns by name.
    for separators in (SEPARATORS[:-1], SEPARATORS[-1:]):
        for (index, line), separator in product(enumerate(lines[:MAX_TITLE_LINES]), separators):
            fields = split_line(line, separator)
            if len(fields) > MAX_COLUMNS:
                raise line_error(path, index + 1, f"more than {MAX_COLUMNS:,} columns")
            if not fields or (len(fields) == 1 and set(line.strip()) & set(SEPARATORS[:-1])):
                continue
            columns = [column_key(name) for name in fields]
            found = sum(any(name in columns for name in names) for names in wanted)
            if found == len(wanted):
                return index, separator, columns
            if (found, len(columns) > 1) > (closest[0], len(closest[2]) > 1):
                closest = (found, index, columns)
    _, index, columns = closest
    missing = [" or ".join(names[:4]) for names in wanted if not set(names) & set(columns)]
    seen = ", ".join(columns)[:200]
    raise line_error(path, index + 1, f"no column called {'; '.join(missing)} (found: {seen})")


def _records(
    path: Path, lines: list[str], start: int, separator: str
) -> Iterator[tuple[int, list[str]]]:
    text = "\n".join(_spaced(line, separator) for line in lines[start:])
    # The closing line shows whether a quote was left open, which would swallow the rows below it.
    reader = csv.reader(io.StringIO(text + "\n\n"), delimiter=separator, skipinitialspace=True)
    line, fields = start + 1, []
    try:
        for fields in reader:
            if fields and reader.line_num > len(lines) - start:
                raise csv.Error
            if trimmed := _trimmed(fields):
                yield line, trimmed
            line = start + reader.line_num + 1
    except csv.Error:
        raise line_error(path, line, "a quote is opened and never closed") from None


def _spaced(line: str, separator: str) -> str:
    return line.replace("\t", " ").strip() if separator == " " else line


def _trimmed(fields: list[str]) -> list[str]:
    fields = [text.strip().strip("\ufeff\u200b") for text in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields
