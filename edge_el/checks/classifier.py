"""The network's probability of a defect in each cell."""

from __future__ import annotations

from edge_el.checks.base import CellFindings, Findings, Module
from edge_el.config.inspection import ModelConfig
from edge_el.inference.cell_model import CellModel


class ClassifierCheck:
    name = "classifier"

    def __init__(self, config: ModelConfig) -> None:
        self.model = CellModel(config.name, config.backend, config.threads)
        self.threshold = self.model.settings.threshold
        self.reject_score = self.model.settings.reject_score
        self.checksum = self.model.bundle.checksum

    def run(self, module: Module) -> Findings:
        scores = self.model.run([cell.pixels for cell in module.cells]).scores.tolist()
        return Findings([CellFindings(score, score >= self.threshold) for score in scores])
