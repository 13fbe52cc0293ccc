"""Where the wafer lies in a cell's picture, and which of its dark parts are only its shape."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from edge_el.checks.geometry.pictures import Picture, block, fitted_size, ranked, resized

DEAD_BRIGHTNESS = 0.2  # of a well-lit cell's level as saved; below it there is only noise
WHOLE_WAFER = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
_THUMBNAIL_SIDE = 50
_EDGE_LEVEL = 0.6  # of the cell's level; margins glow at up to 0.45
_SMALLEST_WAFER = 0.65  # of its picture's side
_OFF_CENTRE = 0.16  # by how much one margin may be wider than the opposite one
_SIZE_SLACK = 0.9  # a lit part this near to the expected size is the whole wafer
_UNEVEN_GAPS = 0.8  # below this share, a strip is dead in every cell, and is no wide gap
_HALF_CUT_ASPECT = 1.5
# Reach from the wafer's outline, in shares of its side.
_ALWAYS_CORNER, _MIRRORED_CORNER = 0.12, 0.36
_ALWAYS_RIM, _MIRRORED_RIM = 0.025, 0.11


class Box(NamedTuple):
    """In shares of the picture's height and width."""

    top: float
    bottom: float
    left: float
    right: float

    def slices(self, shape: tuple[int, ...]) -> tuple[slice, slice]:
        height, width = shape
        return (
            slice(round(self.top * height), round(self.bottom * height)),
            slice(round(self.left * width), round(self.right * width)),
        )


class Wafers(NamedTuple):
    """Of all the cells of a module, row by row."""

    thumbnails: Picture  # (cells, height, width)
    levels: Picture  # (cells,): 1 is a well-lit cell
    boxes: list[Box]


def find_wafers(cells: Sequence[Picture]) -> Wafers:
    small = thumbnails(cells)
    levels = bright_levels(small)
    return Wafers(small, levels, wafer_boxes(small, levels, cells[0].shape))


def thumbnails(cells: Sequence[Picture]) -> Picture:
    size = fitted_size(cells[0].shape, _THUMBNAIL_SIDE, 20)
    return np.stack([resized(cell, size) for cell in cells])


def bright_levels(small: Picture) -> Picture:
    """The level of each cell's lit part, away from its neighbours' glow."""
    count, height, width = small.shape
    inner = small[:, height // 7 : -(height // 7) : 2, width // 7 : -(width // 7) : 2]
    return np.maximum(ranked(inner.reshape(count, -1), 0.88), 1e-4)


def wafer_boxes(small: Picture, levels: Picture, shape: tuple[int, ...]) -> list[Box]:
    """Each cell without its margin or its share of the gaps. `shape` is the cells' own.

    A dead strip along an edge looks like margin. It is told by the size that the wafer must have:
    that of its siblings, or for a single cell, one in proportion to its other side.
    """
    edge = _EDGE_LEVEL * levels[:, None]
    lit_rows = ranked(small[:, :, ::3], 0.85) > edge
    lit_cols = ranked(small[:, ::3].transpose(0, 2, 1), 0.85) > edge
    starts = np.stack([lit.argmax(axis=1) / lit.shape[1] for lit in (lit_rows, lit_cols)], 1)
    stops = np.stack(
        [1 - lit[:, ::-1].argmax(axis=1) / lit.shape[1] for lit in (lit_rows, lit_cols)], 1
    )
    sizes = stops - starts
    lit = levels >= 0.5 * ranked(levels, 0.9)
    expected = _expected_size(sizes[lit], np.minimum(starts, 1 - stops)[lit], shape)
    missing = np.where(sizes < _SIZE_SLACK * expected, expected - sizes, 0)
    # Grow into the wider margin first, which leaves the wafer as near the centre as it can be.
    before = np.clip((starts - (1 - stops) + missing) / 2, 0, missing)
    starts, stops = np.maximum(starts - before, 0), np.minimum(stops + missing - before, 1)
    return [
        Box(top, bottom, left, right)
        for (top, left), (bottom, right) in zip(starts.tolist(), stops.tolist(), strict=True)
    ]


def _expected_size(sizes: Picture, margins: Picture, shape: tuple[int, ...]) -> Picture:
    """From each lit cell's height and width, and the narrower of its two margins along each."""
    typical = ranked(sizes.T, 0.7)
    is_square = len(sizes) == 1 and max(shape) < _HALF_CUT_ASPECT * min(shape)
    largest = min(shape) / np.array(shape) if is_square else np.ones(2)
    axis = (typical / largest).argmax()
    scale, centred = (typical / largest)[axis], 1 - 2 * ranked(margins[:, axis], 0.5)
    if scale < centred - _OFF_CENTRE:
        scale = centred
    in_proportion = largest * min(max(scale, _SMALLEST_WAFER), 1)
    if len(sizes) < 3:
        return np.asarray(in_proportion)
    return np.where(typical >= _UNEVEN_GAPS * in_proportion, typical, in_proportion)


def own_shape(wafer: Picture, near: float) -> Picture:
    """The pixels whose darkness a wafer's cut corners, contact pads and dark edges could explain.

    They lie near the outline, and unlike damage they recur in the wafer's mirror images, which
    are as dark there or at most `near` lighter.
    """
    always, near_outline = _outline_zones(wafer.shape)
    darkest = cv2.erode(wafer, block(3, 3))
    up, across, opposite = (cv2.flip(darkest, axis) for axis in (0, 1, -1))
    if max(wafer.shape) >= _HALF_CUT_ASPECT * min(wafer.shape):  # only two corners are cut
        mirrored = np.minimum(np.minimum(up, across), opposite)
    else:  # the median of the three
        mirrored = np.maximum(np.minimum(up, across), np.minimum(np.maximum(up, across), opposite))
    return np.asarray(always | (near_outline & (cv2.subtract(mirrored, wafer) <= near)))


@lru_cache(maxsize=256)
def _outline_zones(shape: tuple[int, ...]) -> tuple[Picture, Picture]:
    y, x = (np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5 for n in shape)
    from_corner = (y[:, None] + x) / max(shape)
    from_edge = np.minimum(y[:, None] / shape[0], x / shape[1])
    return (
        (from_corner < _ALWAYS_CORNER) | (from_edge < _ALWAYS_RIM),
        (from_corner < _MIRRORED_CORNER) | (from_edge < _MIRRORED_RIM),
    )
