"""`edge-el doctor`: one line for each part of a station, and how to mend it."""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path

from edge_el.cli.dispatch import EXIT_STATUS
from edge_el.cli.findings import show_finding
from edge_el.doctor.checkup import check_station
from edge_el.doctor.finding import Finding
from edge_el.errors import ConfigError
from edge_el.files.pictures import read_frame
from edge_el.station.sandbox import run_in_sandbox
from edge_el.station.settings import load_station_file

_INSTALLED_CONFIG = Path("/etc/edge-el/station.yaml")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        type=Path,
        default=_INSTALLED_CONFIG,
        metavar="FILE",
        help="station file (default: %(default)s)",
    )
    parser.add_argument(
        "--sandbox",
        nargs="?",
        const="edge-el",
        metavar="UNIT",
        help="check as the systemd unit's user and under its restrictions (needs root)",
    )
    parser.add_argument(
        "--frames",
        nargs=2,
        type=Path,
        metavar="FILE",
        help="measure the image's quality on these two frames of one lit part, not on the camera's",
    )
    parser.add_argument(
        "--background", type=Path, metavar="FILE", help="a frame with the current off"
    )


def run(args: argparse.Namespace) -> int:
    if args.sandbox:
        command = [sys.executable, "-m", "edge_el", "doctor", f"--config={args.config.absolute()}"]
        if args.frames:
            command += ["--frames", *(str(path.absolute()) for path in args.frames)]
        if args.background:
            command.append(f"--background={args.background.absolute()}")
        return run_in_sandbox(args.sandbox, command)
    try:
        config = load_station_file(args.config)
    except ConfigError as error:
        advice = "" if os.path.exists(args.config) else "; name the station file with --config"
        for mistake in f"{error}{advice}".splitlines():
            show_finding(Finding("config", "problem", mistake))
        return EXIT_STATUS["usage"]
    show_finding(Finding("config", "ok", f"{args.config} is valid"))
    frames = [read_frame(path) for path in args.frames or ()]
    background = read_frame(args.background) if args.background else None
    problems = 0
    for finding in check_station(config, frames, background):
        show_finding(finding)
        problems += finding.outcome == "problem"
    print(f"\n{problems} to mend." if problems else "\nNothing to mend.")
    return EXIT_STATUS["fail" if problems else "pass"]
