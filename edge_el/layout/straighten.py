"""Fit a module's plane to the directions of its lines: gaps, busbars and edges alike.

No outline is needed, so dead corners, captions and a missing margin do no harm.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge_el.layout.filters import Array, peak_offsets, shrink, smooth, windows
from edge_el.layout.plane import Patch, Plane, View, log_brightness

_TILE = 32
_ANGLES = 90  # over half a turn
_MAX_SKEW_DEGREES = 30
_CONVERGENCES = np.linspace(-0.42, 0.42, 15)  # radians from the module's middle to its end
_MAX_LAG = 3
_MAX_PASSES = 5
# The usual size of a correction to: two shears, two keystones, the bend and its two offsets.
_SPREADS = np.array([0.05, 0.05, 0.05, 0.05, 0.015, 0.005, 0.005])


def fit_plane(patch: Patch, points: Array, outline: Array) -> Plane:
    """`points` are the module's lit points in the frame, and `outline` those that bound them."""
    plane = _vote(patch, points[:: len(points) // 600 + 1], outline)
    for done in range(_MAX_PASSES):
        plane, moved = _align(View.around(outline, patch, plane), wide=done > 0)
        if moved < (1.5 if done else 0.7):
            break
    return plane


def _vote(patch: Patch, points: Array, outline: Array) -> Plane:
    """Two vanishing points, from the directions that stand out in the spectra of small tiles."""
    low, high = outline.min(axis=0), outline.max(axis=0)
    centre, reach = (low + high) / 2, max(float((high - low).max()) / 2, 1.0)
    homography = np.array([[reach, 0, centre[0]], [0, reach, centre[1]], [0, 0, 1]])
    if min(patch.image.shape) < _TILE:
        return Plane(homography)
    strengths, places = _tile_directions(patch, points)
    places = (places - centre) / reach
    angles = np.arange(_ANGLES) * np.pi / _ANGLES
    across = np.outer(places[:, 1], np.cos(angles)) - np.outer(places[:, 0], np.sin(angles))
    turned = np.multiply.outer(_CONVERGENCES * (-_ANGLES / np.pi), across, dtype=np.float32)
    turned += np.arange(_ANGLES, dtype=np.float32)
    # Each tile's strengths stand three times in a row, so that a direction may wrap around.
    turned += (3 * np.arange(len(places), dtype=np.float32)[:, None] + 1) * _ANGLES + 0.5
    votes = np.tile(strengths, 3).take(turned.astype(np.intp), mode="wrap").mean(axis=1)
    votes = (votes + 0.01) * (1 - 0.7 * np.abs(_CONVERGENCES)[:, None])
    best = np.sqrt(votes.max(axis=0)) * (1 + 0.15 * np.cos(4 * angles))  # cut corners lie at 45°

    skew = np.degrees(np.abs(angles[:, None] - angles)) - 90
    pairs = (best[:, None] + best) * (1 - 0.25 * (skew / _MAX_SKEW_DEGREES) ** 2)
    pairs[np.abs(skew) > _MAX_SKEW_DEGREES] = -1
    pair = np.unravel_index(pairs.argmax(), pairs.shape)
    vanishing = [
        np.array([np.cos(angles[k]), np.sin(angles[k]), _CONVERGENCES[votes[:, k].argmax()]])
        for k in pair
    ]
    down, right = sorted(vanishing, key=lambda point: abs(point[0]))
    axes = [right * np.copysign(1, right[0]), down * np.copysign(1, down[1]), (0, 0, 1)]
    return Plane(homography @ np.column_stack(axes))


def _tile_directions(patch: Patch, points: Array) -> tuple[Array, Array]:
    """For tiles on the module: how much each direction stands out, and the tile's place."""
    image = log_brightness(patch.image)
    stride = max(int(np.sqrt(image.size / 110)), 6)
    starts = [
        np.linspace(0, size - _TILE, (size - _TILE) // stride + 2).astype(int)
        for size in image.shape
    ]
    top, left = (grid.ravel() for grid in np.meshgrid(*starts))
    places = (np.stack([left, top], axis=1) + _TILE / 2) * patch.factor + patch.origin
    apart = (np.subtract.outer(places[:, k], points[:, k], dtype=np.float32) for k in (0, 1))
    distance = np.maximum(*map(np.abs, apart)).min(axis=1)
    on_module = distance <= max(0.5 * _TILE * patch.factor, distance.min())
    tiles = sliding_window_view(image, (_TILE, _TILE))[top[on_module], left[on_module]]
    tiles -= tiles.mean(axis=(1, 2), keepdims=True)
    rays = _spectra(tiles).reshape(len(tiles), -1) @ _rays()
    # Against nearby directions only, so that strong busbars do not hide faint gaps.
    nearby = (np.roll(rays, _ANGLES // 10, axis=1) + np.roll(rays, -_ANGLES // 10, axis=1)) / 2
    strengths = (rays - nearby) / (rays + 0.3 * rays.mean() + 1e-9)
    return np.maximum(strengths, 0), places[on_module]


def _spectra(tiles: Array) -> Array:
    """The size of each tile's windowed 2-D spectrum. So small, it is fastest as two products."""
    waves = _windowed_waves()
    half = np.ascontiguousarray(waves[:, : _TILE // 2 + 1]).view(np.float32)
    result: Array = np.abs(waves.T @ (tiles @ half).view(np.complex64))
    return result


@cache
def _windowed_waves() -> Array:
    return np.fft.fft(np.diag(np.hanning(_TILE + 2)[1:-1])).astype(np.complex64)


@cache
def _rays() -> Array:
    """Sums a tile's spectrum along the ray in which lines of each direction put their energy."""
    down, right = np.meshgrid(
        np.fft.fftfreq(_TILE, 1 / _TILE), np.arange(_TILE // 2 + 1), indexing="ij"
    )
    angles = np.arange(_ANGLES) * np.pi / _ANGLES
    radius = np.hypot(down, right).reshape(-1, 1)
    off_ray = np.outer(right, np.cos(angles)) + np.outer(down, np.sin(angles))
    weights = np.exp(-((off_ray / 0.8) ** 2)) * radius * ((radius > 2.5) & (radius < 13.5))
    weights[right.ravel() == 0] /= 2  # this column holds both halves of its ray
    return np.asarray(weights / weights.sum(axis=0), np.float32)


def _align(view: View, wide: bool) -> tuple[Plane, float]:
    """One least-squares step on the lines' drift. Also returns its largest move, in pixels."""
    image = log_brightness(view.image)
    designs, drifts, weights = [], [], []
    for axis in (0, 1):
        across, first, second, drift, weight = _drifts(image.T if axis else image, wide)
        across = view.to_plane(across, axis)
        ends = [_moves(across, view.to_plane(at, 1 - axis), axis) for at in (first, second)]
        designs.append((ends[1] - ends[0]) / view.step)
        drifts.append(drift)
        weights.append(weight)
    design, drift, weight = np.vstack(designs), np.concatenate(drifts), np.concatenate(weights)
    change, trust = np.zeros(len(_SPREADS)), weight
    so_far = np.array([0, 0, 0, 0, *view.plane.bend])
    for tolerance in (1.0, 0.6, 0.4, 0.3):
        weighted = design.T * trust / 0.4**2
        normal = weighted @ design + np.diag(_SPREADS**-2.0)
        change = np.linalg.solve(normal, weighted @ drift - so_far / _SPREADS**2)
        trust = weight / (1 + ((drift - design @ change) / tolerance) ** 2)

    shear_u, shear_v, keystone_u, keystone_v = change[:4]
    step = np.array([[1, shear_u, 0], [shear_v, 1, 0], [-keystone_u, -keystone_v, 1]])
    radial, along_u, along_v = np.clip((so_far + change)[4:], -0.12, 0.12).tolist()
    height, width = image.shape
    u = view.to_plane(np.array([0, width, width, 0]), 0)
    v = view.to_plane(np.array([0, 0, height, height]), 1)
    moved = np.abs(np.vstack([_moves(u, v, 0), _moves(v, u, 1)]) @ change).max() / view.step
    return Plane(view.plane.homography @ step, (radial, along_u, along_v)), float(moved)


def _moves(across: Array, along: Array, axis: int) -> Array:
    """How far each parameter moves points in the direction of `axis`."""
    squared, zero = across**2 + along**2, np.zeros_like(across)
    moves = [along, zero, across**2, across * along, across * squared, squared, zero]
    return np.array([moves[k] for k in (1, 0, 3, 2, 4, 6, 5)] if axis else moves).T


def _drifts(image: Array, wide: bool) -> tuple[Array, ...]:
    """How far upright lines shift from one band of rows to another, in pieces of each band.

    Returns each piece's x, the two bands' y, the shift and a weight.
    """
    band = max(len(image) // 20, 4)
    bands = smooth(shrink(image, band, 1))
    edges = bands[:, 2:] - bands[:, :-2]
    edges[np.isnan(edges)] = 0
    edges /= np.sqrt(np.abs(edges) + 0.02)  # a few black cracks must not outvote faint lines
    inner = edges.shape[1] - 2 * _MAX_LAG
    pieces = min(max(inner // 24, 1), 8)
    length = inner // pieces
    if length < 2 or len(edges) < 2:
        return (np.zeros(0),) * 5
    lagged = windows(edges, pieces * length)[:, : 2 * _MAX_LAG + 1]
    lagged = lagged.reshape(len(edges), -1, pieces, length)
    norms = np.sqrt(np.einsum("blpx,blpx->bpl", lagged, lagged)) + 0.02
    gaps = sorted({1, max(len(edges) // 5, 1), len(edges) // 2} if wide else {1, 2})
    first = np.concatenate([np.arange(len(edges) - gap) for gap in gaps])
    second = np.concatenate([np.arange(gap, len(edges)) for gap in gaps])
    match = np.einsum("bpx,blpx->bpl", lagged[first, _MAX_LAG], lagged[second])
    match /= norms[first, :, _MAX_LAG, None] * norms[second]
    drift = peak_offsets(match - 0.01 * np.arange(-_MAX_LAG, _MAX_LAG + 1) ** 2)
    weight = np.maximum(match.max(axis=2), 0) ** 3 * (np.abs(drift) < _MAX_LAG - 0.4)
    x = 1 + _MAX_LAG + (np.arange(pieces) + 0.5) * length
    y = [np.repeat((index + 0.5) * band, pieces) for index in (first, second)]
    return np.tile(x, len(first)), y[0], y[1], drift.ravel(), weight.ravel()
