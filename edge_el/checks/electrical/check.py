"""Conductance, series resistance and power, estimated from each cell's image."""

from __future__ import annotations

import logging
import math
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from edge_el.checks.base import CellFindings, Findings, Module
from edge_el.config.electrical import ElectricalConfig
from edge_el.errors import ConfigError
from edge_el.inference.bundle import load_bundle
from edge_el.inference.engine import open_engine
from edge_el.inference.preprocess import prepare_cell

TASK = "electrical"

log = logging.getLogger(__name__)


class EstimatorSettings(BaseModel):
    """The network maps (1, 1, size, size) to conductance in siemens and power, as (1, 2)."""

    size: Annotated[int, Field(ge=16, le=300)]
    power_unit: Literal["W", "normalised"]
    simulated: bool


def estimator_input(pixels: NDArray[Any], size: int) -> NDArray[np.float32]:
    """(1, size, size). Training and the board both call this."""
    return prepare_cell(pixels, size, "grey")[:1].copy()


class ElectricalCheck:
    name = "electrical"

    def __init__(self, config: ElectricalConfig) -> None:
        if config.model is None:
            raise ConfigError("electrical.model: name the folder of an estimator bundle")
        self.bundle = load_bundle(config.model, TASK)
        settings = self.bundle.settings_as(EstimatorSettings)
        self.simulated, self._size = settings.simulated, settings.size
        self._engine = open_engine(self.bundle)
        if list(self._engine.input_shapes) != [(1, 1, self._size, self._size)]:
            raise self.bundle.error(f"its network does not take one cell of {self._size} pixels")
        if self.simulated:
            log.warning("%s learned from simulated cells; its values measure nothing", config.model)

    def run(self, module: Module) -> Findings:
        return Findings([CellFindings(measures=self._measures(c.as_saved)) for c in module.cells])

    def _measures(self, pixels: NDArray[np.float32]) -> dict[str, float]:
        output = self._engine.run(estimator_input(pixels, self._size)[None])[0]
        conductance, power = output.ravel().tolist()
        if not (0 < conductance < math.inf and math.isfinite(power)):
            raise self.bundle.error("it gave no usable estimate for a cell")
        measures = {"conductance_s": conductance, "rs_ohm": 1 / conductance, "power": power}
        # Under other names, so that no reader and no recipe takes them for real values.
        prefix = "simulated_" if self.simulated else ""
        return {prefix + name: value for name, value in measures.items()}
