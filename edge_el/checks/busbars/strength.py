"""How much current each busbar carries, beside its siblings in the same cell."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_el.checks.busbars.locate import Lines, Pattern, follow_pattern, pitch_of, usual_pattern
from edge_el.checks.busbars.profiles import (
    DARK,
    DIRECTIONS,
    SAMPLES,
    STRIPS,
    Plane,
    strip_median,
    strip_profiles,
    widened,
)
from edge_el.checks.busbars.wavelets import profile_detail, profile_modulus
from edge_el.layout.grid import Grid

_MIN_SIDE = 16  # pixels
_MIN_LIGHT = 0.08  # of the module's bright level; a darker cell shows only noise
# The wavelets also respond to a ribbon's width, which says nothing of its solder.
_WAVELET_WEIGHT = 1 / 3
# In a smaller cell a busbar is thinner than a pixel, and its contrast depends on where it falls.
_WAVELET_SIDES = (80, 200)
_MAX_SHADING = 0.7 / SAMPLES  # in log brightness a sample: a lens halves the light over no cell
_CELLS_ASKED = 7  # for the module's usual pattern
_HINT_BONUS = 1.25


class CellBusbars(NamedTuple):
    direction: str
    positions: tuple[float, ...]  # in cell sides, top to bottom or left to right
    strengths: tuple[float, ...]


def measure_busbars(
    cells: Sequence[NDArray[Any]],
    grid: Grid | None = None,
    to_light: Callable[[Plane], Plane] = np.asarray,
) -> list[CellBusbars | None]:
    """For cells of one module, whose bright level is 1. None where no busbar can be seen.

    `grid` tells what the grid finder saw of the busbars. Strengths are measured
    after `to_light`, which takes the cells' tone curve off.
    """
    found: list[CellBusbars | None] = [None] * len(cells)
    lit = [index for index, pixels in enumerate(cells) if _can_show_busbars(pixels)]
    if not lit:
        return found
    usual = _usual_busbars([cells[index] for index in lit], grid)
    if usual is None:
        return found
    direction, pattern = usual
    profiles = strip_profiles([cells[index] for index in lit], direction)
    side = cells[0].shape[direction == "vertical"]
    located = follow_pattern(Lines.of(profiles), pattern)
    profiles = np.maximum(to_light(profiles), np.float32(DARK))
    by_count = defaultdict(list)
    for member, positions in located.items():
        by_count[len(positions)].append(member)
    for members in by_count.values():
        positions = np.array([located[member] for member in members])
        strengths = _strengths(profiles[members], positions, side).tolist()
        places = ((positions + 0.5) / SAMPLES).tolist()
        for member, place, strength in zip(members, places, strengths, strict=True):
            found[lit[member]] = CellBusbars(direction, tuple(place), tuple(strength))
    return found


def _strengths(profiles: Plane, positions: NDArray[np.intp], side: int) -> NDArray[Any]:
    """(cells, busbars), where 1 is as strong as the siblings. `side` is a cell's, in pixels.

    From (cells, STRIPS, SAMPLES) of light, and (cells, busbars) of places in samples. A busbar's
    level is a weighted geometric mean of its two wavelet responses (Carbonó dela Rosa et al. 2024)
    and the light beside it. Its strength is the median over the strips of that over its siblings'.
    """
    pitch = pitch_of(positions)
    reach = int(np.clip(0.2 * pitch, 1, 4))

    def log_peak(values: Plane, offset: int = 0) -> NDArray[Any]:
        return np.asarray(np.log(_at(widened(values, reach), positions + offset) + DARK))

    detail, modulus = np.abs(profile_detail(profiles)), profile_modulus(profiles)
    wavelets = (log_peak(detail) + log_peak(modulus)) / 2
    aside = max(reach, min(round(SAMPLES / side), round(pitch / 4)))
    shoulders = (log_peak(profiles, -aside) + log_peak(profiles, aside)) / 2
    weight = np.interp(side, _WAVELET_SIDES, (0, _WAVELET_WEIGHT))
    levels = weight * wavelets + (1 - weight) * shoulders
    if positions.shape[1] > 1:
        levels -= (_shading(profiles, positions, pitch, levels)[:, None] * positions)[:, None]
    siblings = _sibling_weights(positions.shape[1])
    relative = strip_median(levels - levels @ siblings)
    # A sound busbar is no stronger for having a weak sibling.
    surplus = np.maximum(relative + np.minimum(relative, 0) @ siblings, 0)
    return np.asarray(np.exp(np.minimum(relative, surplus)))


def _shading(
    profiles: Plane, positions: NDArray[np.intp], pitch: float, levels: NDArray[Any]
) -> NDArray[Any]:
    """The slope of log brightness that vignetting explains, for each cell.

    A bad joint darkens both sides of its busbar alike, while vignetting slopes across every
    busbar. So the slope from busbar to busbar is forgiven as far as it also shows across them.
    """
    offsets = np.round(np.linspace(0.12, 0.3, 4) * pitch).astype(int)
    beside = [
        (positions[:, :, None] + side * offsets).reshape(len(positions), -1) for side in (-1, 1)
    ]
    rise = np.log(_at(profiles, beside[1]) / _at(profiles, beside[0])).mean(axis=2)
    across = strip_median(rise) / (2 * offsets.mean())
    centred = positions - positions.mean(axis=1, keepdims=True)
    between = strip_median((levels * centred[:, None]).sum(axis=2)) / (centred**2).sum(axis=1)
    shared = np.clip(across, np.minimum(between, 0), np.maximum(between, 0))
    return np.asarray(np.clip(shared, -_MAX_SHADING, _MAX_SHADING))


@cache
def _sibling_weights(count: int) -> NDArray[Any]:
    """Column k averages busbar k's neighbours and, as outer ones differ, its mirror twin."""
    weights = np.zeros((count, count))
    for busbar in range(count):
        neighbours = [k for k in (busbar - 1, busbar + 1) if 0 <= k < count] or [busbar]
        weights[neighbours, busbar] = 1 / len(neighbours)
        if count - 1 - busbar != busbar:
            weights[count - 1 - busbar, busbar] += 1
    return np.asarray(weights / weights.sum(axis=0))


def _at(profiles: Plane, positions: NDArray[np.intp]) -> Plane:
    cell, strip = np.arange(len(profiles))[:, None, None], np.arange(STRIPS)[:, None]
    return profiles[cell, strip, np.clip(positions, 0, SAMPLES - 1)[:, None]]


def _can_show_busbars(pixels: NDArray[Any]) -> bool:
    if min(pixels.shape) < _MIN_SIDE:
        return False
    sample = pixels[:: pixels.shape[0] // 12, :: pixels.shape[1] // 12]
    return bool(np.count_nonzero(sample > _MIN_LIGHT) > sample.size / 4)


def _usual_busbars(cells: Sequence[NDArray[Any]], grid: Grid | None) -> tuple[str, Pattern] | None:
    asked = cells[:: -(-len(cells) // _CELLS_ASKED)]
    likely, count = (grid.busbar_direction, grid.busbars or 0) if grid else (None, 0)
    candidates = []
    for direction in sorted(DIRECTIONS, key=lambda one: one != likely):
        if pattern := usual_pattern(Lines.of(strip_profiles(asked, direction))):
            if direction == likely and len(pattern.positions) == count > 1:
                return direction, pattern  # two methods agree, so the other way need not be tried
            candidates.append((direction, pattern))
    return max(
        candidates,
        key=lambda found: found[1].evidence * (_HINT_BONUS if found[0] == likely else 1),
        default=None,
    )
