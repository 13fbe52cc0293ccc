"""SCDD as its authors publish it: pictures of a cell among its neighbours, with coded masks."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.files.tables import read_table
from edge_el_tools.data.masks import CLASSES_FILE, Box, mask_values
from edge_el_tools.training.stored_sets import write_table

FOLDER = "scdd"
# Real cells of the four labs. Copies from ELPV, and mirrored or generated ones, have other names.
_REAL_CELL = re.compile(r"(?P<module>(?P<lab>ARTS|CFVS|CSIR|SDLE)_\d+)_r\d+_c\d+(_rf)?\.png")
_NOT_CELL = (1, 2, 3, 5, 7, 21, 24, 29)  # gaps, the border, padding and the frame
_CELL_SIDES = range(60, 400)  # pixels; anything else is a mask whose gaps were not drawn


def prepared_table(data: Path) -> Path | None:
    """A cells.csv in the folder fixes the boxes and the split, and is then used as it is."""
    table = data / FOLDER / "cells.csv"
    return table if table.is_file() else None


def scdd_files(data: Path) -> list[Path]:
    table = prepared_table(data) or _class_list(data)
    return [table, *(path for pair in _pictures_and_masks(data) for path in pair)]


def write_scdd(data: Path, out: Path) -> None:
    """A table that points to the pictures where they are. Whole modules are dealt to the sides."""
    out.mkdir(parents=True, exist_ok=True)
    classes = read_table(_class_list(data), ["label", "desc", "class"])
    named = [(row["label"], row["desc"], row["class"]) for row in classes]
    write_table(out / CLASSES_FILE, [("value", "name", "kind"), *named])
    rows: list[tuple[object, ...]] = [
        ("image", "mask", "lab", "group", "left", "top", "right", "bottom")
    ]
    for image, mask in _pictures_and_masks(data):
        if (box := centre_cell(mask_values(mask))) and (name := _REAL_CELL.fullmatch(image.name)):
            paths = (os.path.relpath(path.resolve(), out.resolve()) for path in (image, mask))
            rows.append((*paths, name["lab"], name["module"], *box))
    write_table(out / "cells.csv", rows)


def centre_cell(values: NDArray[Any]) -> Box | None:
    """From the middle of the mask outwards, to the middle of the first gap in each direction."""
    outside = np.isin(values, _NOT_CELL)
    edges = []
    for view in (outside, outside.T):
        height, width = view.shape
        gap = view[height // 2 - 40 : height // 2 + 40].mean(axis=0) > 0.5
        reaches = [_reach(gap[width // 2 :: step]) for step in (-1, 1)]
        if sum(reaches) not in _CELL_SIDES:
            return None
        edges.append((width // 2 - reaches[0], width // 2 + reaches[1]))
    (left, right), (top, bottom) = edges
    return left, top, right, bottom


def _reach(gap: NDArray[Any]) -> int:
    """Without a gap, too far for any cell."""
    if not gap.any():
        return _CELL_SIDES.stop
    first = int(gap.argmax())
    # At the module's border there is no neighbour, so no more than a usual gap is taken.
    return first + int(gap[first : first + 12].sum()) // 2


def _class_list(data: Path) -> Path:
    pattern = "ListOfClassesAndColorCodes*.csv"
    return max((data / FOLDER).rglob(pattern), default=data / FOLDER / pattern)


def _pictures_and_masks(data: Path) -> list[tuple[Path, Path]]:
    """Beside each folder with "images" in its name lies one with "masks"."""
    pairs = {
        path.name: (path, path.parent.with_name(path.parent.name.replace("images", "masks")))
        for path in sorted((data / FOLDER).rglob("*images*/*.png"))
        if _REAL_CELL.fullmatch(path.name)
    }
    return [(path, masks / name) for name, (path, masks) in sorted(pairs.items())]
