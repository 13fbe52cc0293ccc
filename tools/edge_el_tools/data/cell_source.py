"""Which labelled cells a model belongs to: those it records, unless the options name others."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.errors import ConfigError, DataError
from edge_el_tools.data.cell_data import LabelledCell, load_cells


@dataclass(frozen=True)
class CellSource:
    data: str
    split: str
    splits_file: str | None
    seed: int
    more_data: tuple[str, ...] = ()  # further sets, each with its own split
    leave_out: str | None = None  # a lab

    @classmethod
    def of(cls, recipe: Mapping[str, Any]) -> CellSource:
        return cls(**{key.name: recipe[key.name] for key in fields(cls)})

    def load_sets(self) -> dict[str, list[LabelledCell]]:
        """By their names."""
        sets = {set_name(self.data): load_cells(self.data, self.split, self.splits_file, self.seed)}
        for data in self.more_data:
            name = set_name(data) if set_name(data) not in sets else f"{set_name(data)} {len(sets)}"
            sets[name] = load_cells(data, "by_module", None, self.seed)
        if self.leave_out is None:
            return sets
        labs = {cell.lab.casefold() for cells in sets.values() for cell in cells} - {""}
        if (lab := self.leave_out.casefold()) not in labs:
            known = ", ".join(sorted(labs)) or "none; add a column called lab"
            raise DataError(f"no cell is from the lab {self.leave_out} (labs: {known})")
        # It is then all that there is to test on.
        return {
            name: [
                replace(cell, split="test") if cell.lab.casefold() == lab else cell
                for cell in cells
                if cell.lab.casefold() == lab or cell.split != "test"
            ]
            for name, cells in sets.items()
        }

    def load(self) -> list[LabelledCell]:
        return [cell for cells in self.load_sets().values() for cell in cells]

    @property
    def is_elpv(self) -> bool:
        return self.data.lower() == "elpv"

    def record(self) -> dict[str, Any]:
        """For a manifest, which travels: names, but no paths."""
        optional = {
            "more_data": [set_name(data) for data in self.more_data],
            "leave_out": self.leave_out,
        }
        return {
            "data": set_name(self.data),
            "split": self.split,
            "splits_file": self.splits_file and Path(self.splits_file).name,
            "seed": self.seed,
            **{key: value for key, value in optional.items() if value},
        }


def set_name(data: str) -> str:
    return "elpv" if data.lower() == "elpv" else Path(data).resolve().name


def add_source_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--data", metavar="elpv|DIR|FILE", help="the labelled cells (default: the model's own)")
    add("--more-data", action="append", metavar="elpv|DIR|CSV", help="a further set; repeatable")
    add("--split", metavar="NAME", help="by_module, or a column of --splits-file")
    add("--splits-file", metavar="CSV", help="a table with train, val or test for each image")


def cell_source(args: argparse.Namespace, recorded: Mapping[str, Any]) -> CellSource:
    data = args.data or recorded.get("data")
    if not data:
        raise ConfigError("the model does not say which cells it was trained on; give --data")
    if not args.data and data.lower() != "elpv" and not Path(data).exists():
        raise ConfigError(f"the model was trained on {data}; say where that is with --data")
    # Other cells come with their own split; the model's own cells, moved, keep theirs.
    same_cells = Path(data).resolve().name.lower() == Path(recorded.get("data", "")).name.lower()
    own = recorded if same_cells else {}
    split = args.split or own.get("split", "by_module")
    splits_file = args.splits_file
    if splits_file is None and split == own.get("split") and (named := own.get("splits_file")):
        if not Path(named).is_file():
            raise ConfigError(f"the split {split} is in {named}; say where with --splits-file")
        splits_file = named
    more_data = args.more_data or ([] if args.data else list(own.get("more_data", [])))
    for named in list(more_data):
        # A bundle records names alone. Its first set is still worth measuring.
        if not args.more_data and named.lower() != "elpv" and not Path(named).exists():
            print(f"Going without {named}; say where it is with --more-data.", file=sys.stderr)
            more_data.remove(named)
    leave_out = own.get("leave_out") if more_data or not own.get("more_data") else None
    return CellSource(
        data, split, splits_file, recorded.get("seed", 0), tuple(more_data), leave_out
    )


def side_of(cells: Sequence[LabelledCell], side: str) -> list[LabelledCell]:
    chosen = [cell for cell in cells if side in ("all", cell.split)]
    if len({cell.defective for cell in chosen}) < 2:
        raise DataError(f"the {side} split needs both sound and defective cells; add more images")
    return chosen


class CellPixels(Sequence[NDArray[Any]]):
    """The cells' images, read when asked for, so that a large set need not fit in memory."""

    def __init__(
        self,
        cells: Sequence[LabelledCell],
        change: Callable[[NDArray[Any]], NDArray[Any]] = np.asarray,
    ) -> None:
        self._cells, self._change = cells, change

    def __len__(self) -> int:
        return len(self._cells)

    def __getitem__(self, index: Any) -> Any:
        return self._change(self._cells[index].read())
