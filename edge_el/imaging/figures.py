"""The figures by which a camera's set-up is judged: noise, sharpness, resolution and exposure."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.errors import FrameError
from edge_el.frame import Frame, ToneCurve, sample
from edge_el.imaging.blur import edge_blur_px, measure_blur
from edge_el.imaging.cells import cut_cells, whole_frame_grid
from edge_el.imaging.hot_pixels import remove_hot_pixels
from edge_el.imaging.light import grids_in_light
from edge_el.imaging.measured import MeasuredFrame, measure_frame
from edge_el.imaging.sensor import likely_full_scale
from edge_el.layout import Grid

_SURE_OF_THE_GRID = 0.5
_MIN_SIGNAL_TO_NOISE = 3  # of a single pixel, for anything to count as lit
_BAND_PIXELS = 1 << 20
_ZONE_SIDE = 600  # pixels at most, so that the live aid keeps up with any camera
ZONES = {
    "centre": (1, 1),
    "top left": (0, 0),
    "top right": (0, 2),
    "bottom left": (2, 0),
    "bottom right": (2, 2),
}


@dataclass(frozen=True)
class Exposure:
    level: float  # of the lit cells, as a share of full scale
    saturated: float  # the share of the lit area


@dataclass(frozen=True)
class QualityFigures:
    snr: float  # over the cells, or over what is lit if no grid was found
    snr_of_frame: float  # over every pixel
    exposure: Exposure
    cell_px: tuple[float, float] | None  # width and height; None without a grid
    blur_px: float | None  # the sigma of a Gaussian


def signal_to_noise(
    first: NDArray[Any], second: NDArray[Any], background: Any, area: NDArray[Any] | None = None
) -> float:
    """The sum of ((a + b) / 2 - background), over the sum of |a - b| x sqrt(pi) / 2.

    For normal noise the divisor is the standard deviation of one frame. `background` is a picture
    or one level, and `area` a mask. Infinite if the frames are equal.
    """
    background = np.broadcast_to(background, first.shape)
    signal = noise = 0.0
    rows = max(_BAND_PIXELS // first.shape[1], 1)
    for band in (slice(top, top + rows) for top in range(0, len(first), rows)):
        where = True if area is None else area[band]
        a, b = first[band].astype(np.float64), second[band].astype(np.float64)
        signal += float(((a + b) / 2 - background[band]).sum(where=where))
        noise += float(np.abs(a - b).sum(where=where)) * math.sqrt(math.pi) / 2
    return signal / noise if noise else math.inf


def quality_figures(
    first: Frame, second: Frame, background: Frame | None, layout: tuple[int, int] | str = "auto"
) -> QualityFigures:
    """Without a background, the frames' darkest level stands in for it. Raises FrameError."""
    frames = [first, second, *([background] if background else [])]
    if len({frame.pixels.shape for frame in frames}) > 1:
        raise FrameError("the two frames and the background differ in size; use one camera setting")
    if {"uint8", "uint16"} <= {frame.pixels.dtype.name for frame in frames}:
        raise FrameError("the two frames and the background differ in depth; save them alike")
    if np.array_equal(first.pixels, second.pixels):
        raise FrameError("the two frames are the same picture; the noise needs two exposures")
    measured = measure_frame(first)
    if not is_lit(measured):
        raise FrameError("the frames show nothing lit; switch the current on")
    levels, other = measured.levels, measure_frame(second).levels
    if abs(other.bright - levels.bright) > 0.1 * levels.signal + 3 * levels.noise:
        raise FrameError("the two frames differ in brightness; take both with one current")
    pixels = remove_hot_pixels(first.pixels, levels)
    grids = _grids(pixels, measured.curve, layout)
    area = _cell_area(pixels.shape, grids) if grids else _lit_area(measured)
    dark = background.pixels if background else levels.dark
    if background and background.pixels.mean(where=area) > 0.9 * first.pixels.mean(where=area):
        raise FrameError("the background is as bright as the frames; take it with the current off")
    cell_px = blur_px = None
    if grids:
        cell_px = grids[0].cell_size
        blur_px = measure_blur(pixels, grids[0], cut_cells(pixels, grids[0])) * max(cell_px)
    return QualityFigures(
        signal_to_noise(first.pixels, second.pixels, dark, area),
        signal_to_noise(first.pixels, second.pixels, dark),
        exposure_of(first, measured),
        cell_px,
        blur_px if grids else blur_by_zone(measured).get("centre"),
    )


def is_lit(frame: MeasuredFrame) -> bool:
    levels = frame.levels
    return levels.signal > max(_MIN_SIGNAL_TO_NOISE * levels.noise, 0.03 * levels.bright)


def exposure_of(frame: Frame, measured: MeasuredFrame) -> Exposure:
    values, levels = sample(frame.pixels), measured.levels
    lit = measured.clipped | (values >= (levels.dark + levels.bright) / 2)
    if not lit.any():
        lit = ~lit
    level = float(np.median(values[lit])) / likely_full_scale(frame)
    return Exposure(level, float(measured.clipped[lit].mean()))


def blur_by_zone(frame: MeasuredFrame) -> dict[str, float]:
    """In pixels, for those `ZONES` of the lit area that show edges. It needs no grid."""
    pixels = remove_hot_pixels(frame.pixels, frame.levels)
    left, top, width, height = cv2.boundingRect(_lit_area(frame).view(np.uint8))
    blurs = {}
    for name, (row, col) in ZONES.items():
        x, y = left + width * (2 * col + 1) // 6, top + height * (2 * row + 1) // 6
        across, down = (min(side // 3, _ZONE_SIDE) // 2 for side in (width, height))
        zone = pixels[y - down : y + down, x - across : x + across].astype(np.float32)
        if min(zone.shape) >= 24 and (blur := edge_blur_px(zone, max(pixels.shape))) is not None:
            blurs[name] = blur
    return blurs


def _grids(pixels: NDArray[Any], curve: ToneCurve, layout: tuple[int, int] | str) -> list[Grid]:
    """A module that is cut off will do, as a tile shows only a part of one."""
    if layout == "cell":
        return [whole_frame_grid(pixels)]
    grids = grids_in_light(pixels, curve, None if isinstance(layout, str) else layout)
    return [grid for grid in grids if grid.confidence >= _SURE_OF_THE_GRID]


def _cell_area(shape: tuple[int, ...], grids: list[Grid]) -> NDArray[np.bool_]:
    area = np.zeros(shape, np.uint8)
    for grid in grids:
        for corners in grid.corners.reshape(-1, 4, 2):
            cv2.fillConvexPoly(area, np.rint(corners - 0.5).astype(np.int32), (1,))
    return area.view(bool)


def _lit_area(frame: MeasuredFrame) -> NDArray[np.bool_]:
    threshold = frame.levels.dark + 0.4 * frame.levels.signal
    return np.asarray(cv2.medianBlur(cv2.blur(frame.pixels, (5, 5)), 5) >= threshold)
