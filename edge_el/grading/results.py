"""Build a `Result`: merge what the checks found in each cell, then apply the recipe."""

from __future__ import annotations

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.checks.base import CellFindings
from edge_el.config.recipe import Recipe
from edge_el.errors import EdgeElError, FrameError
from edge_el.grading.crack_classes import crack_class
from edge_el.grading.rules import Breach, cell_breaches, near_breaches, place, thermal_breaches
from edge_el.grading.wording import findings_lines, hot_spot_words, summary_sentence
from edge_el.layout.grid import Grid
from edge_el.result import ANOMALY, BrokenLimit, Cell, Defect, Layout, Point, Result, Thermal

_log = logging.getLogger(__name__)

# From (..., 2) points of the corrected frame to the same points of the frame that was given.
ToInput = Callable[[NDArray[Any]], NDArray[Any]]


def merged_cells(
    grid: Grid, findings: Sequence[Sequence[CellFindings]], to_input: ToInput
) -> list[Cell]:
    """The grid's cells, row by row. `findings` holds, for each check, one item for each cell."""
    return [
        _merged_cell(row, col, grid, found, to_input)
        for (row, col), *found in zip(np.ndindex(grid.rows, grid.cols), *findings, strict=True)
    ]


def module_result(
    grid: Grid, cells: Sequence[Cell], recipe: Recipe, model_limits: Mapping[str, float]
) -> Result:
    breaches = cell_breaches(cells, recipe, model_limits)
    causes: defaultdict[str, list[str]] = defaultdict(list)
    for breach in breaches:
        for cell in breach.cells:
            causes[cell.name].append(breach.key)
    marked = tuple(_with_causes(cell, tuple(causes[cell.name])) for cell in cells)
    grade, missed = (None, []) if breaches else grade_of(cells, recipe, model_limits)
    lines = findings_lines(cells, breaches or missed)
    only_totals = bool(breaches) and all(breach.is_of_the_module for breach in breaches)
    if breaches:
        opening = ""
    elif recipe.grades:
        opening = f"Grade {grade}" if grade else "Within limits, but in no grade"
    else:
        opening = "Within limits"
    return replace(
        _verdict(breaches),
        layout=_layout(grid),
        cells=marked,
        grade=grade,
        near_limits=() if breaches else _limits(near_breaches(cells, recipe, model_limits)),
        findings=tuple(lines),
        summary=summary_sentence(lines, opening, only_totals),
    )


def grade_of(
    cells: Sequence[Cell], recipe: Recipe, model_limits: Mapping[str, float]
) -> tuple[str | None, list[Breach]]:
    """The first grade whose limits are kept, and what kept the part out of the one above it."""
    missed: list[Breach] = []
    for name, limits in recipe.grades.items():
        if not (breaches := cell_breaches(cells, limits, model_limits)):
            return name, missed
        missed = breaches
    return None, missed


def thermal_result(found: Thermal, recipe: Recipe) -> Result:
    summary = f"Thermal class {found.label} (score {found.score:.2f}){hot_spot_words(found)}."
    return replace(_verdict(thermal_breaches(found, recipe)), thermal=found, summary=summary)


def error_result(error: Exception) -> Result:
    if isinstance(error, EdgeElError):
        return Result("", "error", (str(error),))
    _log.debug("the inspection crashed", exc_info=error)
    return Result("", "error", (f"the inspection crashed: {type(error).__name__}: {error}",))


def unjudged_module_result(grid: Grid, error: Exception, to_input: ToInput) -> Result:
    """An `error` that still shows where the module's cells were found."""
    cells = tuple(merged_cells(grid, [], to_input))
    return replace(error_result(error), layout=_layout(grid), cells=cells)


def _merged_cell(
    row: int, col: int, grid: Grid, findings: Sequence[CellFindings], to_input: ToInput
) -> Cell:
    def in_input(points: Any) -> tuple[Point, ...]:
        return tuple((x, y) for x, y in to_input(np.asarray(points)).tolist())

    cell = Cell(
        row,
        col,
        in_input(grid.corners[row, col]),
        score=next((found.score for found in findings if found.score is not None), None),
        defective=any(found.defective for found in findings),
        defects=tuple(
            replace(
                defect,
                position=defect.position and in_input([defect.position])[0],
                outline=defect.outline and in_input(defect.outline),
            )
            for found in findings
            for defect in found.defects
        ),
        busbars=tuple(busbar for found in findings for busbar in found.busbars),
        measures={name: value for found in findings for name, value in found.measures.items()},
    )
    numbers = [cell.score or 0, *cell.measures.values(), *(bar.strength for bar in cell.busbars)]
    if not all(map(math.isfinite, numbers)):
        raise FrameError(f"{place(cell)}: a check gave no usable number")
    return replace(cell, crack_class=crack_class(cell)) if cell.defects else cell


def _with_causes(cell: Cell, causes: tuple[str, ...]) -> Cell:
    """Every rejected cell shows where. If no check could tell, that is the whole cell."""
    if not causes:
        return replace(cell, rejected=False, rejected_by=()) if cell.rejected else cell
    x, y = np.mean(cell.corners, axis=0).tolist()
    whole = Defect(ANOMALY, (x, y), area=1.0, outline=cell.corners)
    return replace(cell, rejected=True, rejected_by=causes, defects=cell.defects or (whole,))


def _verdict(breaches: Sequence[Breach]) -> Result:
    reasons = tuple(breach.reason for breach in breaches)
    return Result("", "fail" if breaches else "pass", reasons, broken_limits=_limits(breaches))


def _limits(breaches: Sequence[Breach]) -> tuple[BrokenLimit, ...]:
    return tuple(
        BrokenLimit(one.key, one.value, one.limit, tuple(cell.name for cell in one.cells))
        for one in breaches
    )


def _layout(grid: Grid) -> Layout:
    return Layout(grid.rows, grid.cols, grid.busbars, grid.busbar_direction, float(grid.confidence))
