"""The strength of each busbar beside its siblings."""

from __future__ import annotations

from edge_el.checks.base import CellFindings, Findings, Module
from edge_el.config.electrical import BusbarsConfig


class BusbarsCheck:
    name = "busbars"

    def __init__(self, config: BusbarsConfig) -> None:
        self._config = config

    def run(self, module: Module) -> Findings:
        return Findings([CellFindings() for _ in module.cells])
