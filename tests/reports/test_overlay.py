import numpy as np
import pytest

from edge_el.frame import Frame
from edge_el.reports.overlay import draw_overlay
from edge_el.result import Cell, Result


@pytest.mark.parametrize("side", [60, 150, 300])
def test_a_sound_cell_between_rejected_ones_keeps_its_green_borders(side):
    def cell(col):
        left, right, top, bottom = (col + 1) * side, (col + 2) * side, 100, 100 + side
        corners = ((left, top), (right, top), (right, bottom), (left, bottom))
        return Cell(0, col, corners, rejected=col != 1)

    frame = Frame(np.full((500, 1500), 200, np.uint8))
    picture = draw_overlay(frame, [Result("a.png", "fail", cells=tuple(map(cell, range(3))))])
    blue, green, red = picture[-100].astype(int).T
    colours = np.select([green > blue + 50, red > blue + 100], [1, 2])
    crossed = colours[(colours > 0) & (np.diff(colours, prepend=0) != 0)]
    assert "".join(" GR"[colour] for colour in crossed) == "GRRGGRRG"
