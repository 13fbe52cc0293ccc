"""One side of a grid, and the frame's own values around it.

`boxes` are (rows, cols, 2, 2), from `cell_boxes`. A "row" here is a line of cells along the side.
Places in a cell are shares of it: "outwards" is away from the grid, and "sideways" along the side.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edge_el.layout.filters import Array
from edge_el.layout.geometry import View

SIDES = {"left": (0, 0), "right": (0, -1), "top": (1, 0), "bottom": (1, -1)}  # axis and end


@dataclass(frozen=True, eq=False)
class Side:
    pixels: Array  # the whole frame, of which the view may show only a part
    view: View
    axis: int  # 0 for left and right, 1 for top and bottom
    end: int  # 0 for the first of those, -1 for the last

    def rows(self, boxes: Array) -> Array:
        """(rows, cells, 2, 2): the boxes in rows along this side, the outermost last."""
        return (boxes if self.axis else boxes.transpose(1, 0, 2, 3))[:: 1 if self.end else -1]

    def next_row(self, boxes: Array) -> Array:
        """(cells, 2, 2): the outermost row, moved outwards by the pitch of the cells."""
        rows = self.rows(boxes)
        starts = rows[:, :, self.axis, 0].mean(axis=1)
        pitch = np.diff(rows[:, :, self.axis]).mean()
        if len(starts) > 1:
            pitch = np.sort(np.abs(np.diff(starts)))[(len(starts) - 2) // 2]
        row: Array = rows[-1].copy()
        row[:, self.axis] += pitch if self.end else -pitch
        return row

    def extended(self, boxes: Array, count: int = 1) -> Array:
        """The boxes with `count` more rows."""
        for _ in range(count):
            row = np.expand_dims(self.next_row(boxes), 1 - self.axis)
            boxes = np.concatenate([boxes, row] if self.end else [row, boxes], axis=1 - self.axis)
        return boxes

    def values(self, boxes: Array, outwards: Array, sideways: Array) -> Array:
        """(boxes, outwards, sideways): the nearest pixel to each place; NaN outside the frame."""
        shares = (outwards if self.end else 1 - outwards)[:, None], sideways[None, :]
        starts, sizes = boxes[..., :1, None], (boxes[..., 1] - boxes[..., 0])[..., None, None]
        u, v = (
            self.view.to_plane(starts[:, k] + sizes[:, k] * shares[k != self.axis], k)
            for k in (0, 1)
        )
        x, y = self.view.plane.to_frame(u.astype(np.float32), v.astype(np.float32))
        height, width = self.pixels.shape
        outside = ~((x >= 0) & (x < width) & (y >= 0) & (y < height))
        x[outside] = y[outside] = 0
        values: Array = self.pixels[y.astype(np.intp), x.astype(np.intp)].astype(np.float32)
        values[outside] = np.nan
        return values
