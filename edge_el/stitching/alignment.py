"""Aligns two tiles at a likely place by Lucas-Kanade steps, and measures how well they then fit.

All positions here are (x, y) indices of the thumbnails.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.stitching.grain_search import SAME_PLACE, Candidate
from edge_el.stitching.thumbnails import LIT, Picture, Thumbnail, correlation

PERFECT_FIT, _GOOD_FIT = 1.0, 1.7  # misfits
_MIN_SCORE, _MIN_SIGMAS = 0.12, 5.0
_PIXELS_A_GRAIN = 5

_BLOCK = 8
_STEPS = 12
_FILTER_REACH = 5  # this near a tile's edge, the filters give what they would not give inside
# How large each term of `_terms` is likely to be, in pixels.
_LIKELY = np.tile([30, 1.5, 4, 2, 1, 0.7], 2)
_SHRUNK = np.tile([0, 1, 1, 1, 1, 1], 2) / _LIKELY**2  # every term but the shift tends to 0

_PATCH, _MIN_PATCHES = 4, 20
_SLIP = 0.04  # of the change over two pixels: what imperfect alignment and focus leave
_UNEVEN_SENSOR = 0.004


@dataclass(frozen=True, eq=False)
class Overlap:
    score: float  # the correlation of the grain
    misfit: float  # how much their brightness differs, over what noise explains
    pixels: float  # lit ones that both tiles show
    width: float
    sideways: float  # how much lower the right tile lies
    is_lit: bool
    # One row for each block of the overlap:
    in_left: NDArray[Any]  # (n, 2)
    in_right: NDArray[Any]
    firmness: NDArray[Any]  # (n, 2, 2): the structure tensor, as a line fixes one direction only
    may_be_none: bool = False  # twice the width fits nearly as well, so the tiles may abut

    @property
    def is_alike(self) -> bool:
        """Whether the grain correlates more than by chance, which is what fixes the place."""
        sigmas = self.score * math.sqrt(self.pixels / _PIXELS_A_GRAIN)
        return self.score > _MIN_SCORE and sigmas > _MIN_SIGMAS

    @property
    def fits_perfectly(self) -> bool:
        return self.misfit < PERFECT_FIT

    @property
    def fits_well(self) -> bool:
        return self.misfit < _GOOD_FIT

    def is_apart_from(self, other: Overlap) -> bool:
        return math.hypot(other.width - self.width, other.sideways - self.sideways) > SAME_PLACE


def refine_at(left: Thumbnail, right: Thumbnail, width: float, sideways: float) -> Overlap | None:
    edge = np.array([(0, 0.25), (0, 0.75)]) * len(right.grain)
    there = edge + np.array((left.grain.shape[1] - width, sideways))
    return refine(left, right, Candidate(0, there, edge, np.ones(2)), to_the_end=True)


def refine(
    left: Thumbnail, right: Thumbnail, start: Candidate, to_the_end: bool = False
) -> Overlap | None:
    """Fits a quadratic warp from the right tile's side of the overlap to the left tile.

    These are Gauss-Newton steps on the difference of the two `evened` pictures (Lucas and Kanade,
    1981). Each block of 8x8 pixels gives two equations, and the unknowns are the (2, 6) factors of
    `_terms` for x and y, in pixels, held near 0 by `_LIKELY`. None if the tiles share under three
    blocks or, unless `to_the_end`, if their grain is clearly unlike after two steps.
    """
    offset = np.average(start.in_left - start.in_right, axis=0, weights=start.weights)
    width = min(left.grain.shape[1] - offset[0] + 4, right.grain.shape[1] - _BLOCK, start.reach)
    blocks = (max(math.ceil(width / _BLOCK), 1), len(right.grain) // _BLOCK)
    size = (blocks[0] * _BLOCK, blocks[1] * _BLOCK)
    x, y = np.arange(size[0], dtype=np.float32), np.arange(size[1], dtype=np.float32)[:, None]
    centres = (np.indices(blocks[::-1])[::-1].reshape(2, -1).T + 0.5) * _BLOCK - 0.5
    terms = _terms(centres[:, 0], centres[:, 1], size)
    squares = (terms[:, :, None] * terms[:, None]).reshape(len(terms), -1)
    warp = _first_warp(start, offset, size)

    own = np.ascontiguousarray(right.evened[: size[1], : size[0]])
    weight = np.clip(right.level[: size[1], : size[0]] * 3, 0.05, 1) * (x >= 1)
    rim = np.clip((left.grain.shape[1] - offset[0]) / 4, 1, _FILTER_REACH)
    limit = np.array(left.grain.shape[::-1]) - 1

    def grain_score() -> float:
        grain = cv2.remap(left.grain, map_x, map_y, cv2.INTER_LINEAR) * (inside > 0)
        return correlation(grain, right.grain[: size[1], : size[0]] * (inside > 0))

    for count in range(_STEPS):
        map_x, map_y = (axis + _field(c, x, y, size) for axis, c in zip((x, y), warp, strict=True))
        inside = weight * ((map_x <= limit[0] - 1) & (map_y >= 0) & (map_y <= limit[1]))
        if count == 2 and not to_the_end and grain_score() < _MIN_SCORE / 2:
            return None
        seen = cv2.remap(left.evened, map_x, map_y, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        usable = inside * ((x >= rim) & (map_x <= limit[0] - rim))
        firmness, pull = _block_equations(own, seen, usable, blocks)
        normal = (firmness.reshape(-1, 4).T @ squares).reshape(2, 2, 6, 6).swapaxes(1, 2)
        normal = normal.reshape(12, 12) + np.diag(3 / _LIKELY**2)
        step = np.linalg.solve(normal, (pull.T @ terms).ravel() - 3 * warp.ravel() * _SHRUNK)
        warp += 1.3 * step.reshape(2, -1)  # noise in the slopes makes each step too short
        if np.abs(step).max() < 0.08:
            break

    covered = cv2.resize((inside > 0).astype(np.float32), blocks, interpolation=cv2.INTER_AREA)
    kept = covered.ravel() > 0.3
    if kept.sum() < 3:
        return None
    score, misfit = grain_score(), measure_misfit(left, right, map_x, map_y, inside > 0)
    shift = terms[kept] @ warp.T
    across, sideways = shift.mean(axis=0)
    return Overlap(
        score,
        3 * (1 - score) if misfit is None else misfit,
        float(inside.sum()),
        float(left.grain.shape[1] - across),
        float(sideways),
        misfit is not None,
        centres[kept] + shift,
        centres[kept],
        firmness[kept],
    )


def measure_misfit(
    left: Thumbnail, right: Thumbnail, map_x: Picture, map_y: Picture, inside: Picture
) -> float | None:
    """About 1 if the two show the same cells, and more if they show cells that only look alike.

    Wafers from one ingot share their grain, and smooth cells have little. But no two cells are
    equally bright in every place. `map_x`, `map_y` and `inside` are (height, width), from the right
    tile's top left corner, and say where each of its pixels lies in the left tile. The result is
    the 68th percentile of the patches' log ratios, less a quadratic trend, in units of their
    expected scatter: for normal noise that is one standard deviation. None if too little is lit.
    """
    height, width = inside.shape
    own = right.level[:height, :width]
    seen = cv2.remap(left.level, map_x, map_y, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
    steepness = np.abs(cv2.Sobel(own, -1, 1, 0, ksize=1)) + np.abs(
        cv2.Sobel(own, -1, 0, 1, ksize=1)
    )
    patches = (width // _PATCH, height // _PATCH)
    ours, theirs, slopes, covered = (
        cv2.resize(one, patches, interpolation=cv2.INTER_AREA)
        for one in (own, seen, steepness, inside.astype(np.float32))
    )
    used = (covered > 0.7) & (np.maximum(ours, theirs) > LIT)
    if used.sum() < _MIN_PATCHES:
        return None
    ours, theirs = ours[used] + 0.01, theirs[used] + 0.01
    noise = np.hypot(right.noise / ours, left.noise / theirs) / _PATCH
    sigma = np.sqrt(noise**2 + (_SLIP * slopes[used] / ours) ** 2 + _UNEVEN_SENSOR**2)
    rows, cols = np.nonzero(used)
    # The cameras' gains and vignetting make a smooth difference.
    trend = _terms(cols * _PATCH, rows * _PATCH, (width, height)) / sigma[:, None]
    ratios = np.log(ours / theirs) / sigma
    misses = ratios - trend @ np.linalg.lstsq(trend, ratios, rcond=None)[0]
    return float(np.percentile(np.abs(misses), 68))


def _terms(x: NDArray[Any], y: NDArray[Any], size: tuple[int, int]) -> NDArray[Any]:
    """(n, 6): the terms of a quadratic, in units of 40 pixels across and half the edge along."""
    u, v = (x - size[0] / 2) / 40, 2 * y / size[1] - 1
    return np.stack([np.ones_like(u), u, v, v * v, u * v, u * u], axis=1)


def _field(warp: NDArray[Any], x: Picture, y: Picture, size: tuple[int, int]) -> Picture:
    """`_terms` times `warp`, at every pixel."""
    u, v = (x - size[0] / 2) / 40, 2 * y / size[1] - 1
    one, by_u, by_v, by_vv, by_uv, by_uu = warp.tolist()
    return np.asarray((one + by_v * v + by_vv * v * v) + u * (by_u + by_uu * u + by_uv * v))


def _first_warp(start: Candidate, offset: NDArray[Any], size: tuple[int, int]) -> NDArray[Any]:
    """(2, 6), as in `refine`: a weighted parabola through the shifts of the candidate's pieces.

    The pieces show how the edge is turned, stretched and bowed. Across the edge they show nothing,
    so the tile is taken to turn as a rigid body there.
    """
    v = 2 * start.in_right[:, 1] / size[1] - 1
    terms = np.stack([np.ones_like(v), v, v * v], axis=1) * start.weights[:, None]
    shifts = (start.in_left - start.in_right - offset) * start.weights[:, None]
    fit = np.linalg.solve(terms.T @ terms + np.diag([1e-6, 0.02, 0.05]), terms.T @ shifts)
    warp = np.zeros((2, 6))
    warp[:, [0, 2, 3]] = fit.T
    warp[1, 1] = -fit[1, 0] * 40 / (size[1] / 2)
    warp[:, 0] += offset - warp[:, 1] * (start.in_right[0, 0] - size[0] / 2) / 40
    return warp


def _block_equations(
    own: Picture, seen: Picture, weight: Picture, blocks: tuple[int, int]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """(blocks, 2, 2) and (blocks, 2): the matrix and vector whose quotient is a block's shift.

    With g the mean gradient of the two pictures, they are the weighted sums of g g' (the structure
    tensor) and of g (own - seen). The shift is in pixels.
    """
    both = own + seen
    by_x, by_y = (cv2.Sobel(both, -1, *order, ksize=1, scale=0.25) for order in ((1, 0), (0, 1)))
    miss, weighted_x, weighted_y = own - seen, by_x * weight, by_y * weight
    products = (by_x * weighted_x, by_y * weighted_x, by_y * weighted_y)
    xx, xy, yy, x_miss, y_miss = (
        _BLOCK**2 * cv2.resize(one, blocks, interpolation=cv2.INTER_AREA).ravel()
        for one in (*products, miss * weighted_x, miss * weighted_y)
    )
    return np.stack([xx, xy, xy, yy], axis=1).reshape(-1, 2, 2), np.stack([x_miss, y_miss], axis=1)
