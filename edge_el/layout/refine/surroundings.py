"""Look beyond a grid's sides for cells that were too dim, too few or too cut off.

A glow can be as bright as a dim cell, so light alone makes no cell: the grid's lines must go on.
Rows, boxes and places are as in `side.py`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge_el.layout.filters import Array, quantile, smooth, thin_lines
from edge_el.layout.geometry import View
from edge_el.layout.locate.lit_areas import LitPieces
from edge_el.layout.refine.leftover_light import leftover_light
from edge_el.layout.refine.side import SIDES, Side

_MAX_ADDED_ROWS = 4  # on each side
_LIT, _FULLY_LIT = 0.4, 0.6  # brightness
_MAX_DEAD_BRIGHTNESS = 0.45  # glare and a tone curve lift it
_MAX_DEAD_OVERHANG = 0.15  # of a cell, beyond the frame
_MAX_RIM_BRIGHTNESS = 0.92  # of the cell just inside it
_RIM_PLACES = np.linspace(-0.065, 0.055, 7)  # inwards from a lone cell's side, in cells
_MIN_RIM_STEP = 0.36  # of the whole rise over those places; a blur of 2 % of the cell leaves less
_FAINTEST_CELL = 0.035  # of a typical cell's light
_FAINTEST_LINES = 0.02  # of their depth in the row before; a glow carries less of them outwards
_MIN_LINE_MATCH = 0.2  # correlation
_STRIPES = np.array([(0.06, 0.22), (0.25, 0.5), (0.55, 0.85), (-0.8, -0.2)])  # outwards
_STRIPE_PIXELS = 6000  # read in each, to average the noise away
_SPOTS = np.array([0.14, 0.38, 0.62, 0.86])


class _Lines(NamedTuple):
    """Each is (3,), for a near, a middle and a far stripe of a row. Off the frame, 0, 0 and NaN."""

    match: Array  # the correlation of its lines with those of the row before
    depth: Array  # how deep they are against those, which is its own share of that row's light
    level: Array  # its brightness, glow included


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

    def has_sharp_rim(self, box: Array) -> bool:
        """Whether the light falls at two sides of this one cell, and at one of them steeply.

        A page of text has no rim, and a module so blurred that it looks like a cell has a soft one.
        """
        inwards, along = np.meshgrid(_RIM_PLACES, np.linspace(0.3, 0.7, 9), indexing="ij")
        x = np.array([inwards, 1 - inwards, along, along])
        shares = np.array([x, np.roll(x, 2, axis=0)]).reshape(2, -1)
        at = self.view.to_frame(*(box[:, :1] + np.diff(box) * shares)).astype(np.intp)
        x, y = np.clip(at, 0, np.subtract(self.pixels.shape[::-1], 1)).T
        levels = self._brightness(self.pixels[y, x].reshape(4, len(_RIM_PLACES), -1).mean(axis=2))
        outside, edge, inside = levels[:, [0, 3, -1]].T
        rise = inside - outside
        soft = (rise > 0.5) & (np.diff(levels).max(axis=1) < _MIN_RIM_STEP * rise)
        return bool(np.count_nonzero(edge < _MAX_RIM_BRIGHTNESS * inside) >= 2 and not soft.all())

    def with_dim_rows(self, boxes: Array) -> tuple[Array, str | None]:
        """The boxes, extended on each side for as long as the next row holds cells.

        Also names a side at which a lit, cell-sized area is left that may or may not be cells.
        """
        unexplained = None
        lone_cell = boxes.shape[:2] == (1, 1)  # it may be shown with parts of its neighbours
        for name, (axis, end) in SIDES.items():
            side = Side(self.pixels, self.view, axis, end)
            for _ in range(_MAX_ADDED_ROWS):
                levels = self._spot_brightness(side, side.next_row(boxes))
                brightest = quantile(levels.reshape(len(levels), -1).T, 0.5).max()
                if self._has_true_black and brightest < _FAINTEST_CELL:
                    break
                if lone_cell or not self._next_row_holds_cells(side, boxes, levels):
                    light = leftover_light(side, boxes, self.lit.black)
                    if not light.shows_cells:
                        unexplained = name if light.cell_sized else unexplained
                        break
                boxes = side.extended(boxes)
        return boxes, unexplained

    def with_dead_strings(self, boxes: Array, shape: tuple[int, int]) -> Array:
        """Make up `shape` with dark strings at the edges, where the frame has room for them."""
        missing = np.subtract(shape, boxes.shape[:2])[::-1]
        axis = int(missing.argmax())
        count, wanted = int(missing[axis]), shape[1 - axis]
        if missing[1 - axis] or not 0 < count <= wanted / 2 or wanted > shape[axis]:
            return boxes
        first, last = (Side(self.pixels, self.view, axis, end) for end in (0, -1))
        best, best_score = boxes, -np.inf
        for before in range(count + 1):
            extended = last.extended(first.extended(boxes, before), count - before)
            added = np.delete(extended, np.arange(before, before + wanted - count), axis=1 - axis)
            brightness = np.median(self._spot_brightness(first, added.reshape(-1, 2, 2)))
            if self.overhang(added) > _MAX_DEAD_OVERHANG or brightness > _MAX_DEAD_BRIGHTNESS:
                continue
            # Faint lines tell the side, dark or on a lit backsheet bright. Failing that, modules
            # lie near the middle of a frame.
            score = sum(
                max(abs(self._lines(side, boxes).match[1:].mean()) - 0.25, 0)
                for side, rows in ((first, before), (last, count - before))
                if rows
            )
            score -= 0.1 * (0 < before < count)  # one bypass diode darkens adjacent strings
            middle = self.corners(extended).mean(axis=(0, 1, 2)) / self.pixels.shape[::-1]
            score -= 0.2 * float(np.abs(middle - 0.5).sum())
            if score > best_score:
                best, best_score = extended, score
        return best

    @property
    def _has_true_black(self) -> bool:
        """In a frame without a margin, what was taken for black may be the dim cells themselves."""
        return self.lit.black < 0.12 * self.lit.level

    def _brightness(self, values: Array) -> Array:
        return (values - self.lit.black) / (self.lit.level - self.lit.black)

    def _spot_brightness(self, side: Side, row: Array) -> Array:
        """(cells, 4 outwards, 4 sideways); 0 outside the frame."""
        levels = self._brightness(side.values(row, _SPOTS, _SPOTS))
        return np.where(np.isfinite(levels), levels, 0)

    def _next_row_holds_cells(self, side: Side, boxes: Array, levels: Array) -> bool:
        """`levels` is that row's `_spot_brightness`."""
        dimmest = np.sort(levels.reshape(len(levels), -1))[:, 2]  # of each cell, but for two spots
        lit = dimmest > _LIT
        if 0 < lit.sum() <= len(lit) / 3 and np.median(levels) < 0.2:  # a row that is mostly dead
            return True
        nearest = levels[:, 0].mean()
        if not nearest:
            return False
        match, depth, level = self._lines(side, boxes)
        in_frame = ~np.isnan(level)
        if not in_frame[0] or depth[in_frame].min() < _FAINTEST_LINES:
            return False
        if dimmest.max() > _FULLY_LIT and match[in_frame].min() > _MIN_LINE_MATCH:
            return True
        if self._has_true_black and nearest < _FAINTEST_CELL:
            return False
        # A neighbour starts only after a dark gap.
        if in_frame.all() and len(lit) > 3:
            lines_go_on = match[1:].mean() > 0.35 and match.min() > _MIN_LINE_MATCH
            return bool(lines_go_on and level.max() - level[0] < 0.03 + 0.4 * level.max())
        level, least = level[in_frame], _FAINTEST_CELL if in_frame.all() and len(lit) > 1 else 0.3
        even = level.min() > 0.55 * level.max()
        return bool(even and match[in_frame].min() >= 0.5 and level.min() > least)

    def _lines(self, side: Side, boxes: Array) -> _Lines:
        """How far the gaps and busbars of the outermost row go on into the next.

        Each stripe is averaged outwards into a profile, and a black top-hat leaves its thin dark
        lines. Their regression on those of the row before gives `depth`. A glow adds light but no
        lines, so it changes neither that nor `match`.
        """
        row = side.next_row(boxes)
        box = row.mean(axis=0, keepdims=True)
        box[0, 1 - side.axis] = row[0, 1 - side.axis, 0], row[-1, 1 - side.axis, 1]
        length = max(int(np.ptp(box[0, 1 - side.axis])), 16)
        lanes = min(max(_STRIPE_PIXELS // length, 8), 32)
        outwards = np.linspace(_STRIPES[:, 0], _STRIPES[:, 1], lanes).T.ravel()
        values = side.values(box, outwards, np.linspace(0, 1, length))
        values = values.reshape(len(_STRIPES), -1, length)
        in_frame = np.isfinite(values)
        values[~in_frame] = 0
        counts = in_frame.sum(axis=1)
        profiles = smooth(values.sum(axis=1) / np.maximum(counts, 1))
        depths = thin_lines(profiles, max(length // 80, 4))
        lines = _Lines(np.zeros(3), np.zeros(3), np.full(3, np.nan))
        for index, known in enumerate((counts[:-1] >= 3) & (counts[-1] >= 3)):
            if known.mean() > 0.3:
                own, before = (one - one.mean() for one in depths[[index, -1]][:, known])
                lines.match[index] = (
                    own @ before / (np.sqrt((own @ own) * (before @ before)) + 1e-30)
                )
                lines.depth[index] = own @ before / (before @ before + 1e-30)
                lines.level[index] = self._brightness(profiles[index, known].mean())
        return lines
