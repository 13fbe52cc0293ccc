"""Scattered light, dim second modules, hairlines and blur."""

import cv2
import numpy as np
import pytest
from edge_el_tools.evaluation.layout import scene_for_testing, score
from modules import SOUND, module_cells, module_frame
from real_data import data_path

from edge_el import Inspector, read_frame
from edge_el.demo.simulated_module import assemble_module
from edge_el.imaging.cut_off import cut_off_side
from edge_el.layout import find_grids

pytestmark = pytest.mark.quick

CELL = 80  # pixels


def light_of(dead=(), margin=3 * CELL):
    """A 6x10 module in linear light, 1 on a cell, and its corners."""
    geometry = {"cell_size": (CELL, CELL), "gap": 1, "margin": margin, "turn_degrees": 1}
    pixels, corners = module_frame(SOUND, dead, **geometry)
    return np.maximum(pixels.astype(np.float32) - 8, 0) / 170, corners


def photographed(light, glow=0.0, gamma=1.0):
    small = cv2.resize(light, None, fx=1 / 8, fy=1 / 8, interpolation=cv2.INTER_AREA)
    veil = sum(cv2.GaussianBlur(small, (0, 0), cells * CELL / 8) for cells in (0.5, 2)) / 2
    seen = (light + glow * cv2.resize(veil, light.shape[::-1])) / (1 + glow)
    noise = np.random.default_rng(0).normal(5, 0.5, light.shape)
    return (180 * seen ** (1 / gamma) + noise).clip(0, 255).astype(np.uint8)


def shapes_in(pixels, expected=None):
    return [grid.doubt or (grid.rows, grid.cols) for grid in find_grids(pixels, expected)]


