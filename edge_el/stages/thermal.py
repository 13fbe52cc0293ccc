"""The stages for a thermal frame."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from edge_el.checks.thermal.check import thermal_findings
from edge_el.config.inspection import InspectionConfig
from edge_el.errors import ConfigError, FrameError
from edge_el.frame import Frame
from edge_el.grading.results import (
    error_result,
    thermal_result,
)
from edge_el.result import Result
from edge_el.runtime.stopwatch import Stopwatch
from edge_el.stages.base import SharedFiles


class ThermalStages:
    """Frame quality and finding the modules; then for each its class, hot spot and grading."""

    def __init__(self, config: InspectionConfig, shared: SharedFiles | None = None) -> None:
        self._recipe, self._thermal = config.recipe, config.thermal
        self._model = (shared or SharedFiles()).thermal_model(config.thermal.model)
        self.limits: Mapping[str, float] = {}
        self.bundle = self._model.bundle
        self.model_checksum = self.bundle.checksum
        _refuse_unknown_classes(config.recipe.thermal_fail or (), self._model.settings.labels)

    def judge(self, frame: Frame, clock: Stopwatch) -> list[Result]:
        with clock.stage("classifier"):
            found = thermal_findings(frame, self._model, self._thermal)
        return [
            error_result(one) if isinstance(one, FrameError) else thermal_result(one, self._recipe)
            for one in found
        ]

    def warm_up(self, pixels: NDArray[np.float32]) -> None:
        self._model.classify(pixels)


def _refuse_unknown_classes(listed: Sequence[str], known: Sequence[str]) -> None:
    for label in listed:
        if label not in known:
            raise ConfigError(f"recipe.thermal_fail: {label!r} is not one of {', '.join(known)}")
