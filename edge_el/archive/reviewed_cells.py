"""Reviewed cells as pictures with a table, in the form that `edge-el-tools train` takes."""

from __future__ import annotations

import csv
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

import cv2
import numpy as np

from edge_el.archive.records import SOUND, Record
from edge_el.archive.stored_result import stored_result
from edge_el.errors import ConfigError, FrameError
from edge_el.files.pictures import read_frame
from edge_el.imaging.cells import cut_cells
from edge_el.layout.grid import Grid
from edge_el.result import Cell, Result

_TABLE = "cells.csv"
_COLUMNS = ("image", "label", "group", "kind", "basis", "cell", "id")
_BRIGHT_LEVEL = 30_000  # of a well-lit cell, in the 16-bit pictures


def export_cells(
    records: Iterable[Record], folder: Path, left_out: Callable[[Record, str], None]
) -> Counter[str]:
    """Write the cells of these reviewed results, and return how many got each label."""
    table = folder / _TABLE
    heading = ",".join(_COLUMNS).encode()
    if table.exists() and not table.read_bytes().startswith(heading):
        raise ConfigError(f"{table} exists and is not an earlier export; choose another folder")
    # An earlier export's rows stay: their parts' pictures may since have been cleared away.
    rows = _earlier_rows(table)
    (folder / "images").mkdir(parents=True, exist_ok=True)
    for record in records:
        try:
            rows[record["id"]] = _export(record, folder) if record["review"] else []
        except FrameError as error:
            left_out(record, str(error))
    unfinished = table.with_suffix(".unfinished")
    with unfinished.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([_COLUMNS, *(row for part in rows.values() for row in part)])
    unfinished.replace(table)
    return Counter(row[1] for part in rows.values() for row in part)


def _earlier_rows(table: Path) -> dict[str, list[list[str]]]:
    rows: dict[str, list[list[str]]] = {}
    if table.exists():
        with table.open(newline="", encoding="utf-8", errors="replace") as file:
            for row in list(csv.reader(file))[1:]:
                if len(row) >= len(_COLUMNS):
                    rows.setdefault(row[_COLUMNS.index("id")], []).append(row)
    return rows


def _export(record: Record, folder: Path) -> list[list[str]]:
    result, review = stored_result(record), record["review"]
    if not (result.cells and result.layout):
        raise FrameError("no cells were found in it")
    if not record["picture"]:
        raise FrameError("its picture was no longer there when it was reviewed, or was removed")
    corners = np.array([cell.corners for cell in result.cells], np.float64)
    grid = Grid(corners.reshape(result.layout.rows, result.layout.cols, 4, 2))
    images = cut_cells(read_frame(Path(record["picture"])).pixels, grid)
    marks = {(cell["row"], cell["col"]): cell["mark"] for cell in review["cells"]}
    group, rows = f"part-{record['id']}", []
    for cell, image in zip(result.cells, images, strict=True):
        marked = marks.get((cell.row, cell.col))
        if kind := marked or _implied_mark(cell, result, review["verdict"]):
            name = f"images/{record['id']}-{cell.name}.png"
            pixels = np.clip(image.as_saved * _BRIGHT_LEVEL, 0, 65_535).astype(np.uint16)
            (folder / name).write_bytes(cv2.imencode(".png", pixels)[1].tobytes())
            label, basis = "good" if kind == SOUND else "defective", "cell" if marked else "part"
            rows.append([name, label, group, kind, basis, cell.name, record["id"]])
    return rows


def _implied_mark(cell: Cell, result: Result, verdict: str) -> str | None:
    """What the reviewer's verdict on the part says of a cell without a mark, if anything."""
    if result.verdict == "error":
        return None
    if verdict == "pass":
        # A part may pass with a flaw in it, unless that flaw is what the reviewer overruled.
        return SOUND if cell.rejected or not cell.defective else None
    if cell.rejected or len(result.cells) == 1:
        return cell.defects[0].kind if cell.defects else "other"
    return None
