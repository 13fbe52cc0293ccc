"""Simulated modules seen straight on, with their strings running left to right."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edge_el_tools.simulation.cells import CellDesign
from edge_el_tools.simulation.frames.cells import (
    damage_shades,
    module_cells,
    module_design,
    plain_design,
)
from edge_el_tools.simulation.textures import Image, Random, between

# (rng, count, side in pixels, without their gaps) to square cells with horizontal busbars.
RealCells = Callable[[Random, int, int, bool], list[Image]]

SHAPES = {
    "full cells": [(6, 10), (6, 10), (6, 10), (6, 12), (6, 12), (4, 9), (4, 9), (6, 8), (5, 8)],
    "half-cut": [(6, 20), (6, 24), (6, 20), (6, 24), (6, 18), (6, 22)],
    "third-cut": [(5, 30), (5, 24)],
    "back-contact": [(8, 12), (6, 12), (6, 11), (8, 16)],
    "strip": [(2, 12), (2, 10), (2, 12), (2, 6)],
    "string": [(1, 12), (1, 10), (1, 6)],
    "short strip": [(1, 2), (1, 3), (1, 4), (1, 4), (1, 5), (2, 4), (3, 4)],
    "narrow cells": [(1, 12), (1, 9), (2, 18), (1, 18)],
    "minimodule": [(2, 2), (2, 2), (3, 3), (2, 3)],
    "one cell": [(1, 1)],
    "paired halves": [(1, 2), (1, 2), (1, 2), (1, 4), (2, 4), (1, 12), (2, 12), (6, 20), (6, 24)],
    "shingled": [(5, 34), (6, 34), (6, 36), (5, 42), (1, 20), (2, 30), (6, 60), (5, 68)],
}
_CUTS = {"half-cut": 2, "third-cut": 3, "paired halves": 2}
_HAIRLINE_EVERY = {"shingled": 1, "paired halves": 2}  # so many cells, in place of a gap
_HALVED_SHARES = {"strip": 0.25, "string": 0.25, "short strip": 0.5}
# Where real cells are on offer.
_REAL_SHARES = {"full cells": 0.65, "half-cut": 0.2, "strip": 0.4, "string": 0.4}
_REAL_SHARES |= {"short strip": 0.4, "minimodule": 0.5, "one cell": 0.5}
CROP_MARGIN = 0.013  # of a cell: the dark border that the finder leaves around it
_MAX_MODULE_SIDE = 2400


@dataclass(frozen=True, eq=False)
class Module:
    image: Image  # float32; about 1 on a sound cell
    corners: Image  # (rows, cols, 4, 2)
    busbars: int | None  # None for real cells, which carry no such label
    cell_side: int
    traits: frozenset[str]


def random_module(rng: Random, kind: str, real_cells: RealCells | None = None) -> Module:
    """`kind` is one of SHAPES. Every cell is drawn, unless `real_cells` offers others."""
    rows, cols, cuts = _counts(rng, kind)
    smallest = 30 * cuts if rows > 2 else 60 * cuts if cols > 3 else 120
    smallest = 22 * cuts if kind == "shingled" else smallest
    height = round(between(rng, min(smallest, 240), min(600, _MAX_MODULE_SIDE * cuts // cols)))
    size = (height // cuts, height)
    real_cells = real_cells if rng.random() < _REAL_SHARES.get(kind, 0) else None
    bordered = real_cells is not None and cuts == 1 and rng.random() < 0.7
    gaps = np.rint([height * between(rng, 0.003, 0.04) for _ in range(2)]).astype(int)
    if rng.random() < {"minimodule": 0.55, "short strip": 0.15}.get(kind, 0):
        gaps = np.rint(size[0] * rng.uniform(0.04, 0.25) * rng.uniform(0.8, 1.2, 2)).astype(int)
    gaps = gaps * (rng.random() < 0.75) if bordered else np.maximum(gaps, 1)
    if real_cells:
        design, busbars = plain_design(cuts), None
        cells = real_cells(rng, rows * cols, height, not bordered)
        turned = rng.integers(2, size=rows if rng.random() < 0.7 else (rows, cols))
        cells = [
            cell[:, : size[0]][:, :: -1 if turned[place[: turned.ndim]] else 1]
            for place, cell in zip(np.ndindex(rows, cols), cells, strict=True)
        ]
    else:
        black_corners = gaps.max() > 0.03 * height or rows * cols == 1 or rng.random() < 0.4
        design = module_design(rng, _design_kind(rng, kind, rows, cuts), cuts, black_corners)
        cells, busbars = module_cells(rng, design, (rows, cols), size), len(design.busbars)
    traits = {kind, "real cells" if real_cells else "drawn cells"}
    traits |= _damage(rng, cells, design, rows, cols)
    image, corners = _laid_out(rng, cells, (rows, cols), gaps, bordered, traits)
    if kind in _HAIRLINE_EVERY:
        image, corners = _with_hairlines(rng, image, corners, _HAIRLINE_EVERY[kind])
    return Module(image, corners, busbars, height, frozenset(traits))


def _counts(rng: Random, kind: str) -> tuple[int, int, int]:
    """The rows, the columns, and the parts into which a wafer is cut."""
    rows, cols = SHAPES[kind][rng.integers(len(SHAPES[kind]))]
    cuts = _CUTS.get(kind, 2 if rng.random() < _HALVED_SHARES.get(kind, 0) else 1)
    if kind == "narrow cells":
        cuts = int(rng.integers(3, 7))
    if kind == "shingled":
        return rows, cols, int(rng.integers(5, 8))
    if cols > 5 and rng.random() < 0.2:  # an unusual size
        rows = int(rng.integers(3, 9)) if rows > 2 else rows
        cols = int(rng.integers(4, 15)) * (2 if cuts > 1 and rows > 1 else 1)
    return rows, cols, cuts


def _design_kind(rng: Random, kind: str, rows: int, cuts: int) -> str:
    if kind in ("narrow cells", "shingled"):
        return kind
    if kind == "back-contact" or (rows <= 3 and cuts == 1 and rng.random() < 0.12):
        return "back_contact"
    many_busbars = {1: 0.3 if kind == "one cell" else 0.15, 2: 0.6}.get(cuts, 1)
    return "multi_busbar" if rng.random() < many_busbars else "ribbon"


def _laid_out(
    rng: Random,
    cells: list[Image],
    shape: tuple[int, int],
    gaps: Image,
    bordered: bool,
    traits: set[str],
) -> tuple[Image, Image]:
    """The module's picture and its corners. `bordered` cells bring part of their gaps along."""
    (rows, cols), (height, width) = shape, cells[0].shape
    has_halves = width < 0.75 * height and rows > 1
    centre_gap = round(height * rng.uniform(0.03, 0.2)) if has_halves else 0
    border = height // 8
    left = border + np.arange(cols) * (width + gaps[0]) + centre_gap * (np.arange(cols) >= cols / 2)
    if rows <= 3 and not bordered and rng.random() < 0.4:  # laid by hand
        left += np.rint(np.cumsum(rng.exponential(0.01 * height, cols))).astype(int)
    top = border + np.arange(rows) * (height + gaps[1])
    image = np.zeros((top[-1] + height + border, left[-1] + width + border), np.float32)
    hairlines = not bordered and gaps.max() <= 0.02 * height + 1 and rng.random() < 0.75
    if hairlines and not traits & {"dead string", "dead edge string", "dead cells", "dim string"}:
        traits.add("faint gaps")
        level = np.median([cell[::4, ::4].mean() for cell in cells])
        image[border:-border, border:-border] = level * rng.uniform(0.3, 0.75)
        image[:, left[cols // 2] - centre_gap : left[cols // 2]] *= rng.uniform(0, 0.6)
    # Cells are laid a little unevenly, and whole strings are shifted.
    play = np.minimum(gaps / 2.5, 0.006 * height)
    shifts = rng.normal(0, 0.004 * height, rows) * (gaps[0] > 0)
    pad = np.zeros(2) if bordered else np.minimum(gaps / 2, CROP_MARGIN * height)
    box = np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * ((width, height) + 2 * pad) - pad
    corners = np.empty((rows, cols, 4, 2))
    for (row, col), cell in zip(np.ndindex(rows, cols), cells, strict=True):
        place = (left[col] + shifts[row], top[row]) + play * rng.uniform(-1, 1, 2)
        x, y = np.rint(place).astype(int)
        image[y : y + height, x : x + width] = cell
        corners[row, col] = box + np.array((x, y))
    return image, corners


def _with_hairlines(rng: Random, image: Image, corners: Image, every: int) -> tuple[Image, Image]:
    """The columns pushed together over every so many gaps, until only a grey line is left."""
    side = float(np.ptp(corners[0, 0, :, 1]))
    width, level = max(round(0.004 * side), 1), rng.uniform(0.25, 0.85)
    rim = round((CROP_MARGIN + rng.uniform(0.002, 0.015)) * side)
    image, corners, kept = image.copy(), corners.copy(), np.ones(image.shape[1], bool)
    for col in range(0, corners.shape[1] - 1, every):
        left = int(corners[:, col, 1, 0].min()) - rim
        right = int(corners[:, col + 1, 0, 0].max()) + rim
        image[:, left : left + width] = level * np.minimum(image[:, [left]], image[:, [right]])
        kept[left + width : right] = False
        corners[:, col, 1:3, 0] = corners[:, col + 1, ::3, 0] = left + width / 2
    places = np.concatenate([[0], np.cumsum(kept)])
    corners[..., 0] = np.interp(corners[..., 0], np.arange(len(places)), places)
    return np.ascontiguousarray(image[:, kept]), corners


def _damage(rng: Random, cells: list[Image], design: CellDesign, rows: int, cols: int) -> set[str]:
    traits = set()
    if rng.random() < 0.35:
        traits.add("cracked")
        shades = damage_shades(rng, design, (cells[0].shape[1], cells[0].shape[0]))
        for index in np.flatnonzero(rng.random(len(cells)) < rng.uniform(0.2, 1)):
            shade = shades[rng.integers(len(shades))]
            cells[index] = cells[index] * shade[:: rng.choice([1, -1]), :: rng.choice([1, -1])]
    levels = np.ones((rows, cols), np.float32)
    if len(cells) > 3 and rng.random() < 0.25:
        traits.add("dead cells")
        count = rng.integers(1, min(len(cells) // 12, 6) + 2)
        inner = np.arange(1, cols - 1) if rows == 1 else len(cells)
        levels.flat[rng.choice(inner, count)] = rng.choice([0, 0, 0.1, 0.35], count)
    if rows > 3 and rng.random() < 0.24:
        strings = int(rng.integers(1, 3))
        first = int(rng.integers(rows - strings + 1))
        if cols > 16 and rng.random() < 0.5:
            traits.add("dead cells")  # one half of a half-cut module's substring
            levels[first : first + strings, : cols // 2] = 0
        elif rng.random() < 0.3:
            traits.add("dim string")
            levels[first : first + strings] *= rng.uniform(0.15, 0.6)
        else:
            traits.add("dead edge string" if first in (0, rows - strings) else "dead string")
            levels[first : first + strings] = 0
    cells[:] = [cell * level for cell, level in zip(cells, levels.flat, strict=True)]
    return traits
