"""One cell as training shows it, with all that is known about it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el_tools.simulation.textures import Image

# How surely an unmarked pixel is free of each kind, in the order of BITS.
DRAWN = (1.0, 1.0, 1.0, 1.0, 1.0, 1.0)
MASKED = (1.0, 1.0, 1.0, 0.5, 0.5, 0.6)
SOUND = (1.0, 1.0, 0.03, 0.5, 0.3, 0.5)
UNKNOWN = (0.0,) * 6


@dataclass(frozen=True, eq=False)
class Sample:
    pixels: Image
    mask: NDArray[np.uint8]  # with the shape that the pixels had before the camera
    trust: tuple[float, ...]  # in the mask's empty pixels, for each kind
    probability: float
    descriptions: NDArray[Any] | None = None  # the teacher's; zeros where a fault was drawn
    whole_cell: bool = True  # not a crop across several

    def turned(self, turn: Any) -> Sample:
        pixels, mask = (np.ascontiguousarray(turn(one)) for one in (self.pixels, self.mask))
        described = None if self.descriptions is None else turn(self.descriptions)
        return replace(self, pixels=pixels, mask=mask, descriptions=described)
