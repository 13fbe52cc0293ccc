"""Lay the cells of a later picture on those of an earlier one, to a fraction of a pixel."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from edge_el.checks.geometry.pictures import block, ranked
from edge_el.comparison.shot import (
    Array,
    Cutter,
    Shot,
    Window,
    blurred,
    log_light,
    robust_fit,
    to_frame,
)
from edge_el.comparison.texture import FEWEST_CELLS, FINE, ROUGH, least_likeness, likeness, textures
from edge_el.errors import FrameError
from edge_el.runtime.cores import Cores

SIDE = 160  # pixels along a cell; about 1 mm each, which shows a crack's dark line
# A lone cell with less texture than this, such as a monocrystalline one, cannot be recognised.
_GRAIN = 0.015
_AS_IT_LIES = 0.2  # the likeness by which such a cell may prefer a wrong turn
ONE_CORE = Cores(1)
_CELLS_TO_TRY = 24  # with fewer cells than this, several turns are aligned and the best is kept
_ALIGNED_AT = ((40, 12), (80, 5))  # pixels along a cell, and the most rounds at that size
_FARTHEST_MOVE = 0.08  # of a cell, from where its neighbours put it
_STEADY = 0.2  # in the log of the light
_TRIES = 2
_FEWEST_ALIGNED = 0.3  # of the cells, to place the others by
_POOREST_MATCH = 0.5  # ECC's correlation; a dead or shattered cell has less


class Turn(NamedTuple):
    """What is done to the later picture, in this order, to make it lie as the earlier one."""

    transposed: bool
    upside_down: bool
    left_to_right: bool

    @property
    def mirrored(self) -> bool:
        return sum(self) % 2 == 1

    @property
    def degrees(self) -> int:
        """How far the later picture is turned clockwise, once a left-right mirroring is undone."""
        if self.transposed:
            return 90 if self.upside_down != self.mirrored else 270
        return 180 * self.upside_down

    def apply(self, array: Array, *axis_pairs: tuple[int, int]) -> Array:
        """Each pair is an axis that runs down and one that runs across."""
        for down, across in axis_pairs:
            array = array.swapaxes(down, across) if self.transposed else array
            array = np.flip(array, (down,) * self.upside_down + (across,) * self.left_to_right)
        return array


@dataclass(frozen=True, eq=False)
class Pair:
    """Both pictures' cells, row by row as in the earlier one, and pixel on pixel."""

    window: Window
    before: Array  # (n, height, width) windows in linear light, whose bright level is 1
    after: Array
    after_quads: Array  # (n, 4, 2): where the earlier cells' corners lie in the later frame
    partners: Array  # (n,): each cell's index in the later result
    shape: tuple[int, int]  # rows and columns
    turn: Turn
    likeness: float
    recognised: bool  # False for a lone smooth cell, which is taken on trust


