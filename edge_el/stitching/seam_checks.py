"""What can be told of a joined frame only once its cells are found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.config.imaging import ImagingConfig
from edge_el.imaging.cells import CellImage
from edge_el.imaging.measured import MeasuredFrame
from edge_el.imaging.quality import exposure_or_focus_fault
from edge_el.layout.grid import Grid
from edge_el.stitching.arrangement import FIX_THE_RIG
from edge_el.stitching.blending import Canvas
from edge_el.stitching.tiles import Pair

_MAX_UNSEEN = 0.1  # of a cell, from its corners inwards
_SLIT = 0.04  # of a cell, either side: what turned tiles that abut leave between them
_MAX_SIZE_ERROR = 0.06  # of the cells on a seam
_LIT_CELL = 0.4  # mean level, where 1 is the module's bright level


@dataclass(frozen=True, eq=False)
class Seams:
    canvas: Canvas
    names: Sequence[str]  # of the tiles
    unproven: Sequence[Pair]  # pairs that no shared grain ties together

    def explain(self, doubt: str) -> str:
        """A grid may be unclear because the tiles were joined wrongly."""
        return f"{doubt}. {self._no_proof(self.unproven[0])}" if self.unproven else doubt

    def fault(
        self, frame: MeasuredFrame, grid: Grid, cells: Sequence[CellImage], config: ImagingConfig
    ) -> str | None:
        centres = grid.corners.mean(axis=2, keepdims=True)
        inner = grid.corners + 2 * _MAX_UNSEEN * (centres - grid.corners)
        if len(unseen := inner[~self.canvas.is_seen(inner, _SLIT * max(grid.cell_size))]):
            name = self.names[int(self.canvas.owners(unseen[0]))]
            return f"the module is cut off in {name}; centre it, or widen that camera's view"
        if fault := self._size_fault(grid):
            return fault
        owners = self.canvas.owners(centres).ravel()
        # The module's own test takes its best cells, and would miss one bad camera of several.
        for tile, name in enumerate(self.names):
            own = [cell for cell, owner in zip(cells, owners, strict=True) if owner == tile]
            lit = [cell for cell in own if cell.pixels[::8, ::8].mean() > _LIT_CELL]
            if lit:
                rows, cols = (
                    sorted({getattr(cell, key) for cell in lit}) for key in ("row", "col")
                )
                part = Grid(grid.corners[np.ix_(rows, cols)])
                if fault := exposure_or_focus_fault(frame, part, lit, config):
                    return f"in {name}, {fault}"
        return None

    def _size_fault(self, grid: Grid) -> str | None:
        """An overlap or a gap that was missed makes the cells on its seam too long or too short."""
        for pair in self.unproven:
            lengths = _lengths(grid.corners, pair.axis)
            on_seam = self._on_seam(grid.corners, pair)
            if not on_seam.any():
                continue
            lines = on_seam.any(axis=pair.axis)
            # Compared with the cells beside them, as perspective changes the size slowly.
            beside = (np.convolve(lines, np.ones(5))[2:-2] > 0) & ~lines
            around = lengths.compress(beside, axis=1 - pair.axis)
            error = np.median(lengths[on_seam]) / np.median(around) - 1 if around.size else 0
            if abs(error) > _MAX_SIZE_ERROR:
                size = f"{abs(error):.0%} too {'long' if error > 0 else 'short'}"
                return f"the cells on a seam are {size}. {self._no_proof(pair)}"
        return None

    def _on_seam(self, corners: NDArray[Any], pair: Pair) -> NDArray[np.bool_]:
        owners = self.canvas.owners(corners)
        return np.asarray((owners == pair.first).any(axis=2) & (owners == pair.second).any(axis=2))

    def _no_proof(self, pair: Pair) -> str:
        return (
            f"Nothing is seen in both {self.names[pair.first]} and {self.names[pair.second]}: "
            f"one may be stale or out of order; if not, {FIX_THE_RIG}"
        )


def _lengths(corners: NDArray[Any], axis: int) -> NDArray[Any]:
    """Each cell's width or height."""
    sides = np.linalg.norm(corners - np.roll(corners, -1, axis=2), axis=3)
    return np.asarray(sides[..., axis::2].mean(axis=2))
