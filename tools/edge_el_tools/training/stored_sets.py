"""Write cells that were made here as a labelled set, which `--data` reads."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

import cv2
import numpy as np

from edge_el.files.pictures import read_frame
from edge_el_tools.data.licences import SOURCES_FILE, Input
from edge_el_tools.data.masks import BITS, CLASSES_FILE, UNSURE
from edge_el_tools.simulation.textures import Image
from edge_el_tools.simulation.transplants import Damage

_RATIO_STEPS = 160  # the grey level of a ratio of 1, in a `damage` file
_MASK_BITS = {**BITS, "unsure": UNSURE}


@dataclass(frozen=True, eq=False)
class MadeCell:
    pixels: Image
    probability: float
    split: str  # or empty, to have it dealt
    group: str
    mask: Image | None = None  # a bit for each kind, as in `data.masks`
    damage: Damage | None = None


def write_set(folder: Path, cells: Iterable[MadeCell], inputs: Sequence[Input]) -> int:
    """Returns the number of cells. The table goes last, so a set cut short is not read."""
    folder.mkdir(parents=True, exist_ok=True)

    def saved(name: str, picture: Image) -> str:
        (folder / name).write_bytes(cv2.imencode(".png", picture)[1].tobytes())
        return name

    rows = []
    for index, cell in enumerate(cells):
        gain = 250 / max(float(np.percentile(cell.pixels, 99.9)), 1e-9)
        image = saved(f"{index:05}.png", cv2.convertScaleAbs(cell.pixels.clip(0), alpha=gain))
        mask = damage = ""
        if cell.mask is not None:
            present = [cell.mask & bit > 0 for bit in _MASK_BITS.values()]
            values: Image = np.select(present, range(1, len(present) + 1)).astype(np.uint8)
            values = cv2.resize(values, cell.pixels.shape[::-1], interpolation=cv2.INTER_NEAREST)
            mask = saved(f"{index:05}-mask.png", values)
        if cell.damage:
            steps = cv2.convertScaleAbs(cell.damage.ratio, alpha=_RATIO_STEPS)
            damage = saved(f"{index:05}-damage.png", steps)
        rows.append((image, mask, damage, round(cell.probability, 2), cell.group, cell.split))
    columns = ["image", "mask", "damage", "label", "group"]
    columns += ["split"] * all(row[-1] for row in rows)
    write_table(folder / CLASSES_FILE, [("value", "name"), *enumerate(_MASK_BITS, start=1)])
    write_table(folder / SOURCES_FILE, [("name", "licence"), *map(astuple, inputs)])
    write_table(folder / "cells.csv", [columns, *(row[: len(columns)] for row in rows)])
    return len(rows)


def read_damage(path: Path) -> Damage:
    return Damage.of(read_frame(path).pixels.astype(np.float32) / _RATIO_STEPS)


def write_table(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
