"""`--info`: what the user wants on the record, for all files or, from a table, for each."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from edge_el.errors import ConfigError, DataError
from edge_el.files.names import folded
from edge_el.files.tables import Row, Table, column_key, read_lines, read_table, split_line
from edge_el.files.text import printable

_FILE_COLUMN = ("file", "file_name", "filename", "path", "image", "part_id", "part", "serial", "id")
_NAMED_IN_A_WARNING = 5


def add_info_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--info",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a fact for the record, such as client=Acme; or a CSV file with a row for each image",
    )


class Info:
    def __init__(self, given: Sequence[str], part_ids: Mapping[str, str]) -> None:
        """`part_ids` has each image's path, with its id or nothing. Raises ConfigError."""
        self._part_ids = part_ids
        self.shared: dict[str, str] = {}
        self.tables: list[str] = []
        self._own: dict[str, dict[str, str]] = {path: {} for path in part_ids}
        for text in given:
            key, equals, value = (part.strip() for part in text.partition("="))
            if os.path.isfile(text):
                self._read(text)
            elif not (key and equals):
                raise ConfigError(f"--info {text!r} is neither KEY=VALUE nor a table that exists")
            elif self.shared.setdefault(key, value) != value:
                raise ConfigError(f"--info gives two values for {key!r}")

    def of(self, path: str) -> dict[str, str]:
        """A table's value goes before one that was given for all."""
        return self.shared | self._own.get(path, {})

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys([*self.shared, *(k for own in self._own.values() for k in own)]))

    def _read(self, file: str) -> None:
        self.tables.append(file)
        rows: dict[str, Row] = {}
        try:
            table = read_table(Path(file), [_FILE_COLUMN])
            for row in table:
                name = folded(row["file"]).removeprefix("./")
                if name and rows.setdefault(name, row).fields != row.fields:
                    raise row.error(f"{row['file']} has a row already")
        except DataError as error:
            raise ConfigError(f"--info: {error}") from error
        headings = {k: v for k, v in zip(table.columns, _as_spelled(table), strict=True) if k}
        del headings["file"]
        without = []
        for path, own in self._own.items():
            names = _spellings(path, self._part_ids[path])
            if found := next((rows[name] for name in names if name in rows), None):
                own |= {heading: found[key] for key, heading in headings.items() if found[key]}
            else:
                without.append(path)
        if without:
            more = len(without) - _NAMED_IN_A_WARNING
            listed = ", ".join(without[:_NAMED_IN_A_WARNING]) + f" and {more} more" * (more > 0)
            print(printable(f"edge-el: {file} has no row for {listed}"), file=sys.stderr)


def _as_spelled(table: Table) -> list[str]:
    """The headings with their units and capitals, which a report should keep."""
    lines = (split_line(line, table.separator) for line in read_lines(table.path))
    return next(fields for fields in lines if tuple(map(column_key, fields)) == table.headings)


def _spellings(path: str, part_id: str) -> Iterator[str]:
    """From the whole path to the bare name, each with its ending and without; then the id."""
    whole = folded(os.path.abspath(path)).split("/")
    for first in range(len(whole)):
        yield (name := "/".join(whole[first:]))
        yield os.path.splitext(name)[0]
    yield folded(part_id)
