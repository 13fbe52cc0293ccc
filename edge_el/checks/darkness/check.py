"""Dead cells, dim cells and dark areas: what a local threshold and the classifier both miss."""

from __future__ import annotations

from edge_el.checks.base import CellFindings, Findings, Module
from edge_el.checks.darkness.inactive import inactive_areas, shading_allowance
from edge_el.checks.geometry.brightness import expected_levels
from edge_el.checks.geometry.marks import Mark, in_frame
from edge_el.checks.geometry.wafer import DEAD_BRIGHTNESS, WHOLE_WAFER
from edge_el.config.defects import DefectsConfig

# A dim cell is not inactive for being dim: its threshold is at most this share of its own level.
_DIM_CELL_INACTIVE = 0.6


class DarknessCheck:
    name = "darkness"

    def __init__(self, config: DefectsConfig, as_saved: bool = False) -> None:
        """With `as_saved`, levels are shares of the file's own values, and not of light."""
        self._config, self._as_saved = config, as_saved

    def run(self, module: Module) -> Findings:
        small, levels, expected, dead = module.brightness
        if self._as_saved and not module.cells[0].curve.is_linear:
            small, levels = module.wafers.thumbnails, module.wafers.levels
            expected = expected_levels(levels.reshape(module.grid.rows, -1)).ravel()
        brightness = levels / expected
        own_share = max(_DIM_CELL_INACTIVE, self._config.inactive_level)
        allowance = 1 if self._as_saved else shading_allowance(small, levels)

        findings = []
        for index, (cell, box) in enumerate(zip(module.cells, module.wafers.boxes, strict=True)):
            if dead[index]:
                share, cut_off, marks = 1.0, 1.0, [Mark("dead_cell", WHOLE_WAFER, 1.0)]
            else:
                threshold = allowance * min(
                    self._config.inactive_level * expected[index], own_share * levels[index]
                )
                wafer = small[index][box.slices(small.shape[1:])]
                black = allowance * DEAD_BRIGHTNESS * float(expected[index])
                share, cut_off, marks = inactive_areas(wafer, float(threshold), black)
                if brightness[index] < self._config.dark_level:
                    marks.insert(0, Mark("dark_cell", WHOLE_WAFER, 1.0))
                elif brightness[index] < self._config.mismatch_level:
                    marks.insert(0, Mark("mismatch", WHOLE_WAFER, 1.0))
            findings.append(
                CellFindings(
                    defects=in_frame(marks, cell, box),
                    measures={
                        "brightness": float(brightness[index]),
                        "inactive_share": share,
                        "cut_off_share": cut_off,
                    },
                )
            )
        return Findings(findings)
