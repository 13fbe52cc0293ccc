"""The parts of a lit cell that give no light."""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np

from edge_el.checks.geometry.marks import Mark, region_mark
from edge_el.checks.geometry.pictures import Picture, block, filled, outlines, ranked
from edge_el.checks.geometry.wafer import own_shape

MAX_AREAS = 4
_SMALLEST_AREA = 0.01
_UNLIT = 0.25  # of the bright level: no shading goes this deep
_EVEN_CELL, _MOST_SHADING = 0.85, 0.6  # stated limits; an even cell's median is above the first
_WRECKED = 0.35  # past this share, damage recurs in the mirror images too
_ALIKE = 0.35  # of the threshold: a cut corner is not equally dark in all four places


class Inactive(NamedTuple):
    share: float
    cut_off_share: float  # the part of it that is too dark to be connected at all
    marks: list[Mark]


def shading_allowance(small: Picture, levels: Picture) -> float:
    """By what factor to lower the threshold for a design whose sound cells are shaded.

    With few busbars, the light falls to a third along the fingers. That shows as a median that
    lies far below the bright level, even in the module's better cells. The darkest parts lie
    about twice as far below it, in log light.
    """
    shares = np.sort(small[:, 2:-2:3, 2:-2:3].reshape(len(small), -1)) / levels[:, None]
    middle = (np.count_nonzero(shares < _UNLIT, axis=1) + shares.shape[1] - 1) // 2
    medians = shares[np.arange(len(small)), middle][levels >= levels.max() / 2]
    return float(np.clip((ranked(medians, 0.75) / _EVEN_CELL) ** 2, _MOST_SHADING, 1))


def inactive_areas(wafer: Picture, threshold: float, black: float) -> Inactive:
    """The share of a wafer's thumbnail below the threshold, and its largest such areas.

    An area that still glows hangs on a resistance, and still gives current. So it counts as cut
    off in full only at the `black` level, and less and less up to the threshold.
    """
    solid = cv2.morphologyEx(wafer, cv2.MORPH_CLOSE, block(3, 3))  # no busbars, cracks or grain
    dark = solid < threshold
    if not dark.any():
        return Inactive(0.0, 0.0, [])
    damage: Picture = (dark & ~own_shape(solid, _ALIKE * threshold)).view(np.uint8)
    damage = cv2.morphologyEx(damage, cv2.MORPH_OPEN, block(3, 3))
    if not damage.any():
        return Inactive(0.0, 0.0, [])
    damage = cv2.dilate(damage, block(7, 7)) * dark  # back out to the outline
    if cv2.countNonZero(damage) > _WRECKED * damage.size:
        damage = dark.view(np.uint8)
    areas = [
        region_mark(
            "dark_area", outline, cv2.countNonZero(filled(outline, dark.shape) & damage), dark.shape
        )
        for outline in outlines(damage)
    ]
    areas = [area for area in areas if (area.area or 0) >= _SMALLEST_AREA]
    areas.sort(key=lambda area: area.area or 0, reverse=True)
    depth = ((threshold - solid[damage > 0]) / max(threshold - black, 1e-6)).clip(0, 1)
    return Inactive(depth.size / damage.size, float(depth.sum()) / damage.size, areas[:MAX_AREAS])
