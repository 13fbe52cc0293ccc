"""How wide the sharpest edges of a module are."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.imaging.cells import CellImage, cut_cells
from edge_el.layout.grid import Grid

_CELLS_MEASURED = 3
_MARGIN = 0.12  # of a cell, to take in the gaps around it
_BANDS = 6
_GAP_SIGMAS, _BUSBAR_SIGMAS = (0.006, 0.025), (0.003, 0.012)  # two smoothings, in cell lengths


def measure_blur(pixels: NDArray[Any], grid: Grid, cells: Sequence[CellImage]) -> float:
    """The sigma of a Gaussian blur, in cell lengths, judged on the brightest cells.

    A module has gaps both ways, so its worse direction counts and motion is caught. A lone cell
    or string may have sharp edges one way only, so its better direction counts.
    """
    quads = np.array([cell.corners for cell in _brightest(cells)])
    quads += 2 * _MARGIN * (quads - quads.mean(axis=1, keepdims=True))
    patches = [patch.pixels for patch in cut_cells(pixels, Grid(quads[None]))]
    length = max(patches[0].shape) / (1 + 2 * _MARGIN)
    blurs = [(_edge_width(patch, length), _edge_width(patch.T, length)) for patch in patches]
    each_way = np.median(blurs, axis=0)
    return float(each_way.max() if min(grid.rows, grid.cols) > 1 else each_way.min())


def busbar_blur(cells: Sequence[CellImage]) -> float:
    """The same, of the finest lines within the cells, which are sharper than soft or wide gaps."""
    blurs = [
        [
            _edge_width(view, max(cell.shape), _BUSBAR_SIGMAS)
            for view in (cell.as_saved, cell.as_saved.T)
        ]
        for cell in _brightest(cells)
    ]
    return float(np.median(blurs, axis=0).min())


def _brightest(cells: Sequence[CellImage]) -> list[CellImage]:
    light = np.array([cell.as_saved[::8, ::8] for cell in cells]).mean(axis=(1, 2))
    return [cells[index] for index in np.argsort(-light, kind="stable")[:_CELLS_MEASURED]]


def edge_blur_px(patch: NDArray[np.float32], frame_side: int) -> float | None:
    """The same for any patch of a frame, in pixels and the better way. None if it has no edge."""
    length = max(frame_side / 12, 160)  # as if cells were this long
    blur = min(_edge_width(patch, length), _edge_width(patch.T, length))
    return blur * length if blur < 1 else None


def _edge_width(
    patch: NDArray[np.float32], length: float, sigmas: tuple[float, float] = _GAP_SIGMAS
) -> float:
    """Smoothing flattens a sharp edge much and a blurred one little, whatever its contrast.

    For edges that run down a (height, width) patch, as a sigma in units of `length` pixels, or 1 if
    there is no edge. Gaussians add in squares, so the ratio of the steepest slopes after two known
    smoothings gives the blur that was there before.
    """
    slopes = np.diff(_half_band_means(len(patch)) @ patch, axis=1)
    fine, coarse = (_steepest(slopes, sigma * length) for sigma in sigmas)
    if coarse <= 0 or fine <= 1.01 * coarse:
        return 1.0
    # The steepest slope falls as 1/sigma at a step, and as 1/sigma^2 at a thin line. Gaps and
    # busbars lie between the two.
    ratio = (fine / coarse) ** (2 / 1.5)
    return math.sqrt(max(sigmas[1] ** 2 - ratio * sigmas[0] ** 2, 0) / (ratio - 1))


@lru_cache(maxsize=16)
def _half_band_means(rows: int) -> NDArray[np.float32]:
    """Averages each band along the edges, as two interleaved halves with noise of their own."""
    stripe = max(rows // (_BANDS * 12), 1)
    pairs = np.arange(rows - rows % (2 * stripe)).reshape(-1, 2, stripe)
    bands = np.array_split(pairs, min(_BANDS, len(pairs)))
    halves = [band[:, half] for band in bands for half in (0, 1)]
    means = np.zeros((len(halves), rows), np.float32)
    for mean, members in zip(means, halves, strict=True):
        mean[members] = 1 / members.size
    return means


def _steepest(slopes: NDArray[Any], sigma: float) -> float:
    """One half says where the edge is and the other how steep, so noise cannot pass for detail."""
    smooth = cv2.GaussianBlur(slopes, (0, 1), sigma)
    rows = np.arange(len(smooth))
    places = np.abs(smooth).argmax(axis=1)
    return float((np.sign(smooth[rows, places]) * smooth[rows ^ 1, places]).mean())
