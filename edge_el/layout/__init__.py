"""Finds the cells of each module in a frame, with numpy and the standard library only.

`finder.py` takes each lit area through three folders, and returns a `Grid` for each module:

- `locate/` finds the lit areas, and makes an upright picture of one, without perspective or lens
  distortion.
- `count/` lists the likely ways to divide each axis of that picture into cells, measures them, and
  lets a small network choose the rows and columns.
- `refine/` uses the size of a cell to join the pieces of a module, which may send the area round
  again. It then moves each side onto its cell's edge, counts the busbars, looks beyond the grid
  for dim and dead cells, and words the reason if no part may pass on the grid.

`filters.py` and `geometry.py` serve all three.

Words and units:

- The *frame* is the picture that was given, in linear light or under any tone curve. A *view* is
  an upright, reduced picture of one module. Positions in both are (x, y) in pixels, from the top
  left corner of the top left pixel.
- *Axis* 0 is x and axis 1 is y, although images are indexed [y, x].
- *Brightness* is 0 where nothing shines and 1 on a typical cell. The *depth* of a dark line is the
  drop in log brightness, so that a line is as deep in a dim cell as in a bright one.
- A *gap* lies between cells and a *busbar* within one. Both look like dark lines, and telling them
  apart is the hard part. A *border* is where a candidate expects a gap.
- A *string* is a row of cells in series. It runs along the busbars.

Unless a comment names its origin, a limit in this package was chosen on simulated frames.

The network was fitted to what `locate/` and `count/` give. After changing their results, fit it
again with `python -m edge_el_tools.training.layout.fitting`.
"""

from edge_el.layout.finder import find_grids
from edge_el.layout.grid import Grid

__all__ = ["Grid", "find_grids"]
