"""A wafer at the working size, with its busbars rebuilt and subtracted.

After stage 2 of Yu et al., Micromachines 13(2):332, 2022. Their comb in the spectrum keeps the
periodic part of the cell's projection; this keeps all of it, so it needs no count or even spacing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from edge_el.checks.geometry.pictures import Picture, block, ranked

SIDE = 150  # every window is in pixels of this size, and so scales with the cell
COUNTS = 128  # grey levels for a factor of e in brightness
_PEDESTAL = 0.15  # added before the logarithm, or noise would fill the dark areas
_LINEAR_LEVEL = 170  # the cell's level as a byte, before the logarithm
_LOGARITHM = np.rint(
    (205 + COUNTS * np.log((np.arange(256) / _LINEAR_LEVEL + _PEDESTAL) / (1 + _PEDESTAL))).clip(0)
).astype(np.uint8)
_STRETCHES = 8
_WIDEST_BUSBAR, _SHORTEST_DASH = 11, 7
_FAINTEST_BUSBAR = 0.03 * COUNTS
_DOUBLING_TEXTURE = 0.036 * COUNTS


@dataclass(frozen=True, eq=False)
class Surface:
    shade: Picture  # uint8 logarithm of brightness, so that a depth is a contrast
    busbar_rows: Picture  # one bool a row; a gap or a dark rim counts too
    busbar_cols: Picture
    busbars_horizontal: bool | None  # None without busbars
    roughness: float  # 1 on a smooth cell; grain and noise raise it, and each threshold with it
    zoom: float  # working pixels in one of the camera's


def wafer_surface(wafer: Picture, level: float, zoom: float) -> Surface:
    """`wafer` is about SIDE pixels long, and `level` is its bright level."""
    shade = cv2.LUT(cv2.convertScaleAbs(wafer, alpha=_LINEAR_LEVEL / level), _LOGARITHM)
    floats = shade.astype(np.float32)
    rows, row_weight = _busbar_lines(floats)
    cols, col_weight = _busbar_lines(floats.T)
    if row_weight:
        shade[rows] += _rebuilt_busbars(shade, rows)
    if col_weight:
        shade.T[cols] += _rebuilt_busbars(cv2.transpose(shade), cols)
    horizontal = row_weight > col_weight if row_weight or col_weight else None
    roughness = math.hypot(1, _texture(shade) / _DOUBLING_TEXTURE)
    return Surface(shade, rows, cols, horizontal, roughness, zoom)


def _busbar_lines(shade: Picture) -> tuple[Picture, float]:
    """The rows along most of which a dark line runs, and the summed depth of the inner ones."""
    height, width = shade.shape
    profiles = shade @ _stretch_means(width)
    grooves = cv2.morphologyEx(profiles, cv2.MORPH_BLACKHAT, block(_WIDEST_BUSBAR, 1))
    depths = ranked(cv2.dilate(grooves, block(3, 1)), 0.3)  # the dilation allows for a slight tilt
    rim = max(height // 15, 4)
    usual = float(ranked(depths, 0.1))
    rows = depths > usual + max(_FAINTEST_BUSBAR, 0.25 * (float(depths[rim:-rim].max()) - usual))
    weight = float(depths[rim:-rim] @ rows[rim:-rim])
    return cv2.dilate(rows.view(np.uint8)[None], block(1, 3))[0].view(bool), weight


@lru_cache(maxsize=256)
def _stretch_means(width: int) -> Picture:
    """A matrix that averages a row over each of its stretches."""
    members = (np.arange(width) * _STRETCHES // width)[:, None] == np.arange(_STRETCHES)
    return np.asarray(members / members.sum(axis=0), np.float32)


def _rebuilt_busbars(shade: Picture, rows: Picture) -> Picture:
    """How much the busbars darken each pixel of these rows."""
    grooves = cv2.morphologyEx(shade, cv2.MORPH_BLACKHAT, block(_WIDEST_BUSBAR, 1))[rows]
    # Only what is level for a dash's length is busbar, so a crack across one stays.
    level = cv2.morphologyEx(grooves, cv2.MORPH_OPEN, block(1, _SHORTEST_DASH))
    # Only what recurs along the row is a solder pad, so a speckle stays.
    starts = np.arange(_STRETCHES) * level.shape[1] // _STRETCHES
    recurring = np.sort(np.maximum.reduceat(level, starts, axis=1))[:, -3:-2]
    return np.asarray(np.minimum(level, cv2.dilate(recurring, block(3, 1))))


def _texture(shade: Picture) -> float:
    """The usual size of a second difference, less its largest values, which are the defects."""
    before, centre, after = (shade[n : n - 14 : 4, n : n - 14 : 4] for n in (5, 7, 9))
    sizes = np.sort(np.abs(before + (after - np.float32(2) * centre.astype(np.float32))), axis=None)
    usual = sizes[sizes.size // 4 : sizes.size * 3 // 4]
    return float(usual.sum()) / usual.size
