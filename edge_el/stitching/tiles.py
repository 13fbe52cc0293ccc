"""The pictures of one part, which of them are neighbours, and what to call them in a message."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import cv2
import numpy as np

from edge_el.errors import FrameError
from edge_el.files.picture_limits import MAX_PIXELS
from edge_el.files.text import printable
from edge_el.frame import Frame, sample

MIN_TILE_SIDE = 64
_MAX_SIZE_RATIO = 2
_SHEET_SIDE = 2000
_LISTED = 4


@dataclass(frozen=True)
class Pair:
    first: int  # the left or the upper tile
    second: int
    axis: int
    seam: int  # counted along that axis


@dataclass(frozen=True, eq=False)
class Tiles:
    grid: tuple[int, int]  # rows, columns
    frames: tuple[Frame, ...]  # row by row
    source: str = ""  # the part's name, as in a Frame
    path: str | None = None

    def name(self, index: int) -> str:
        return tile_name(self.grid, index, self.frames[index].source)

    def names(self, pair: Pair) -> str:
        return f"{self.name(pair.first)} and {self.name(pair.second)}"


def contact_sheet(tiles: Tiles) -> Frame:
    """The tiles next to each other and reduced, to show why they could not be joined."""
    (rows, cols), (height, width) = tiles.grid, tiles.frames[0].pixels.shape
    scale = min(1, _SHEET_SIDE / max(rows * height, cols * width))
    size = (max(round(width * scale), 1), max(round(height * scale), 1))
    small = [
        np.pad(cv2.resize(frame.pixels, size, interpolation=cv2.INTER_AREA), 4)
        for frame in tiles.frames
    ]
    sheet = np.block([small[row * cols : (row + 1) * cols] for row in range(rows)])
    return Frame(sheet, tiles.source, curve=tiles.frames[0].curve)


def tile_name(grid: tuple[int, int], index: int, source: str = "") -> str:
    row, col = divmod(index, grid[1])
    return f"tile {printable(source) or index + 1} (row {row + 1}, column {col + 1})"


def listed(names: list[str]) -> str:
    return ", ".join(names[:_LISTED]) + (" and more" if len(names) > _LISTED else "")


def pairs_of(grid: tuple[int, int]) -> list[Pair]:
    rows, cols = grid
    pairs = []
    for index in range(rows * cols):
        row, col = divmod(index, cols)
        if col + 1 < cols:
            pairs.append(Pair(index, index + 1, 0, col))
        if row + 1 < rows:
            pairs.append(Pair(index, index + cols, 1, row))
    return pairs


def check_pixel_count(count: int) -> None:
    if count > MAX_PIXELS:
        raise FrameError(f"the tiles have more than {MAX_PIXELS // 10**6} megapixels in all")


def check_tiles(tiles: Tiles) -> None:
    """What can be told without matching them. Raises FrameError."""
    pictures = [frame.pixels for frame in tiles.frames]
    check_pixel_count(sum(pixels.size for pixels in pictures))
    usual = np.median([pixels.shape for pixels in pictures], axis=0)
    for index, pixels in enumerate(pictures):
        size = f"{tiles.name(index)} is {pixels.shape[1]}x{pixels.shape[0]} pixels"
        if min(pixels.shape) < MIN_TILE_SIDE:
            raise FrameError(f"{size}, and a tile needs {MIN_TILE_SIDE} a side")
        if np.abs(np.log(pixels.shape / usual)).max() > np.log(_MAX_SIZE_RATIO):
            raise FrameError(f"{size}, unlike the others; is it a tile of this part?")
    for first, second in combinations(range(len(pictures)), 2):
        one, other = pictures[first], pictures[second]
        if {one.dtype.name, other.dtype.name} == {"uint8", "uint16"}:
            raise FrameError(
                f"{tiles.name(first)} and {tiles.name(second)} differ in depth, with 8 and 16 "
                "bits; give every camera the same pixel format"
            )
        if is_copy(tiles.frames[first], tiles.frames[second]):
            raise repeated(tiles, first, second)


def is_copy(one: Frame, other: Frame) -> bool:
    """Two exposures differ in their noise, unless both are one even grey."""
    if one.pixels.shape != other.pixels.shape or (one.pixels[0] != other.pixels[0]).any():
        return False
    return bool(np.ptp(sample(one.pixels))) and np.array_equal(one.pixels, other.pixels)


def repeated(tiles: Tiles, first: int, second: int) -> FrameError:
    return FrameError(
        f"a tile is repeated: {tiles.name(second)} shows the same as {tiles.name(first)}; "
        "check that each place has a picture of its own"
    )
