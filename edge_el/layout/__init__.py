"""Finding the cell grid, with numpy and the standard library only."""

from edge_el.layout.finder import find_grids
from edge_el.layout.grid import Grid

__all__ = ["Grid", "find_grids"]
