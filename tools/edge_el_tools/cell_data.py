"""Labelled cell images, each on one side of a train, val and test split."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from pathlib import Path

from edge_el.elpv import elpv_cells


@dataclass(frozen=True)
class LabelledCell:
    path: Path
    probability: float  # of a defect
    split: str  # "train", "val" or "test"
    group: str = ""  # cells of one module share a group
    wafer: str = ""  # "mono" or "multi", where known

    @property
    def defective(self) -> bool:
        return self.probability >= 0.5


def load_cells(data: str, split: str, splits_file: str | None, seed: int = 0) -> list[LabelledCell]:
    sides = {}
    if splits_file:
        with open(splits_file) as file:
            sides = {Path(row["image"]).name: row[split] for row in csv.DictReader(file)}
    return [
        LabelledCell(c.path, c.probability, sides.get(c.path.name, c.split), str(c.module), c.wafer)
        for c in elpv_cells()
    ]
