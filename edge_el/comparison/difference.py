"""What is left between two registered pictures, once all that a camera can do is taken out.

That is sharpness, exposure, vignetting and the tone curve. A change that is alike in every cell, or
that rises evenly across the module, cannot be told from these and goes with them.
"""

from __future__ import annotations

import math

import cv2
import numpy as np

from edge_el.comparison.registration import Pair
from edge_el.comparison.shot import Array, blurred, log_light, median, robust_fit

_SMOOTHING = 0.8  # pixels, against noise and the ripple of interpolation
_SOFTENINGS = (0.5, 0.7, 0.9, 1.15, 1.4, 1.8, 2.3, 3.0)  # sigmas in pixels
_PROBED_CELLS = 5
_DETAIL = 4  # pixels: the sigma below which a lens matters
_TONE_STEP = 0.15  # in the log of the light; well above the noise
_FEWEST_PIXELS_A_STEP = 40
_SLOPES = (0.3, 3.3)  # by which one tone curve may stretch the log of the light against another
_STEADY = 0.06  # in the log of the light; sound cells of the load series repeat within 0.02
_FEWEST_FOR_SHADING = 4  # cells along an axis


def as_one_camera(pair: Pair) -> tuple[Array, Array]:
    """The logs of the pair's windows, equally sharp and both as the earlier camera saw light."""
    kept = pair.after.mean(axis=(1, 2)) / (pair.before.mean(axis=(1, 2)) + 1e-6)
    probes = np.argsort(-kept)[: math.ceil(len(kept) / 3)]  # the least damaged
    probes = probes[:: math.ceil(len(probes) / _PROBED_CELLS)]
    softenings = _equal_sharpness(pair.before[probes], pair.after[probes])
    before, after = (
        np.array([log_light(blurred(cell, np.hypot(_SMOOTHING, softening))) for cell in cells])
        for cells, softening in zip((pair.before, pair.after), softenings, strict=True)
    )
    earlier = _sample(pair, before)
    shading, steady = _shading(_sample(pair, after) - earlier, pair.shape)
    after -= shading
    for _ in range(2):  # under another curve, bright and dim cells do not look steady at first
        there, here = _tone_curve(before[steady], after[steady])
        steady = _shading(np.interp(_sample(pair, after), there, here) - earlier, pair.shape)[1]
    after = np.array([np.interp(cell, there, here) for cell in after], np.float32)
    after -= _shading(_sample(pair, after) - earlier, pair.shape)[0]
    return before, after


def _equal_sharpness(before: Array, after: Array) -> tuple[float, float]:
    """The sigma by which to blur each, one of them 0, so that (n, h, w) cells agree best."""

    def detail(cells: Array, sigma: float) -> Array:
        logs = [log_light(blurred(cell, np.hypot(1, sigma))) for cell in cells]
        fine = np.array([one - blurred(one, _DETAIL) for one in logs])
        return np.asarray(fine / (np.abs(fine).mean(axis=(1, 2), keepdims=True) + 1e-9))

    def misfit(one: Array, other: Array) -> float:
        return float(np.median(np.abs(one - other).mean(axis=(1, 2))))

    earlier, later = detail(before, 0), detail(after, 0)
    misfits = {(0.0, 0.0): misfit(earlier, later)}
    for cells, other in ((before, later), (after, earlier)):
        for sigma in _SOFTENINGS:
            own = misfit(detail(cells, sigma), other)
            if own > 1.05 * min(misfits.values()):  # past the best
                break
            misfits[(sigma, 0.0) if cells is before else (0.0, sigma)] = own
    return min(misfits, key=misfits.__getitem__)


def _sample(pair: Pair, windows: Array) -> Array:
    return pair.window.inside(windows)[:, ::6, ::6].reshape(len(windows), -1)


def _shading(changes: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """The later camera's gain at each cell as (n, 1, 1) logs, and which cells follow it.

    `changes` are (n, k) differences of logs. The gain is a parabola along each of the module's
    axes. Damage only dims a cell, and may dim most, so the fit starts from those that kept the most
    light and takes in the others that it comes near.
    """
    levels = median(changes, 1)[:, 0]
    places = np.indices(shape).reshape(2, -1) / np.array(shape)[:, None] - 0.5
    axes = [x for x, n in zip(places, shape, strict=True) if n >= _FEWEST_FOR_SHADING]
    terms = np.column_stack([np.ones(len(levels)), *axes, *(x**2 for x in axes)])
    flatter = np.diag([0] + [1e-3] * 2 * len(axes))  # where the steady cells do not tell
    fitted = np.full_like(levels, np.percentile(levels, 80, method="lower"))
    for _ in range(8):
        misfit = np.abs(levels - fitted)
        steady = misfit <= max(_STEADY, misfit.min())
        own = terms[steady]
        fitted = terms @ np.linalg.solve(own.T @ own + flatter, own.T @ levels[steady])
    return fitted.astype(np.float32)[:, None, None], steady


def _tone_curve(before: Array, after: Array) -> tuple[Array, Array]:
    """Knots of the rising curve from `after` to `before`, which are (n, h, w) logs.

    Each is the median of `after` at one level of `before`. Past these, it goes on straight.
    """
    every = max(before.size // 50_000, 1) | 1
    earlier, later = before.ravel()[::every], after.ravel()[::every]
    steps = np.round((earlier - np.median(earlier)) / _TONE_STEP)
    found, counts = np.unique(steps, return_counts=True)
    members = [steps == step for step in found[counts >= _FEWEST_PIXELS_A_STEP]]
    if len(members) < 2:
        return np.array([-99, 99]), np.array([-99, 99])
    here, there = (np.array([np.median(one[m]) for m in members]) for one in (earlier, later))
    rises = np.clip(np.diff(there) / np.diff(here), *_SLOPES) * np.diff(here)
    middle = int(np.argmax([m.sum() for m in members]))
    there = np.cumsum([0, *rises]) - rises[:middle].sum() + there[middle]
    there, here = (
        np.r_[x[0] - 30 * np.ptp(x), x, x[-1] + 30 * np.ptp(x[-3:])] for x in (there, here)
    )
    return there, here


def lens_error(change: Array, before: Array) -> Array:
    """The part of one cell's (h, w) change that a small shift, blur or glare would explain.

    To first order these are the earlier picture's slopes, its curvatures and its own detail. They
    differ from cell to cell, as a lens is softer in the corners.
    """
    terms = [cv2.Sobel(before, -1, *order) for order in ((1, 0), (0, 1), (2, 0), (0, 2))]
    stack = np.array([*terms, before - blurred(before, _DETAIL)])
    fine = (change - cv2.blur(change, (6 * _DETAIL + 1,) * 2))[1::4, 1::4].reshape(-1, 1)
    factors = robust_fit(stack[:, 1::4, 1::4].reshape(len(stack), -1).T, fine, 0.04, rounds=2)
    return np.tensordot(factors[:, 0], stack, 1)
