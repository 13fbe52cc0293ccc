"""Why a frame is not fit to judge, with advice. A bad module in a good frame is no fault here."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.config.imaging import ImagingConfig
from edge_el.frame import sample, sample_step
from edge_el.imaging.blur import measure_blur
from edge_el.imaging.cells import CellImage
from edge_el.imaging.cut_off import cut_off_side
from edge_el.imaging.measured import MeasuredFrame
from edge_el.layout.grid import Grid

_MIN_CONTRAST = 0.03  # of the bright level
_MIN_GREY_LEVELS = 4.5
_MOSTLY, _NEARLY_ALL = 0.7, 0.93
_SLIGHT_OVEREXPOSURE = 4.0  # a cell's median is then about a tenth above the sensor's limit
_JUST_BELOW = 0.15  # of the limit
_SHARP_PIXELS = 2.0  # no lens does much better, however few pixels a cell has

_MORE_LIGHT = "check the current, the contacts and the lens cap, or expose for longer"
_LESS_LIGHT = "shorten the exposure, or lower the gain or the current"


def frame_fault(frame: MeasuredFrame, config: ImagingConfig) -> str | None:
    """What can be told before the module is found."""
    levels, clipped = frame.levels, frame.clipped
    if frame.curve.false_colour:
        return (
            "the frame is in false colour, in which dark and bright cannot be told apart; "
            "save it in grey, without a colour palette"
        )
    if config.max_saturated_share is not None and clipped.any():
        lit = clipped | (sample(frame.pixels) >= (levels.dark + levels.bright) / 2)
        share = clipped.sum() / lit.sum()
        most = max(_MOSTLY, config.max_saturated_share) if _is_strict(config) else _NEARLY_ALL
        if clipped.mean() > 0.02 and share > most:
            return f"the frame is saturated in {share:.0%} of its lit area; {_LESS_LIGHT}"
    if levels.bright <= 0:
        return f"the frame is too dark: it is black; {_MORE_LIGHT}"
    if levels.signal <= _MIN_CONTRAST * levels.bright:
        return f"the frame is too dark or blank: it is one even grey; {_MORE_LIGHT}"
    if config.min_signal_to_noise is None:
        return None
    if levels.signal < config.min_signal_to_noise * levels.noise:
        return (
            f"the frame is too dark or too noisy to judge: its signal is "
            f"{levels.signal / levels.noise:.1f} times its noise "
            f"(imaging.min_signal_to_noise is {config.min_signal_to_noise:g}); {_MORE_LIGHT}"
        )
    drawn = levels.noise < 0.02 * levels.step and levels.step > 1  # few levels, yet not dim
    if levels.signal < _MIN_GREY_LEVELS * levels.step and not drawn:
        return f"the frame is too dark: it has hardly any grey levels; {_MORE_LIGHT}"
    return None


def module_fault(
    frame: MeasuredFrame,
    grid: Grid,
    cells: Sequence[CellImage],
    config: ImagingConfig,
    blur: float | None = None,
) -> str | None:
    """What can be told of one module, whose `cells` were cut from `frame` along `grid`."""
    if side := cut_off_side(frame.pixels, grid):
        return f"the module is cut off at the {side}; centre it, or move the camera back"
    if frame.seams and (fault := frame.seams.fault(frame, grid, cells, config)):
        return fault
    return exposure_or_focus_fault(frame, grid, cells, config, blur)


def exposure_or_focus_fault(
    frame: MeasuredFrame,
    grid: Grid,
    cells: Sequence[CellImage],
    config: ImagingConfig,
    blur: float | None = None,
) -> str | None:
    """`blur` is that of `measure_blur`, if it has been measured already."""
    limit = config.max_saturated_share
    share = 0.0 if limit is None else saturated_share(frame, grid)
    if (
        limit is not None
        and share > limit
        and (_is_strict(config) or overexposure(frame, grid) > _SLIGHT_OVEREXPOSURE)
    ):
        return (
            f"the frame is saturated in {share:.0%} of the module "
            f"(imaging.max_saturated_share is {limit:g}); {_LESS_LIGHT}"
        )
    if config.max_blur is not None:
        blur = measure_blur(frame.pixels, grid, cells) if blur is None else blur
        if blur > blur_limit(config, max(grid.cell_size)):
            extent = f"by {blur:.3f} of a cell" if blur < 0.2 else "beyond any edge"
            return (
                f"the frame is blurred {extent} (imaging.max_blur is {config.max_blur:g}); "
                "focus on the glowing cells, not in visible light, and keep the part still"
            )
    return None


def blur_limit(config: ImagingConfig, cell_px: float) -> float:
    """In cell lengths."""
    return max(config.max_blur or math.inf, _SHARP_PIXELS / cell_px)


def saturated_share(frame: MeasuredFrame, grid: Grid) -> float:
    clipped = frame.clipped
    if not clipped.any():
        return 0.0
    module = _samples_within(grid.corners, frame)
    return float(clipped[module].sum() / max(np.count_nonzero(module), 1))


def overexposure(frame: MeasuredFrame, grid: Grid) -> float:
    """In the worst cell: its clipped pixels beyond half of all, over those just below the limit.

    A bright cell has many of the latter. In one that is blown out, only busbars and gaps are left.
    """
    values, worst = sample(frame.pixels), 0.0
    for corners in grid.corners.reshape(-1, 4, 2):
        inside = _samples_within(corners, frame)
        clipped, own = frame.clipped[inside], values[inside]
        if clipped.any() and (excess := clipped.mean() - 0.5) > 0:
            near = ~clipped & (own >= (1 - _JUST_BELOW) * np.median(own[clipped]))
            worst = max(worst, float(excess / max(near.mean(), 1e-3)))
    return worst


def _samples_within(corners: NDArray[Any], frame: MeasuredFrame) -> NDArray[np.bool_]:
    outline = cv2.convexHull(corners.reshape(-1, 2).astype(np.float32))
    area = np.zeros(frame.clipped.shape, np.uint8)
    cv2.fillConvexPoly(area, (outline / sample_step(frame.pixels.shape)).astype(np.int32), (1,))
    return area.view(bool)


def _is_strict(config: ImagingConfig) -> bool:
    """A limit that the user wrote holds as written."""
    return "max_saturated_share" in config.model_fields_set