def register(before: Shot, after: Shot, side: int = SIDE, cores: Cores = ONE_CORE) -> Pair:
    """Cells get `side` pixels, or as many as the coarser picture has. Raises FrameError."""
    grid = before.grid
    window = Window.of(grid.cell_size, min(side, max(grid.cell_size), max(after.grid.cell_size)))
    quads, shape = grid.corners.reshape(-1, 4, 2), (grid.rows, grid.cols)
    turns = list(_possible_turns(before, after))
    if not turns:
        raise FrameError(
            f"the pictures do not show the same module: the earlier has {grid.rows}x{grid.cols} "
            f"cells, and the later {after.grid.rows}x{after.grid.cols} or cells of another shape; "
            "if cells at its edge have died, give the layout"
        )
    first, cutter = cores.map(lambda shot: Cutter(shot, window), (before, after))
    cells = first.cut_all(quads)
    rough = textures(window.inside(cells), ROUGH).patterns
    unturned = textures(window.inside(cutter.cut_all(after.grid.corners)), ROUGH).patterns
    unturned = unturned.reshape(after.grid.rows, after.grid.cols, *rough.shape[1:])
    turns.sort(
        key=lambda t: -likeness(rough, t.apply(unturned, (0, 1), (2, 3)).reshape(rough.shape))
    )
    texture = textures(window.inside(cells), FINE)
    can_tell = len(quads) >= FEWEST_CELLS or texture.contrast >= _GRAIN

    def rated(turn: Turn) -> tuple[float, Pair]:
        found = _turned_quads(after, turn)
        placed, share_aligned = _aligned(cells, quads, cutter, found, shape, cores)
        later = cutter.cut_all(placed)
        alike = likeness(texture.patterns, textures(window.inside(later), FINE).patterns)
        order = turn.apply(np.arange(len(quads)).reshape(after.grid.corners.shape[:2]), (0, 1))
        pair = Pair(window, cells, later, placed, order.ravel(), shape, turn, alike, can_tell)
        # Where the texture says little, what fits at all wins, and then the picture as it lies.
        return alike + (0 if can_tell else share_aligned + _AS_IT_LIES * (not any(turn))), pair

    tried = map(rated, turns[: max(_CELLS_TO_TRY // len(quads), 1)])
    best = max(tried, key=lambda one: one[0])[1]
    if can_tell and not best.likeness >= (least := least_likeness(len(quads))):
        raise FrameError(
            "the pictures do not show the same module, or one is too noisy or blurred to tell: "
            f"their cells' textures have a likeness of {best.likeness:.2f}, and one module's have "
            f"at least {least:.2f}"
        )
    return best


def _possible_turns(before: Shot, after: Shot) -> Iterator[Turn]:
    def is_long(size: tuple[float, ...]) -> float:
        return float(np.log(size[0] / size[1]))

    for turn in map(Turn._make, product((False, True), repeat=3)):
        step = -1 if turn.transposed else 1
        stretch = is_long(before.grid.cell_size) - is_long(after.grid.cell_size[::step])
        fits = before.grid.corners.shape[:2] == after.grid.corners.shape[:2][::step]
        if fits and abs(stretch) < np.log(1.6):  # a slanted view changes less; a half cell more
            yield turn


def _turned_quads(shot: Shot, turn: Turn) -> Array:
    by_rows = [0, 1, 3, 2]  # from clockwise to row by row, and back
    corners = shot.grid.corners[:, :, by_rows].reshape(shot.grid.rows, shot.grid.cols, 2, 2, 2)
    return turn.apply(corners, (0, 1), (2, 3)).reshape(-1, 4, 2)[:, by_rows]


def _aligned(
    cells: Array, quads: Array, cutter: Cutter, found: Array, shape: tuple[int, int], cores: Cores
) -> tuple[Array, float]:
    """The (n, 4, 2) points of the later frame that show what `quads` show in the earlier one.

    A grid's corners are off by up to 4 % of a cell, so the later grid, `found`, only starts a
    smooth map between the frames. Each cell is then aligned alone, since cells shift when they are
    laminated. One that cannot be follows the map through the others, and is tried again from there.
    Also gives the share of the cells that were aligned.
    """
    worked = np.zeros(len(quads), bool)
    placed = _through_a_smooth_map(quads, found, ~worked, shape)
    for _ in range(_TRIES):
        left = np.flatnonzero(~worked).tolist()
        each = cores.map(lambda i: _aligned_cell(cells[i], cutter, placed[i]), left)
        for index, quad in zip(left, each, strict=True):
            if quad is not None:
                placed[index], worked[index] = quad, True
        if worked.all() or worked.mean() < _FEWEST_ALIGNED:
            break
        placed[~worked] = _through_a_smooth_map(quads, placed, worked, shape)[~worked]
    return placed, float(worked.mean())


def _through_a_smooth_map(
    quads: Array, targets: Array, used: Array, shape: tuple[int, int]
) -> Array:
    """(n, 4, 2) `quads` under the map that takes the `used` ones nearest to their `targets`.

    The map is a homography for the two views, plus a cubic for the lenses and the module's bow.
    """
    points, wanted, used = quads.reshape(-1, 2), targets.reshape(-1, 2), np.repeat(used, 4)
    matrix = cv2.findHomography(points[used], wanted[used])[0]
    if matrix is None:
        return targets
    seen = cv2.perspectiveTransform(points[None], matrix)[0]
    x, y = ((points - points.mean(axis=0)) / np.ptp(points, axis=0) * 2).T
    down, across = (range(min(count, 4)) for count in shape)
    terms = np.column_stack([x**i * y**j for i, j in product(across, down) if i + j <= 3])
    factors = robust_fit(terms[used], (wanted - seen)[used], smallest=0.5)
    return np.asarray(seen + terms @ factors).reshape(quads.shape)


def _aligned_cell(cell: Array, cutter: Cutter, quad: Array) -> Array | None:
    """An affine fit by ECC (Evangelidis and Psarakis, 2008), from coarse to fine."""
    window, later = cutter.window, cutter.cut(quad)
    corners = window.corners
    for side, rounds in _ALIGNED_AT:
        size = [round(one * min(side / window.side, 1)) for one in window.size]
        factor = np.divide(size, window.size).astype(np.float32)
        here, there = ((one + 0.5) * factor - 0.5 for one in (window.corners, corners))
        start = cv2.getAffineTransform(here[:3], there[:3]).astype(np.float32)
        (coarse, fine), (coarse_later, fine_later) = _bands(cell, size), _bands(later, size)
        stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, rounds, 3e-4)
        mask = _as_bright_as_before(coarse_later - coarse)
        try:
            match, warp = cv2.findTransformECC(
                fine, fine_later, start, cv2.MOTION_AFFINE, stop, mask, 3
            )
        except cv2.error:  # it did not converge
            return None
        corners = (cv2.transform(here[None], warp)[0] + 0.5) / factor - 0.5
    moved = np.abs(corners - window.corners).max() / window.side
    is_good = match >= _POOREST_MATCH and moved <= _FARTHEST_MOVE
    return to_frame(corners, window, quad) if is_good else None


def _bands(cell: Array, size: list[int]) -> tuple[Array, Array]:
    """The log of a cell's light, as a coarse part and as detail that no one mark rules."""
    small = log_light(cv2.resize(cell, size, interpolation=cv2.INTER_AREA))
    detail = small - (coarse := blurred(small, 2.5))
    limit = 3 * float(cv2.mean(np.abs(detail))[0])
    return coarse, np.clip(detail, -limit, limit)


def _as_bright_as_before(change: Array) -> Array:
    """A mask without new dark areas and dead neighbours, whose edges would pull the fit."""
    off = np.abs(change - ranked(change[::2, ::2].ravel(), 0.5))
    limit = max(_STEADY, 4 * float(ranked(off[::2, ::2].ravel(), 0.5)))
    return cv2.erode((off < limit).view(np.uint8), block(5, 5))
