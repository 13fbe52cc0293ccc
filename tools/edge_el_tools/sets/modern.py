"""Simulated modules of multi-busbar half cells. Training draws the same kinds, so they flatter."""

from __future__ import annotations

from collections.abc import Iterator

import cv2
import numpy as np

from edge_el.result import Cell
from edge_el_tools.sets.assembled import turned_frame
from edge_el_tools.sets.writing import KnownModule
from edge_el_tools.simulation.cells import CellDesign, cell_design
from edge_el_tools.simulation.faults import draw_fault
from edge_el_tools.simulation.surface import Surface
from edge_el_tools.simulation.textures import Image, Random

SHAPE = (6, 20)
_SEEDS = {"val": 1, "test": 2}
_GREY = 170  # of a well-lit cell
_NOISE = 0.015  # of that
_PLAIN_DAMAGE = 0.5  # a drawn fault's severity
# The faults that must fail a module, each with its kind in a result.
_FAULTS = {
    "crack": "crack",
    "straight_crack": "crack",
    "stepped_crack": "crack",
    "star_crack": "crack",
    "severed_fingers": "crack",
    "broken_piece": "break",
    "chip": "break",
    "cold_solder": "solder",
}


def modern_modules(side: str, pairs: int, bad_cells: int) -> Iterator[KnownModule]:
    """Pairs of a sound module, and the same one with one sort of fault in some of its cells."""
    for number in range(pairs):
        rng = np.random.default_rng([_SEEDS[side], number])
        design = _half_cell_design(rng)
        cells = [design.cell(rng) for _ in range(SHAPE[0] * SHAPE[1])]
        yield KnownModule(f"sound-{number:03}", _frame(cells, rng), False, lot=str(number))
        fault = list(_FAULTS)[number % len(_FAULTS)]
        places = sorted(rng.choice(len(cells), bad_cells, replace=False).tolist())
        for place in places:
            cells[place] = _damaged(Surface(cells[place], design.busbars), fault, rng)
        names = [Cell(place // SHAPE[1], place % SHAPE[1], ()).name for place in places]
        frame = _frame(cells, rng)
        yield KnownModule(f"faulty-{number:03}", frame, True, names, [_FAULTS[fault]], str(number))


def _half_cell_design(rng: Random) -> CellDesign:
    while True:
        design = cell_design(rng, "multi_busbar")
        if 2 * design.pattern.shape[0] == design.pattern.shape[1]:
            return design


def _damaged(surface: Surface, kind: str, rng: Random) -> Image:
    while True:
        fault = draw_fault(kind, surface, rng)
        if fault and fault.severity >= _PLAIN_DAMAGE:
            return np.asarray(surface.pixels * (1 - fault.loss))


def _frame(cells: list[Image], rng: Random) -> Image:
    """The strings run along the rows, as the busbars do."""
    noisy = (cell.T + _NOISE * rng.standard_normal(cell.T.shape, np.float32) for cell in cells)
    images = [cv2.convertScaleAbs(np.maximum(cell, 0), alpha=_GREY) for cell in noisy]
    return turned_frame(images, rng, SHAPE)
