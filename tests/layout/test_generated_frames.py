import ast
import json
import sys

import cv2
import numpy as np
import pytest
from edge_el_tools.cli import main
from edge_el_tools.evaluation.layout import score
from edge_el_tools.simulation.frames.retouching import changed
from edge_el_tools.simulation.frames.scenes import CHUCK, Scene, random_scene
from modules import SOUND, module_cells, module_frame
from real_data import ROOT

from edge_el.demo.simulated_module import assemble_module
from edge_el.layout import find_grids
from edge_el.layout.count.axis_features import AXIS_FEATURES
from edge_el.layout.count.fourier import reconstruct
from edge_el.layout.count.network import shipped_weights
from edge_el.layout.count.pair_features import PAIR_FEATURES

SMALL = {"cell_size": (100, 100), "gap": 1}


def test_the_package_imports_numpy_and_the_standard_library_only():
    imported = set()
    for path in (ROOT / "edge_el/layout").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    outside = {name.split(".")[0] for name in imported if not name.startswith("edge_el.layout")}
    assert outside - sys.stdlib_module_names == {"numpy"}


def test_every_input_of_the_network_has_a_name():
    weights = shipped_weights()
    assert (len(weights["axis"]), len(weights["pair"])) == (len(AXIS_FEATURES), len(PAIR_FEATURES))


def test_the_reconstruction_is_the_mean_cell():
    signal = np.random.default_rng(0).random(12 * 25 * 2)
    expected = signal.reshape(12, 50).mean(axis=0) - signal.mean()
    assert reconstruct(np.fft.rfft(signal), 12, 50) == pytest.approx(expected)


def test_generated_frames_are_read_right_and_empty_ones_give_no_grid(capsys):
    assert main(["evaluate", "layout", "--count", "60", "--json"]) == 0
    rows = {row["group"]: row for row in map(json.loads, capsys.readouterr().out.splitlines())}
    assert rows["all"]["right"] >= 55
    assert rows["all"]["wrong"] <= 2
    assert rows["all"]["corner_error"] < 0.01
    assert rows["without cells"]["wrong"] == 0


def test_the_score_tells_a_wrong_count_and_a_wrong_place():
    pixels, corners = module_frame(SOUND, **SMALL)
    truths = (corners, corners[:, 1:], corners + 40)
    scenes = [Scene(pixels, [truth], 3, "horizontal", frozenset()) for truth in truths]
    assert [score(scene).call for scene in scenes] == ["right", "wrong", "wrong"]


@pytest.mark.parametrize(
    "dead",
    [[0], [0, 9, 50, 59], range(20, 40), range(1, 10), [9, 19, 29, 39, 49]],
    ids=["corner", "corners", "two strings", "an edge row but one", "an edge column but one"],
)
def test_dead_cells_keep_their_places(dead):
    pixels, corners = module_frame(SOUND, dead, **SMALL)
    (grid,) = find_grids(pixels)
    assert (grid.doubt, grid.rows, grid.cols) == (None, 6, 10)
    assert np.abs(grid.corners - corners).max() < 6


def test_a_dead_corner_of_a_strip_keeps_its_column():
    cells = module_cells(SOUND)[:24]
    pixels, _ = assemble_module([cells[0] * 0 + 8, *cells[1:]], 2, 12, **SMALL)
    assert [(grid.rows, grid.cols) for grid in find_grids(pixels)] == [(2, 12)]


@pytest.mark.parametrize("dead_column", range(3, 9))
def test_a_dead_column_does_not_halve_a_strip_that_fills_the_frame(dead_column):
    cells = [cell[:, :150] for cell in module_cells(SOUND)[:24]]
    cells[dead_column] = cells[dead_column + 12] = cells[0] * 0 + 8
    pixels, _ = assemble_module(cells, 2, 12, cell_size=(80, 160), gap=1, margin=0)
    assert [(grid.rows, grid.cols) for grid in find_grids(pixels)] == [(2, 12)]


@pytest.mark.parametrize("dead", [(7,), (17,), (2, 3)])
def test_dead_columns_do_not_divide_a_module_of_half_cells(dead):
    cells = [cell[:, :150] for cell in module_cells(SOUND) * 2]
    cells = [cell * 0 + 8 if index % 20 in dead else cell for index, cell in enumerate(cells)]
    pixels, _ = assemble_module(cells, 6, 20, cell_size=(50, 100), gap=1)
    (grid,) = find_grids(pixels)
    assert (grid.rows, grid.cols) == (6, 20)
    assert [grid.doubt for grid in find_grids(pixels, (6, 20))] == [None]


def scene_with(pixels, *corners):
    return Scene(pixels, list(corners), None, "horizontal", frozenset())


