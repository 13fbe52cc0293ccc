"""Whole real frames of three modules that crack under a rising load.

They are the University of Central Florida's (darts_fair_workflows, BSD-3-Clause). That 699 came
sound, and 404 and 691 with a crack or two, is model-labelled.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from edge_el.files.tables import read_table
from edge_el.result import Cell
from edge_el_tools.sets.writing import KnownModule

_SIDES = {"699": "test", "404": "val", "691": "val"}
_CAME_SOUND = "699"
_NEVER_STRUCK, _UNCHANGED_FRAMES = "691", 5  # its first frames measure repeatability
# The other two were struck in every other cell after their first frame.
_STRUCK = tuple(Cell(row, col, ()).name for row, col in np.ndindex(6, 10) if (row + col) % 2 == 0)


def load_series(folder: Path, side: str) -> Iterator[KnownModule]:
    for row in read_table(folder / "frames.csv", ["file", "module"]):
        module, path = row["module"], row.file("file")
        if _SIDES.get(module) == side:
            step = int(path.stem.partition("_")[0])
            bad = step > 0 or module != _CAME_SOUND
            yield KnownModule(
                f"{module}-{path.stem}",
                path,
                bad,
                cells=_STRUCK if step > 0 and module != _NEVER_STRUCK else (),
                kinds=("crack",) if bad else (),
                lot=module,
                part=module if module == _NEVER_STRUCK and step < _UNCHANGED_FRAMES else "",
            )
