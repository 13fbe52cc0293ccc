"""The evidence on validation cells, gathered by the station's own stages."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from edge_el.checks.cells.evidence import Evidence
from edge_el.checks.cells.faintest_crack import TestCracks, with_test_cracks
from edge_el.errors import FrameError
from edge_el.frame import Frame
from edge_el.imaging.cells import cut_cells, whole_frame_grid
from edge_el.inference.packing import WHOLE, slots_for
from edge_el.inspector import FullInspector
from edge_el.runtime.stopwatch import Stopwatch
from edge_el.stages.el import ElStages
from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.decision.modules import DRAWN, SIMULATED, source_of, validation_frames
from edge_el_tools.simulation.textures import Image

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Seen:
    """One module, or one cell by itself."""

    evidence: Evidence
    truth: Image  # for each cell, the probability that it is damaged
    source: str
    alone: LabelledCell | None = None
    test_cracks: TestCracks | None = None
    shared: Evidence | None = None  # if its cells can share passes: from those, and nothing more

    @property
    def is_real(self) -> bool:
        """Neither its cells nor their faults were drawn."""
        return self.source not in (DRAWN, SIMULATED)


def gathered(bundle: Path, cells: Sequence[LabelledCell]) -> Iterator[Seen]:
    """Each cell has a pass of its own here, and every region of its maps is kept."""
    # ONNX Runtime is the one engine that every bundle has.
    stages = FullInspector({"model": {"name": str(bundle), "backend": "onnx"}}).stages_of()
    assert isinstance(stages, ElStages)
    gatherer = replace(stages.classifier.gatherer, packing=False, mark_thresholds={})
    for cell in tqdm(cells, "single cells", leave=False, disable=None):
        pixels = cell.read()
        (cut,) = cut_cells(pixels, whole_frame_grid(pixels))
        evidence = gatherer.of_module([cut.as_saved], (1, 1), np.ones(1, bool))
        yield Seen(_lean(evidence), np.array([cell.probability]), source_of(cell), cell)
    if stages.classifier.model.settings.outputs != "maps":  # siblings are compared place by place
        return
    sharing = replace(gatherer, packing=True, second_look=None, mark_thresholds=None)
    for frame in tqdm(validation_frames(cells), "modules", leave=False, disable=None):
        try:
            found = stages.find_modules(Frame(frame.pixels), frame.shape, Stopwatch())
            module = stages.seeing.cut_module(found, found.grids[0], Stopwatch())
        except FrameError as error:
            log.debug("%s is left out: %s", frame.group, error)
            continue
        pixels_of_cells, lit = [cell.as_saved for cell in module.cells], module.lit
        evidence = gatherer.of_module(pixels_of_cells, frame.shape, lit)
        tests = with_test_cracks(sharing, module, evidence)
        shared = None
        if stages.classifier.model.settings.packing and slots_for(module.cells[0].shape) != WHOLE:
            shared = _lean(sharing.of_module(pixels_of_cells, frame.shape, lit))
        tests = tests._replace(evidence=_lean(tests.evidence))
        yield Seen(_lean(evidence), np.array(frame.truth), frame.source, None, tests, shared)


def _lean(evidence: Evidence) -> Evidence:
    return replace(evidence, network=replace(evidence.network, peaks=None))
