"""Where each pixel of each tile lies in the joined frame, fitted to all the evidence at once.

Positions are (x, y) in a tile's or the joined frame's own pixels, from its top left corner.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.imaging.rig import PLACEMENT_TERMS
from edge_el.stitching.least_squares import Equations
from edge_el.stitching.tiles import Pair

# How far each term is likely to be off, in half diagonals: in one tile, and in all together.
# The mean shift, rotation and scale cannot be seen, and are held at 0.
_OWN = np.array([100, 100, 0.02, 0.01, 0.01, 0.001, 0.001, 0.002, 0.002])
_COMMON = np.array([1, 1, 1e-5, 1e-5, 0.03, 1e-5, 1e-5, 0.001, 0.001])
_OWN_IN_A_RIG = np.array([0.02, 0.02, 0.004, 0.002, 3e-4, 3e-4, 3e-4, 3e-4, 3e-4])
_COMMON_IN_A_RIG = np.array([1e-3, 1e-3, *[1e-5] * 7])
_SLOPE_SIGMA = 0.004


@dataclass(frozen=True, eq=False)
class Ties:
    """Points that are the same in both tiles of a pair."""

    pair: Pair
    in_first: NDArray[Any]  # (n, 2)
    in_second: NDArray[Any]
    firmness: NDArray[Any]  # (n, 2, 2): the inverse of each one's covariance


@dataclass(frozen=True, eq=False)
class Slopes:
    """How the grid's lines that run along `axis` lean, at some points of a tile."""

    tile: int
    axis: int
    points: NDArray[Any]  # (n, 2)
    slopes: NDArray[Any]
    weights: NDArray[Any]  # 0 to 1


@dataclass(frozen=True, eq=False)
class Placement:
    sizes: NDArray[Any]  # (tiles, 2): width and height
    terms: NDArray[Any]  # (tiles, PLACEMENT_TERMS)

    def to_joined(self, tile: int, points: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(points + self._moves(tile, points))

    def to_tile(self, tile: int, points: NDArray[Any]) -> NDArray[Any]:
        """The inverse of `to_joined`, for points in or near the tile."""
        size, found = self.sizes[tile], points - self.terms[tile, :2]
        for _ in range(4):
            found = points - self._moves(tile, found.clip(-0.1 * size, 1.1 * size))
        return np.asarray(found)

    def overlap(self, pair: Pair) -> tuple[float, float]:
        """Its width, and how far the second tile lies to the side, in the middle of the pair."""
        edge = self.sizes[pair.second] / 2 * np.roll((0, 1), pair.axis)
        there = self.to_tile(pair.first, self.to_joined(pair.second, edge))
        width = self.sizes[pair.first, pair.axis] - there[pair.axis]
        return float(width), float((there - edge)[1 - pair.axis])

    def miss(self, ties: Ties) -> float:
        """The root mean square distance, in pixels, that is left between tied points.

        Each counts by its firmness, so a slip along a line that fixes nothing is no miss.
        """
        pair = ties.pair
        gaps = self.to_joined(pair.first, ties.in_first)
        gaps -= self.to_joined(pair.second, ties.in_second)
        squares = np.einsum("ni,nij,nj->", gaps, ties.firmness, gaps)
        return float(np.sqrt(2 * squares / np.einsum("nii->", ties.firmness)))

    def _moves(self, tile: int, points: NDArray[Any]) -> NDArray[Any]:
        """`_basis` times the tile's terms, written out because it runs on many points."""
        x, y = from_centre(self.sizes[tile], points)
        right, down, turn, scale, radial, stretch, shear, key_x, key_y = self.terms[tile].tolist()
        outward = scale + radial * (x * x + y * y) + key_x * x + key_y * y
        across = right + (outward + stretch) * x + (shear - turn) * y
        return np.stack([across, down + (outward - stretch) * y + (shear + turn) * x], axis=-1)


def from_centre(size: NDArray[Any], points: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """x and y from the tile's centre, in half diagonals."""
    width, height = size.tolist()
    reach = float(np.hypot(width, height)) / 2
    return (points[..., 0] - width / 2) / reach, (points[..., 1] - height / 2) / reach


def fit_placement(
    sizes: NDArray[Any],
    ties: Sequence[Ties],
    slopes: Sequence[Slopes] = (),
    known: Placement | None = None,
) -> Placement:
    """The most likely terms of each tile, by linear least squares with Gaussian priors.

    `sizes` is (tiles, 2), in pixels. Each tie asks that its two points land in one place of the
    joined frame, weighted by the Cholesky root of its firmness. `slopes` ask for straight lines, in
    a second pass. `known` is the placement of a calibrated rig, which the ties then only adjust.
    """
    reach = float(np.hypot(*sizes.mean(axis=0))) / 2
    equations = Equations(len(sizes), PLACEMENT_TERMS)
    if known:
        equations.expect(known.terms, reach * _OWN_IN_A_RIG, reach * _COMMON_IN_A_RIG)
    else:
        equations.expect(np.zeros((len(sizes), PLACEMENT_TERMS)), reach * _OWN, reach * _COMMON)
    for one in ties:
        first, second = one.pair.first, one.pair.second
        root = np.linalg.cholesky(one.firmness + 1e-6 * one.firmness.max() * np.eye(2)).transpose(
            0, 2, 1
        )
        factors = {
            first: (root @ _basis(sizes[first], one.in_first)).reshape(-1, PLACEMENT_TERMS),
            second: -(root @ _basis(sizes[second], one.in_second)).reshape(-1, PLACEMENT_TERMS),
        }
        equations.add(factors, (root @ (one.in_second - one.in_first)[..., None]).ravel(), 1)
    if slopes:
        _add_straight_lines(equations, sizes, slopes, equations.solve(), reach)
    return Placement(sizes, equations.solve()[:-1])


def _add_straight_lines(
    equations: Equations,
    sizes: NDArray[Any],
    slopes: Sequence[Slopes],
    rough: NDArray[Any],
    reach: float,
) -> None:
    """In the joined frame a line keeps its slope, which perspective changes from line to line."""
    for one in slopes:
        across, step = 1 - one.axis, np.eye(2)[one.axis]
        size = sizes[one.tile]
        leaning = (_basis(size, one.points + step) - _basis(size, one.points))[:, across]
        whole = np.zeros_like(leaning)
        whole[:, 2 * one.axis] = -1 / reach
        whole[:, 2 * one.axis + 1] = -(one.points + rough[one.tile, :2])[:, across] / reach**2
        sigma = _SLOPE_SIGMA / np.sqrt(one.weights)
        equations.add({one.tile: leaning, equations.whole: whole}, -one.slopes, sigma)


def _basis(size: NDArray[Any], points: NDArray[Any]) -> NDArray[Any]:
    """(n, 2, PLACEMENT_TERMS): how far one pixel of each term moves each of (n, 2) points.

    The terms are shift in x and y, rotation, scale, the first radial term of Brown's lens model,
    stretch, shear, and keystone in x and y. The last two are a homography to first order.
    """
    x, y = from_centre(size, points)
    one, zero, square = np.ones_like(x), np.zeros_like(x), x * x + y * y
    moves_x = [one, zero, -y, x, x * square, x, y, x * x, x * y]
    moves_y = [zero, one, x, y, y * square, -y, x, x * y, y * y]
    return np.moveaxis(np.array([moves_x, moves_y]), -1, 0)
