"""One picture of a module, and its cells cut at a common size."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.checks.geometry.pictures import ranked
from edge_el.config.inspection import InspectionConfig
from edge_el.frame import Frame, ToneCurve, sample
from edge_el.imaging.light import curve_of
from edge_el.layout.grid import Grid
from edge_el.result import Result

Array = NDArray[Any]

_MARGIN = 0.06  # of a cell's longer side: the gaps around a cell help to align it
_FLOOR = np.float32(0.1)  # of the bright level; it keeps the log of noise in the dark small
_UNIT_SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], np.float32)


@dataclass(frozen=True, eq=False)
class Shot:
    frame: Frame
    result: Result  # of one of its modules
    config: InspectionConfig = field(default_factory=InspectionConfig)  # that of its product

    @cached_property
    def grid(self) -> Grid:
        cells = self.result.cells
        corners = np.array([cell.corners for cell in cells], np.float64)
        return Grid(corners.reshape(cells[-1].row + 1, cells[-1].col + 1, 4, 2))

    @cached_property
    def curve(self) -> ToneCurve:
        return curve_of(self.frame, self.config.imaging.gamma)


@dataclass(frozen=True)
class Window:
    """A cell of `width` by `height` pixels, with `margin` more on each side."""

    width: int
    height: int
    margin: int

    @classmethod
    def of(cls, cell_size: tuple[float, float], side: float) -> Window:
        width, height = (max(round(one * side / max(cell_size)), 8) for one in cell_size)
        return cls(width, height, max(round(_MARGIN * side), 2))

    @property
    def side(self) -> int:
        return max(self.width, self.height)

    @property
    def size(self) -> tuple[int, int]:
        return self.width + 2 * self.margin, self.height + 2 * self.margin

    def inside(self, windows: Array) -> Array:
        """One window or several, without the margin."""
        return windows[..., self.margin : -self.margin, self.margin : -self.margin]

    @property
    def corners(self) -> Array:
        """The cell's, (4, 2), counted from the centre of the first pixel as OpenCV does."""
        return (_UNIT_SQUARE * (self.width, self.height) + self.margin - 0.5).astype(np.float32)


class Cutter:
    """A module in linear light, reduced so that its cells fill `window`. Its bright level is 1."""

    def __init__(self, shot: Shot, window: Window) -> None:
        self.window = window
        pixels, corners = shot.frame.pixels, shot.grid.corners.reshape(-1, 2)
        cell, whole = max(shot.grid.cell_size), np.array(pixels.shape[::-1])
        self._origin = np.clip(corners.min(axis=0) - cell / 4, 0, whole - 1).astype(int)
        end = np.clip(corners.max(axis=0) + cell / 4, self._origin + 1, whole).astype(int)
        crop = pixels[self._origin[1] : end[1], self._origin[0] : end[0]]
        size = np.maximum(np.round((end - self._origin) * min(window.side / cell, 1)), 1)
        self._scale = size / (end - self._origin)
        curve = shot.curve
        if crop.dtype == np.uint8:  # a mean of several pixels has finer steps than each
            crop, curve = np.left_shift(crop, 8, dtype=np.uint16), curve.scaled(256)
        small = cv2.resize(crop, size.astype(int).tolist(), interpolation=cv2.INTER_AREA)
        self._light = np.maximum(curve.to_light(small), 0)
        self._light /= np.percentile(sample(self._light), 90) or 1

    def cut(self, quad: Array) -> Array:
        """The window around the cell with these (4, 2) corners in the frame, as float32."""
        placed = ((quad - self._origin) * self._scale - 0.5).astype(np.float32)
        return cv2.warpPerspective(
            self._light,
            cv2.getPerspectiveTransform(self.window.corners, placed),
            self.window.size,
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REPLICATE,
        )

    def cut_all(self, quads: Array) -> Array:
        return np.array([self.cut(quad) for quad in quads.reshape(-1, 4, 2)])


def to_frame(points: Array, window: Window, quad: Array) -> Array:
    """Where these (n, 2) pixels of the window around `quad` lie in the frame."""
    matrix = cv2.getPerspectiveTransform(window.corners, quad.astype(np.float32))
    return np.asarray(cv2.perspectiveTransform(np.array([points], np.float64), matrix)[0])


def blurred(picture: Array, sigma: float) -> Array:
    taps = 2 * round(2.5 * sigma) + 1  # OpenCV would take 4 sigmas each way
    return cv2.GaussianBlur(picture, (taps, taps), sigma, borderType=cv2.BORDER_REPLICATE)


def log_light(light: Array) -> Array:
    return np.asarray(np.log(light + _FLOOR))


def light_of(log: Array) -> Array:
    return np.asarray(np.exp(log) - _FLOOR)


def robust_fit(terms: Array, values: Array, smallest: float, rounds: int = 6) -> Array:
    """The (k, m) factors by which (n, k) `terms` give (n, m) `values`, whatever a minority says.

    Least squares, reweighted after Geman and McClure. Misfits up to `smallest` are never outliers.
    """
    misfit = np.abs(values - median(values, 0)).max(axis=1)
    for _ in range(rounds):
        scale = max(3 * float(ranked(misfit, 0.5)), smallest)
        weighted = terms.T / (1 + (misfit / scale) ** 2) ** 2
        factors = np.linalg.lstsq(weighted @ terms, weighted @ values, rcond=1e-7)[0]
        misfit = np.abs(values - terms @ factors).max(axis=1)
    return np.asarray(factors)


def median(values: Array, axis: int) -> Array:
    """It keeps the axis. Sorting is several times as fast as numpy's own median."""
    return np.take(np.sort(values, axis), [values.shape[axis] // 2], axis)
