"""Two half cells, or four small cells, in one pass of the network.

Stretched to the whole input, such a cell costs as much as a full one. Where a model is less
sure in a shared pass, its decision asks for a second look at the doubtful cells.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.inference.preprocess import Plane, prepare_cell

MAX_SMALL_CELL_PIXELS = 96  # along the longer side
MAX_HALF_CELL_ASPECT = 0.62  # the shorter side over the longer


class Slots(NamedTuple):
    """How the input is divided among cells."""

    rows: int
    columns: int

    @property
    def cells(self) -> int:
        return self.rows * self.columns


WHOLE, HALVES, QUARTERS = Slots(1, 1), Slots(2, 1), Slots(2, 2)


class Pack(NamedTuple):
    """The cells of one pass."""

    slots: Slots
    members: list[int]  # their indices


def slots_for(shape: tuple[int, ...]) -> Slots:
    if max(shape) <= MAX_SMALL_CELL_PIXELS:
        return QUARTERS
    return HALVES if min(shape) <= MAX_HALF_CELL_ASPECT * max(shape) else WHOLE


def packs_of(shapes: Sequence[tuple[int, ...]], packing: bool) -> list[Pack]:
    """Each cell is in exactly one."""
    kinds = [slots_for(shape) if packing else WHOLE for shape in shapes]
    packs = []
    for slots in (WHOLE, HALVES, QUARTERS):
        alike = [index for index, kind in enumerate(kinds) if kind == slots]
        firsts = range(0, len(alike), slots.cells)
        packs += [Pack(slots, alike[first : first + slots.cells]) for first in firsts]
    return packs


def must_be_laid_down(shape: tuple[int, ...], slots: Slots) -> bool:
    """A half is wide, so an upright half cell is transposed to fill it."""
    return slots == HALVES and shape[0] > shape[1]


def packed_input(cells: Sequence[NDArray[Any]], slots: Slots, size: int, form: str) -> Plane:
    """(3, size, size), with the cells row by row. Slots left over repeat the last cell."""
    if slots == WHOLE:
        return prepare_cell(cells[0], size, form)
    planes = np.empty((3, size, size), np.float32)
    shape = size // slots.rows, size // slots.columns
    prepared = [
        prepare_cell(cell.T if must_be_laid_down(cell.shape, slots) else cell, shape, form)
        for cell in cells
    ]
    for index in range(slots.cells):
        _slot_of(planes, slots, index)[:] = prepared[min(index, len(cells) - 1)]
    return planes


def own_part(output: NDArray[Any], slots: Slots, slot: int, shape: tuple[int, ...]) -> NDArray[Any]:
    """A cell's part of a (channels, height, width) output, enlarged as if it had been alone."""
    if slots == WHOLE:
        return output
    part = _slot_of(output, slots, slot).repeat(slots.columns, 2).repeat(slots.rows, 1)
    return part.swapaxes(1, 2) if must_be_laid_down(shape, slots) else part


def own_map(
    maps: NDArray[np.int8], slots: Slots, slot: int, shape: tuple[int, ...]
) -> NDArray[np.int8]:
    """As `own_part`, but interpolated, so that a crack does not become a staircase."""
    if slots == WHOLE:
        return maps
    part = _slot_of(maps, slots, slot)
    part = part.swapaxes(1, 2) if must_be_laid_down(shape, slots) else part
    # OpenCV resizes unsigned bytes only. Flipping the top bit keeps the order of the values.
    unsigned = np.ascontiguousarray(part).view(np.uint8) ^ np.uint8(128)
    enlarged = np.stack([cv2.resize(plane, maps.shape[:0:-1]) for plane in unsigned])
    return np.asarray(enlarged ^ np.uint8(128)).view(np.int8)


def _slot_of(planes: NDArray[Any], slots: Slots, slot: int) -> NDArray[Any]:
    height, width = planes.shape[1] // slots.rows, planes.shape[2] // slots.columns
    row, column = divmod(slot, slots.columns)
    return planes[:, row * height : (row + 1) * height, column * width : (column + 1) * width]
