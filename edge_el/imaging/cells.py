"""Cut the cells of a grid out of a frame, upright."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.frame import LINEAR, ToneCurve
from edge_el.layout.grid import Grid
from edge_el.result import Point
from edge_el.runtime.cores import Cores

# The largest input of any network; finer detail than this is not used.
MAX_CELL_SIDE = 300


@dataclass(frozen=True, eq=False)
class CellImage:
    row: int
    col: int
    # At the frame's resolution, up to MAX_CELL_SIDE; the same shape for a whole module. The level
    # is relative: 1 is the bright level of the module's well-lit cells.
    as_saved: NDArray[np.float32]  # under the tone curve that the frame came with
    corners: NDArray[np.float64]  # (4, 2), in the frame
    curve: ToneCurve = LINEAR  # of `as_saved`

    @cached_property
    def pixels(self) -> NDArray[np.float32]:
        """The cell in linear light. It is worked out when first asked for."""
        return self.to_light(self.as_saved)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.as_saved.shape

    def to_light(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """Values like those of `as_saved`, such as a thumbnail's, in linear light. 1 stays 1."""
        if self.curve.is_linear:
            return values
        light = self.curve.to_light(values)
        light /= self.curve.to_light(np.ones(1))[0]
        return light

    def from_light(self, light: NDArray[np.float32]) -> NDArray[np.float32]:
        """The inverse of `to_light`."""
        if self.curve.is_linear:
            return light
        return self.curve.from_light(light * self.curve.to_light(np.ones(1))[0])

    def to_frame(self, points: NDArray[Any]) -> tuple[Point, ...]:
        """Where the pixels at these (x, y) indices of the cell lie in the frame."""
        matrix = _cell_to_frame(self.shape, self.corners)
        centres = np.asarray(points, np.float64).reshape(1, -1, 2) + 0.5
        return tuple((x, y) for x, y in cv2.perspectiveTransform(centres, matrix)[0].tolist())


def whole_frame_grid(pixels: NDArray[Any]) -> Grid:
    """The grid of a picture that is one cell, already cropped."""
    return Grid(_box(pixels.shape)[None, None].astype(np.float64))


def cut_cells(
    pixels: NDArray[Any], grid: Grid, cores: Cores | None = None, curve: ToneCurve = LINEAR
) -> list[CellImage]:
    """Row by row. `curve` is the one that `pixels` are under."""
    corners = grid.corners.reshape(-1, 4, 2)
    width, height = grid.cell_size
    scale = min(1.0, MAX_CELL_SIDE / max(width, height))
    shape = (max(round(height * scale), 8), max(round(width * scale), 8))
    stack = np.empty((len(corners), *shape), np.float32)

    def cut(part: slice) -> NDArray[Any]:
        _straighten(pixels, corners[part], scale, stack[part])
        return _bright_levels(stack[part])

    cores = cores or Cores(1)
    parts = min(cores.threads, len(corners))
    shares = [slice(first, None, parts) for first in range(parts)]
    bright_levels = np.concatenate(cores.map(cut, shares))
    level = np.percentile(bright_levels, 75)
    if level < 0.2 * bright_levels.max():  # most cells are dead
        level = bright_levels.max()
    if level > 0:
        stack *= np.float32(1 / level)
        curve = curve.scaled(1 / float(level))
    return [
        CellImage(*divmod(index, grid.cols), stack[index], corners[index], curve)
        for index in range(len(corners))
    ]


def _bright_levels(cells: NDArray[Any]) -> NDArray[Any]:
    step = max(min(cells.shape[1:]) // 24, 1)
    return np.asarray(np.percentile(cells[:, ::step, ::step], 90, axis=(1, 2)))


def _straighten(pixels: NDArray[Any], quads: NDArray[Any], scale: float, out: NDArray[Any]) -> None:
    """All sums are done first, so that the loop seldom holds the interpreter."""
    limit = np.array(pixels.shape[::-1])
    first = np.clip(np.floor(quads.min(axis=1)).astype(int) - 1, 0, limit - 1)
    last = np.clip(np.ceil(quads.max(axis=1)).astype(int) + 1, first + 1, limit)
    quads, sizes = quads - first[:, None], last - first
    reduce = scale < 0.7  # warping alone would skip pixels, and with them thin cracks
    if reduce:
        sizes = np.maximum(np.round(sizes * scale), 1).astype(int)
        quads = quads * sizes[:, None] / (last - first)[:, None]
    # OpenCV counts from pixel centres, and grids from pixel corners.
    box = _box(out.shape[1:]) - 0.5
    matrices = [cv2.getPerspectiveTransform(box, quad) for quad in quads.astype(np.float32) - 0.5]
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    for cell, matrix, size, (left, top), (right, bottom) in zip(
        out, matrices, sizes.tolist(), first.tolist(), last.tolist(), strict=True
    ):
        patch: NDArray[Any] = pixels[top:bottom, left:right].astype(np.float32)
        if reduce:
            patch = cv2.resize(patch, size, interpolation=cv2.INTER_AREA)
        cv2.warpPerspective(patch, matrix, cell.shape[::-1], cell, flags, cv2.BORDER_REPLICATE)


def _cell_to_frame(shape: tuple[int, ...], quad: NDArray[Any]) -> NDArray[Any]:
    return cv2.getPerspectiveTransform(_box(shape), quad.astype(np.float32))


def _box(shape: tuple[int, ...]) -> NDArray[np.float32]:
    height, width = shape
    return np.array([(0, 0), (width, 0), (width, height), (0, height)], np.float32)
