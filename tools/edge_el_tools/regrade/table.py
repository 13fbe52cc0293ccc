"""The rows as CSV or Parquet."""

from __future__ import annotations

import csv
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from edge_el.archive.csv_table import safe_from_formulas
from edge_el.files.text import printable
from edge_el_tools.regrade.comparison import Row

_ROWS_IN_A_GROUP = 50_000
_PARQUET_TYPES = {"module": "int32", "agrees_with_review": "bool", "jpeg_copy": "bool"}


def write_table(rows: Iterable[Row], path: Path) -> None:
    """In the format of the path's ending. An earlier table stays until this one is whole."""
    unfinished = path.with_name(f".{path.name}.partial")
    try:
        WRITERS[path.suffix.lower()](rows, unfinished)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _write_csv(rows: Iterable[Row], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(Row._fields)
        writer.writerows(map(safe_from_formulas, row) for row in rows)


def _write_parquet(rows: Iterable[Row], path: Path) -> None:
    import pyarrow
    from pyarrow.parquet import ParquetWriter

    schema = pyarrow.schema([(name, _PARQUET_TYPES.get(name, "string")) for name in Row._fields])
    # A file's name may hold bytes that are not UTF-8.
    shown = ([printable(one) if isinstance(one, str) else one for one in row] for row in rows)
    with path.open("wb") as file, ParquetWriter(file, schema) as writer:
        while group := list(islice(shown, _ROWS_IN_A_GROUP)):
            columns = dict(zip(Row._fields, zip(*group, strict=True), strict=True))
            writer.write_table(pyarrow.table(columns, schema))


WRITERS = {".csv": _write_csv, ".parquet": _write_parquet}
