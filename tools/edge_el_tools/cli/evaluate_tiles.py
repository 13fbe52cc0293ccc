"""edge-el-tools evaluate tiles"""

from __future__ import annotations

import argparse
import json
from collections import Counter
from dataclasses import asdict
from itertools import chain
from pathlib import Path

from edge_el.cli.arguments import positive_int
from edge_el.files.picture_folders import image_files
from edge_el.inspector import FullInspector
from edge_el_tools.evaluation.tiles import Trial, assembled_scenes, real_scenes, speed, trials


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("frames", nargs="*", type=Path, metavar="PATH", help="real frames to cut, beside ELPV's")
    add("--count", type=positive_int, default=6, help="trials of each frame (default: 6)")
    add("--split", choices=("train", "val", "test"), default="test", help="of the ELPV modules")
    add("--seed", type=positive_int, default=100_000, help="of the first trial")
    add("--model", default="lite0", metavar="NAME|PATH", help="default: lite0")
    add("--speed", action="store_true", help="instead, time twelve tiles of 2 megapixels")
    add("--json", action="store_true", help="print one JSON object for each trial")


def run(args: argparse.Namespace) -> int:
    inspector = FullInspector({"model": {"name": args.model, "threads": 1}})
    if args.speed:
        print(json.dumps({key: round(value, 1) for key, value in speed(inspector, 5).items()}))
        return 0
    scenes = chain(real_scenes(image_files(args.frames)), assembled_scenes(args.split, args.seed))
    done: list[Trial] = []
    for number, scene in enumerate(scenes):
        first = args.seed + number * args.count
        for trial in trials(inspector, scene, range(first, first + args.count)):
            done.append(trial)
            if args.json or trial.outcome != "same":
                print(json.dumps(asdict(trial)), flush=True)
    if not args.json:
        _print_table(done)
    return 0


def _print_table(done: list[Trial]) -> None:
    groups: dict[str, list[Trial]] = {"all": done}
    for trial in done:
        meeting = "overlapping" if any(trial.overlap) else "abutting"
        for name in (trial.kind, f"{trial.rig}, {meeting}", f"uncut: {trial.whole}"):
            groups.setdefault(name, []).append(trial)
    print(
        "The tiles are simulated. `cut` differ in gain and vignetting, and `rig` in all else too."
    )
    for name, group in sorted(groups.items()):
        outcomes = Counter(trial.outcome for trial in group)
        same = outcomes.pop("same", 0)
        others = "".join(f", {count} {outcome}" for outcome, count in outcomes.items())
        print(f"{name:22}{same:4} of {len(group):4} as uncut ({same / len(group):.1%}){others}")
