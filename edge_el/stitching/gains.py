"""Each tile's gain and vignetting.

Where tiles overlap, the same cells are compared with themselves, so a dark cell stays as dark as
it is. Only tiles that abut are compared by the level of their lit cells.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.imaging.rig import GAIN_TERMS
from edge_el.stitching.arrangement import Arrangement
from edge_el.stitching.blind_seams import runs_on
from edge_el.stitching.least_squares import Equations
from edge_el.stitching.overlaps import MIN_OVERLAP
from edge_el.stitching.placement import Placement, from_centre
from edge_el.stitching.thumbnails import LIT, Picture, Thumbnail, bright_level
from edge_el.stitching.tiles import Pair

# How far each term is likely to be off: in one tile, and in all together.
_OWN = np.array([0.5, 0.08, 0.02, 0.004, 0.004])
_COMMON = np.array([1e-3, 0.5, 0.05, 0.002, 0.002])
_OWN_IN_A_RIG = np.array([0.05, 0.005, 0.002, 0.002, 0.002])
_COMMON_IN_A_RIG = np.array([1e-3, 0.005, 0.002, 0.002, 0.002])
_OVERLAP_SIGMA, _EDGE_SIGMA, _LEVEL_SIGMA = 0.015, 0.03, 0.2
_DIMMEST_TILE = 0.5  # of the usual level: below it the cells are dark, and not the camera
_LEVEL_ZONES = 6
_AROUND, _STEEP = np.ones((3, 3), np.uint8), 0.1  # on a slope, a slip would pass for a gain


@dataclass(frozen=True, eq=False)
class _Readings:
    factors: dict[int, NDArray[Any]]
    values: NDArray[Any]
    sigma: float


def shading(size: NDArray[Any], points: NDArray[Any]) -> NDArray[Any]:
    """(..., GAIN_TERMS) at (..., 2) points of a tile: 1, r², r⁴, x and y, in half diagonals.

    Times a tile's terms, that is the natural logarithm of its gain there: the usual even polynomial
    for vignetting, and a tilt.
    """
    x, y = from_centre(size, points)
    square = np.minimum(x * x + y * y, 1.1)
    return np.stack([np.ones_like(x), square, square * square, x, y], axis=-1)


def fit_gains(
    thumbnails: Sequence[Thumbnail],
    ceilings: Sequence[float],
    arrangement: Arrangement,
    pairs: Sequence[Pair],
    known: NDArray[Any] | None,
) -> NDArray[Any]:
    """(tiles, GAIN_TERMS), for `shading`: the log gains that make the overlaps agree best.

    This is gain compensation as in Brown and Lowe (2007), but in logarithms, where it is linear,
    and with vignetting. A tile saturates at its ceiling, in its own counts. `known` are the terms
    of a calibrated rig, which the overlaps then only adjust.
    """
    placement, factor = arrangement.placement, thumbnails[0].factor
    smooth = [cv2.blur(one.level, (5, 5)) for one in thumbnails]
    for level, one, ceiling in zip(smooth, thumbnails, ceilings, strict=True):
        is_steep = cv2.morphologyEx(level, cv2.MORPH_GRADIENT, _AROUND) > _STEEP * level
        level[is_steep | (level < LIT) | (level > 0.9 * ceiling / one.bright)] = np.nan
    readings = []
    for ties in arrangement.matched:
        places = {ties.pair.first: ties.in_first, ties.pair.second: ties.in_second}
        first, second = (_log_at(smooth[tile], at / factor) for tile, at in places.items())
        readings.append(_compared(placement, places, first - second, _OVERLAP_SIGMA))
    matched = {ties.pair for ties in arrangement.matched}
    if known is None and (others := [pair for pair in pairs if pair not in matched]):
        abutting = [pair for pair in others if placement.overlap(pair)[0] < MIN_OVERLAP * factor]
        readings += [_across_the_edge(thumbnails, placement, pair) for pair in abutting]
        readings += _lit_levels(thumbnails, placement)
    return _robust_fit(len(thumbnails), [one for one in readings if len(one.values)], known)


def _log_at(level: Picture, points: NDArray[Any]) -> NDArray[Any]:
    """Not a number where the level is unfit, or too near the edge to have been smoothed evenly."""
    x, y = (points - 0.5).astype(np.float32).T[:, None]
    inside = ((points > 2) & (points < np.array(level.shape[::-1]) - 2)).all(axis=1)
    values = cv2.remap(level, x.copy(), y.copy(), cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
    return np.where(inside, np.log(values[0]), np.nan)


def _compared(
    placement: Placement, places: dict[int, NDArray[Any]], ratios: NDArray[Any], sigma: float
) -> _Readings:
    usable = np.isfinite(ratios)
    factors = {
        tile: sign * shading(placement.sizes[tile], points[usable])
        for sign, (tile, points) in zip((1, -1), places.items(), strict=True)
    }
    return _Readings(factors, ratios[usable], sigma)


def _across_the_edge(
    thumbnails: Sequence[Thumbnail], placement: Placement, pair: Pair
) -> _Readings:
    """Unless the picture runs on, the edges are compared only where both lie flat inside a cell."""
    left, right = (thumbnails[tile].along(pair.axis) for tile in (pair.first, pair.second))
    zones = min(len(left.level), len(right.level)) // 4
    ours, theirs = (
        cv2.resize(np.asarray(strip, np.float32), (6, zones), interpolation=cv2.INTER_AREA)
        / left.bright
        for strip in (
            left.pixels[:, :: -left.factor][:, :6],
            right.pixels[:, :: left.factor][:, :6],
        )
    )
    flat, is_seamless = np.ones(zones, bool), runs_on(left, right)
    for side in (ours, theirs):
        near = side[:, :2] if is_seamless else side
        flat &= (near.min(axis=1) > LIT) & (np.ptp(near, axis=1) < 0.12 * near.max(axis=1))
    ratios = np.log(np.maximum(ours[:, 0], LIT) / np.maximum(theirs[:, 0], LIT))
    along = (np.arange(zones) + 0.5) / zones
    places = {
        tile: np.roll(np.stack([np.full(zones, edge), along], 1), pair.axis, 1)
        * placement.sizes[tile]
        for tile, edge in ((pair.first, 1), (pair.second, 0))
    }
    return _compared(placement, places, np.where(flat, ratios, np.nan), _EDGE_SIGMA)


def _lit_levels(thumbnails: Sequence[Thumbnail], placement: Placement) -> Iterator[_Readings]:
    """Lit cells are about equally bright, but for a smooth trend over the whole module."""
    centres = placement.terms[:, :2] + placement.sizes / 2
    middle, reach = centres.mean(axis=0), np.ptp(centres, axis=0) + placement.sizes.mean(axis=0)
    for tile, one in enumerate(thumbnails):
        top = bright_level(one.level)
        if top < _DIMMEST_TILE:
            continue
        height, width = (side // (2 * _LEVEL_ZONES) for side in one.level.shape)
        zones = one.level[::2, ::2][: height * _LEVEL_ZONES, : width * _LEVEL_ZONES]
        zones = zones.reshape(_LEVEL_ZONES, height, _LEVEL_ZONES, width).swapaxes(1, 2)
        low, levels = np.percentile(zones.reshape(_LEVEL_ZONES**2, -1), (30, 75), axis=1)
        lit = (levels > 0.55 * top) & (low > 0.6 * levels)
        places = np.indices((_LEVEL_ZONES,) * 2)[::-1].reshape(2, -1).T[lit] + 0.5
        places = places * (2 * one.factor * width, 2 * one.factor * height)
        x, y = (2 * (placement.to_joined(tile, places) - middle) / reach).T
        factors = {
            tile: shading(placement.sizes[tile], places),
            len(thumbnails): np.stack([np.ones_like(x), x, y, x * x, y * y], axis=1),
        }
        yield _Readings(factors, np.log(levels[lit]), _LEVEL_SIGMA)


def _robust_fit(tiles: int, readings: list[_Readings], known: NDArray[Any] | None) -> NDArray[Any]:
    """(tiles, GAIN_TERMS), by three rounds of reweighted least squares.

    Each round widens a reading's sigma by its last miss, which is Cauchy's weight. A dark cell or a
    speck of dust then hardly counts.
    """
    sigmas = [np.full(len(one.values), one.sigma) for one in readings]
    for _ in range(3):
        equations = Equations(tiles, GAIN_TERMS)
        if known is None:
            equations.expect(np.zeros((tiles, GAIN_TERMS)), _OWN, _COMMON)
        else:
            equations.expect(known, _OWN_IN_A_RIG, _COMMON_IN_A_RIG)
        equations.add({equations.whole: np.eye(GAIN_TERMS)}, 0, [10, 0.02, 0.02, 0.1, 0.1])
        for one, sigma in zip(readings, sigmas, strict=True):
            equations.add(one.factors, one.values, sigma)
        terms = equations.solve()
        misses = [
            one.values - sum(factors @ terms[tile] for tile, factors in one.factors.items())
            for one in readings
        ]
        sigmas = [np.hypot(one.sigma, miss) for one, miss in zip(readings, misses, strict=True)]
    return np.asarray(terms[:-1])
