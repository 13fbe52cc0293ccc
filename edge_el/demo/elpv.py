"""The ELPV cells (Buerhop-Lutz, Deitsch et al., ZAE Bayern; CC BY-NC-SA 4.0), by module.

The images and defect labels come from the `elpv-dataset` package. Its files are in module order,
row by row; where each module ends was inferred from that order and the pictures (model-labelled).
"""

from __future__ import annotations

import importlib.util
from dataclasses import dataclass
from pathlib import Path

from edge_el.errors import DataError

_MODULES_WITHOUT_60_CELLS = {22: 54, 29: 50, 37: 72, 41: 48}
MODULE_OF_CELL = [
    module for module in range(1, 45) for _ in range(_MODULES_WITHOUT_60_CELLS.get(module, 60))
]


@dataclass(frozen=True)
class ElpvCell:
    path: Path
    probability: float  # of a defect: 0, 1/3, 2/3 or 1
    wafer: str  # "mono" or "multi"
    module: int  # 1 to 44

    @property
    def split(self) -> str:
        return split_of(self.module)


def split_of(module: int) -> str:
    """Its side of the `by_module` split: "train", "val" or "test"."""
    if module % 5 == 3:
        return "test"
    return "val" if module % 10 == 5 else "train"


def elpv_cells() -> list[ElpvCell]:
    package = importlib.util.find_spec("elpv_dataset")
    if package is None or package.origin is None:
        raise DataError("the ELPV cell images are not installed; run: pip install elpv-dataset")
    folder = Path(package.origin).parent / "data"
    rows = sorted(line.split() for line in (folder / "labels.csv").read_text().splitlines())
    modules = MODULE_OF_CELL
    if len(rows) != len(modules):
        raise DataError(f"elpv-dataset holds {len(rows)} cells, not {len(modules)}; reinstall it")
    return [
        ElpvCell(folder / name, float(probability), "mono" if wafer == "mono" else "multi", module)
        for (name, probability, wafer), module in zip(rows, modules, strict=True)
    ]
