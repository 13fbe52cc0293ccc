"""edge-el-tools evaluate layout"""

from __future__ import annotations

import argparse
import json
from typing import Any

from tqdm import tqdm

from edge_el.cli.arguments import positive_int
from edge_el_tools.evaluation.elpv_modules import elpv_test_cells
from edge_el_tools.evaluation.layout import HARD_CASES, scene_for_testing, score, summarise
from edge_el_tools.simulation.frames.retouching import retouched
from edge_el_tools.simulation.frames.scenes import (
    FIRST_TEST_SEED,
    scene_without_cells,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--count", type=positive_int, default=500, help="frames with modules (default: 500)")
    add("--layout-given", action="store_true", help="tell the finder the rows and columns")
    add("--retouch", action="store_true", help="add two faults of testers and viewers to each")
    add("--glow", action="store_true", help="add strong glow to each, and a tone curve to most")
    add("--only", choices=HARD_CASES, help="simulate this hard case in place of the usual frames")
    add("--json", action="store_true", help="print one JSON object for each row")


def run(args: argparse.Namespace) -> int:
    seeds = range(FIRST_TEST_SEED, FIRST_TEST_SEED + args.count)
    scores = []
    for seed in tqdm(seeds, unit="frame", leave=False, disable=None):
        scene = scene_for_testing(seed, elpv_test_cells, args.only, args.glow)
        scores.append(score(retouched(scene, seed) if args.retouch else scene, args.layout_given))
    groups = {"all": scores}
    for trait in sorted({trait for one in scores for trait in one.traits}):
        groups[trait] = [one for one in scores if trait in one.traits]
    if not args.only:
        groups["without cells"] = [score(scene_without_cells(seed)) for seed in seeds[::5]]
    if not args.json:
        print("Simulated frames. A wrong grid is one that carries no doubt.")
        print(f"{'':18}frames  right  doubtful  wrong  corner error  busbars right   ms")
    for name, group in groups.items():
        row = summarise(group)
        print(json.dumps({"group": name, **row}) if args.json else _line(name, row))
    return 0


def _line(name: str, row: dict[str, Any]) -> str:
    error, busbars = (
        "" if row[key] is None else f"{row[key]:.{digits}%}"
        for key, digits in (("corner_error", 2), ("busbars_right", 0))
    )
    counts = "{frames:6}{right:7}{doubtful:10}{wrong:7}".format(**row)
    return f"{name:18}{counts}{error:>14}{busbars:>15}{row['ms']:5.0f}"
