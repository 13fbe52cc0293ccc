"""edge-el inspect"""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from pathlib import Path

from tqdm import tqdm

from edge_el.cli.arguments import add_judging_options, inspector_for, parts_in
from edge_el.cli.batch import inspect_each
from edge_el.cli.dispatch import EXIT_STATUS
from edge_el.cli.pictures import Pictures
from edge_el.cli.summary import summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 all pass, 1 some fail, 2 bad usage or config, 3 some error."
    add = parser.add_argument
    add("paths", nargs="+", metavar="PATH", help="an image, or a folder of images")
    add_judging_options(parser)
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
    inspector = inspector_for(args)
    files, read = parts_in(args.paths, args.tiles, inspector)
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
