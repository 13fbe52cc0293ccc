from dataclasses import replace

import numpy as np
import pytest

from edge_el.config.recipe import ModuleLimits, Recipe
from edge_el.grading.measures import in_millimetres
from edge_el.grading.results import module_result
from edge_el.grading.rules import Breach
from edge_el.grading.wording import findings_lines, plain_lines
from edge_el.layout.grid import Grid
from edge_el.result import Cell, Defect

pytestmark = pytest.mark.quick

SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))
GRADES = {"A": {"cell": {"max_cracks": 0}}, "B": {"module": {"max_cracked_cells": 1}}}


def cell(row, col, *defects, inactive=0.0, score=0.1):
    measures = {"brightness": 1.0, "inactive_share": inactive}
    plain = Cell(row, col, SQUARE, score, defects=defects, measures=measures)
    return in_millimetres(plain, (91, 182))


def crack(mm):
    return Defect("crack", length=mm / 182)


def judged(cells, **recipe):
    grid = Grid(np.zeros((1, len(cells), 4, 2)))
    return module_result(grid, cells, Recipe.model_validate(recipe), {"max_score": 0.9})


def test_cell_names():
    places = [(0, 0), (2, 3), (25, 9), (26, 0), (52, 99)]
    assert [cell(*place).name for place in places] == ["A1", "C4", "Z10", "AA1", "BA100"]


def test_the_worst_cell_comes_first_in_plain_words():
    cells = [
        cell(0, 0, crack(10)),
        cell(0, 1, score=0.95),
        cell(2, 3, crack(40), crack(21), inactive=0.04),
        cell(3, 0, Defect("speckle", area=0.001)),
        cell(3, 1),
    ]
    result = judged(cells, module={"max_cracked_cells": 1})
    assert plain_lines(result) == [
        "C4: 2 cracks, 61 mm, 4 % inactive",
        "A1: 1 crack, 10 mm",
        "A2: looks defective (score 0.95)",
        "D1: 1 dark spot",
        "Module: 2 cracked cells (limit 1)",
    ]
    assert plain_lines(result, 1)[1:] == ["and 3 more", "Module: 2 cracked cells (limit 1)"]
    assert result.summary == (
        "C4: 2 cracks, 61 mm, 4 % inactive; A1: 1 crack, 10 mm; findings in 2 more cells;"
        " 2 cracked cells (limit 1)."
    )
    assert result.reasons[0].startswith("cell (row 0, col 1): defect score 0.95 is above")


@pytest.mark.parametrize(
    ("cracked", "grade", "summary"),
    [
        (0, "A", "Grade A, with no findings."),
        (1, "B", "Grade B; A1: 1 crack, 20 mm."),
        (2, None, "Within limits, but in no grade; A1"),
    ],
)
def test_a_passing_part_gets_the_first_grade_that_it_keeps(cracked, grade, summary):
    cells = [cell(0, col, *[crack(20)] * (col < cracked)) for col in range(3)]
    result = judged(cells, grades=GRADES)
    assert (result.verdict, result.grade, result.reasons) == ("pass", grade, ())
    assert result.summary.startswith(summary)
    assert not any(one.rejected for one in result.cells)


def test_a_grade_only_tightens_and_brings_no_defaults_back():
    dark = [cell(0, 0, inactive=0.2)]
    failed = judged(dark, grades={"A": {"cell": {"max_inactive_share": 0.5}}})
    assert (failed.verdict, failed.grade) == ("fail", None)
    assert judged(dark, cell={"max_inactive_share": None}, grades={"A": {}}).grade == "A"


def test_a_result_that_becomes_an_error_loses_its_grade_and_its_words():
    passed = judged([cell(0, 0, crack(20))], grades=GRADES)
    error = replace(passed, verdict="error", reasons=("too late",)).to_dict()
    assert (error["grade"], error["summary"], error["findings"]) == (None, "too late", [])


@pytest.mark.parametrize("key", ModuleLimits.model_fields)
def test_every_total_is_worded_with_digits_enough_to_show_the_breach(key):
    (line,) = findings_lines([], [Breach("", (), f"recipe.module.{key}", 0.05004, 0.05)])
    assert line.startswith(
        "Module: 5.004 %" if key.endswith(("share", "loss")) else "Module: 0.05004 "
    )


def module_with_dead(rows, cols, dead):
    return [cell(*at, *[Defect("dead_cell")] * bool(dead(*at))) for at in np.ndindex(rows, cols)]


@pytest.mark.parametrize(
    ("shape", "dead", "lines"),
    [
        ((6, 10), lambda row, col: row in (2, 3), ["Substring C to D: dead, its 20 cells"]),
        ((10, 6), lambda row, col: col < 2, ["Substring 1 to 2: dead, its 20 cells"]),
        ((6, 10), lambda row, col: row == 5 or row + col == 0, ["String F: dead", "A1: dead"]),
        ((6, 20), lambda row, col: row < 2 and col >= 10, ["A11 to B20: dead, its 20 cells"]),
        ((6, 10), lambda row, col: row == col < 4, ["A1: dead", "B2", "C3", "D4"]),
    ],
)
def test_a_dead_substring_is_named_as_one_thing(shape, dead, lines):
    result = judged(module_with_dead(*shape, dead))
    assert len(result.findings) == len(lines)
    assert all(map(str.startswith, result.findings, lines))
    assert len(result.reasons) == sum(cell.rejected for cell in result.cells) >= 4


def test_a_summary_leads_with_the_cause():
    dim = replace(
        cell(0, 0, Defect("dark_cell")), measures={"brightness": 0.4, "inactive_share": 0}
    )
    cells = [dim, cell(0, 1, crack(60), score=0.95), cell(0, 2)]
    assert judged(cells).summary.startswith("A2: 1 crack, 60 mm; A1: 40 % as bright")
    by_a_total = judged([cell(0, 0, crack(9)), cell(0, 1, crack(9))], module={"max_cracks": 1})
    assert by_a_total.summary.startswith("2 cracks (limit 1); A1")


def test_each_rejected_cell_names_the_limits_that_it_broke():
    cells = [cell(0, 0, crack(9), inactive=0.2), cell(0, 1, crack(9)), cell(0, 2)]
    result = judged(cells, module={"max_cracks": 1})
    assert [one.rejected_by for one in result.cells] == [
        ("recipe.cell.max_inactive_share", "recipe.module.max_cracks"),
        ("recipe.module.max_cracks",),
        (),
    ]
    assert [(one.value, one.limit, one.cells) for one in result.broken_limits] == [
        (0.2, 0.05, ("A1",)),
        (2, 1, ("A1", "A2")),
    ]


def test_a_pass_names_the_limits_that_it_kept_only_just():
    result = judged([cell(0, 0, score=0.85), cell(0, 1, score=0.8), cell(0, 2, inactive=0.045)])
    assert [(one.key, one.limit, one.cells) for one in result.near_limits] == [
        ("recipe.cell.max_score", 0.9, ("A1",)),
        ("recipe.cell.max_inactive_share", 0.05, ("A3",)),
    ]
