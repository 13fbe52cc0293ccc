"""A frame together with its levels and clipping, so that later steps need not measure them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from edge_el.config.imaging import ImagingConfig
from edge_el.frame import LINEAR, Frame, ProcessedFrame, ToneCurve
from edge_el.imaging.cells import CellImage
from edge_el.imaging.clipping import clipped_pixels
from edge_el.imaging.levels import Levels, measure_levels
from edge_el.imaging.light import curve_of
from edge_el.layout.grid import Grid


class Seams(Protocol):
    """What stitching knows of the joints in a frame that it made."""

    def explain(self, doubt: str) -> str:
        """The grid finder's doubt, with what the joints may have to do with it."""

    def fault(
        self, frame: MeasuredFrame, grid: Grid, cells: Sequence[CellImage], config: ImagingConfig
    ) -> str | None:
        """Why the joints cannot be trusted, now that the cells are known."""


@dataclass(frozen=True, eq=False)
class JoinedFrame(ProcessedFrame):
    """Made of several tiles, each of which has had its camera's corrections already."""

    seams: Seams = field(kw_only=True)
    joining_ms: float = field(kw_only=True)


@dataclass(frozen=True, eq=False)
class MeasuredFrame:
    pixels: NDArray[Any]
    source: str
    levels: Levels
    clipped: NDArray[np.bool_]  # which of `sample(pixels)` were saturated on the sensor
    seams: Seams | None = None  # if it was joined from tiles
    curve: ToneCurve = LINEAR  # that `pixels` are still under


def measure_frame(frame: Frame) -> MeasuredFrame:
    """For a frame that is taken as it is. `Corrector.correct` measures those that it corrects."""
    seams = frame.seams if isinstance(frame, JoinedFrame) else None
    levels = measure_levels(frame.pixels)
    return MeasuredFrame(
        frame.pixels, frame.source, levels, clipped_pixels(frame), seams, curve_of(frame)
    )
