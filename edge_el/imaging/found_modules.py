"""A corrected frame, with the grid of each module in it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from edge_el.frame import ToneCurve
from edge_el.imaging.light import grids_in_light
from edge_el.imaging.measured import MeasuredFrame
from edge_el.layout.grid import Grid


@dataclass(frozen=True, eq=False)
class FoundModules:
    frame: MeasuredFrame  # corrected
    counts: NDArray[Any]  # its pixels as whole numbers, still under the camera's tone curve
    grids: list[Grid]
    curve: ToneCurve  # of `counts`

    def grids_as(self, shape: tuple[int, int] | None) -> list[Grid]:
        """Another search of the same frame, for these counts of rows and columns."""
        return grids_in_light(self.counts, self.curve, shape)
