"""Dead cells, dim cells and dark areas: what a local threshold and the classifier both miss."""

from __future__ import annotations

import cv2
import numpy as np

from edge_el.checks.base import CellFindings, Findings, Module
from edge_el.config.defects import DefectsConfig
from edge_el.result import Defect


class DarknessCheck:
    name = "darkness"

    def __init__(self, config: DefectsConfig) -> None:
        self._config = config

    def run(self, module: Module) -> Findings:
        findings = []
        for cell in module.cells:
            inner = cv2.resize(cell.pixels, (24, 24), interpolation=cv2.INTER_AREA)[3:-3, 3:-3]
            level = float(np.percentile(inner, 75))
            kinds = ["dead_cell"] if level < 0.25 else ["dark_cell"] if level < 0.5 else []
            measures = {"brightness": level, "inactive_share": float((inner < 0.25).mean())}
            findings.append(CellFindings(defects=tuple(map(Defect, kinds)), measures=measures))
        return Findings(findings)