@pytest.mark.parametrize("gamma", [1, 2.2, 3])
@pytest.mark.parametrize("margin", [CELL // 2, 3 * CELL])
@pytest.mark.parametrize("glow", [0.1, 0.4])
def test_glow_is_no_cell_and_cuts_nothing_off(glow, margin, gamma):
    light, corners = light_of(margin=margin)
    pixels = photographed(light, glow, gamma)
    (grid,) = find_grids(pixels)
    assert (grid.doubt, grid.rows, grid.cols) == (None, 6, 10)
    assert np.abs(grid.corners - corners).max() < 0.05 * CELL
    assert cut_off_side(pixels, grid) is None


@pytest.mark.parametrize("gamma", [1, 2.2])
def test_a_dim_edge_string_under_glow_is_still_cells(gamma):
    light, corners = light_of()
    cv2.fillConvexPoly(
        mask := np.ones_like(light), corners[0, [0, -1, -1, 0], range(4)].astype(np.int32), 0.08
    )
    assert shapes_in(photographed(light * mask, 0.2, gamma)) == [(6, 10)]


@pytest.mark.parametrize("gamma", [1, 2.2])
def test_a_dead_edge_string_under_glow_needs_the_layout(gamma):
    pixels = photographed(light_of(dead=range(10))[0], 0.3, gamma)
    assert shapes_in(pixels) == [(5, 10)]
    assert shapes_in(pixels, (6, 10)) == [(6, 10)]


def test_an_outer_column_without_lines_is_doubted_unless_the_layout_counts_it():
    pixels, _ = module_frame(SOUND, cell_size=(CELL, CELL), gap=1, margin=60, turn_degrees=0)
    pixels[60:-60, -60 - CELL : -60] = 0.5 * np.median(pixels[60:-60, 60:-60])
    (doubt,) = shapes_in(pixels)
    assert "at the right" in doubt
    assert shapes_in(pixels, (6, 10)) == [(6, 10)]


@pytest.mark.parametrize("gamma", [1, 2.2])
def test_a_lit_backsheet_does_not_move_the_outer_edge(gamma):
    light, corners = light_of()
    (bare,) = find_grids(photographed(light, 0.1, gamma))
    outline = corners[[0, 0, -1, -1], [0, -1, -1, 0], range(4)].astype(np.int32)
    sheet = cv2.polylines(np.zeros_like(light), [outline], True, 0.2, round(0.1 * CELL))
    (rimmed,) = find_grids(photographed(np.maximum(light, sheet), 0.1, gamma))
    assert np.abs(rimmed.corners - bare.corners).max() < 0.01 * CELL


@pytest.mark.parametrize("seed", range(20100, 20106))
def test_giving_the_counts_moves_no_corner(seed):
    pixels = scene_for_testing(seed, None, glow=True).pixels
    found = find_grids(pixels)
    given = find_grids(pixels, (found[0].rows, found[0].cols))
    assert [one.corners.tolist() for one in given] == [one.corners.tolist() for one in found]


@pytest.mark.parametrize("expected", [None, (6, 10)])
@pytest.mark.parametrize(("glow", "gamma"), [(0, 1), (0.1, 1), (0.1, 2.2)])
@pytest.mark.parametrize("share", [0.2, 0.05])
def test_a_dim_second_module_is_found(share, glow, gamma, expected):
    light = light_of(margin=CELL // 2)[0]
    pixels = photographed(np.hstack([share * light, light]), glow, gamma)
    assert shapes_in(pixels, expected) == [(6, 10), (6, 10)]


def test_a_second_module_too_dim_to_show_its_cells_is_refused():
    light = light_of(margin=CELL // 2)[0]
    blank = np.pad(np.ones(np.subtract(light.shape, CELL), np.float32), CELL // 2)
    first, second = Inspector().inspect(photographed(np.vstack([light, 0.05 * blank])))
    assert (first.layout.rows, first.layout.cols) == (6, 10)
    assert second.verdict == "error"
    assert "a dim area as large as the module" in second.reasons[0]


def test_the_unequal_parts_of_a_module_are_not_two_modules():
    strings = assemble_module(module_cells(SOUND), 6, 10, cell_size=(CELL, CELL), gap=1, margin=0)[
        0
    ]
    dark = np.full((round(1.55 * CELL), strings.shape[1]), 8, np.uint8)  # no whole number of cells
    pixels = np.pad(np.vstack([strings[: 3 * 81], dark, strings[4 * 81 :]]), 60, constant_values=8)
    assert ["may be two modules, or a part of one" in one for one in shapes_in(pixels)] == [
        True
    ] * 2


@pytest.mark.parametrize("level", [0.4, 0.7])
@pytest.mark.parametrize(("rows", "pairs"), [(1, 1), (1, 6), (6, 10)])
def test_two_half_cells_with_a_hairline_between_them_are_two(rows, pairs, level):
    halves = [cell[4:-4, 4:146] for cell in module_cells(SOUND)]
    cells = [
        np.hstack([one, (level * one[:, -3:]).astype(np.uint8), other[:, ::-1]])
        for one, other in zip(halves, halves[1:] + halves[:1], strict=True)
    ]
    size = (240, 240) if rows == 1 else (120, 120)
    pixels, _ = assemble_module(cells[: rows * pairs], rows, pairs, cell_size=size, gap=2)
    assert shapes_in(pixels) == [(rows, 2 * pairs)]


@pytest.mark.parametrize("sigma", [0.03, 0.06, 0.1, 0.2, 0.4])
@pytest.mark.parametrize("shape", [(6, 10), (6, 12), (6, 6), (4, 9)])
def test_a_blurred_module_is_never_one_cell(shape, sigma):
    cells = (module_cells(SOUND) * 2)[: shape[0] * shape[1]]
    pixels, _ = assemble_module(cells, *shape, cell_size=(50, 50), gap=1, margin=60)
    assert (1, 1) not in shapes_in(cv2.GaussianBlur(pixels, (0, 0), sigma * 50))


def test_simulated_shingles_are_read_with_the_layout():
    calls = [score(scene_for_testing(seed, None, "shingled")).call for seed in range(20200, 20208)]
    assert calls.count("right") >= 6
    assert "wrong" not in calls


def test_the_dead_strip_of_a_shingled_module_is_rejected():
    (result,) = Inspector(layout="5x34").inspect(read_frame(data_path("cases/el_shingled_a.jpg")))
    assert result.verdict == "fail"
    assert (2, 12) in [(cell.row, cell.col) for cell in result.cells if cell.rejected]


@pytest.mark.parametrize("gamma", [1, 2.2], ids=["as saved", "linear"])
def test_the_outer_edge_holds_still_between_real_pictures_of_one_module(gamma):
    """The module hardly bends between these, and its backsheet and surroundings glow."""
    corners = []
    for name in ("01_200pa", "02_400pa", "03_600pa"):
        grey = cv2.imread(
            str(data_path(f"load_series/691/{name}.jpg")), cv2.IMREAD_REDUCED_GRAYSCALE_2
        )
        (grid,) = find_grids(grey.astype(np.float32) ** gamma)
        assert (grid.doubt, grid.rows, grid.cols) == (None, 6, 10)
        corners.append(grid.corners - grid.corners.mean(axis=(0, 1, 2)))
    assert np.ptp(corners, axis=0).max() < 0.01 * grid.cell_size[0]
