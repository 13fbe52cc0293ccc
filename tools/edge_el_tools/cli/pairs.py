"""edge-el-tools pairs"""

from __future__ import annotations

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from edge_el.cli.arguments import add_layout_options
from edge_el.comparison.pairing import paired
from edge_el.errors import ConfigError, DataError, FrameError
from edge_el.files.picture_folders import image_names
from edge_el.files.text import printable
from edge_el.inspector import FullInspector
from edge_el_tools.data.licences import Input
from edge_el_tools.training.pairs import cells_of_series, shot_of
from edge_el_tools.training.stored_sets import MadeCell, write_set


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("before", metavar="BEFORE", help="an image of one module, or a folder named by part id")
    add("later", nargs="+", metavar="AFTER", help="the same, after each stage of damage")
    add("--out", type=Path, required=True, metavar="DIR", help="a new folder, for train --data")
    add("--config", type=Path, metavar="FILE", help="a station file, for its calibration")
    add_layout_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.out.exists() and (args.out.is_file() or any(args.out.iterdir())):
        raise ConfigError(f"{args.out} is not empty; choose another --out")
    # `open` only sets aside cells that were damaged before, and any other would limit the licence.
    inspector = FullInspector(args.config, layout=args.layout, model="open")
    series, damaged = _series([args.before, *args.later]), 0

    def cells() -> Iterator[MadeCell]:
        nonlocal damaged
        for first, later in series.items():
            try:
                before = shot_of(Path(first), inspector)
                known = [index for index, cell in enumerate(before.result.cells) if cell.defective]
                shots = (shot_of(Path(path), inspector) for path in later)
                for cell in cells_of_series(first, before, shots, known):
                    damaged += bool(cell.damage)
                    yield cell
            except (DataError, FrameError) as error:
                print(printable(f"Left out: {error}"), file=sys.stderr)

    count = write_set(args.out, cells(), [Input(args.out.resolve().name, None)])
    if not damaged:
        raise DataError("no pair shows new damage; give the earlier pictures first")
    print(
        f"Wrote {count} cells, {damaged} with new damage, to {args.out}. Give their licence in its "
        f"sources.csv. Next: edge-el-tools train --more-data {args.out}"
    )
    return 0


def _series(given: list[str]) -> dict[str, list[str]]:
    """Each module's later pictures, by its first."""
    folders = [Path(path).is_dir() for path in given]
    if not any(folders):
        return {given[0]: given[1:]}
    if not all(folders):
        raise ConfigError("give only folders, or only images")
    series = defaultdict(list)
    for pair in paired([(path, image_names([path])) for path in given], has_endings=True):
        if pair.before and pair.after and not pair.problem:
            series[pair.before].append(pair.after)
        else:
            print(printable(f"Left out: {pair.part}: {pair.problem}"), file=sys.stderr)
    return series
