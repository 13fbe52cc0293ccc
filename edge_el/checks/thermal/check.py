"""A thermal frame to the class, and the hot spot, of each module in it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.checks.thermal.context import are_warmer, in_context
from edge_el.checks.thermal.fitness import module_fault, picture_fault
from edge_el.checks.thermal.framing import modules_in_scene
from edge_el.checks.thermal.model import ThermalModel, likeliest
from edge_el.checks.thermal.outlines import Corners, Image, size_of, straightened
from edge_el.checks.thermal.temperatures import hot_spot, kelvin_per_count, without_warm_rim
from edge_el.config.thermal import ThermalConfig
from edge_el.errors import FrameError
from edge_el.frame import Frame
from edge_el.result import Thermal

MIN_WIDTH = 8  # pixels; a stated limit: a little over one for each of a module's six cells


def thermal_findings(
    frame: Frame, model: ThermalModel, config: ThermalConfig
) -> list[Thermal | FrameError]:
    """One item for each module. Raises FrameError if the frame is unfit, or shows no module."""
    if fault := picture_fault(frame):
        raise FrameError(fault)
    scale = config.kelvin_per_count or kelvin_per_count(frame)
    scene = modules_in_scene(frame.pixels, config.framing)
    pixels = frame.pixels.astype(np.float32)
    if scene is None or not scene.modules:
        if fault := module_fault(frame.pixels):
            raise FrameError(fault)
        if scene is None:
            return [_with_hot_spot(model.classify(pixels), pixels, np.eye(3), scale)]
        raise FrameError(
            "no module was found; each must be wholly in view, and show its outline. "
            "If one module fills the picture, use --framing crop (thermal.framing: crop)"
        )
    if (width := np.median([size_of(corners).min() for corners in scene.modules])) < MIN_WIDTH:
        raise FrameError(
            f"the modules are {width:.1f} pixels wide, and {MIN_WIDTH} are needed; move closer"
        )
    return [
        *_of_modules(pixels, scene.modules, model, scale),
        *(
            FrameError(
                f"the area around {_place(corners)} may hold modules that could not be told "
                "apart; move closer, or crop the frame"
            )
            for corners in scene.unclear
        ),
    ]


def _of_modules(
    pixels: Image, modules: list[Corners], model: ThermalModel, scale: float | None
) -> Iterator[Thermal | FrameError]:
    views = [straightened(pixels, corners) for corners in modules]
    crops = [without_warm_rim(crop) for crop, _ in views]
    warmer = are_warmer(modules, crops, scale)
    for corners, crop, (_, to_frame), is_warmer in zip(modules, crops, views, warmer, strict=True):
        # Interpolation would hide clipping, so this looks at the frame's own pixels.
        left, top, width, height = cv2.boundingRect(corners.clip(0))
        try:
            if fault := module_fault(pixels[top : top + height, left : left + width]):
                raise FrameError(fault)
            seen = model.probabilities(crop)
        except FrameError as error:  # the other modules still get their classes
            yield FrameError(f"the module around {_place(corners)}: {error}")
        else:
            found = likeliest(in_context(seen, crop, is_warmer, scale))
            found = replace(found, corners=tuple((x, y) for x, y in corners.tolist()))
            yield _with_hot_spot(found, crop, to_frame, scale)


def _with_hot_spot(
    found: Thermal, module: Image, to_frame: NDArray[Any], kelvin_a_count: float | None
) -> Thermal:
    if kelvin_a_count is None:
        return found
    rise, place = hot_spot(module)
    x, y = (cv2.perspectiveTransform(np.array([[place]]), to_frame)[0, 0] + 0.5).tolist()
    return replace(found, delta_t_k=rise * kelvin_a_count, hot_spot=(x, y))


def _place(corners: Corners) -> str:
    x, y = corners.mean(axis=0)
    return f"x {x:.0f}, y {y:.0f}"
