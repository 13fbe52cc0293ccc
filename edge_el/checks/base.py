"""What every check of an EL module is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from edge_el.checks.geometry.brightness import Brightness, measure_brightness
from edge_el.checks.geometry.pictures import Picture
from edge_el.checks.geometry.wafer import DEAD_BRIGHTNESS, Wafers, find_wafers
from edge_el.imaging.cells import CellImage
from edge_el.layout.grid import Grid
from edge_el.result import Busbar, Defect


@dataclass(frozen=True, eq=False)
class Module:
    grid: Grid
    cells: Sequence[CellImage]  # row by row
    blur: float = 0.0  # of the frame: the sigma of a Gaussian, in cell lengths
    grey_step: float = 0.0  # of the frame: one of its grey levels, as a share of its signal

    @cached_property
    def wafers(self) -> Wafers:
        return find_wafers([cell.as_saved for cell in self.cells])

    @property
    def lit(self) -> Picture:
        """For each cell, whether it gives light enough to show more than noise."""
        return self.wafers.levels >= DEAD_BRIGHTNESS

    @cached_property
    def brightness(self) -> Brightness:
        return measure_brightness(self.cells, self.wafers)


@dataclass(frozen=True)
class CellFindings:
    score: float | None = None
    defective: bool = False
    defects: tuple[Defect, ...] = ()
    busbars: tuple[Busbar, ...] = ()
    measures: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Findings:
    cells: Sequence[CellFindings]  # one for each cell
    faintest_crack: float | None = None  # from the check that looks for cracks


class Check(Protocol):
    @property
    def name(self) -> str:
        """Its key in `timing_ms`."""

    def run(self, module: Module) -> Findings:
        """Look at the cells without changing them, and without I/O."""
