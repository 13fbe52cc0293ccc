"""The stages for an EL frame."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_el.checks.base import Check, Findings, Module
from edge_el.checks.cells.classifier import ClassifierFindings
from edge_el.checks.electrical.power_loss import power_loss_of
from edge_el.checks.registry import make_checks
from edge_el.config.inspection import InspectionConfig
from edge_el.frame import Frame
from edge_el.grading.blindness import Sight, unless_blind
from edge_el.grading.measures import in_millimetres
from edge_el.grading.results import (
    merged_cells,
    module_result,
    unjudged_module_result,
)
from edge_el.grading.rules import refuse_limits_that_need_maps, unless_power_is_unknown
from edge_el.imaging.cells import CellImage, whole_frame_grid
from edge_el.imaging.found_modules import FoundModules
from edge_el.imaging.measured import JoinedFrame
from edge_el.layout import Grid
from edge_el.result import Result
from edge_el.runtime.stopwatch import Stopwatch
from edge_el.stages.base import SharedFiles
from edge_el.stages.seeing import Seeing
from edge_el.stitching.tiles import Tiles


class Examined(NamedTuple):
    """A module's result, with what `teach` and `convert` learn from."""

    result: Result
    module: Module
    classifier: ClassifierFindings


class ElStages:
    """Correction, frame quality and layout; then for each module its cells, checks and grading."""

    def __init__(
        self, config: InspectionConfig, shared: SharedFiles | None = None, teaching: bool = False
    ) -> None:
        shared = shared or SharedFiles()
        self._config = config
        self.imaging = config.imaging
        self.classifier, self._checks = make_checks(config, shared.cell_model, teaching)
        self.bundle = self.classifier.model.bundle
        self.model_checksum = self.classifier.checksum
        self.limits: Mapping[str, float] = self.classifier.limits
        self._cores = self.classifier.model.cores
        self.seeing = Seeing(config.imaging, shared, self._cores)
        if not self.classifier.draws_marks:
            refuse_limits_that_need_maps(config.recipe)

    def judge(self, frame: Frame, clock: Stopwatch) -> list[Result]:
        found = self.find_modules(frame, self._config.layout, clock)
        return [self.judge_module(found, grid, clock) for grid in found.grids]

    def join(self, tiles: Tiles, layout_applies: bool) -> JoinedFrame:
        has_layout = layout_applies and isinstance(self._config.layout, tuple)
        return self.seeing.join(tiles, has_layout)

    def find_modules(
        self, frame: Frame, layout: tuple[int, int] | str, clock: Stopwatch
    ) -> FoundModules:
        return self.seeing.find_modules(frame, layout, clock)

    def judge_module(self, found: FoundModules, grid: Grid, clock: Stopwatch) -> Result:
        try:
            return self.examine(found, grid, clock).result
        except Exception as error:  # the frame's other modules still get their verdicts
            return self.unjudged_module(found, grid, error)

    def unjudged_module(self, found: FoundModules, grid: Grid, error: Exception) -> Result:
        return unjudged_module_result(grid, error, self.seeing.to_input(found))

    def examine(self, found: FoundModules, grid: Grid, clock: Stopwatch) -> Examined:
        """Raises FrameError if the module is not fit to judge."""
        module = self.seeing.cut_module(found, grid, clock)
        findings = self._run_checks(module, clock)
        classifier = findings[0]
        assert isinstance(classifier, ClassifierFindings)
        with clock.stage("defects"):
            cells = merged_cells(grid, [one.cells for one in findings], self.seeing.to_input(found))
        if size := self._config.cell_mm:
            cells = [in_millimetres(cell, size) for cell in cells]
        with clock.stage("power"):
            sees_cracks = (classifier.faintest_crack or 0) < 1
            loss = power_loss_of(module, cells, self._config.wiring, sees_cracks)
        result = replace(
            module_result(grid, loss.cells, self._config.recipe, self.limits),
            faintest_crack=classifier.faintest_crack,
            power_loss=loss.share,
            power_loss_range=loss.range,
            power_loss_basis=loss.basis,
        )
        tests, levels = classifier.test_cracks, found.frame.levels
        sight = Sight(max(grid.cell_size), module.blur, levels, tests.allowance, tests.fades_cracks)
        result = unless_blind(result, self._config.recipe, self.limits, sight)
        return Examined(unless_power_is_unknown(result, self._config.recipe), module, classifier)

    def _run_checks(self, module: Module, clock: Stopwatch) -> list[Findings]:
        """The image checks hold the interpreter and the network does not, so they run at once."""

        def timed(check: Check) -> Findings:
            with clock.stage(check.name):
                return check.run(module)

        return self._cores.map(timed, self._checks)

    def warm_up(self, pixels: NDArray[np.float32]) -> None:
        grid = whole_frame_grid(pixels)
        self._run_checks(Module(grid, [CellImage(0, 0, pixels, grid.corners[0, 0])]), Stopwatch())
