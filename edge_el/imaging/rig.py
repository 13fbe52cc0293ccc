"""What stays the same from part to part: where a rig's tiles lie, and how bright each one is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

# Each moves a tile's corner by so many pixels: shift in x and y, rotation, scale, radial
# distortion, stretch, shear, and keystone in x and y.
PLACEMENT_TERMS = 9
# A tile's log brightness is off by a sum of 1, r^2, r^4, x and y, in half diagonals.
GAIN_TERMS = 5


@dataclass(frozen=True, eq=False)
class Rig:
    grid: tuple[int, int]  # rows and columns of tiles
    sizes: NDArray[Any]  # (tiles, 2): width and height
    placement: NDArray[Any]  # (tiles, PLACEMENT_TERMS)
    gains: NDArray[Any]  # (tiles, GAIN_TERMS)
    misfit: float  # the usual one of its overlaps; see alignment.py
