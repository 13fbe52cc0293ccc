"""A cell as patches in parallel, each behind the resistance that its light reveals.

All cells of a string carry one current. Where a patch is dark, less of it flows, so more
resistance lies in its way. In sunlight that same resistance holds the patch's current back.
"""

from __future__ import annotations

from functools import cache

import cv2
import numpy as np

from edge_el.checks.electrical.circuit import (
    CURRENTS,
    DIODE_VOLTAGE,
    OPEN_CIRCUIT_V,
    SERIES_DROP_V,
    SHUNT_DROP_V,
    THERMAL_VOLTAGE,
    Values,
)
from edge_el.checks.geometry.pictures import Picture, block
from edge_el.checks.geometry.wafer import Box

PATCHES = 64  # of equal area
LIT_PATCH = 56  # the one, in order of light, that stands for the lit part
_SAMPLES = 32  # each way
_RIM, _CORNER = 0.03, 0.16  # in wafer sides: dark in sound cells too
# Resistances, as the volts that the photocurrent would drop. The last is an open circuit.
_DROPS = np.geomspace(SERIES_DROP_V / 2, 2000, 60)
_VOLTS = np.concatenate([-np.geomspace(40, 0.05, 30), np.linspace(0, 0.75, 101)])


def patch_light(thumbnails: Picture, boxes: list[Box]) -> Values:
    """(cells, PATCHES): the light of each wafer's patches, darkest first.

    Busbars and crack lines are closed over first, since they hide light and cut nothing off.
    """
    count, height, width = thumbnails.shape
    solid = cv2.morphologyEx(thumbnails.reshape(-1, width), cv2.MORPH_CLOSE, block(3, 3))
    along = _RIM + (1 - 2 * _RIM) * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    inward = np.minimum(along, 1 - along)
    down, across = (along[at] for at in np.nonzero(inward[:, None] + inward > _CORNER))
    top, bottom, left, right = np.array(boxes).T[..., None]
    rows = ((top + (bottom - top) * down) * height).astype(int) + height * np.arange(count)[:, None]
    light = np.sort(solid[rows, ((left + (right - left) * across) * width).astype(int)])
    return np.asarray(
        light[:, ((np.arange(PATCHES) + 0.5) * len(down) / PATCHES).astype(int)], float
    )


def cell_voltages(light: Values, leaks: Values) -> Values:
    """(cells, CURRENTS) in volts, from (cells, patches) of light where the cell's lit part has 1.

    A patch's light goes as its current, and as exp(V / kT) of its junction's voltage. So with the
    picture taken at the photocurrent, and j = light / mean light, its resistance drops
    (SERIES_DROP_V / mean light - kT ln(light)) / j volts at that current. `leaks` (cells,) is
    the share of the photocurrent that each cell's shunts take at the open-circuit voltage.
    """
    drops = (
        SERIES_DROP_V - light.mean(axis=1, keepdims=True) * THERMAL_VOLTAGE * np.log(light)
    ) / light
    place = np.interp(np.log(drops.clip(_DROPS[0])), np.log(_DROPS), np.arange(len(_DROPS) * 1.0))
    # Each patch is shared between the two nearest of the tabled resistances.
    below = np.minimum(place.astype(int), len(_DROPS) - 2)
    bins, above = (
        (below + len(_DROPS) * np.arange(len(light))[:, None]).ravel(),
        (place - below).ravel(),
    )
    size = len(light) * len(_DROPS)
    areas = np.bincount(bins, 1 - above, size) + np.bincount(bins + 1, above, size)
    currents = areas.reshape(len(light), -1) @ _patch_currents() / light.shape[1]
    currents -= leaks[:, None] * _VOLTS / OPEN_CIRCUIT_V
    return np.array([np.interp(CURRENTS, own, _VOLTS[::-1]) for own in currents[:, ::-1]])


@cache
def _patch_currents() -> Values:
    """(_DROPS, _VOLTS): the current of a lit diode behind each resistance, at each cell voltage."""
    junction = np.concatenate([[-100.0], np.linspace(0.2, 0.8, 601)])
    current = 1 - np.exp((junction - OPEN_CIRCUIT_V) / DIODE_VOLTAGE)
    table = np.array([np.interp(_VOLTS, junction - drop * current, current) for drop in _DROPS])
    return np.asarray(table - _VOLTS / SHUNT_DROP_V)
