"""edge-el inspect"""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from tqdm import tqdm

from edge_el.cli.arguments import add_layout_options, tile_grid
from edge_el.cli.batch import inspect_each
from edge_el.cli.dispatch import EXIT_STATUS
from edge_el.cli.pictures import Pictures
from edge_el.cli.summary import summary
from edge_el.errors import ConfigError
from edge_el.files.picture_folders import image_names
from edge_el.files.pictures import read_frame
from edge_el.frame import Frame
from edge_el.inspector import FullInspector
from edge_el.stitching.tile_files import read_tiles


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 all pass, 1 some fail, 2 bad usage or config, 3 some error."
    add = parser.add_argument
    add("paths", nargs="+", metavar="PATH", help="an image, or a folder of images")
    add_layout_options(parser)
    add(
        "--tiles",
        type=tile_grid,
        metavar="ROWSxCOLS",
        help="each PATH is a folder of one part's tiles, row by row in the order of their names",
    )
    add("--model", metavar="NAME|PATH", help="b0 (the default), lite0, open, or a bundle's folder")
    add("--config", type=Path, metavar="FILE", help="a station file, for its recipe and model")
    add("--product", metavar="NAME", help="one of the config's products (default: detect)")
    add("--json", action="store_true", help="print one JSON object for each module")
    add("--overlay", type=Path, metavar="DIR", help="draw the grid and the findings on each frame")
    add("--report", type=Path, metavar="FILE.html", help="write one self-contained page")
    add(
        "--views",
        type=Path,
        metavar="DIR",
        help="draw the wavelet views of cells with a weak busbar, or of a single cell",
    )


def run(args: argparse.Namespace) -> int:
    inspector = FullInspector(
        args.config, layout=args.layout, model=args.model, product=args.product
    )
    is_thermal = inspector.config.mode == "thermal"
    if is_thermal and args.layout:
        print("edge-el: --layout and --cell have no effect in thermal mode", file=sys.stderr)
    files, read = _inputs(args, inspector)
    pictures = Pictures(args.overlay, args.report, args.views, inputs=list(map(Path, files)))
    names = Counter(Path(path).name for path in files)
    verdicts: Counter[str] = Counter()
    inspected = inspect_each(inspector, files, read, pictures.needs_frames)
    try:
        for path, frame, results in tqdm(
            inspected, total=len(files), unit="frame", delay=1, leave=False, disable=None
        ):
            for result in results:
                verdicts[result.verdict] += 1
                shown = summary(result, len(results) > 1, with_folder=names[result.source] > 1)
                tqdm.write(result.to_json() if args.json else shown)
            sys.stdout.flush()
            pictures.add(Path(path), frame, results)
    finally:
        inspected.close()
        pictures.finish()
    if not args.json and verdicts.total() > 1:
        print(f"\n{verdicts['pass']} pass, {verdicts['fail']} fail, {verdicts['error']} error")
    if pictures.failed:
        return EXIT_STATUS["error"]
    return max((EXIT_STATUS[verdict] for verdict in verdicts), default=EXIT_STATUS["error"])


def _inputs(
    args: argparse.Namespace, inspector: FullInspector
) -> tuple[list[str], Callable[[str], Frame]]:
    """The path of each part, and how to get its frame."""
    is_thermal = inspector.config.mode == "thermal"
    if not args.tiles:
        return image_names(args.paths, tables=is_thermal), read_frame
    if is_thermal or any(Path(path).is_file() for path in args.paths):
        raise ConfigError("with --tiles, each PATH is a folder of one part's EL tiles")
    folders = list(dict.fromkeys(args.paths))
    return folders, lambda folder: inspector.join(read_tiles(folder, args.tiles))
