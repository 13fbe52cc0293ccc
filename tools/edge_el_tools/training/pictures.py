"""The labelled cells as training keeps them in memory: 8 bits, at one size, with their masks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.data.masks import Box
from edge_el_tools.simulation.transplants import Damage
from edge_el_tools.training.stored_sets import read_damage

CELL_SIDE = 256  # of the longer side; the drawn faults are made for it
_SURROUNDINGS = 0.5  # of a cell on each side, where the picture shows them


@dataclass(frozen=True, eq=False)
class Picture:
    pixels: NDArray[np.uint8]
    mask: NDArray[np.uint8] | None  # a bit for each kind, as in `data.masks`
    box: tuple[float, float, float, float]  # of the cell: left, top, right, bottom
    probability: float
    damage: Damage | None = None  # to transplant into other cells

    @property
    def cell_size(self) -> tuple[float, float]:
        return self.box[2] - self.box[0], self.box[3] - self.box[1]


def read_picture(cell: LabelledCell) -> Picture:
    pixels = cell.read_whole()
    mask, shown = cell.mask.read(pixels.shape) if cell.mask else (None, None)
    picture = _stored(pixels, mask, cell.box, cell.probability, shown)
    return replace(picture, damage=read_damage(cell.damage)) if cell.damage else picture


def _stored(
    pixels: NDArray[Any],
    mask: NDArray[np.uint8] | None,
    box: Box | None,
    probability: float,
    shown: Box | None,
) -> Picture:
    """`shown` is the part of the picture that is not padding."""
    whole = (0, 0, pixels.shape[1], pixels.shape[0])
    cell, limits = np.reshape(box or whole, (2, 2)), np.reshape(shown or whole, (2, 2))
    size = cell[1] - cell[0]
    first = np.maximum(cell[0] - _SURROUNDINGS * size, np.minimum(limits[0], cell[0])).astype(int)
    last = np.minimum(cell[1] + _SURROUNDINGS * size, np.maximum(limits[1], cell[1])).astype(int)
    kept = np.s_[first[1] : last[1], first[0] : last[0]]
    pixels = pixels[kept]
    if pixels.dtype != np.uint8:
        gain = 250 / max(float(np.percentile(pixels, 99.9)), 1e-9)
        pixels = cv2.convertScaleAbs(np.maximum(pixels, 0), alpha=gain)
    scale = CELL_SIDE / size.max()
    stored = np.maximum(np.round((last - first) * scale), 8).astype(int)
    method = cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR
    (left, top), (right, bottom) = ((cell - first) * stored / (last - first)).tolist()
    return Picture(
        np.asarray(cv2.resize(pixels, stored.tolist(), interpolation=method), np.uint8),
        None if mask is None else resized_mask(mask[kept], stored.tolist()),
        (left, top, right, bottom),
        probability,
    )


def resized_mask(mask: NDArray[np.uint8], size: list[int]) -> NDArray[np.uint8]:
    """To (width, height), bit by bit, so that a hairline is not lost between two pixels."""
    resized = np.zeros(size[::-1], np.uint8)
    present = int(np.bitwise_or.reduce(mask, axis=None))
    for bit in (1 << index for index in range(8) if present >> index & 1):
        plane = cv2.compare(mask & bit, np.zeros_like(mask), cv2.CMP_GT)
        resized[cv2.resize(plane, size, interpolation=cv2.INTER_AREA) > 80] |= bit
    return resized
