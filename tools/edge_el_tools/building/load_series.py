"""The load series of the University of Central Florida: 6x10 modules that crack under a load.

Module 699 is for the test alone. Rows D to F of 404 validate; the rest of it, and 691, train.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from edge_el.files.tables import read_table
from edge_el.imaging.cells import cut_cells
from edge_el.inspector import FullInspector
from edge_el_tools.data.licences import LOAD_SERIES
from edge_el_tools.training.pairs import cells_of_series, shot_of
from edge_el_tools.training.stored_sets import MadeCell, write_set

FOLDER = "load_series"
_ROWS, _COLUMNS = 6, 10
# By their time of capture, with which the source's file names start. A series starts as delivered.
_FRAMES = {
    "404": (
        *(f"20180724_{time}" for time in (124943, 155238, 155631, 155941, 160512, 161032, 161506)),
        *(f"20180725_{time}" for time in (110234, 132102)),
    ),
    "691": ("20180725_143946", "20180725_150013", "20180725_150623"),
    "699": ("20180724_145418",),
}
_DAMAGED_AS_DELIVERED = {"404": ("D6",), "691": ("A1", "C9", "D8", "D9", "F10")}  # model-labelled
_FIRST_VALIDATION_CELL = 30  # of 404


def load_series_files(data: Path) -> list[Path]:
    return [path for module in _FRAMES for path in _frames(data, module)]


def write_load_series(data: Path, out: Path) -> None:
    # The model has no say: only the corners of the cells are used.
    inspector = FullInspector(model="open", layout=(_ROWS, _COLUMNS))
    series = (_series(data, module, inspector) for module in _DAMAGED_AS_DELIVERED)
    write_set(out, chain(*series, _struck_cells(data, inspector)), [LOAD_SERIES])


def _frames(data: Path, module: str) -> list[Path]:
    """Under the source's names, or under others if a frames.csv gives each file's time."""
    folder = data / FOLDER
    by_time = {path.name[:15]: path for path in sorted(folder.rglob("*.jpg"))}
    if (table := folder / "frames.csv").is_file():
        by_time |= {
            row["time"]: folder / row["file"] for row in read_table(table, ["file", "time"])
        }
    return [by_time.get(time, folder / f"{time}_*.jpg") for time in _FRAMES[module]]


def _series(data: Path, module: str, inspector: FullInspector) -> Iterator[MadeCell]:
    def side_of(index: int) -> str:
        return "val" if module == "404" and index >= _FIRST_VALIDATION_CELL else "train"

    shots = (shot_of(path, inspector) for path in _frames(data, module))
    damaged = [
        (ord(name[0]) - ord("A")) * _COLUMNS + int(name[1:]) - 1
        for name in _DAMAGED_AS_DELIVERED[module]
    ]
    return cells_of_series(module, next(shots), shots, damaged, side_of)


def _struck_cells(data: Path, inspector: FullInspector) -> Iterator[MadeCell]:
    """699 was sound, and was then struck in every other cell, like a chessboard that has A1."""
    shot = shot_of(_frames(data, "699")[0], inspector)
    for cell in cut_cells(shot.frame.pixels, shot.grid):
        yield MadeCell(cell.as_saved, float((cell.row + cell.col) % 2 == 0), "test", "699, struck")
