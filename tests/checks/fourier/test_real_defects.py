"""The grids here are model-labelled, by looking at each picture."""

import csv

import cv2
import numpy as np
import pytest
from defect_cells import darkness, kinds, marks
from edge_el_tools.simulation.drawn_faults import single_cell
from real_data import data_path

from edge_el.checks.base import Module
from edge_el.checks.fourier.check import DefectsCheck
from edge_el.config.defects import DefectsConfig
from edge_el.files.pictures import read_frame
from edge_el.imaging.cells import cut_cells
from edge_el.layout.grid import Grid

MINIMODULE = [(30, 20), (2010, 20), (2010, 2000), (30, 2000)]


def module_in(name, outline, rows, cols):
    box = np.float32([(0, 0), (1, 0), (1, 1), (0, 1)])
    matrix = cv2.getPerspectiveTransform(box * np.float32([cols, rows]), np.float32(outline))
    places = np.float64([box + np.array([col, row]) for row, col in np.ndindex(rows, cols)])
    grid = Grid(cv2.perspectiveTransform(places, matrix).reshape(rows, cols, 4, 2))
    return Module(grid, cut_cells(read_frame(data_path(f"frames/{name}")).pixels, grid))


def crack_lengths(module):
    found = DefectsCheck(DefectsConfig()).run(module).cells
    return np.array([sum(defect.length or 0 for defect in cell.defects) for cell in found])


def test_the_sound_minimodule_has_no_crack_and_each_cell_of_the_cracked_one_has():
    sound, cracked = (module_in(f"pvimage/MMEL{n}.JPG", MINIMODULE, 2, 2) for n in (1, 2))
    assert crack_lengths(sound).max() == 0
    assert crack_lengths(cracked).min() > 0.5
    assert not any(cell.defects for module in (sound, cracked) for cell in darkness(module))


@pytest.mark.parametrize(
    ("name", "outline"),
    [
        ("A1 DH 2000hrs.jpg", [(80, 78), (2540, 92), (2525, 1535), (104, 1535)]),
        ("A7 TC600 final.jpg", [(80, 80), (2555, 64), (2545, 1538), (100, 1520)]),
    ],
)
def test_multicrystalline_grain_is_not_inactive_and_seldom_a_crack(name, outline):
    module = module_in(f"pvimage/{name}", outline, 6, 10)
    assert np.count_nonzero(crack_lengths(module)) <= 4
    assert not any(cell.defects for cell in darkness(module))


def test_a_shattered_module_in_perspective_has_its_dead_cells_and_inactive_areas():
    outline = [(1103, 138), (1652, 146), (1671, 929), (1106, 995)]
    found = darkness(module_in("pvinspect/multi_example.tif", outline, 10, 6))
    dead = [divmod(n, 6) for n, cell in enumerate(found) if "dead_cell" in kinds(cell.defects)]
    assert dead == [(1, 2), (9, 4)]
    assert sum(0.2 < cell.measures["inactive_share"] < 1 for cell in found) >= 5


def test_visible_fingers_and_large_cut_corners_are_no_defects_but_a_dark_third_is():
    outline = [(10, 0), (3280, 0), (3280, 1463), (10, 1463)]
    module = module_in("imgprocessor/EL_mod_pos1.jpg", outline, 4, 9)
    assert np.count_nonzero(crack_lengths(module)) <= 5
    shares = np.array([cell.measures["inactive_share"] for cell in darkness(module)])
    assert np.argwhere(shares.reshape(4, 9) > 0.05).tolist() == [[2, 7]]
    assert shares.max() > 0.25


def test_a_cracked_multicrystalline_cell_with_a_wide_margin():
    pixels = read_frame(data_path("frames/imgprocessor/EL_cell_cracked.png")).pixels
    assert sum(defect.length or 0 for defect in marks(pixels)) > 3
    assert darkness(single_cell(pixels))[0].measures["inactive_share"] == 0


def test_undamaged_cells_are_clean_and_the_inactive_share_follows_the_lost_power():
    folder = data_path("cells_with_iv")
    with (folder / "cells.csv").open() as file:
        rows = list(csv.DictReader(file))
    shares = []
    for row in rows:
        pixels = read_frame(folder / row["image"]).pixels
        shares.append(darkness(single_cell(pixels))[0].measures["inactive_share"])
        if row["stage"] == "Init":
            assert (shares[-1], marks(pixels)) == (0, ())
    assert np.corrcoef(shares, [float(row["pmp_w"]) for row in rows])[0, 1] < -0.9