@pytest.mark.parametrize("margin", [4, 60], ids=["at the frame's edge", "with a margin"])
@pytest.mark.parametrize("change", ["mirrored", "stray light", "white border", "padded"])
def test_each_lit_cell_of_two_modules_with_dead_strings_is_in_one_grid(change, margin):
    pixels, corners = module_frame(SOUND, range(20, 30), margin=margin, turn_degrees=0, **SMALL)
    both = np.vstack([pixels, np.full((50, pixels.shape[1]), 8, np.uint8), pixels])
    scene = scene_with(both, corners, corners + np.array([0, len(pixels) + 50]))
    assert score(changed(scene, change, np.random.default_rng(0))).call == "right"


def test_a_bent_string_keeps_its_dead_cell():
    cells = module_cells(SOUND)[:12]
    cells[8] = cells[8] * 0 + 8
    pixels, _ = assemble_module(cells, 1, 12, turn_degrees=3, **SMALL)
    height, width = pixels.shape
    lens = np.array([[width, 0, width / 2], [0, width, height / 2], [0, 0, 1]])
    bent = cv2.undistort(pixels, lens, np.array([0.25, 0, 0, 0]))
    assert [grid.doubt or (grid.rows, grid.cols) for grid in find_grids(bent)] == [(1, 12)]


def test_one_cell_on_a_testers_chuck_is_one_cell():
    calls = [score(random_scene(seed, kind=CHUCK)).call for seed in range(20000, 20020)]
    assert calls.count("right") >= 18
    assert "wrong" not in calls


@pytest.mark.parametrize(
    ("dark", "expected", "cols"),
    [(0.82, None, 18), (1.2, None, 18), (1, None, None), (0.82, (2, 19), 19)],
    ids=["a gap", "a wide gap", "as wide as a dead cell", "the layout counts it"],
)
def test_the_centre_gap_of_narrow_cells_is_no_dead_column(dark, expected, cols):
    cells = [cell[:, 60:135] for cell in module_cells(SOUND)[:18]]
    half, _ = assemble_module(cells, 2, 9, cell_size=(48, 192), gap=2, margin=0)
    centre = np.full((len(half), round(50 * dark)), 8, np.uint8)
    pixels = np.pad(np.hstack([half, centre, half[::-1]]), 60, constant_values=8)
    grids = find_grids(pixels, expected)
    assert [None if grid.doubt else grid.cols for grid in grids] == [cols]


@pytest.mark.parametrize("first", [0, 13, 31])
@pytest.mark.parametrize("side", [2, 3])
def test_a_minimodule_with_gaps_fainter_than_its_busbars(side, first):
    cells = [cell[9:-9, 9:-9] for cell in module_cells(SOUND)[first : first + side * side]]
    cells = [np.pad(cell, 1, constant_values=0.65 * np.median(cell)) for cell in cells]
    pixels, _ = assemble_module(cells, side, side, gap=0, turn_degrees=1)
    assert [grid.doubt or (grid.rows, grid.cols) for grid in find_grids(pixels)] == [(side, side)]


@pytest.mark.parametrize("margin", [0, 60])
@pytest.mark.parametrize("level", [0.15, 0.3])
def test_dim_edge_strings_are_part_of_the_module(margin, level):
    cells = module_cells(SOUND)
    cells = [(cell * level + 8).astype(np.uint8) for cell in cells[:20]] + cells[20:]
    pixels, _ = assemble_module(cells, 6, 10, margin=margin, **SMALL)
    assert [(grid.rows, grid.cols) for grid in find_grids(pixels)] == [(6, 10)]


def test_a_white_margin_moves_no_corner():
    pixels, corners = module_frame(SOUND, **SMALL)
    (grid,) = find_grids(np.pad(pixels // 3, ((30, 10), (50, 20)), constant_values=255))
    assert np.abs(grid.corners - corners - (50, 30)).max() < 4


def test_a_dead_edge_string_is_seen_only_with_the_layout():
    pixels, corners = module_frame(SOUND, range(10), **SMALL)
    assert [grid.rows for grid in find_grids(pixels)] == [5]
    (grid,) = find_grids(pixels, (6, 10))
    assert np.abs(grid.corners - corners).max() < 6


def test_a_module_that_the_frame_cuts_is_doubtful():
    pixels, _ = module_frame(SOUND, **SMALL)
    (grid,) = find_grids(pixels[:, 210:])
    assert grid.doubt


@pytest.mark.parametrize("shape", [(1, 1), (8, 5000), (30, 30), (24, 2000)])
def test_odd_shapes_of_noise_give_no_sure_grid(shape):
    pixels = np.random.default_rng(0).integers(0, 255, shape, np.uint8)
    assert [grid for grid in find_grids(pixels) if not grid.doubt] == []


def test_lines_of_text_are_no_busbars():
    page = np.full((400, 400), 200, np.uint8)
    for y in (55, 155, 255, 355):
        cv2.putText(page, "4C8631GE8B 23BA727E8C1 H4 7F25FF1BC GE8B", (0, y), 0, 0.55, 20, 2)
    assert [grid for grid in find_grids(page) if not grid.doubt] == []
