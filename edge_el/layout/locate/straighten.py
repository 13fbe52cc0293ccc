"""An upright picture of a lit area, without perspective or lens distortion.

The plane is fitted to the directions of all lines: gaps, busbars and edges alike. No outline is
needed, so dead corners, captions and a missing margin do no harm. A vote on two vanishing points
gives a rough plane, and least squares then remove the slant that is left in the lines.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge_el.layout.filters import Array, log_brightness, peak_offsets, shrink, smooth, windows
from edge_el.layout.geometry import Patch, Plane, View
from edge_el.layout.locate.lit_areas import LitPieces, outline_of

# A view this large still gives five pixels to each of 16 busbars in each of 6 strings.
_MAX_VIEW_PIXELS = 620_000
_MAX_VIEW_SIDE = 1400
_MIN_VIEW_SIDE = 12
_MAX_FIT_SIDE = 520  # a larger picture is halved for fitting the plane
_TILE = 32  # pixels along the side of the squares that vote
_ANGLES = 90  # over half a turn
_MAX_SKEW_DEGREES = 30  # from a right angle between rows and columns
_CONVERGENCES = np.linspace(-0.42, 0.42, 15)  # radians from the module's middle to its end
_MAX_LAG = 3  # pixels that a line may drift between two bands
_MAX_PASSES = 5
_DRIFT_SIGMA = 0.4  # pixels: the error of a measured drift
_OUTLIER_SCALES = (1.0, 0.6, 0.4, 0.3)  # pixels, for each round of reweighting
_MAX_BEND = 0.12
# The usual size of a correction to: two shears, two keystones, the bend and its two offsets.
_PRIOR_SIGMAS = np.array([0.05, 0.05, 0.05, 0.05, 0.015, 0.005, 0.005])


def straightened_view(pixels: Array, points: Array, lit: LitPieces) -> View | None:
    """An upright view of the area that holds these (n, 2) lit points; None if it is too small."""
    outline = outline_of(points)
    some = points[:: len(points) // 500 + 1]
    centred = some - some.mean(axis=0)
    principal_axes = np.linalg.eigh(centred.T @ centred)[1]
    extent = np.ptp(outline @ principal_axes, axis=0) + lit.spacing
    factor = math.ceil(
        max(math.sqrt(extent.prod() / _MAX_VIEW_PIXELS), extent.max() / _MAX_VIEW_SIDE)
    )
    margin = 0.04 * extent.max() + lit.spacing + 8 * factor
    box = np.array([outline.min(axis=0) - margin, outline.max(axis=0) + margin])
    patch = Patch.cut(pixels, box, factor, lit.black, lit.level)
    if min(patch.image.shape) < _MIN_VIEW_SIDE:
        return None
    coarse = patch.halved() if extent.max() / factor > _MAX_FIT_SIDE else patch
    view = View.around(outline, patch, _fit_plane(coarse, points, outline))
    view.image[np.isnan(view.image)] = 0  # outside the frame is dark
    return view


def _fit_plane(patch: Patch, points: Array, outline: Array) -> Plane:
    """`points` are the module's lit points in the frame, and `outline` those that bound them."""
    plane = _rough_plane(patch, points[:: len(points) // 600 + 1], outline)
    for done in range(_MAX_PASSES):
        plane, moved = _refined_plane(View.around(outline, patch, plane), far_bands=done > 0)
        if moved < (1.5 if done else 0.7):
            break
    return plane


def _rough_plane(patch: Patch, points: Array, outline: Array) -> Plane:
    """The plane of two vanishing points, for which small tiles vote.

    A vanishing point is an angle at the middle of the module, and a convergence: how that angle
    changes from side to side. Each tile votes with its strength at the angle expected in its place.
    """
    low, high = outline.min(axis=0), outline.max(axis=0)
    centre, reach = (low + high) / 2, max(float((high - low).max()) / 2, 1.0)
    homography = np.array([[reach, 0, centre[0]], [0, reach, centre[1]], [0, 0, 1]])
    if min(patch.image.shape) < _TILE:
        return Plane(homography)
    strengths, places = _tile_directions(patch, points)
    places = (places - centre) / reach
    angles = np.arange(_ANGLES) * np.pi / _ANGLES
    # `turned` is (convergences, tiles, angles): the index of the angle that a tile should show.
    across = np.outer(places[:, 1], np.cos(angles)) - np.outer(places[:, 0], np.sin(angles))
    turned = np.multiply.outer(_CONVERGENCES * (-_ANGLES / np.pi), across, dtype=np.float32)
    turned += np.arange(_ANGLES, dtype=np.float32)
    # Each tile's strengths stand three times in a row, so that a direction may wrap around.
    turned += (3 * np.arange(len(places), dtype=np.float32)[:, None] + 1) * _ANGLES + 0.5
    votes = np.tile(strengths, 3).take(turned.astype(np.intp), mode="wrap").mean(axis=1)
    votes = (votes + 0.01) * (1 - 0.7 * np.abs(_CONVERGENCES)[:, None])
    best = np.sqrt(votes.max(axis=0)) * (1 + 0.15 * np.cos(4 * angles))  # cut corners lie at 45°

    # The best two angles that are roughly square to each other.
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
    """How much lines of each angle stand out, in tiles that lie on the module.

    Parallel lines put their energy on one ray of a tile's spectrum, at right angles to them.
    Returns (tiles, _ANGLES) strengths from 0 to 1, and the tiles' (tiles, 2) centres in the frame.
    """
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
    rays = _spectra(tiles).reshape(len(tiles), -1) @ _ray_weights()
    # Against nearby directions only, so that strong busbars do not hide faint gaps.
    nearby = (np.roll(rays, _ANGLES // 10, axis=1) + np.roll(rays, -_ANGLES // 10, axis=1)) / 2
    strengths = (rays - nearby) / (rays + 0.3 * rays.mean() + 1e-9)
    return np.maximum(strengths, 0), places[on_module]


def _spectra(tiles: Array) -> Array:
    """(tiles, _TILE, _TILE // 2 + 1): the magnitude of each tile's windowed 2-D spectrum.

    At this size two matrix products are faster than an FFT.
    """
    waves = _windowed_waves()
    half = np.ascontiguousarray(waves[:, : _TILE // 2 + 1]).view(np.float32)
    result: Array = np.abs(waves.T @ (tiles @ half).view(np.complex64))
    return result


@cache
def _windowed_waves() -> Array:
    """(_TILE, _TILE): the DFT matrix, with a Hann window built in."""
    return np.fft.fft(np.diag(np.hanning(_TILE + 2)[1:-1])).astype(np.complex64)


@cache
def _ray_weights() -> Array:
    """(frequencies, _ANGLES): sums a spectrum along the ray that lines of each angle fill."""
    down, right = np.meshgrid(
        np.fft.fftfreq(_TILE, 1 / _TILE), np.arange(_TILE // 2 + 1), indexing="ij"
    )
    angles = np.arange(_ANGLES) * np.pi / _ANGLES
    radius = np.hypot(down, right).reshape(-1, 1)
    off_ray = np.outer(right, np.cos(angles)) + np.outer(down, np.sin(angles))
    weights = np.exp(-((off_ray / 0.8) ** 2)) * radius * ((radius > 2.5) & (radius < 13.5))
    weights[right.ravel() == 0] /= 2  # this column holds both halves of its ray
    return np.asarray(weights / weights.sum(axis=0), np.float32)


def _refined_plane(view: View, far_bands: bool) -> tuple[Plane, float]:
    """One robust least-squares step against the drift of the lines in a view.

    Each drift, in pixels, is linear in seven corrections (`_jacobian`), which have Gaussian priors.
    Outliers lose weight by iteratively reweighted least squares with the Cauchy function.
    Returns the better plane, and the furthest that it moves a corner, in pixels of the view.
    """
    image = log_brightness(view.image)
    designs, drifts, weights = [], [], []
    for axis in (0, 1):
        across, first, second, drift, weight = _line_drifts(image.T if axis else image, far_bands)
        across = view.to_plane(across, axis)
        ends = [_jacobian(across, view.to_plane(at, 1 - axis), axis) for at in (first, second)]
        designs.append((ends[1] - ends[0]) / view.step)
        drifts.append(drift)
        weights.append(weight)
    design, drift, weight = np.vstack(designs), np.concatenate(drifts), np.concatenate(weights)
    change, trust = np.zeros(len(_PRIOR_SIGMAS)), weight
    so_far = np.array([0, 0, 0, 0, *view.plane.bend])
    for tolerance in _OUTLIER_SCALES:
        weighted = design.T * trust / _DRIFT_SIGMA**2
        normal = weighted @ design + np.diag(_PRIOR_SIGMAS**-2.0)
        change = np.linalg.solve(normal, weighted @ drift - so_far / _PRIOR_SIGMAS**2)
        trust = weight / (1 + ((drift - design @ change) / tolerance) ** 2)

    shear_u, shear_v, keystone_u, keystone_v = change[:4]
    step = np.array([[1, shear_u, 0], [shear_v, 1, 0], [-keystone_u, -keystone_v, 1]])
    radial, along_u, along_v = np.clip((so_far + change)[4:], -_MAX_BEND, _MAX_BEND).tolist()
    height, width = image.shape
    u = view.to_plane(np.array([0, width, width, 0]), 0)
    v = view.to_plane(np.array([0, 0, height, height]), 1)
    moved = np.abs(np.vstack([_jacobian(u, v, 0), _jacobian(v, u, 1)]) @ change).max() / view.step
    return Plane(view.plane.homography @ step, (radial, along_u, along_v)), float(moved)


def _jacobian(across: Array, along: Array, axis: int) -> Array:
    """(points, 7): how far each parameter moves each point in the direction of `axis`.

    `across` is the points' coordinate on that axis and `along` the other, both in the plane.
    """
    squared, zero = across**2 + along**2, np.zeros_like(across)
    moves = [along, zero, across**2, across * along, across * squared, squared, zero]
    return np.array([moves[k] for k in (1, 0, 3, 2, 4, 6, 5)] if axis else moves).T


def _line_drifts(image: Array, far_bands: bool) -> tuple[Array, ...]:
    """How far upright lines shift sideways from one band of rows to another.

    Each band is cut into pieces, which are cross-correlated. Near bands are compared first;
    `far_bands` is more exact once the lines are nearly upright. Returns five (n,) arrays: a piece's
    x, the first band's y, the second band's y, the shift (all in pixels), and a weight from 0 to 1.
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
    gaps = sorted({1, max(len(edges) // 5, 1), len(edges) // 2} if far_bands else {1, 2})
    first = np.concatenate([np.arange(len(edges) - gap) for gap in gaps])
    second = np.concatenate([np.arange(gap, len(edges)) for gap in gaps])
    match = np.einsum("bpx,blpx->bpl", lagged[first, _MAX_LAG], lagged[second])
    match /= norms[first, :, _MAX_LAG, None] * norms[second]
    drift = peak_offsets(match - 0.01 * np.arange(-_MAX_LAG, _MAX_LAG + 1) ** 2)
    weight = np.maximum(match.max(axis=2), 0) ** 3 * (np.abs(drift) < _MAX_LAG - 0.4)
    x = 1 + _MAX_LAG + (np.arange(pieces) + 0.5) * length
    y = [np.repeat((index + 0.5) * band, pieces) for index in (first, second)]
    return np.tile(x, len(first)), y[0], y[1], drift.ravel(), weight.ravel()
