"""Look beyond a grid's sides for cells that were too dim, too few or too cut off.

`boxes` are (rows, cols, 2, 2), from `cell_boxes`. A side of the grid is an `axis` (0 for left and
right, 1 for top and bottom) and an `end` (0 for the first, -1 for the last). A "row" here is a line
of cells along any side.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edge_el.layout.filters import Array, correlation, line_depths, smooth
from edge_el.layout.geometry import Patch, View
from edge_el.layout.locate.lit_areas import LitPieces
from edge_el.layout.refine.leftover_light import LeftoverLight, leftover_light

_MAX_ADDED_ROWS = 4  # on each side
_SIDES = {"left": (0, 0), "right": (0, -1), "top": (1, 0), "bottom": (1, -1)}
_LIT, _FULLY_LIT = 0.4, 0.6  # brightness
_MAX_DEAD_BRIGHTNESS = 0.3
_MAX_DEAD_OVERHANG = 0.15  # of a cell, beyond the frame
_MAX_RIM_BRIGHTNESS = 0.92  # of the cell just inside it
_FAINTEST_CELL = 0.035  # of a typical cell's light
_PEDESTAL = 0.2  # keeps lines that are darker than the frame's black
_STRIPES = np.array([(0.06, 0.22), (0.25, 0.5), (0.55, 0.85)])  # how far into the next row
_SPOTS = np.reshape(np.meshgrid(*[(0.14, 0.38, 0.62, 0.86)] * 2), (2, -1))  # x and y in a cell


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The whole frame, read in the coordinates of a view that may show only part of it."""

    pixels: Array
    lit: LitPieces
    view: View

    def corners(self, boxes: Array) -> Array:
        """(..., 2, 2) boxes to (..., 4, 2) corners in the frame, as in `Grid`."""
        return self.view.to_frame(boxes[..., 0, [0, 1, 1, 0]], boxes[..., 1, [0, 0, 1, 1]])

    def overhang(self, boxes: Array) -> float:
        """How far the cells reach out of the frame at most, in cells; negative if they do not."""
        corners = self.corners(boxes)
        size = np.ptp(corners, axis=-2, keepdims=True)
        outside = np.maximum(-corners, corners - self.pixels.shape[::-1])
        return float((outside / np.maximum(size, 1)).max())

    def has_dark_rim(self, box: Array) -> bool:
        """Whether the light falls at two sides of this one cell. A page of text has no rim."""
        along = np.linspace(0.3, 0.7, 9)
        levels = []
        for inset in (-0.005, 0.06):
            across = np.repeat([inset, 1 - inset], len(along))
            shares = np.hstack([[across, np.tile(along, 2)], [np.tile(along, 2), across]])
            at = self.view.to_frame(*(box[:, :1] + np.diff(box) * shares)).astype(np.intp)
            x, y = np.clip(at, 0, np.subtract(self.pixels.shape[::-1], 1)).T
            levels.append(self.pixels[y, x].reshape(4, -1).mean(axis=1) - self.lit.black)
        return bool(np.count_nonzero(levels[0] < _MAX_RIM_BRIGHTNESS * levels[1]) >= 2)

    def with_dim_rows(self, boxes: Array) -> tuple[Array, str | None]:
        """The boxes, extended on each side for as long as the next row holds cells.

        Also names a side at which a lit, cell-sized area is left that may or may not be cells.
        """
        unexplained = None
        lone_cell = boxes.shape[:2] == (1, 1)  # it may be shown with parts of its neighbours
        for side, (axis, end) in _SIDES.items():
            for _ in range(_MAX_ADDED_ROWS):
                if lone_cell or not self._next_row_holds_cells(boxes, axis, end):
                    light = self._leftover_light(boxes, axis, end)
                    if not light.shows_cells:
                        unexplained = side if light.cell_sized else unexplained
                        break
                boxes = _extended(boxes, axis, end, 1)
        return boxes, unexplained

    def with_dead_strings(self, boxes: Array, shape: tuple[int, int]) -> Array:
        """Make up `shape` with dark strings at the edges, where the frame has room for them."""
        missing = np.subtract(shape, boxes.shape[:2])[::-1]
        axis = int(missing.argmax())
        count, wanted = int(missing[axis]), shape[1 - axis]
        if missing[1 - axis] or not 0 < count <= wanted / 2 or wanted > shape[axis]:
            return boxes
        best, best_score = boxes, -np.inf
        for before in range(count + 1):
            extended = _extended(_extended(boxes, axis, 0, before), axis, -1, count - before)
            added = np.delete(extended, np.arange(before, before + wanted - count), axis=1 - axis)
            has_room = self.overhang(added) <= _MAX_DEAD_OVERHANG
            if not has_room or np.median(self._spot_brightness(added)) > _MAX_DEAD_BRIGHTNESS:
                continue
            # Faint lines tell the side; failing that, modules lie near the middle of a frame.
            score = sum(
                max(self._line_match(boxes, axis, end)[0][1:].mean() - 0.25, 0)
                for end, rows in ((0, before), (-1, count - before))
                if rows
            )
            score -= 0.1 * (0 < before < count)  # one bypass diode darkens adjacent strings
            middle = self.corners(extended).mean(axis=(0, 1, 2)) / self.pixels.shape[::-1]
            score -= 0.2 * float(np.abs(middle - 0.5).sum())
            if score > best_score:
                best, best_score = extended, score
        return best

    def _leftover_light(self, boxes: Array, axis: int, end: int) -> LeftoverLight:
        row = _next_row(boxes, axis, end)
        return leftover_light(self.pixels, self.view, boxes, row, axis, end, self.lit.black)

    def _spot_brightness(self, boxes: Array) -> Array:
        """(..., 16): the brightness at 4x4 spots in each box, row by row; 0 outside the frame."""
        spots = boxes[..., :1] + (boxes[..., 1:] - boxes[..., :1]) * _SPOTS
        at = np.floor(self.view.to_frame(spots[..., 0, :], spots[..., 1, :])).astype(np.intp)
        inside = np.clip(at, 0, np.subtract(self.pixels.shape[::-1], 1))
        values = np.nan_to_num(self.pixels[inside[..., 1], inside[..., 0]].astype(np.float32))
        levels = (values - self.lit.black) / (self.lit.level - self.lit.black)
        result: Array = levels * (inside == at).all(axis=-1)
        return result

    def _next_row_holds_cells(self, boxes: Array, axis: int, end: int) -> bool:
        """Bright cells show by their light, and dim ones by the grid's lines going on."""
        levels = self._spot_brightness(_next_row(boxes, axis, end))
        dimmest = np.sort(levels)[:, 2]  # of each cell, but for two spots
        lit = dimmest > _LIT
        if 0 < lit.sum() <= len(lit) / 3 and np.median(levels) < 0.2:  # a row that is mostly dead
            return True
        filled = levels[dimmest > _FULLY_LIT]
        if len(filled) and filled.std() > 0.01:  # as bright as a cell, and no blank page
            return True
        spots = levels.reshape(-1, 4, 4).mean(axis=(0, 2 if axis else 1))[:: 1 if end else -1]
        # In a frame without a margin, what was taken for black may be the dim cells themselves.
        true_black = self.lit.black < 0.12 * self.lit.level
        if not spots[0] or (true_black and spots[0] < _FAINTEST_CELL):
            return False
        match, level = self._line_match(boxes, axis, end)
        in_frame = ~np.isnan(level)
        # A glow has no lines far out, and a neighbour starts only after a dark gap.
        if in_frame.all() and len(lit) > 3:
            lines_go_on = match[1:].mean() > 0.35 and match.min() > 0.2
            return bool(lines_go_on and level.max() - level[0] < 0.03 + 0.4 * level.max())
        if not in_frame[0] or match[in_frame].min() < 0.5:
            return False
        level = level[in_frame]
        even = level.min() > 0.55 * level.max()
        return bool(
            even and level.min() > (_FAINTEST_CELL if in_frame.all() and len(lit) > 1 else 0.3)
        )

    def _line_match(self, boxes: Array, axis: int, end: int) -> tuple[Array, Array]:
        """For each of _STRIPES in the next row: how well the grid's lines go on, and the light.

        The first is a correlation with the lines of the last row. The second is a brightness, and
        is NaN for a stripe outside the frame.
        """
        row = _next_row(boxes, axis, end)
        near, far = row[:, axis].mean(axis=0)[:: 1 if end else -1]
        along = np.arange(row[0, 1 - axis, 0] + 2, row[-1, 1 - axis, 1] - 2)
        stripes = np.vstack([_STRIPES, (-0.8, -0.2)])
        across = near + (far - near) * np.linspace(stripes[:, 0], stripes[:, 1], 8).T.ravel()
        x, y = (along, across) if axis else (across, along)
        reach = self.view.to_frame(*np.meshgrid(x[:: len(x) // 8 + 1], y[:: len(y) // 8 + 1]))
        factor = max(round(self.view.step * self.view.plane.scale), 1)
        margin = factor * (len(along) / 7 + abs(far - near))
        box = np.array([reach.min(axis=(0, 1)) - margin, reach.max(axis=(0, 1)) + margin])
        below_black = self.lit.black - _PEDESTAL * (self.lit.level - self.lit.black)
        patch = Patch.cut(self.pixels, box, factor, below_black, self.lit.level)
        picture = patch.warp(self.view.plane, self.view.to_plane(x, 0), self.view.to_plane(y, 1))
        picture = (picture if axis else picture.T).reshape(len(stripes), -1, len(along))
        in_frame = ~np.isnan(picture)
        profiles = np.fmax(picture, 0).sum(axis=1) / np.maximum(in_frame.sum(axis=1), 1)
        depths = line_depths(smooth(profiles), max(len(along) // 80, 4))
        match, level = np.zeros(len(_STRIPES)), np.full(len(_STRIPES), np.nan)
        for index, known in enumerate(in_frame[:-1].sum(axis=1) >= 3):
            if known.mean() > 0.3:
                match[index] = correlation(depths[index, known], depths[-1, known])
                level[index] = profiles[index, known].mean() * (1 + _PEDESTAL) - _PEDESTAL
        return match, level


def _next_row(boxes: Array, axis: int, end: int) -> Array:
    """(cells, 2, 2): the row at this side, moved outwards by the pitch of the cells."""
    lines = boxes if axis else boxes.transpose(1, 0, 2, 3)
    starts = lines[:, :, axis, 0].mean(axis=1)
    pitch = np.diff(lines[:, :, axis]).mean()
    if len(starts) > 1:
        pitch = np.sort(np.diff(starts))[(len(starts) - 2) // 2]
    row: Array = lines[end].copy()
    row[:, axis] += pitch if end else -pitch
    return row


def _extended(boxes: Array, axis: int, end: int, count: int) -> Array:
    """The boxes with `count` more rows at this side."""
    for _ in range(count):
        row = np.expand_dims(_next_row(boxes, axis, end), 1 - axis)
        boxes = np.concatenate([boxes, row] if end else [row, boxes], axis=1 - axis)
    return boxes
