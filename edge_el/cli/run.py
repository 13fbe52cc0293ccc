"""`edge-el run`: the station, until it is told to stop. SIGHUP reloads its file."""

from __future__ import annotations

import argparse
import os
import queue
import signal
from pathlib import Path

from edge_el.cli.dispatch import EXIT_STATUS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE", help="station file")
    parser.add_argument(
        "--lower-gpio",
        action="store_true",
        help="only set the GPIO outputs low and exit, as systemd does after every stop",
    )


def run(args: argparse.Namespace) -> int:
    signals: queue.SimpleQueue[int] = queue.SimpleQueue()  # the one queue that a signal may touch
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda received, _: signals.put(received))

    # Imported here, so that a signal during these slow imports still ends in a clean stop.
    from edge_el.config import load_config
    from edge_el.outputs.gpio import lower_lines

    if args.lower_gpio:
        if gpio := load_config(args.config).gpio:
            lower_lines(gpio)
        return 0

    from edge_el.archive.state_dir import owned, state_dir
    from edge_el.runtime.memory import give_back_large_blocks
    from edge_el.station.assembly import camera_config
    from edge_el.station.log import logging_to_stderr
    from edge_el.station.service import Station
    from edge_el.station.settings import load_station_file

    config = load_station_file(args.config)
    camera_config(config)
    give_back_large_blocks()
    with owned(state_dir(config)):
        with logging_to_stderr():
            clean = Station(config, args.config).run(signals)
        # Python's own exit would wait for a thread that hangs in a driver.
        os._exit(0 if clean else EXIT_STATUS["error"])
