"""What a part failed for, from today's results and from those that have only `reasons`."""

import numpy as np
import pytest

from edge_el.archive.causes import broken_limits_of, causes_of
from edge_el.archive.stored_result import stored_result
from edge_el.config.recipe import Recipe
from edge_el.grading.results import module_result, thermal_result
from edge_el.layout.grid import Grid
from edge_el.reports.explanation import explain, limits_table
from edge_el.result import Cell, Defect, Thermal

pytestmark = pytest.mark.quick
SQUARE = ((0.0, 0.0), (9.0, 0.0), (9.0, 9.0), (0.0, 9.0))
SPOT, CRACK = Defect("speckle", area=0.001), Defect("crack", length=0.9)
SOUND = {"inactive_share": 0.0, "brightness": 1.0}


def graded(recipe, *changes):
    """A row of cells that all have a dark spot, and differ as given."""
    usual = {"score": 0.01, "defects": (SPOT,), "measures": SOUND}
    cells = [Cell(0, col, SQUARE, **usual | change) for col, change in enumerate([*changes, {}])]
    grid = Grid(np.tile(SQUARE, (1, len(cells), 1, 1)))
    return module_result(grid, cells, Recipe.model_validate(recipe), {"max_score": 0.9})


CASES = {
    "": graded({}),
    "crack": graded({}, {"score": 0.99, "defects": (SPOT, CRACK)}),
    "anomaly": graded({}, {"score": 0.99}),
    "dark_area": graded({}, {"score": 0.99, "measures": SOUND | {"inactive_share": 0.4}}),
    "dark_cell dead_cell": graded(
        {}, {"defects": (Defect("dead_cell"),)}, {"measures": SOUND | {"brightness": 0.3}}
    ),
    "speckle": graded({"module": {"max_spots": 1}}, {"defects": (SPOT, CRACK)}),
    "Hot-Spot hot_spot": thermal_result(
        Thermal("Hot-Spot", 0.9, delta_t_k=25.0), Recipe(max_delta_t_k=10)
    ),
}


@pytest.mark.parametrize(("causes", "result"), CASES.items(), ids=list(CASES))
def test_only_what_is_behind_a_broken_limit_counts_in_old_results_too(causes, result):
    document = result.to_dict()
    assert causes_of(document) == causes.split()
    limits = document.pop("broken_limits")
    assert (broken_limits_of(document), causes_of(document)) == (limits, causes.split())


def test_an_explanation_gives_limit_value_and_cell_and_sets_the_tolerated_apart():
    result = stored_result(CASES["dark_area"].to_dict())
    table = limits_table(result, result.broken_limits)
    assert "<td>at most 5 %</td>" in table
    assert "A1</b>:&nbsp;40 %" in table
    found = explain(result)
    assert (list(found.rejected), found.tolerated) == (["A1"], {"A2": "1 dark spot"})
