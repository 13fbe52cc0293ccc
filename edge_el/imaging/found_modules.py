"""A corrected frame, with the grid of each module in it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from edge_el.frame import ToneCurve
from edge_el.imaging.light import linear_frame
from edge_el.imaging.measured import MeasuredFrame
from edge_el.layout.grid import Grid


@dataclass(frozen=True, eq=False)
class FoundModules:
    frame: MeasuredFrame  # corrected
    counts: NDArray[Any]  # its pixels as whole numbers, still under the camera's tone curve
    grids: list[Grid]
    curve: ToneCurve  # of `counts`

    def light(self) -> NDArray[Any]:
        """The frame in linear light, for the grid finder. Not kept, since it is large."""
        return linear_frame(self.counts, self.curve)
