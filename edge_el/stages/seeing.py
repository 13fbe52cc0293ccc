"""From an EL frame to the cells of each module in it, or to the reason why it is unfit."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.checks.base import Module
from edge_el.config.imaging import ImagingConfig
from edge_el.errors import FrameError
from edge_el.frame import LINEAR, Frame, ToneCurve
from edge_el.grading.results import (
    ToInput,
)
from edge_el.imaging.blur import busbar_blur, measure_blur
from edge_el.imaging.cells import cut_cells, whole_frame_grid
from edge_el.imaging.counts import whole_counts
from edge_el.imaging.found_modules import FoundModules
from edge_el.imaging.light import grids_in_light
from edge_el.imaging.measured import JoinedFrame
from edge_el.imaging.quality import frame_fault, module_fault
from edge_el.layout import Grid
from edge_el.runtime.cores import Cores
from edge_el.runtime.stopwatch import Stopwatch
from edge_el.stages.base import SharedFiles
from edge_el.stitching.tiles import Tiles


class Seeing:
    """Correction, frame quality, layout and cutting. Each method raises FrameError."""

    def __init__(self, imaging: ImagingConfig, shared: SharedFiles, cores: Cores) -> None:
        self._imaging, self._cores = imaging, cores
        self._corrector = shared.corrector(imaging)
        self._stitcher = partial(shared.stitcher, imaging)  # made when it is first needed

    def join(self, tiles: Tiles, has_layout: bool) -> JoinedFrame:
        return self._stitcher().join(tiles, has_layout, self._cores)

    def find_modules(
        self, frame: Frame, layout: tuple[int, int] | str, clock: Stopwatch
    ) -> FoundModules:
        with clock.stage("imaging"):
            corrected = self._corrector.correct(frame)
            _refuse(frame_fault(corrected, self._imaging))
            counts, step = whole_counts(corrected.pixels)
            curve = corrected.curve.scaled(1 / step)
        with clock.stage("layout"):
            return FoundModules(corrected, counts, grids_in(counts, layout, curve), curve)

    def cut_module(self, found: FoundModules, grid: Grid, clock: Stopwatch) -> Module:
        seams = found.frame.seams
        _refuse(seams.explain(grid.doubt) if seams and grid.doubt else grid.doubt)
        with clock.stage("cells"):
            cells = cut_cells(found.counts, grid, self._cores, found.curve)
            blur = measure_blur(found.counts, grid, cells)
            _refuse(module_fault(found.frame, grid, cells, self._imaging, blur))
        levels = found.frame.levels
        grey_step = levels.step / levels.signal if levels.signal > 0 else 0
        return Module(grid, cells, min(blur, busbar_blur(cells)), grey_step)

    def to_input(self, found: FoundModules) -> ToInput:
        """Positions refer to the frame that was given, and a joined one is straight already."""
        return np.asarray if found.frame.seams else self._corrector.to_input


def grids_in(
    pixels: NDArray[Any], layout: tuple[int, int] | str, curve: ToneCurve = LINEAR
) -> list[Grid]:
    """At least one grid, for a `layout` of counts, "auto" or "cell". Raises FrameError."""
    if layout == "cell":
        return [whole_frame_grid(pixels)]
    grids = grids_in_light(pixels, curve, None if isinstance(layout, str) else layout)
    if not grids:
        raise FrameError(
            "no grid of cells was found; check that the module is powered and in view, "
            "or use --cell (layout: cell) for single cropped cells"
        )
    return grids


def _refuse(fault: str | None) -> None:
    if fault:
        raise FrameError(fault)
