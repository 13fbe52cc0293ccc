"""Each cell's score and marks: the evidence, weighed by the bundle's decision or a taught one."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass

from edge_el.checks.base import CellFindings, Findings, Module
from edge_el.checks.cells.correction import decided_places
from edge_el.checks.cells.deviation import Usual
from edge_el.checks.cells.evidence import Evidence, Gatherer
from edge_el.checks.cells.faintest_crack import TestCracks, with_test_cracks
from edge_el.checks.cells.reference import Reference, load_reference
from edge_el.checks.cells.shown import shown_marks
from edge_el.checks.geometry.marks import in_frame
from edge_el.checks.geometry.pictures import Picture
from edge_el.config.inspection import InspectionConfig, ModelConfig
from edge_el.errors import ConfigError, ModelError
from edge_el.files.text import printable
from edge_el.inference.bundle import earlier_versions, load_bundle
from edge_el.inference.cell_model import TASK, CellModel
from edge_el.inference.decision import pooled_logits, probability
from edge_el.kinds import DAMAGE_KINDS
from edge_el.result import Defect

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ClassifierFindings(Findings):
    """With what they rest on, from which `teach` and `convert` learn."""

    evidence: Evidence
    test_cracks: TestCracks


class ClassifierCheck:
    name = "classifier"

    def __init__(
        self,
        config: InspectionConfig,
        load_model: Callable[..., CellModel] = CellModel,
        teaching: bool = False,
    ) -> None:
        taught = load_reference(config.model.taught) if config.model.taught else None
        name = model_for(config.model, taught)
        if name != config.model.name:
            log.warning(
                "%s was taught with the earlier model %s, so that one is used. To move to "
                "today's %s, run edge-el teach again.",
                *(printable(str(config.model.taught)), name, config.model.name),
            )
        self.model = load_model(name, config.model.backend, config.model.threads)
        settings = self.model.settings
        # A reference decides verdicts too, and its own checksum covers the bundle's.
        self.checksum = (taught or self.model.bundle).checksum
        self.decision = taught.decision_with(settings) if taught else settings.untaught_decision
        self.limits = {"max_score": self.decision.reject_score, **self.decision.limits}
        has_maps, method = settings.outputs == "maps", config.defects.method
        if method == "network" and not has_maps:
            raise ConfigError(printable(f"defects.method is network, but model {name} has no maps"))
        self.draws_marks = has_maps and config.defects.enabled and method != "fourier"
        if not self.draws_marks:  # those limits were fitted to the network's own marks
            for kind in DAMAGE_KINDS:
                self.limits.pop(kind.limit or "", None)
        self._taught = taught
        self.gatherer = Gatherer(
            self.model,
            config.model.packing,
            self.decision.second_look,
            self.decision.mark_thresholds if self.draws_marks else None,
            has_maps and config.defects.siblings,
            describes=teaching or taught is not None,
        )

    def run(self, module: Module, usual: Usual | None = None) -> ClassifierFindings:
        """`usual` stands in for missing siblings, in place of the taught one."""
        # The networks were trained on pictures as cameras save them.
        pixels = [cell.as_saved for cell in module.cells]
        lit = module.lit
        if usual is None and self._taught:
            usual = self._taught.usual
        evidence = self.gatherer.of_module(pixels, (module.grid.rows, module.grid.cols), lit, usual)
        places = self._places(evidence)

        def defects(index: int) -> tuple[Defect, ...]:
            if not (self.draws_marks and lit[index]):
                return ()
            box = module.wafers.boxes[index]
            marks = shown_marks(evidence, index, places[index], self.decision, box)
            return in_frame(marks, module.cells[index], box)

        tests, marks = self.model.cores.run(
            lambda: with_test_cracks(self.gatherer, module, evidence),
            lambda: [defects(index) for index in range(len(pixels))],
        )
        novelty = self._taught and self._taught.novelty(evidence.network.embeddings).tolist()
        cells = [
            CellFindings(
                score,
                score >= self.decision.threshold,
                marks[index],
                measures={"novelty": novelty[index]} if novelty else {},
            )
            for index, score in enumerate(probability(pooled_logits(places)).tolist())
        ]
        faintest = tests.faintest(
            self._places(tests.evidence),
            places[tests.cells],
            self.decision.score_for_damage("crack"),
        )
        return ClassifierFindings(cells, faintest, evidence=evidence, test_cracks=tests)

    def _places(self, evidence: Evidence) -> Picture:
        return decided_places(
            evidence, self.decision, self._taught.correction if self._taught else None
        )


def model_for(config: ModelConfig, reference: Reference | None) -> str:
    """A reference fits only the model that it was taught with, which may be an earlier one."""
    if reference is None:
        return config.name
    for name in (config.name, *earlier_versions(config.name)):
        if load_bundle(name, TASK).had_checksum(reference.model):
            return name
    taught = printable(str(config.taught))
    again = f"edge-el teach {taught}" if reference.examples else "edge-el teach again"
    raise ModelError(f"{taught} was taught with another model; run {again}")
