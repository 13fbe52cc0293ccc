"""Time one frame in a process of its own, so that start-up and peak memory are its own too."""

from __future__ import annotations

import json
import re
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from edge_el.checks.base import Check, Module
from edge_el.checks.cells.classifier import ClassifierCheck
from edge_el.checks.fourier.check import DefectsCheck
from edge_el.config.inspection import InspectionConfig
from edge_el.errors import EdgeElError
from edge_el.files.pictures import read_frame
from edge_el.frame import Frame
from edge_el.imaging.cells import cut_cells
from edge_el.inspector import Inspector
from edge_el.stages.seeing import grids_in

_WARM_UPS = 3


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
    for _ in range(_WARM_UPS):
        inspector.inspect(picture)
    peak = _peak_megabytes()  # before timing the checks alone adds copies of its own
    alone = _checks_alone(inspector.config, picture)
    # In turns, so that a machine whose speed drifts gives a steady ratio.
    timings = [(inspector.inspect(picture)[0].timing_ms, alone()) for _ in range(runs)]
    stages, checks = (
        {name: [run[name] for run in each] for name in each[0]}
        for each in zip(*timings, strict=True)
    )
    return {
        "cells": len(first.cells),
        "median_ms": {stage: _percentile(ms, 50) for stage, ms in stages.items()},
        "p95_ms": {stage: _percentile(ms, 95) for stage, ms in stages.items()},
        "first_verdict_s": first_verdict,
        "peak_mb": peak,
        **{f"{name}_alone_ms": _percentile(ms, 50) for name, ms in checks.items()},
    }


def _percentile(ms: list[float], percent: int) -> float:
    return round(float(np.percentile(ms, percent)), 1)


def _checks_alone(config: InspectionConfig, frame: Frame) -> Callable[[], dict[str, float]]:
    """A timer for two checks that share the cores within an inspection, and so seem slower."""
    grid = grids_in(frame.pixels, config.layout)[0]
    module = Module(grid, cut_cells(frame.pixels, grid))
    checks: list[Check] = [ClassifierCheck(config), DefectsCheck(config.defects)]

    def timed() -> dict[str, float]:
        return {
            check.name: 1000 * timeit.timeit(partial(check.run, module), number=1)
            for check in checks
        }

    timed()
    return timed


def _peak_megabytes() -> int | None:
    status = Path("/proc/self/status")  # getrusage would count the parent's peak too
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return round(int(peak[1]) * 1024 / 1e6) if peak else None


if __name__ == "__main__":
    print(json.dumps(_measure(**json.loads(sys.argv[1]))))
