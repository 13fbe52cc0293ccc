"""edge-el-tools sets"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from pathlib import Path

from tqdm import tqdm

from edge_el.cli.arguments import positive_int
from edge_el.errors import ConfigError
from edge_el.files.tables import read_table
from edge_el_tools.data.cell_data import load_cells
from edge_el_tools.sets.assembled import BAD_CELLS, assembled_modules, pools_by_lab
from edge_el_tools.sets.load_series import load_series
from edge_el_tools.sets.modern import modern_modules
from edge_el_tools.sets.writing import LABELS_FILE, KnownModule, write_set

_SETS = ("load_series", "elpv", "scdd", "modern")
_IN_DATA = ("load_series", "scdd")
_SIDES = ("test", "val")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("out", type=Path, metavar="DIR", help=f"gets SPLIT/SET/{LABELS_FILE}, and the pictures")
    add("--data", type=Path, metavar="DIR", help=f"holds the folders {' and '.join(_IN_DATA)}")
    add("--only", nargs="+", choices=_SETS, default=_SETS, help="default: all")
    add("--split", nargs="+", choices=_SIDES, default=_SIDES, help="default: both")
    add(
        "--pairs",
        type=positive_int,
        default=40,
        metavar="N",
        help="sound modules in a set, each with a faulty twin (default: %(default)s)",
    )
    add(
        "--bad-cells",
        type=int,
        choices=range(1, 11),
        default=BAD_CELLS,
        metavar="N",
        help="in a faulty module, up to 10 (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    for name in (name for name in args.only if name in _IN_DATA):
        if not (args.data and (args.data / name).is_dir()):
            raise ConfigError(
                f"give --data, a folder that holds {name}; or leave it out with --only"
            )
    for side, name in product(args.split, args.only):
        folder = args.out / side / name
        modules = tqdm(_modules(name, side, args), f"{side}/{name}", leave=False, disable=None)
        print(f"{folder / LABELS_FILE}: {write_set(folder, modules)} pictures")
    return 0


def _modules(name: str, side: str, args: argparse.Namespace) -> Iterable[KnownModule]:
    if name == "load_series":
        return load_series(args.data / name, side)
    if name == "modern":
        return modern_modules(side, args.pairs, args.bad_cells)
    source = name if name == "elpv" else str(args.data / name)
    cells = [cell for cell in load_cells(source, "by_module", None) if cell.split == side]
    if name == "elpv":
        return assembled_modules(cells, args.pairs, args.bad_cells)
    table = read_table(Path(source, "cells.csv"), ["image", "cell_type"])
    designs = {row.file("image"): row["cell_type"] for row in table}
    cells = [replace(cell, wafer=designs[cell.path]) for cell in cells]
    return assembled_modules(cells, args.pairs, args.bad_cells, pools_by_lab(cells))
