"""The cells of one simulated module, from the cell simulator.

The simulator draws today's common designs. The grid finder meets older and hand-made ones too, so
the designs are varied further here. Their busbars are vertical, until `module_cells` turns them.
"""

from __future__ import annotations

from dataclasses import replace

import cv2
import numpy as np

from edge_el_tools.simulation.cells import CellDesign, cell_design, with_busbars
from edge_el_tools.simulation.faults import FAULTS
from edge_el_tools.simulation.fingers import current_spreading
from edge_el_tools.simulation.surface import Surface
from edge_el_tools.simulation.textures import Image, Random, Shape, axes, between, ramp

_WIDTH = 256  # pixels across the busbars, for which the simulator's sizes are meant
_WAFERS = 6  # drawn for a module; its cells are flipped and shaded copies of them
_DAMAGE_PATTERNS = 6  # likewise
# Named one by one, so that a new fault does not change the seeded frames of the grid's figures.
_FAULTS = (
    *("crack", "crack", "severed_fingers", "broken_piece", "broken_piece", "crack"),
    *("straight_crack", "stepped_crack", "star_crack", "severed_fingers", "broken_piece"),
    *("black_area", "chip", "cold_solder", "loose_outer_ribbon", "dim_block", "scratch", "object"),
    *("broken_fingers", "spots"),
)


