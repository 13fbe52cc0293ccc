import cv2
import numpy as np
import pytest
from defect_cells import BACK_CONTACT, MONO, MULTI, darkness, kinds, sound_cells, with_piece
from edge_el_tools.simulation.drawn_faults import photographed, single_cell
from real_data import data_path

from edge_el import read_frame
from edge_el.checks.base import Module
from edge_el.checks.darkness.check import DarknessCheck
from edge_el.config.defects import DefectsConfig
from edge_el.demo.elpv import elpv_cells
from edge_el.frame import ToneCurve
from edge_el.imaging.cells import cut_cells, whole_frame_grid
from edge_el.layout.grid import Grid

CAMERAS = {
    "clean": {},
    "murky": {"vignetting": 0.5, "glow": 0.25, "black": 0.2, "noise": 0.04},
}
DARK_PLACES = {
    "one cell": np.s_[2, 3],
    "a corner cell": np.s_[0, 0],
    "an edge string": np.s_[:2],
    "the middle string": np.s_[2:4],
    "half": np.s_[:, 5:],
    "all but one row": np.s_[1:],
}


def module_of(gains, source=MONO, cells=None, **camera):
    stock = cells or sound_cells(source, 60)
    chosen = [stock[index % len(stock)] for index in range(gains.size)]
    return photographed(chosen, gains, np.random.default_rng(0), **camera)


def measured(found, name):
    return np.array([cell.measures[name] for cell in found])


def having(found, kind):
    return np.array([kind in kinds(cell.defects) for cell in found])


@pytest.mark.parametrize("source", [MONO, MULTI, BACK_CONTACT])
@pytest.mark.parametrize("shape", [(6, 10), (1, 12), (2, 2), (1, 2)])
def test_a_vignetted_sound_module_is_even_and_active(source, shape):
    found = darkness(module_of(np.ones(shape), source, vignetting=0.55, glow=0.1, noise=0.03))
    assert np.abs(measured(found, "brightness") - 1).max() < 0.25
    assert measured(found, "inactive_share").max() < 0.02
    assert not any(cell.defects for cell in found)


@pytest.mark.parametrize("camera", CAMERAS)
@pytest.mark.parametrize("place", DARK_PLACES)
@pytest.mark.parametrize("source", [MONO, MULTI, BACK_CONTACT])
def test_exactly_the_dead_cells_are_dead(source, place, camera):
    gains = np.ones((6, 10))
    gains[DARK_PLACES[place]] = 0
    found = darkness(module_of(gains, source, **CAMERAS[camera]))
    dead = gains.ravel() == 0
    assert np.array_equal(having(found, "dead_cell"), dead)
    assert (measured(found, "inactive_share")[dead] == 1).all()
    assert measured(found, "brightness")[~dead].min() > 0.7


@pytest.mark.parametrize("shape", [(6, 10), (1, 12), (2, 2), (1, 2)])
def test_one_lit_cell_is_enough_to_show_the_rest_dead(shape):
    gains = np.zeros(shape)
    gains[0, 0] = 1
    found = darkness(module_of(gains, glow=0.2, black=0.2, noise=0.03))
    assert np.array_equal(having(found, "dead_cell"), gains.ravel() == 0)


@pytest.mark.parametrize("place", DARK_PLACES)
def test_cells_at_a_third_are_dark_but_not_dead_or_inactive(place):
    gains = np.ones((6, 10))
    gains[DARK_PLACES[place]] = 1 / 3
    found = darkness(module_of(gains, vignetting=0.3, glow=0.05, noise=0.01))
    dim = gains.ravel() < 1
    assert np.array_equal(having(found, "dark_cell"), dim)
    assert measured(found, "brightness")[dim] == pytest.approx(1 / 3, abs=0.12)
    assert measured(found, "inactive_share").max() < 0.05


def test_one_bright_cell_does_not_make_the_others_dark():
    gains = np.full((6, 10), 0.45)
    gains[3, 4] = 1
    assert measured(darkness(module_of(gains)), "brightness").min() > 0.8


def test_the_levels_are_the_users_to_set():
    gains = np.ones((3, 3))
    gains[1, 1] = 0.7
    assert not having(darkness(module_of(gains)), "dark_cell").any()
    assert having(darkness(module_of(gains), dark_level=0.8), "dark_cell").sum() == 1
    grey = single_cell(with_piece(sound_cells(MONO)[0], PIECES["centre"][0], 0.4))
    assert darkness(grey)[0].measures["inactive_share"] == 0
    assert darkness(grey, inactive_level=0.7)[0].measures["inactive_share"] > 0.2


PIECES = {
    "centre": ([(75, 75), (225, 75), (225, 225), (75, 225)], 0.25),
    "strip at an edge": ([(0, 0), (300, 0), (300, 80), (0, 80)], 0.26),
    "corner": ([(0, 0), (220, 0), (0, 220)], 0.26),
    "half": ([(0, 0), (150, 0), (150, 300), (0, 300)], 0.5),
    "two thirds": ([(0, 100), (300, 100), (300, 300), (0, 300)], 0.67),
    "all but a corner": ([(0, 0), (300, 0), (300, 300), (170, 300), (170, 130), (0, 130)], 0.68),
}


