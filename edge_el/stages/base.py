"""What the stages of every mode offer, and the files that they share."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from edge_el.checks.thermal.model import ThermalModel
from edge_el.config.imaging import ImagingConfig
from edge_el.frame import Frame
from edge_el.imaging.correction import Corrector
from edge_el.inference.bundle import Bundle
from edge_el.inference.cell_model import CellModel
from edge_el.result import Result
from edge_el.runtime.stopwatch import Stopwatch
from edge_el.stitching.stitcher import Stitcher


class SharedFiles:
    """Models and calibrations, each loaded once however many products use it."""

    def __init__(self) -> None:
        self.cell_model = cache(CellModel)
        self.thermal_model = cache(ThermalModel)
        self.corrector = cache(Corrector)
        self.stitcher = cache(self._stitcher)

    def _stitcher(self, imaging: ImagingConfig) -> Stitcher:
        if calibration := self.corrector(imaging).calibration:
            return Stitcher(imaging, calibration.tiles or [calibration], calibration.rig)
        return Stitcher(imaging)


class Stages(Protocol):
    bundle: Bundle
    model_checksum: str
    limits: Mapping[str, float]  # what `model` stands for in the recipe, by key

    def judge(self, frame: Frame, clock: Stopwatch) -> list[Result]:
        """One result for each module. Raises FrameError if the frame is not fit to judge."""

    def warm_up(self, pixels: NDArray[np.float32]) -> None:
        """Run every model once on this small picture."""
