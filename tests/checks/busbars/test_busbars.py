import json

import cv2
import numpy as np
import pytest
from edge_el_tools.cli import main
from edge_el_tools.evaluation.busbars import busbar_positions, sound_cells
from real_data import data_path

from edge_el.checks.base import Module
from edge_el.checks.busbars.check import BusbarsCheck
from edge_el.config.electrical import BusbarsConfig
from edge_el.demo.elpv import elpv_cells
from edge_el.files.pictures import read_frame
from edge_el.imaging.cells import CellImage, cut_cells, whole_frame_grid
from edge_el.layout import find_grids
from edge_el.layout.grid import Grid
from edge_el.reports.busbar_views import bright_share, draw_busbar_views

CHECK = BusbarsCheck(BusbarsConfig())


def drawn_cell(busbars, shape=(300, 300), dim=None, level=0.55, seed=0):
    """Horizontal busbars; the band of busbar `dim` has `level` of the light."""
    y = (np.arange(1200) + 0.5) / 1200 * max(busbars, 1)
    on_busbar = np.abs(y % 1 - 0.5) < min(0.012 * busbars, 0.06)
    profile = np.where(on_busbar, 0.35, 1) * np.where(np.floor(y) == dim, level, 1)
    cell = cv2.resize(profile[:, None], (1, shape[0]), interpolation=cv2.INTER_AREA)
    return (cell + np.random.default_rng(seed).normal(0, 0.02, shape)).astype(np.float32)


def measure(cells, check=CHECK, **hints):
    grid = Grid(np.zeros((1, len(cells), 4, 2)), **hints)
    images = [CellImage(0, col, pixels, grid.corners[0, col]) for col, pixels in enumerate(cells)]
    return [found.busbars for found in check.run(Module(grid, images)).cells]


def weak(busbars):
    return [index for index, busbar in enumerate(busbars) if busbar.weak]


def alone(pixels):
    return measure([cut_cells(pixels, whole_frame_grid(pixels))[0].pixels])[0]


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("count", "shape"),
    [(2, (300, 300)), (3, (40, 40)), (4, (120, 120)), (5, (300, 150)), (9, (250, 125)),
     (12, (300, 150)), (16, (300, 150))],
)  # fmt: skip
def test_each_busbar_can_be_named_in_order(count, shape, turned):
    for dim in (None, *range(count)):
        cell = drawn_cell(count, shape, dim)
        (busbars,) = measure([cell.T if turned else cell])
        assert len(busbars) == count
        assert weak(busbars) == ([] if dim is None else [dim])


def test_strength_is_the_share_of_light_left():
    (busbars,) = measure([drawn_cell(3, dim=1, level=0.6)])
    assert [busbar.strength for busbar in busbars] == pytest.approx([1, 0.6, 1], abs=0.03)
    lenient = BusbarsCheck(BusbarsConfig(min_strength=0.5))
    assert weak(measure([drawn_cell(3, dim=1, level=0.6)], lenient)[0]) == []


@pytest.mark.parametrize("count", [2, 3, 4, 9])
def test_vignetting_is_no_fault(count):
    y = np.linspace(-1, 1, 300, dtype=np.float32)[:, None]
    for gain in (0.8 + 0.2 * y, 0.8 - 0.2 * y, 1 - 0.35 * y**2):
        (busbars,) = measure([drawn_cell(count) * gain])
        assert (len(busbars), weak(busbars)) == (count, [])


def test_a_wrong_grid_dead_cells_and_other_makes_do_not_mislead():
    cells = [drawn_cell(3, seed=seed) for seed in range(8)]
    cells[1] = cells[1] * 0.01
    cells[3] = drawn_cell(2, dim=1)
    cells[5] = drawn_cell(0)
    cells[7] = drawn_cell(3, dim=0, level=0)
    found = measure(cells, busbars=5, busbar_direction="vertical")
    assert [len(busbars) for busbars in found] == [3, 0, 3, 2, 3, 0, 3, 3]
    assert [weak(busbars) for busbars in found] == [[], [], [], [1], [], [], [], [0]]


def test_fingers_are_not_busbars():
    fingers = 1 - 0.15 * (np.arange(300) % 6 == 0).astype(np.float32)
    assert len(measure([drawn_cell(2) * fingers])[0]) == 2
    assert measure([drawn_cell(0) * fingers]) == [()]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(8, 8), (16, 300), (31, 29), (300, 300)])
def test_blank_and_noisy_cells_have_no_busbars_and_can_be_drawn(shape):
    noise = np.random.default_rng(0).normal(0.8, 0.05, shape).astype(np.float32)
    for cell in (noise, noise * 0, noise * 0 + 1, -noise):
        assert measure([cell]) == [()]
    assert draw_busbar_views(noise).shape == draw_busbar_views(noise * 0).shape


def test_real_back_contact_cells_have_none():
    cells = [cell for cell in sound_cells("train") if not busbar_positions(cell)][::4]
    assert {alone(read_frame(cell.path).pixels) for cell in cells} == {()}


def test_loosely_cropped_cells_of_another_lab():
    files = sorted(data_path("cells_with_iv/images").glob("*/Init/*.png"))
    found = [alone(read_frame(file).pixels) for file in files]
    assert [(len(busbars), weak(busbars)) for busbars in found] == [(2, [])] * 9
    assert len(alone(read_frame(data_path("frames/imgprocessor/EL_cell_cracked.png")).pixels)) == 4


def test_a_real_module():
    pixels = read_frame(data_path("frames/pvimage/A7 TC600 final.jpg")).pixels
    (grid,) = find_grids(pixels, (6, 10))
    found = CHECK.run(Module(grid, cut_cells(pixels, grid))).cells
    assert [len(cell.busbars) for cell in found] == [4] * 60
    assert sum(bool(weak(cell.busbars)) for cell in found) <= 3


def test_targets_on_real_cells_with_simulated_faults(capsys):
    assert main(["evaluate", "busbars", "--split", "val", "--json"]) == 0
    shares = {name: r["count"] / r["of"] for name, r in json.loads(capsys.readouterr().out).items()}
    assert len(shares) == 7
    for name, share in shares.items():
        assert share <= 0.05 if name.startswith("false alarms") else share >= 0.9, name


def test_views_mark_a_weak_busbar_whatever_the_depth():
    def orange(page):
        return np.all(page == (0, 94, 213), axis=2).sum()

    sound = read_frame(elpv_cells()[1230].path).pixels
    faulty = sound * np.where(np.arange(300) < 100, 0.5, 1)[:, None]
    page = draw_busbar_views((faulty * 200).astype(np.uint16))
    assert page.dtype == np.uint8 and page.shape[2] == 3
    assert orange(page) > orange(draw_busbar_views(sound)) + 300
    assert bright_share(np.linspace(0, 500, 10_000).reshape(100, 100)) == pytest.approx(0.4, 0.01)
