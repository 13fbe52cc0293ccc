from dataclasses import replace

import cv2
import numpy as np
import pytest

from edge_el.frame import Frame
from edge_el.kinds import KINDS
from edge_el.reports import lettering
from edge_el.reports.marks import pen_of
from edge_el.reports.overlay import draw_overlay
from edge_el.reports.views import close_up, module_views
from edge_el.result import Cell, Result

pytestmark = pytest.mark.quick
FRAME = Frame(np.full((1500, 2500), 200, np.uint8))


def row_of_cells(side):
    def cell(col):
        left, right, top, bottom = (col + 1) * side, (col + 2) * side, 100, 100 + side
        corners = ((left, top), (right, top), (right, bottom), (left, bottom))
        return Cell(0, col, corners, rejected=col != 1)

    return Result("a.png", "fail", cells=tuple(map(cell, range(3))))


@pytest.mark.parametrize("side", [60, 150, 600])
def test_a_sound_cell_between_rejected_ones_keeps_its_green_borders(side):
    blue, green, red = draw_overlay(FRAME, [row_of_cells(side)])[-100].astype(int).T
    colours = np.select([green > blue + 50, red > blue + 100], [1, 2])
    crossed = colours[(colours > 0) & (np.diff(colours, prepend=0) != 0)]
    assert "".join(" GR"[colour] for colour in crossed) == "GRRGGRRG"


def test_the_picture_is_cropped_to_the_module_unless_it_was_not_judged():
    result = row_of_cells(300)
    assert module_views(FRAME, [result]).plain.shape[0] < 400
    assert module_views(FRAME, [replace(result, verdict="error")]).plain.shape[0] > 800


def test_no_label_covers_a_cell():
    marked = module_views(FRAME, [row_of_cells(300)]).marked
    assert marked[46:-15, 46:-15].max(axis=2).min() > 150


def test_a_close_up_is_upright_and_keeps_a_dim_cell_dim():
    pixels = FRAME.pixels.copy()
    pixels[100:400, 300:600] = 100
    pixels[100:250, 300:450] = 0
    cell = row_of_cells(300).cells[0]
    plain = close_up(
        Frame(pixels), replace(cell, corners=cell.corners[2:] + cell.corners[:2])
    ).plain
    assert (plain[240, 240, 0], plain[80, 80, 0]) == (0, pytest.approx(122, abs=2))


def test_every_kind_has_a_pattern_of_its_own():
    assert len({pen_of(key).dashes for key in KINDS}) == len(KINDS)


@pytest.mark.parametrize("has_unicode", {False, hasattr(cv2, "FontFace")})
@pytest.mark.parametrize("ids", [("组件", "模块"), ("Мод", "Лот"), ("ü1", "u1"), ("אב", "גד")])
def test_ids_in_any_script_look_different(ids, has_unicode, monkeypatch):
    monkeypatch.setattr(lettering, "_HAS_UNICODE", has_unicode)
    first, second = (draw_overlay(FRAME, [row_of_cells(60)], part_id=one) for one in ids)
    assert not np.array_equal(first, second)
    assert "?" not in lettering.drawable(ids[0])