def module_design(rng: Random, kind: str, cuts: int, black_corners: bool) -> CellDesign:
    """A design without its gaps, for a wafer that is cut in `cuts` parts.

    `kind` is one of the simulator's, "narrow cells" for the hand-tabbed ones of small panels, or
    "shingled".

    """
    shape = (_WIDTH // cuts, _WIDTH)
    if kind == "shingled" and rng.random() < 0.6:  # the overlap hides their one busbar
        return _of_any_make(plain_design(cuts), rng)
    if kind in ("narrow cells", "shingled"):
        count = rng.integers(2, 6) if kind == "shingled" else rng.choice([1, 1, 2])
        busbars, metal = with_busbars(shape, int(count), rng)
        return _of_any_make(CellDesign(metal, busbars, rng.random() < 0.5), rng)
    design = cell_design(rng, kind, _WIDTH)
    while design.pattern.shape != shape:
        design = cell_design(rng, kind, _WIDTH)
    # Some cells are as bright at their very edge as inside, which leaves only the gap to see.
    rim = int(rng.integers(3, 12)) if rng.random() < 0.5 else 0
    return _of_any_make(_without_gaps(design, rim, black_corners), rng)


def module_cells(
    rng: Random, design: CellDesign, shape: tuple[int, int], size: tuple[int, int]
) -> list[Image]:
    """(rows, cols) cells of `size` (width, height), row by row, with horizontal busbars."""
    wafers = [design.cell(rng) for _ in range(min(shape[0] * shape[1], _WAFERS))]
    if rng.random() < 0.25:
        wafers = [one * _shade_of("broken_fingers", design, rng) for one in wafers]
    level = np.percentile(wafers[0][::4, ::4], 80)
    wafers = [_turned(one / level, size) for one in wafers]
    spread = rng.choice([0.01, 0.04, 0.12, 0.25], p=[0.25, 0.35, 0.3, 0.1])
    unevenness = rng.choice([0.01, 0.04, 0.1, 0.2], p=[0.4, 0.3, 0.2, 0.1])
    paired = rng.random() < 0.3  # halves face each other; otherwise whole strings are turned
    cells = []
    for row, col in np.ndindex(shape):
        wafer = wafers[rng.integers(len(wafers)) if row else col % len(wafers)]
        shade = np.exp(rng.normal(0, unevenness, (3, 3)) + rng.normal(0, spread))
        wafer = wafer[:: rng.choice([1, -1]), :: -1 if (col if paired else row) % 2 else 1]
        cells.append(wafer * cv2.resize(shade.astype(np.float32), size))
    return cells


def damage_shades(rng: Random, design: CellDesign, size: tuple[int, int]) -> list[Image]:
    """A few patterns of damage, as the share of its light that each pixel of a cell keeps."""
    shades = []
    for _ in range(_DAMAGE_PATTERNS):
        kinds = rng.choice(_FAULTS, rng.integers(1, 4))
        shade = np.prod([_shade_of(str(kind), design, rng) for kind in kinds], axis=0)
        shades.append(_turned(shade, size))
    return shades


def plain_design(cuts: int) -> CellDesign:
    """No metal. It also stands in for the design of real cells, when damage is drawn into them."""
    return CellDesign(np.ones((_WIDTH // cuts, _WIDTH), np.float32), np.empty(0), False)


def cut_corners(shape: Shape, share: float) -> Image:
    """1 on a wafer that fills the picture, and 0 in its corners; a cut cell has them at the top."""
    height, width = shape
    y, x = axes(shape)
    from_end = np.minimum(y, height - 1 - y) if height > 0.75 * width else y
    return ramp(np.minimum(x, width - 1 - x) + from_end + 1 - share * width, 1.5)


def resolved_fingers(shape: Shape, count: float, depth: float) -> Image:
    """(height, 1): the shade of `count` fingers on a whole wafer."""
    phase = axes(shape)[0] * np.float32(np.pi * count / shape[1])
    return np.asarray(1 - np.float32(depth) * np.cos(phase) ** 4)


def _shade_of(fault: str, design: CellDesign, rng: Random) -> Image:
    return np.asarray(1 - FAULTS[fault](Surface(design.pattern, design.busbars), rng).loss)


def _turned(cell: Image, size: tuple[int, int]) -> Image:
    method = cv2.INTER_AREA if size[1] < _WIDTH else cv2.INTER_LINEAR
    return cv2.resize(cell.T.astype(np.float32, order="C"), size, interpolation=method)


def _without_gaps(design: CellDesign, rim: int, black_corners: bool) -> CellDesign:
    """Cropped to the wafer less `rim` pixels, since the module sets the gaps and their glow."""
    pattern = design.pattern
    glow = float(pattern[[0, -1]][:, [0, -1]].min())
    kept = []
    for axis in (1, 0):
        profile = np.abs(pattern - glow).mean(axis=axis)
        lit = np.flatnonzero(profile > 0.25 * np.median(profile))
        kept.append(slice(lit[0] + rim, lit[-1] + 1 - rim))
    pattern = pattern[kept[0], kept[1]]
    if black_corners:
        pattern = np.maximum(pattern - min(glow, 0.35), 0.01)
    return replace(design, pattern=pattern, busbars=design.busbars - kept[1].start)


def _of_any_make(design: CellDesign, rng: Random) -> CellDesign:
    if len(design.busbars) > 1 and rng.random() < 0.35:
        design = _with_edge_margin(design, rng.choice([rng.uniform(0.35, 0.8), 1], p=[0.65, 0.35]))
    shape, count = design.pattern.shape, len(design.busbars)
    height, width = shape
    y, x = axes(shape)
    pattern = design.pattern.copy()
    if count:
        distance = np.abs(x - design.busbars[:, None]).min(axis=0)
        if count < 7 and rng.random() < (0.7 if count < 3 else 0.3):  # wide, black ribbons
            widest = 0.02 if count < 3 and height < 0.4 * width else 0.009
            ribbons = ramp(width * rng.uniform(0.002, widest) - distance, 1)
            pattern *= 1 - rng.uniform(0.3, 0.95) * ribbons
        if rng.random() < (0.5 if count < 3 else 0.12):  # fingers that conduct poorly
            pattern *= current_spreading(distance, width / count / 2, between(rng, 0.2, 1.4))
        if rng.random() < (0.5 if count < 3 else 0.1):
            pattern *= resolved_fingers(shape, between(rng, 35, 100), between(rng, 0.03, 0.3))
    if not design.multicrystalline and height > 0.75 * width and rng.random() < 0.35:
        pattern *= cut_corners(shape, rng.uniform(0.06, 0.2))  # from a thin, round ingot
    if rng.random() < 0.25:  # moisture or leakage dims a wide rim
        from_edge = np.minimum(np.minimum(x, width - 1 - x), np.minimum(y, height - 1 - y))
        pattern *= 1 - rng.uniform(0.1, 0.6) * np.exp(-from_edge / between(rng, 4, 30))
    if height < 0.75 * width and rng.random() < 0.4:  # carriers are lost where the wafer was cut
        pattern *= 1 - rng.uniform(0, 0.35) * np.exp((y - height) / 5)
    return replace(design, pattern=pattern)


def _with_edge_margin(design: CellDesign, margin: float) -> CellDesign:
    """The outer busbars moved to `margin` busbar spacings from the edges."""
    width, count = design.pattern.shape[1], len(design.busbars)
    busbars = (margin + np.arange(count)) * (width - 1) / (count - 1 + 2 * margin)
    source = np.interp(np.arange(width), [0, *busbars, width - 1], [0, *design.busbars, width - 1])
    x, y = np.meshgrid(source.astype(np.float32), axes(design.pattern.shape)[0])
    pattern = cv2.remap(design.pattern, x, y, cv2.INTER_LINEAR)
    return replace(design, pattern=pattern, busbars=busbars.astype(np.float32))
