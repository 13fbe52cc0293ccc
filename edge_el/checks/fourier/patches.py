"""Breaks (dark pieces with a sharp edge) and speckles (small round spots)."""

from __future__ import annotations

import math

import cv2
import numpy as np

from edge_el.checks.fourier.surface import COUNTS, Surface
from edge_el.checks.geometry.marks import Mark, region_mark
from edge_el.checks.geometry.pictures import Picture, block, filled, outlines, ranked, resized
from edge_el.checks.geometry.wafer import own_shape

MAX_BREAKS, MAX_SPECKLES = 4, 4
_BREAK_DEPTH, _SPECKLE_DEPTH = 8.0, 3.0  # times a crack's contrast
_DEEPEST_NEEDED = 0.55 * COUNTS  # no grain is as dark as this over a whole piece
_SMALLEST_BREAK = 0.004  # of the wafer
_ALIKE = 0.2 * COUNTS  # a cut corner is not equally dark in all four places
_SHARP = 0.6  # of its depth that a break gains within three pixels of its edge
_WINDOW = 11  # the paper's K, in pixels of half the working size: 1/7 of the cell
_LARGEST_PAD = 0.0015  # of the wafer
_ABOVE_GRAIN = 4.0
_SPECKLE_PIXELS = 3, 60


def find_patches(surface: Surface, contrast: float) -> list[Mark]:
    height, width = surface.shade.shape
    half = resized(surface.shade[: height & ~1, : width & ~1], (width // 2, height // 2))
    depth = contrast * COUNTS * surface.roughness
    solid = cv2.morphologyEx(half, cv2.MORPH_CLOSE, block(3, 3))
    level = int(ranked(solid[4:-4:3, 4:-4:3].ravel(), 0.7))
    break_depth = min(_BREAK_DEPTH * depth, _DEEPEST_NEEDED)
    on_wafer = ~own_shape(solid, _ALIKE) | (solid > int(level - break_depth / 2))
    breaks, broken = _breaks(solid, level, break_depth, on_wafer)
    free = on_wafer & ~broken
    return breaks + _speckles(half, _SPECKLE_DEPTH * depth, free, surface)


def _breaks(
    solid: Picture, level: int, depth: float, on_wafer: Picture
) -> tuple[list[Mark], Picture]:
    """The largest breaks, and all pixels that are dark enough for one and not a speckle's."""
    dark = solid < level - depth
    pieces = cv2.morphologyEx((dark & on_wafer).view(np.uint8), cv2.MORPH_OPEN, block(3, 3))
    smallest = _SMALLEST_BREAK * solid.size
    broken = np.zeros(solid.shape, np.uint8)
    if cv2.countNonZero(pieces) < smallest:
        return [], broken.view(bool)
    pieces = cv2.dilate(pieces, block(5, 5)) * dark  # back out to the outline
    steps = cv2.morphologyEx(solid, cv2.MORPH_GRADIENT, block(3, 3))
    beside_light = cv2.dilate((~dark & on_wafer).view(np.uint8), block(3, 3))
    marks = []
    for outline in outlines(pieces):
        if len(outline) < 3 * math.sqrt(smallest):
            continue
        piece = filled(outline, solid.shape) & pieces
        count = cv2.countNonZero(piece)
        if count < smallest or (count <= _SPECKLE_PIXELS[1] and _is_spot(outline, on_wafer)):
            continue
        broken |= piece
        edge_step = cv2.mean(steps, piece & beside_light)[0]
        if edge_step >= _SHARP * min(level - cv2.mean(solid, piece)[0], 2 * depth):
            marks.append(region_mark("break", outline, count, solid.shape))
    return _largest(marks, MAX_BREAKS), broken.view(bool)


def _speckles(half: Picture, depth: float, free: Picture, surface: Surface) -> list[Mark]:
    """The paper's feature map, pixel < local mean - C, kept where it is small and round."""
    below_mean = cv2.subtract(cv2.blur(half, (_WINDOW, _WINDOW)), half)
    # Grain is spots all over the cell, and a speckle must stand out from them.
    depth = max(depth, _ABOVE_GRAIN * float(ranked(below_mean[4:-4:2, 4:-4:2].ravel(), 0.96)))
    features = below_mean > int(depth)
    if np.count_nonzero(features & free) < _SPECKLE_PIXELS[0]:
        return []
    marks: list[Mark] = []
    on_busbars: list[Mark] = []
    for outline in outlines(features):
        x, y, width, height = cv2.boundingRect(outline)
        count = int(np.count_nonzero(features[y : y + height, x : x + width]))
        if not _SPECKLE_PIXELS[0] <= count <= _SPECKLE_PIXELS[1] or not _is_spot(outline, free):
            continue
        # The darkest stretch of a crack or a finger is small too, but light lies all round a spot.
        around = half[max(y - 2, 0) : y + height + 2, max(x - 2, 0) : x + width + 2]
        ring = min(around[[0, -1]].min(), around[:, [0, -1]].min())
        if int(ring) - int(around.min()) >= 0.8 * depth:
            mark = region_mark("speckle", outline, count, half.shape)
            on_busbar = surface.busbar_rows[2 * y + height] or surface.busbar_cols[2 * x + width]
            (on_busbars if on_busbar else marks).append(mark)
    if len(on_busbars) == 1 and (on_busbars[0].area or 0) >= _LARGEST_PAD:  # pads come in rows
        marks += on_busbars
    return _largest(marks, MAX_SPECKLES)


def _is_spot(outline: Picture, free: Picture) -> bool:
    """Round, and clear of the wafer's edge."""
    x, y, width, height = cv2.boundingRect(outline)
    around = free[max(y - 1, 0) : y + height + 1, max(x - 1, 0) : x + width + 1]
    if around.shape != (height + 2, width + 2) or np.count_nonzero(around) < 0.8 * around.size:
        return False
    across, along = sorted(cv2.minAreaRect(outline)[1])
    return along + 1 <= 1.8 * (across + 1)


def _largest(marks: list[Mark], count: int) -> list[Mark]:
    return sorted(marks, key=lambda mark: mark.area or 0, reverse=True)[:count]
