"""Options and argument types that several subcommands share."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from edge_el.errors import ConfigError

if TYPE_CHECKING:  # slow to import, and many commands need neither
    from edge_el.config.inspection import InspectionConfig
    from edge_el.frame import Frame
    from edge_el.inspector import FullInspector
    from edge_el.result import Result


def add_judging_options(parser: argparse.ArgumentParser) -> None:
    """What `inspect`, `compare` and `qualify` share. `inspector_for` and `parts_in` read them."""
    add_layout_options(parser)
    add = parser.add_argument
    add(
        "--tiles",
        type=tile_grid,
        metavar="ROWSxCOLS",
        help="each path is a folder of one part's tiles, row by row in the order of their names",
    )
    add("--model", metavar="NAME|PATH", help="b0 (the default), lite0, open, or a bundle's folder")
    add("--config", type=Path, metavar="FILE", help="a station file, for its recipe and model")
    add("--product", metavar="NAME", help="one of the config's products (default: detect)")


def inspector_for(args: argparse.Namespace) -> FullInspector:
    from edge_el.inspector import FullInspector

    inspector = FullInspector(
        args.config, layout=args.layout, model=args.model, product=args.product
    )
    if inspector.config.mode == "thermal" and args.layout:
        print("edge-el: --layout and --cell have no effect in thermal mode", file=sys.stderr)
    return inspector


def parts_in(
    paths: Sequence[str], tiles: tuple[int, int] | None, inspector: FullInspector
) -> tuple[list[str], Callable[[str], Frame]]:
    """The path of each part, and the function that reads its frame or raises FrameError."""
    from edge_el.files.picture_folders import image_names
    from edge_el.files.pictures import read_frame
    from edge_el.stitching.tile_files import read_tiles

    is_thermal = inspector.config.mode == "thermal"
    if not tiles:
        return image_names(paths, tables=is_thermal), read_frame
    if is_thermal or any(Path(path).is_file() for path in paths):
        raise ConfigError("with --tiles, each PATH is a folder of one part's EL tiles")
    return list(dict.fromkeys(paths)), lambda folder: inspector.join(read_tiles(folder, tiles))


def config_of(inspector: FullInspector, result: Result) -> InspectionConfig:
    return inspector.config.for_product(result.product) if result.product else inspector.config


def settings_words(args: argparse.Namespace, inspector: FullInspector) -> dict[str, str]:
    """For the head of a report. Each module's page has the checksums."""
    config = inspector.config
    sections = config.recipe.model_dump(include={"cell", "module"}, exclude_none=True)
    limits = [f"{part}.{k}: {v}" for part, own in sections.items() for k, v in own.items()]
    return {
        "Model name": ", ".join(inspector.licences()),
        "Recipe file": args.config.name if args.config else "none; the defaults apply",
        "Limits": "those of each product" if config.products else ", ".join(limits),
    }


def prepare_outputs(args: argparse.Namespace, inputs: Sequence[str]) -> None:
    """For whichever of these options the command has."""
    given = {name: getattr(args, name, None) for name in ("report", "csv", "overlay", "views")}
    taken = [*inputs, *filter(None, [args.config])]
    for name in ("report", "csv"):
        prepare_output(f"--{name}", given[name], taken)
    if given["csv"] and given["report"] and given["csv"].resolve() == given["report"].resolve():
        raise ConfigError("--csv and --report name the same file")
    for folder in filter(None, (given["overlay"], given["views"])):
        _make_folder(folder)


def prepare_output(option: str, file: Path | None, inputs: Sequence[str]) -> None:
    """Make the file's folder now, so that a mistake shows before the work is done."""
    if file is None:
        return
    if file.is_dir() or (file.exists() and file.resolve() in {Path(p).resolve() for p in inputs}):
        raise ConfigError(f"{option} {file} is a folder or an input; name a new file")
    _make_folder(file.parent)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ConfigError(f"cannot make the folder {folder}: {error.strerror}") from error


def add_layout_options(parser: argparse.ArgumentParser) -> None:
    """Either option sets `layout`, in the form of the config's key."""
    shape = parser.add_mutually_exclusive_group()
    shape.add_argument(
        "--layout", metavar="ROWSxCOLS", help="as they lie in the image (default: detect)"
    )
    shape.add_argument(
        "--cell",
        dest="layout",
        action="store_const",
        const="cell",
        help="each image is one cell, already cropped",
    )


def tile_grid(text: str) -> tuple[int, int]:
    from edge_el.config.tiles import parse_tiles  # slow to import, and seldom needed

    try:
        return parse_tiles(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r} will not do: {error}") from error


def positive_int(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def positive_float(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")


def moment(text: str, day_end: bool = False) -> datetime:
    from edge_el.archive.records import read_moment  # slow to import, and few commands need it

    try:
        return read_moment(text, day_end)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
