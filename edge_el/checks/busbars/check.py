"""The strength of each busbar beside its siblings."""

from __future__ import annotations

import numpy as np

from edge_el.checks.base import CellFindings, Findings, Module
from edge_el.checks.busbars.strength import measure_busbars
from edge_el.config.electrical import BusbarsConfig
from edge_el.result import Busbar


class BusbarsCheck:
    name = "busbars"

    def __init__(self, config: BusbarsConfig, as_saved: bool = False) -> None:
        """With `as_saved`, strengths are shares of the file's own values, and not of light."""
        self._min_strength, self._as_saved = config.min_strength, as_saved

    def run(self, module: Module) -> Findings:
        pixels = [cell.as_saved for cell in module.cells]
        to_light = np.asarray if self._as_saved else module.cells[0].to_light
        measured = measure_busbars(pixels, module.grid, to_light)
        return Findings([self._findings(cell.strengths if cell else ()) for cell in measured])

    def _findings(self, strengths: tuple[float, ...]) -> CellFindings:
        return CellFindings(
            busbars=tuple(Busbar(strength, strength < self._min_strength) for strength in strengths)
        )
