"""Whether a module runs out of the frame."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.layout.filters import quantile
from edge_el.layout.grid import Grid

_MAX_MISSING = 0.15  # of an edge cell; tight crops and corner errors take less
_GAP = 0.1  # of a cell: what lies further out than this is no longer the module's own border
_SAMPLES_A_CELL = 32


def cut_off_side(pixels: NDArray[Any], grid: Grid) -> str | None:
    """The side that is cut: "top", "right", "bottom" or "left". A cut along a gap is not seen."""
    corners = grid.corners
    for side in ("top", "right", "bottom", "left"):
        if _top_is_cut(pixels, corners):
            return side
        corners = np.roll(np.rot90(corners), -1, axis=2)  # the next side becomes the top
    return None


def _top_is_cut(pixels: NDArray[Any], corners: NDArray[np.float64]) -> bool:
    edge = corners[0, :, :2]
    outward = edge - corners[0, :, :1:-1]  # one cell long, from each of the edge's corners
    size = np.array(pixels.shape[::-1])
    nearly_the_edge = edge - _MAX_MISSING * outward
    overhang = nearly_the_edge - nearly_the_edge.clip(0, size)
    if ((overhang * outward).sum(axis=2) > 0.5 * _lengths(overhang) * _lengths(outward)).any():
        return True
    if corners.shape[:2] == (1, 1):  # a lone cell may be shown with parts of its neighbours
        return False
    at_the_border = ~_inside(edge + _GAP * outward, size).all(axis=1)
    if len(corners) > 2 and at_the_border.any():
        inner = _lengths(corners[1, :, :2] - corners[1, :, :1:-1]).mean(axis=1)
        share = _lengths(outward).mean(axis=1) / inner
        if np.median(share[at_the_border]) < 1 - _MAX_MISSING:
            return True
    return _pattern_runs_on(pixels, edge, outward)


def _pattern_runs_on(pixels: NDArray[Any], edge: NDArray[Any], outward: NDArray[Any]) -> bool:
    """Whether parts of more cells lie between the grid and the frame's border.

    They are as bright as the cells within and have the same gaps, unlike a glow or a mount, and
    they begin at once, unlike another module.
    """
    size = np.array(pixels.shape[::-1])
    along = (np.arange(_SAMPLES_A_CELL)[:, None] + 0.5) / _SAMPLES_A_CELL
    starts, steps = (
        (ends[:, :1] * (1 - along) + ends[:, 1:] * along).reshape(-1, 2) for ends in (edge, outward)
    )
    usable = _inside(starts + 1.6 * _GAP * steps, size) & ~_inside(starts + 1.2 * steps, size)
    if usable.mean() < 0.4:
        return False
    depths = _GAP * np.linspace(1, 1.6, 7)[:, None, None]
    beyond, within = (
        quantile(_values(pixels, starts[usable] + sign * depths * steps[usable]), 0.5)
        for sign in (1, -1)
    )
    if not np.median(beyond) > 0.6 * np.median(within) > 0:
        return False
    beyond, within = (profile - _running_mean(profile) for profile in (beyond, within))
    return bool(beyond @ within > 0.4 * np.linalg.norm(beyond) * np.linalg.norm(within))


def _running_mean(profile: NDArray[Any]) -> NDArray[Any]:
    half = _SAMPLES_A_CELL // 4
    return np.convolve(np.pad(profile, half, "edge"), np.ones(2 * half + 1), "valid") / (
        2 * half + 1
    )


def _lengths(vectors: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(np.linalg.norm(vectors, axis=-1))


def _inside(points: NDArray[Any], size: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray(((points >= 0) & (points <= size)).all(axis=-1))


def _values(pixels: NDArray[Any], points: NDArray[Any]) -> NDArray[np.float64]:
    x, y = (points[..., k].astype(int).clip(0, pixels.shape[1 - k] - 1) for k in (0, 1))
    return np.asarray(pixels[y, x], np.float64)
