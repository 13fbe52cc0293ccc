"""One part's tiles from its files, or which of them is missing."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from functools import cache
from itertools import product

from edge_el.errors import ConfigError, FrameError
from edge_el.files.picture_folders import image_names
from edge_el.files.pictures import read_frame
from edge_el.files.text import printable
from edge_el.frame import Frame
from edge_el.imaging.measured import measure_frame
from edge_el.runtime.cores import Cores
from edge_el.stitching.overlaps import find_overlaps
from edge_el.stitching.thumbnails import make_thumbnails
from edge_el.stitching.tiles import (
    MIN_TILE_SIDE,
    Tiles,
    check_pixel_count,
    is_copy,
    listed,
    pairs_of,
    tile_name,
)


def read_tiles(folder: str, grid: tuple[int, int]) -> Tiles:
    """The folder's pictures, row by row in natural order. Raises FrameError."""
    if not os.path.isdir(folder):
        raise FrameError(f"{printable(folder)} is not a folder of one part's tiles")
    try:
        paths = image_names([folder])
    except ConfigError as error:
        raise FrameError(f"every tile is missing: {error}") from error
    count = math.prod(grid)
    if len(paths) > count + 1:  # not worth reading
        raise FrameError(_too_many(grid, len(paths)))
    frames: list[Frame] = []
    for path in paths:
        frames.append(read_frame(path))
        check_pixel_count(sum(frame.pixels.size for frame in frames))
    if len(frames) < count:
        raise FrameError(missing_tiles(grid, frames))
    if len(frames) > count:
        copies = (
            f"a tile is repeated: {printable(later.source)} is a copy of {printable(one.source)}; "
            for index, later in enumerate(frames)
            for one in frames[:index]
            if is_copy(one, later)
        )
        raise FrameError(next(copies, "") + _too_many(grid, len(frames)))
    return Tiles(grid, tuple(frames), os.path.basename(os.path.abspath(folder)), folder)


def _too_many(grid: tuple[int, int], found: int) -> str:
    return f"there are {found} pictures for {grid[0]}x{grid[1]} tiles; give one part's alone"


def missing_tiles(grid: tuple[int, int], frames: Sequence[Frame], by_content: bool = True) -> str:
    """Says which are missing, as far as the others' names or their overlaps tell."""
    count = math.prod(grid)
    found = f"only {len(frames)} of the {count} tiles are there"
    names = [frame.source for frame in frames]
    choices = _holes_by_name(grid, names)
    if len(choices) != 1 and len(frames) == count - 1 and by_content:
        choices = [[hole] for hole in _holes_by_content(grid, frames)] or choices
    if not 0 < len(choices) <= 2:
        return f"a tile is missing: {found} ({listed([printable(name) for name in names])})"
    holes = " or ".join(listed([tile_name(grid, hole) for hole in one]) for one in choices)
    before = sum(index not in choices[0] for index in range(choices[0][0]))
    after = f", after {printable(names[before - 1])}" if before and len(choices) == 1 else ""
    return f"{holes} {'is' if len(choices[0]) == 1 else 'are'} missing{after}: {found}"


def _holes_by_name(grid: tuple[int, int], names: Sequence[str]) -> list[list[int]]:
    """Each way to read the names as a running number, or as a row and a column."""
    numbers = [[int(text) for text in re.findall("[0-9]{1,18}", name)] for name in names]
    if len({len(own) for own in numbers}) != 1:
        return []
    varying = [column for column in zip(*numbers, strict=True) if len(set(column)) > 1]
    count = math.prod(grid)
    sides = {1: (count,), 2: grid}.get(len(varying), ())
    starts = []
    for column, side in zip(varying, sides, strict=False):
        possible = range(max(max(column) - side + 1, 0), min(column) + 1)
        starts.append([start for start in possible if start <= 1] or possible)
    choices = []
    for start in product(*starts) if sides else ():
        there = set(zip(*varying, strict=True))
        places = product(*(range(at, at + side) for at, side in zip(start, sides, strict=True)))
        choices.append([index for index, place in enumerate(places) if place not in there])
    return [holes for holes in choices if len(holes) == count - len(names)]


def _holes_by_content(grid: tuple[int, int], frames: Sequence[Frame]) -> list[int]:
    """The places which, left empty, let the most neighbours overlap."""
    shapes = [frame.pixels.shape for frame in frames]
    if len(frames) < 2 or min(map(min, shapes)) < max(MIN_TILE_SIDE, max(map(max, shapes)) / 8):
        return []
    thumbnails = make_thumbnails([measure_frame(frame) for frame in frames], Cores(1))

    @cache
    def overlap(first: int, second: int, axis: int) -> bool:
        return bool(find_overlaps(thumbnails[first].along(axis), thumbnails[second].along(axis)))

    scores = [
        sum(
            overlap(pair.first - (pair.first > hole), pair.second - (pair.second > hole), pair.axis)
            for pair in pairs_of(grid)
            if hole not in (pair.first, pair.second)
        )
        for hole in range(len(frames) + 1)
    ]
    return [hole for hole, score in enumerate(scores) if score == max(scores) > 0]
