"""Where the cells of one module lie in a frame."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Grid:
    # (rows, cols, 4, 2): x and y of each cell's corners, clockwise from top left. The frame's own
    # top left corner is (0, 0), so the centre of its first pixel is (0.5, 0.5).
    corners: NDArray[np.float64]
    busbars: int | None = None  # in each cell; None if not looked for
    busbar_direction: str | None = None  # "horizontal" or "vertical"; None without busbars
    confidence: float = 1.0
    doubt: str | None = None  # why no part may pass on this grid, with advice

    @property
    def rows(self) -> int:
        return int(self.corners.shape[0])

    @property
    def cols(self) -> int:
        return int(self.corners.shape[1])
