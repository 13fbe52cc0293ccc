"""Joins the network to the drawn cells: one wafer and one crack act on both circuit and picture.

The network is coarse. What is finer than its nodes is kept in a `shade`, the share of the
junction's light that leaves each pixel.
"""

from __future__ import annotations

import cv2
import numpy as np

from edge_el_tools.simulation.electrical.network import COLS, ROWS, CellNetwork, Values
from edge_el_tools.simulation.faults import draw_fault
from edge_el_tools.simulation.surface import Surface
from edge_el_tools.simulation.textures import Image, Random, between, stroked
from edge_el_tools.simulation.wafers import wafer_light

SIDE = 256  # pixels, as wafers and faults are drawn
_RIBBON_PIXELS, _RIBBON_SHADOW = 3, 0.75


def add_wafer(cell: CellNetwork, multicrystalline: bool, rng: Random) -> Image:
    """Poor silicon recombines more, and gives less light at one voltage. Returns the shade."""
    grain = wafer_light((SIDE, SIDE), multicrystalline, rng)
    cell.recombination /= cv2.resize(grain, (COLS, ROWS), interpolation=cv2.INTER_AREA)
    ribbons = [np.array([(x, 0), (x, SIDE)]) for x in _centres(cell.busbars)]
    return grain * (1 - _RIBBON_SHADOW * stroked(grain.shape, ribbons, _RIBBON_PIXELS))


def add_crack(cell: CellNetwork, shade: Image, rng: Random) -> Image:
    """Weakens every link that a drawn crack crosses. Returns the shade with the crack's line."""
    fault = draw_fault("crack", Surface(shade, _centres(cell.busbars)), rng)
    if fault is None:
        return shade
    line, left = fault.regions["crack"], between(rng, 0.001, 0.1)
    ys, xs = _centres(ROWS), _centres(COLS)
    cell.across[np.logical_or.reduceat(line[ys], xs, axis=1)[:, :-1]] *= left
    cell.along[np.logical_or.reduceat(line[:, xs], ys, axis=0)[:-1]] *= left
    return np.asarray(shade * (1 - fault.loss))


def shaded(light: Values, shade: Image) -> Image:
    """The nodes' light, as it leaves the cell."""
    return np.asarray(cv2.resize(light, (SIDE, SIDE)) * shade, np.float32)


def _centres(count: int) -> Image:
    """The pixel in the middle of each of so many equal strips."""
    return ((np.arange(count) + 0.5) * SIDE / count).astype(np.intp)
