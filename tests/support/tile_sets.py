"""Modules of real ELPV cells, taken as tiles by a simulated rig."""

from functools import cache

import cv2
from edge_el_tools.simulation.rigs import ROUGH, take_tiles
from modules import module_cells

from edge_el.demo.simulated_module import assemble_module
from edge_el.frame import Frame
from edge_el.stitching.tiles import Tiles

MULTI, MONO, SISTER_WAFERS = 31, 20, 6  # ELPV modules
SIDE, GAP = 100, 2


@cache
def module(number=MULTI, first=0, rows=4, cols=6, levels=(), margin=None):
    """`levels` holds (row, share of its light). A row without light is an even black."""
    cells = module_cells(number)[first : first + rows * cols]
    for row, level in levels:
        for index in range(row * cols, (row + 1) * cols):
            cells[index] = (cells[index] * level).clip(8).astype("uint8")
    return assemble_module(cells, rows, cols, cell_size=(SIDE, SIDE), gap=GAP, margin=margin)[0]


def pictures(frame=None, grid=(2, 2), overlap=(0.2, 0.15), flaws=ROUGH, **more):
    return take_tiles(module() if frame is None else frame, grid, overlap, flaws, **more)


def as_tiles(pictures, grid=(2, 2)):
    return Tiles(grid, tuple(Frame(one, f"t{n}.png") for n, one in enumerate(pictures, 1)), "part")


def save(folder, pictures, names=None):
    folder.mkdir(parents=True, exist_ok=True)
    for n, one in enumerate(pictures):
        cv2.imwrite(str(folder / (names[n] if names else f"t{n + 1}.png")), one)
    return str(folder)