@pytest.mark.parametrize("piece", PIECES)
@pytest.mark.parametrize("company", ["alone", "in a module", "in every cell"])
def test_the_inactive_share_is_the_share_that_is_dark(piece, company):
    points, share = PIECES[piece]
    sound = sound_cells(MONO)[:6]
    broken = [with_piece(cell, points) for cell in sound]
    cells = {"alone": broken[:1], "in a module": broken[:1] + sound[1:], "in every cell": broken}
    gains = np.ones((1, len(cells[company])))
    found = darkness(module_of(gains, cells=cells[company], glow=0.1, noise=0.02))[0]
    assert found.measures["inactive_share"] == pytest.approx(share, abs=0.04)
    assert kinds(found.defects) == ["dark_area"]
    assert found.defects[0].area == pytest.approx(share, abs=0.04)


@pytest.mark.parametrize("margins", [(40, 40, 40, 40), (0, 50, 50, 0), (10, 10, 20, 120)])
def test_the_margin_of_a_cropped_cell_is_not_inactive(margins):
    framed = cv2.copyMakeBorder(sound_cells(MONO)[0], *margins, cv2.BORDER_CONSTANT, value=25)
    (found,) = darkness(single_cell(framed))
    assert found.measures == {
        "brightness": pytest.approx(1),
        "inactive_share": 0,
        "cut_off_share": 0,
    }


@pytest.mark.parametrize("turns", range(4))
def test_the_two_cut_corners_of_a_half_cell_are_not_inactive(turns):
    half = with_piece(sound_cells(MONO)[0][:140], [(0, 0), (50, 0), (0, 50)])
    half = np.rot90(np.minimum(half, half[:, ::-1]), turns).copy()
    assert darkness(single_cell(half))[0].measures["inactive_share"] == 0


def test_real_dead_and_dim_cells_are_found_and_the_dead_one_also_alone():
    cells = [cv2.imread(str(c.path), cv2.IMREAD_GRAYSCALE) for c in elpv_cells() if c.module == 31]
    found = darkness(module_of(np.ones((6, 10)), cells=cells))
    assert kinds(found[51].defects) == ["dead_cell"]
    dark = having(found, "dead_cell") | having(found, "dark_cell")
    assert np.flatnonzero(dark).tolist() == [51, 52, 57, 58, 59]
    alone = [darkness(single_cell(cell))[0] for cell in cells]
    assert np.flatnonzero(having(alone, "dead_cell")).tolist() == [51]


def under_glare(gains, source, glare, curve, told):
    """Real cells in linear light, a near and a far halo over them, and then a camera's curve."""
    stock = sound_cells(source, 60)
    tiles = [np.pad(stock[at % len(stock)] / 200 * gain, 1) for at, gain in enumerate(gains.flat)]
    light = np.pad(np.block([tiles[at : at + 10] for at in range(0, 60, 10)]), 62).astype("f")
    halo = cv2.GaussianBlur(light, (0, 0), 8) + 2 * cv2.blur(light, (301, 301))
    noise = np.random.default_rng(0).normal(0, 0.01, light.shape)
    saved = curve.from_light((1 - glare) * light + glare * halo / 3 + noise)
    corner = np.stack(np.meshgrid(np.arange(1, 11), np.arange(1, 7)), -1)[:, :, None]
    grid = Grid(62.0 * (corner + np.array([(0, 0), (1, 0), (1, 1), (0, 1)])))
    return Module(grid, cut_cells(saved, grid, curve=curve if told else ToneCurve(known=False)))


@pytest.mark.parametrize("source", [MONO, MULTI, BACK_CONTACT])
@pytest.mark.parametrize("glare", [0.1, 0.4])
@pytest.mark.parametrize(("gamma", "told"), [(1, True), ("srgb", True), ("srgb", False)])
def test_glare_makes_no_dim_cell_dead_and_no_dead_one_dim(source, glare, gamma, told):
    gains = np.ones((6, 10))
    gains[0, 0] = gains[2, 3] = gains[5, 6] = 0
    gains[0, 5], gains[2, 7], gains[4, 2], gains[5, 9] = 0.3, 0.3, 0.57, 0.4
    found = darkness(under_glare(gains, source, glare, ToneCurve(gamma), told))
    assert np.flatnonzero(having(found, "dead_cell")).tolist() == [0, 23, 56]


def test_brightness_is_a_share_of_light_unless_it_is_to_be_one_of_the_values():
    gains = np.ones((6, 10))
    gains[3, 3] = 0.4
    linear, curved = (under_glare(gains, MONO, 0, ToneCurve(gamma), True) for gamma in (1, 2.2))
    light = darkness(linear)[33].measures["brightness"]
    assert darkness(curved)[33].measures["brightness"] == pytest.approx(light, abs=0.02)
    as_saved = DarknessCheck(DefectsConfig(), as_saved=True).run(curved).cells[33]
    assert as_saved.measures["brightness"] == pytest.approx(light ** (1 / 2.2), abs=0.02)


def test_the_shading_of_sound_cells_with_two_busbars_is_not_inactive():
    for stage, shares in (("Init", (0, 0)), ("Deg2", (0.3, 0.7))):
        frames = [read_frame(path) for path in data_path("cells_with_iv").glob(f"*/*/{stage}/*")]
        grid = whole_frame_grid(frames[0].pixels)
        cells = [Module(grid, cut_cells(one.pixels, grid, curve=one.curve)) for one in frames]
        worst = max(darkness(cell)[0].measures["inactive_share"] for cell in cells)
        assert shares[0] <= worst <= shares[1]
