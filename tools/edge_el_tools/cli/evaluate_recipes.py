"""edge-el-tools evaluate recipes: a short cut for `sets`, then `qualify` with each recipe."""

from __future__ import annotations

import argparse
import json
from collections import Counter
from pathlib import Path

import numpy as np
from tqdm import tqdm

import edge_el
from edge_el.cli.arguments import positive_int
from edge_el.config import load_config
from edge_el.errors import ConfigError
from edge_el.inspector import Inspector
from edge_el_tools.data.cell_data import load_cells
from edge_el_tools.data.module_cells import sound_cells_by_module
from edge_el_tools.sets.assembled import SHAPE, assembled_modules

_Tally = dict[str, Counter[str]]
_COUNTED = ("verdicts", "grades", "broken_limits")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recipes", nargs="*", type=Path, metavar="FILE", help="default: the shipped recipes")
    add("--model", default="b0", metavar="NAME|PATH", help="default: %(default)s")
    add("--split", choices=("train", "val", "test"), default="test", help="ELPV modules to use")
    add(
        "--draws",
        type=positive_int,
        default=2,
        metavar="N",
        help="sound and faulty modules drawn from each real one (default: %(default)s)",
    )
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    paths = {str(path): path for path in args.recipes} or {p.stem: p for p in shipped_recipes()}
    inspectors = {name: _inspector(path, args.model) for name, path in paths.items()}
    cells = [cell for cell in load_cells("elpv", "by_module", None) if cell.split == args.split]
    figures: dict[str, dict[str, _Tally]] = {
        name: {kind: {key: Counter() for key in _COUNTED} for kind in ("sound", "faulty")}
        for name in paths
    }
    pairs = args.draws * len(sound_cells_by_module(cells))
    for module in tqdm(assembled_modules(cells, pairs), "modules", 2 * pairs, False, disable=None):
        for name, inspector in inspectors.items():
            result = inspector.inspect(np.asarray(module.picture))[0]
            tally = figures[name]["faulty" if module.bad else "sound"]
            keys = {limit.key.rpartition(".")[2] for limit in result.broken_limits}
            tally["verdicts"][result.verdict] += 1
            tally["grades"].update(filter(None, [result.grade]))
            tally["broken_limits"].update(key.replace("dead_cell", "dead cell") for key in keys)
    if args.json:
        print(json.dumps(figures))
        return 0
    print(f"Modules assembled from ELPV's {args.split} cells; a faulty one has three bad cells.")
    for name, tallies in figures.items():
        print(name)
        for kind, tally in tallies.items():
            verdicts = tally["verdicts"]
            print(
                f"  {kind:7}{verdicts['pass']} of {verdicts.total()} pass"
                + f", {verdicts['error']} error"
                + _listed("grades", tally["grades"])
                + _listed("failed by", tally["broken_limits"])
            )
    return 0


def shipped_recipes() -> list[Path]:
    package = Path(edge_el.__file__).parent
    installed = package / "_recipes"
    return sorted((installed if installed.is_dir() else package.parent / "recipes").glob("*.yaml"))


def _inspector(path: Path, model: str) -> Inspector:
    """Only the file's recipe is used, since the rest describes another camera and other cells."""
    config = load_config(path)
    if config.products:
        raise ConfigError(f"{path} has products; give a file with one recipe")
    return Inspector({"recipe": config.recipe, "cell_mm": (156, 156)}, layout=SHAPE, model=model)


def _listed(title: str, counts: Counter[str]) -> str:
    entries = ", ".join(f"{name} {count}" for name, count in sorted(counts.items()))
    return f"; {title}: {entries}" if entries else ""
