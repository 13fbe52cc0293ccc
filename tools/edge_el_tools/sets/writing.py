"""A set on disk: its pictures, and the table that `edge-el qualify --labels` reads."""

from __future__ import annotations

import csv
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
from numpy.typing import NDArray

LABELS_FILE = "labels.csv"


@dataclass(frozen=True, eq=False)
class KnownModule:
    name: str
    picture: NDArray[Any] | Path
    bad: bool
    cells: Sequence[str] = ()  # the bad ones, where known
    kinds: Sequence[str] = ()
    lot: str = ""  # modules of one lot share cells, and so are not independent
    part: str = ""  # shared by pictures of one module in one state


def write_set(folder: Path, modules: Iterable[KnownModule]) -> int:
    """Return the number of pictures."""
    folder.mkdir(parents=True, exist_ok=True)
    rows = []
    for one in modules:
        if isinstance(one.picture, Path):
            path = shutil.copyfile(one.picture, folder / f"{one.name}{one.picture.suffix}")
        else:
            path = folder / f"{one.name}.png"
            path.write_bytes(cv2.imencode(".png", one.picture)[1].tobytes())
        truth = "bad" if one.bad else "good"
        rows.append(
            [path.name, truth, " ".join(one.cells), ", ".join(one.kinds), one.lot, one.part]
        )
    with (folder / LABELS_FILE).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("image", "truth", "cells", "kinds", "lot", "part"), *rows])
    return len(rows)
