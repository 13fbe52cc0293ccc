"""edge-el bench"""

from __future__ import annotations

import argparse
import json
import platform
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from edge_el.cli.arguments import positive_int
from edge_el.demo.benchmark.scenes import LARGE_SCENES, SCENES, Scene, sample_cells
from edge_el.demo.benchmark.timing import time_frame
from edge_el.inspector import Inspector
from edge_el.reports.overlay import write_picture

Baseline = Callable[[Path, Scene], float]  # milliseconds for a frame
_ALL_SCENES = SCENES | LARGE_SCENES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--scene", action="append", choices=_ALL_SCENES, help="repeatable (default: the first four)"
    )
    add("--runs", type=positive_int, default=20, help="warm runs of each (default: %(default)s)")
    add("--model", metavar="NAME|PATH", help="b0 (the default), lite0, open, or a bundle's folder")
    add("--config", type=Path, metavar="FILE", help="a station file, for its model and checks")
    add("--json", action="store_true", help="print one JSON object for each scene")


def run(args: argparse.Namespace, baseline: Baseline | None = None) -> int:
    Inspector(args.config, model=args.model)  # a wrong option is bad usage, not a failed run
    cells, origin = sample_cells()
    if not args.json:
        print(f"{platform.machine()}, frames assembled from {origin}, counts not given")
    with tempfile.TemporaryDirectory() as folder:
        for name in args.scene or SCENES:
            scene, path = _ALL_SCENES[name], Path(folder, f"{name}.png")
            write_picture(path, scene.draw(cells))
            measured = {"scene": name, "size": scene.frame_size}
            measured |= time_frame(path, args.runs, args.model, args.config)
            if baseline:
                measured["baseline_ms"] = round(baseline(path, scene), 1)
            print(json.dumps(measured) if args.json else _table(measured), flush=True)
    return 0


def _table(measured: dict[str, Any]) -> str:
    median, (width, height) = measured["median_ms"], measured["size"]
    lines = [f"\n{measured['scene']}: {width}x{height}, {measured['cells']} cells"]
    lines.append(f"  {'stage':12}{'median ms':>10}{'p95 ms':>10}")
    lines += [
        f"  {stage:12}{ms:10.1f}{measured['p95_ms'][stage]:10.1f}" for stage, ms in median.items()
    ]
    alone = measured["classifier_alone_ms"]
    lines += [
        f"  {median['total'] / alone:.2f} x the classifier, which takes {alone:.0f} ms alone",
        f"  layout and defect pixels alone take "
        f"{median['layout'] + measured['defects_alone_ms']:.0f} ms",
        f"  first verdict after {measured['first_verdict_s']} s, peak {measured['peak_mb']} MB",
    ]
    if baseline := measured.get("baseline_ms"):
        lines.append(
            f"  {baseline / median['total']:.1f} x faster than the baseline's {baseline:.0f} ms"
        )
    return "\n".join(lines)
