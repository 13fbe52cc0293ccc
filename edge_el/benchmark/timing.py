"""Time one frame in a process of its own, so that start-up and peak memory are its own too."""

from __future__ import annotations

import json
import re
import subprocess
import sys
import time
import timeit
from pathlib import Path
from typing import Any

import numpy as np

from edge_el.checks.base import Module
from edge_el.checks.classifier import ClassifierCheck
from edge_el.config.inspection import InspectionConfig
from edge_el.errors import EdgeElError
from edge_el.frame import Frame
from edge_el.imaging.cells import cut_cells, grids_in
from edge_el.imaging.decode import read_frame
from edge_el.inspector import Inspector


def time_frame(frame: Path, runs: int, model: str | None, config: Path | None) -> dict[str, Any]:
    job = {"frame": str(frame), "runs": runs, "model": model, "config": config and str(config)}
    started = time.monotonic()  # one clock for every process
    child = subprocess.run(
        [sys.executable, "-m", __name__, json.dumps(job)], capture_output=True, text=True
    )
    if child.returncode:
        cause = child.stderr.strip().rpartition("\n")[2] or "killed; is there too little memory?"
        raise EdgeElError(f"timing {frame.stem} failed: {cause}")
    measured: dict[str, Any] = json.loads(child.stdout)
    measured["first_verdict_s"] = round(measured["first_verdict_s"] - started, 2)
    return measured


def _measure(frame: str, runs: int, model: str | None, config: str | None) -> dict[str, Any]:
    inspector = Inspector(config, layout="auto", model=model)
    picture = read_frame(frame)
    first = inspector.inspect(picture)[0]
    first_verdict = time.monotonic()
    if first.verdict == "error":
        sys.exit(first.reasons[0])
    timings = [inspector.inspect(picture)[0].timing_ms for _ in range(runs)]
    stages = {stage: [timing[stage] for timing in timings] for stage in timings[0]}
    return {
        "cells": len(first.cells),
        "median_ms": {stage: round(float(np.median(ms)), 1) for stage, ms in stages.items()},
        "p95_ms": {stage: round(float(np.percentile(ms, 95)), 1) for stage, ms in stages.items()},
        "first_verdict_s": first_verdict,
        "peak_mb": _peak_megabytes(),
        "classifier_alone_ms": _classifier_alone_ms(inspector.config, picture, runs),
    }


def _classifier_alone_ms(config: InspectionConfig, frame: Frame, runs: int) -> float:
    """Within an inspection it shares the cores with the other checks, and so seems slower."""
    grid = grids_in(frame.pixels, config.layout)[0]
    module, classifier = Module(grid, cut_cells(frame.pixels, grid)), ClassifierCheck(config.model)
    seconds = timeit.repeat(lambda: classifier.run(module), number=1, repeat=runs + 1)
    return round(float(np.median(seconds[1:])) * 1000, 1)


def _peak_megabytes() -> int | None:
    status = Path("/proc/self/status")  # getrusage would count the parent's peak too
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return round(int(peak[1]) * 1024 / 1e6) if peak else None


if __name__ == "__main__":
    print(json.dumps(_measure(**json.loads(sys.argv[1]))))
