"""Two inspected pictures in, what changed between them out."""

from __future__ import annotations

from dataclasses import replace

from edge_el.comparison.changes import changes_of
from edge_el.comparison.masks import cell_differences
from edge_el.comparison.registration import register
from edge_el.comparison.result import Comparison
from edge_el.comparison.shot import Shot
from edge_el.config.inspection import InspectionConfig
from edge_el.grading.measures import in_millimetres
from edge_el.grading.results import error_result
from edge_el.result import Cell
from edge_el.runtime.stopwatch import Stopwatch


def compare(before: Shot, after: Shot, config: InspectionConfig | None = None) -> Comparison:
    """It does not raise. `config` is the product's, for its `cell_mm` and `wiring`."""
    for name, shot in (("earlier", before), ("later", after)):
        if shot.result.verdict == "error":
            return Comparison(before, after, (f"the {name} picture: {shot.result.summary}",))
        if not shot.result.cells:
            return Comparison(before, after, ("only EL pictures can be compared",))
    try:
        return _compared(before, after, config or InspectionConfig())
    except Exception as error:
        return Comparison(before, after, error_result(error).reasons)


def _compared(before: Shot, after: Shot, config: InspectionConfig) -> Comparison:
    clock = Stopwatch()
    with clock.stage("registration"):
        pair = register(before, after)
    cells, ratios = [], []
    with clock.stage("changes"):
        for cell, change, partner, quad in zip(
            before.result.cells,
            cell_differences(pair),
            pair.partners,
            pair.after_quads,
            strict=True,
        ):
            changes = tuple(changes_of(change, cell, after.result.cells[partner], quad))
            if config.cell_mm:
                changes = in_millimetres(replace(cell, defects=changes), config.cell_mm).defects
            cells.append(
                Cell(
                    cell.row,
                    cell.col,
                    cell.corners,
                    defects=changes,
                    measures={"brightness": change.brightness},
                    rejected=bool(changes),
                )
            )
            ratios.append(change.ratio)
    return Comparison(before, after, (), tuple(cells), pair, ratios, timing_ms=clock.finish())
