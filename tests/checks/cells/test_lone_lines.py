import cv2
import numpy as np
import pytest
from edge_el_tools.simulation.redrawing import find_busbars
from modules import SOUND, module_cells

from edge_el.checks.cells.deviation import usual_of, views_of
from edge_el.checks.cells.lone_lines import lone_lines

pytestmark = pytest.mark.quick


def lines_found(*drawn):
    """In a 3x4 module. Each of `drawn` is a cell's index and the two ends of its line."""
    cells = [cell.astype(np.float32) for cell in module_cells(SOUND)[:12]]
    for index, start, end in drawn:
        cells[index] *= 1 - 0.25 * cv2.line(np.zeros((300, 300), np.float32), start, end, 1, 2)
    views = views_of(cells)
    lines = lone_lines(views.fine, usual_of(views).fine, (3, 4))
    return [line for line in lines if line.strength > 2.5]


@pytest.mark.parametrize(
    ("start", "end"), [((70, 0), (70, 299)), ((200, 0), (205, 299)), ((0, 100), (299, 102))]
)
def test_a_line_in_one_cell_is_found_in_its_place(start, end):
    (line,) = lines_found((6, start, end))
    assert (line.cell, 300 * line.ends) == (6, pytest.approx(np.array([start, end]), abs=5))


def test_busbars_a_seam_and_a_cell_of_another_design_are_not():
    assert not lines_found()
    assert not lines_found(*[(index, (70, 0), (70, 299)) for index in (2, 6, 10)])
    assert not lines_found(*[(6, (0, y), (299, y)) for y in (100, 200)])


def test_a_busbar_that_is_darker_than_its_neighbours_is_not():
    is_vertical, places = find_busbars(module_cells(SOUND)[6].astype(np.float32))
    assert not is_vertical and len(places)
    assert not lines_found((6, (0, round(places[0])), (299, round(places[0]))))
