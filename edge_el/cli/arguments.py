"""Options and argument types that several subcommands share."""

from __future__ import annotations

import argparse
import math
from datetime import datetime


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
