"""Frames from other labs' cameras, with no counts given."""

import csv
from functools import cache

import cv2
import numpy as np
import pytest
from real_data import data_path

from edge_el import Inspector, read_frame
from edge_el.layout import find_grids

FRAMES = [
    "pvimage/A1 DH 2000hrs.jpg",
    "pvimage/A7 TC600 final.jpg",
    "pvimage/MMEL1.JPG",
    "pvimage/MMEL2.JPG",
    "pvinspect/multi_example.tif",
    "imgprocessor/EL_mod_pos1.jpg",
    "imgprocessor/EL_mod_pos2.jpg",
    "imgprocessor/EL_module_orig.PNG",
    "imgprocessor/EL_cell_cracked.png",
    "ingaas/AVG_070A_8v.tif",
]
# The table says 12 rows, but this picture's cut corners mark nine borders between its rows.
ROWS = {"imgprocessor/EL_module_orig.PNG": 10}


@cache
def labelled(name):
    with data_path("frames/layouts.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["path"] == name)
    shapes = [(ROWS.get(name, int(row["rows"])), int(row["cols"]))] * int(row["modules"])
    return read_frame(data_path("frames") / name).pixels, shapes, int(row["busbars"])


def shapes_in(pixels):
    return [grid.doubt or (grid.rows, grid.cols) for grid in find_grids(pixels)]


@pytest.mark.parametrize("name", FRAMES)
def test_counts_and_busbars(name):
    pixels, shapes, busbars = labelled(name)
    assert shapes_in(pixels) == shapes
    assert {grid.busbars for grid in find_grids(pixels)} == {busbars}


@pytest.mark.parametrize("name", FRAMES)
def test_a_quarter_turn_swaps_the_counts_and_keeps_the_cells(name):
    pixels, shapes, _ = labelled(name)
    turned = find_grids(np.rot90(pixels))
    assert [grid.doubt or (grid.cols, grid.rows) for grid in turned] == shapes
    x, y = np.concatenate([grid.corners.mean(axis=2).reshape(-1, 2) for grid in turned]).T
    back = np.column_stack([pixels.shape[1] - y, x])
    for grid in find_grids(pixels):
        centres = grid.corners.mean(axis=2).reshape(-1, 1, 2)
        nearest = np.linalg.norm(centres - back, axis=2).min(axis=1)
        assert nearest.max() < 0.05 * np.ptp(grid.corners[0, 0], axis=0).max()


@pytest.mark.parametrize("name", FRAMES[:2])
def test_the_view_of_a_640x512_camera(name):
    pixels, shapes, _ = labelled(name)
    scale = 640 / pixels.shape[1]
    assert (
        shapes_in(cv2.resize(pixels, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA))
        == shapes
    )


@pytest.mark.parametrize("name", ["SUM_070A_8v.tif", "burst/000A.jpg", "burst/005A.jpg"])
def test_noisy_ingaas_frames_through_the_inspector(name):
    (result,) = Inspector().inspect(read_frame(data_path("frames/ingaas") / name))
    assert (result.layout.rows, result.layout.cols) == (1, 11)


@pytest.mark.parametrize("layout", ["6x12", "6x9", "5x10", "10x6", "6x20", "12x10", "3x5", "1x1"])
def test_a_layout_that_the_frame_contradicts_never_passes(layout):
    (result,) = Inspector(layout=layout).inspect(labelled(FRAMES[1])[0])
    assert result.verdict != "pass"
