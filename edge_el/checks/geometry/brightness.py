"""Each cell's light beside that of its lit neighbours, and which cells are dead."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from edge_el.checks.geometry.pictures import Picture, block, ranked
from edge_el.checks.geometry.wafer import DEAD_BRIGHTNESS, Wafers
from edge_el.imaging.cells import CellImage

# All are stated limits, checked on real cells under simulated glare and tone curves.
_HIGHEST_GLARE = 0.8  # that glare, a black level and a tone curve together give a dead cell
_DEAD_LIGHT = 0.12  # of a sound cell's: with less light of its own, a cell is dead
_OWN_SHARE = 0.3  # or with less than this share of the light that is seen on it
_NOISE_SIGMAS = 3  # the relief that noise alone makes
_FLAT = 0.04  # relief, as a share of the level
_SMOOTH_STEP = 0.7  # vignetting dims no cell below this share of the next one
_DEEPEST_VIGNETTING = 0.45
_HOT_CELL = 2.5  # times the others' level; past that it is the others that are dark


class Brightness(NamedTuple):
    """Of all the cells of a module, row by row. 1 is the level of the well-lit ones."""

    thumbnails: Picture  # (cells, height, width)
    levels: Picture  # (cells,): of each cell's lit part
    expected: Picture  # (cells,): the level that a sound cell would have in its place
    dead: Picture  # (cells,)


def measure_brightness(cells: Sequence[CellImage], wafers: Wafers) -> Brightness:
    """In linear light. `wafers` are those of the cells as they were saved."""
    small = cells[0].to_light(wafers.thumbnails)
    levels = np.maximum(cells[0].to_light(wafers.levels), 1e-6)
    expected = expected_levels(levels.reshape(cells[-1].row + 1, -1)).ravel()
    if len(cells) == 1:  # nothing to compare it with
        return Brightness(small, levels, expected, _reliefs(small).max(axis=0) < _FLAT * levels)
    too_dark_to_see = wafers.levels < DEAD_BRIGHTNESS * cells[0].from_light(expected)
    return Brightness(
        small, levels, expected, too_dark_to_see | _only_glare(small, levels, expected)
    )


def expected_levels(levels: Picture) -> Picture:
    """The level that a sound cell would have at each place of a (rows, cols) grid of levels.

    A smooth surface through the lit cells only, so that it follows vignetting, and no number of
    dark cells pulls it down. It is a ridge fit of a parabola along each axis to the log levels.
    """
    top = float(np.sort(levels, axis=None)[-1 - levels.size // 10])
    if levels.max() > _HOT_CELL * top:
        top = float(levels.max())
    lit = _lit_cells(levels, top).ravel()
    terms, logs = _surface_terms(levels.shape), np.log(levels.ravel())
    for _ in range(2):
        centre = np.median(logs[lit])
        known = terms[lit] - terms[lit].mean(axis=0)
        ridge = 0.05 * np.eye(terms.shape[1])
        weights = np.linalg.solve(known.T @ known + ridge, known.T @ (logs[lit] - centre))
        surface = terms @ weights
        surface += np.median((logs - surface)[lit])
        surface = np.clip(surface, surface[lit].min(), surface[lit].max())
        lit &= logs - surface >= min(np.log(0.8), (logs - surface)[lit].max())
    return np.asarray(np.maximum(np.exp(surface), _DEEPEST_VIGNETTING * top).reshape(levels.shape))


def _only_glare(small: Picture, levels: Picture, expected: Picture) -> Picture:
    """Which of the thumbnails give no light of their own, however bright they look.

    Glare can lift a dead cell to the level of a dim one, but it is smooth. So a cell's own light
    is read from its relief, as a share of the lit cells'. The kind that shows most light counts,
    since bright neighbours fill in a dim cell's rim, and some designs have no busbars.
    """
    brightness = levels / expected
    dim = brightness < _HIGHEST_GLARE
    if dim.all() or not dim.any():
        return np.zeros(len(dim), bool)
    reliefs = (_reliefs(small) - _NOISE_SIGMAS * _profile_noise(small)) / expected
    usual = np.median(reliefs[:, ~dim] / brightness[~dim], axis=1)
    telling = usual > max(1.5 * _FLAT, usual.max() / 4)
    if not telling.any():
        return np.zeros(len(dim), bool)
    own = (reliefs[telling] / usual[telling, None]).max(axis=0)
    return np.asarray(dim & (own < np.maximum(_OWN_SHARE * brightness, _DEAD_LIGHT)))


def _lit_cells(levels: Picture, top: float) -> Picture:
    """The brightest cells, and all that can be reached from them without a step down."""
    lit = levels >= _SMOOTH_STEP * top
    cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    while True:
        beside = cv2.dilate(np.minimum(levels, top) * lit, cross)
        grown = lit | ((beside > 0) & (levels >= _SMOOTH_STEP * beside))
        if (grown == lit).all():
            return lit
        lit = grown


def _surface_terms(shape: tuple[int, ...]) -> Picture:
    """Slope and curvature, along each axis that has cells enough to tell them from a dark cell."""
    axes = np.meshgrid(*(np.linspace(-1, 1, count) for count in shape), indexing="ij")
    terms = [(axis.ravel() * (count >= 4)) for axis, count in zip(axes, shape, strict=True)]
    return np.stack([term**power for term in terms for power in (1, 2)], axis=1)


def _profile_noise(small: Picture) -> Picture:
    """(cells,): the standard deviation of a row's mean, from a difference that no line shows in."""
    ripple = np.diff(np.diff(small[:, ::2, ::2], axis=1), axis=2).reshape(len(small), -1)
    sigma = ranked(np.abs(ripple), 0.5) / (2 * 0.6745)  # of a normal distribution
    return np.asarray(sigma / np.sqrt(min(small.shape[1:]) * 2 / 3))


def _reliefs(small: Picture) -> Picture:
    """(2, cells): the depth of each thumbnail's busbars, and the step up from its rim."""
    grooves, steps = [], []
    for view in (small, small.transpose(0, 2, 1)):
        _, height, width = view.shape
        profiles, rim = view[:, :, width // 6 : -(width // 6)].mean(axis=2), height // 7
        grooves.append(cv2.morphologyEx(profiles, cv2.MORPH_BLACKHAT, block(1, 5))[:, rim:-rim])
        ends = np.stack([profiles[:, : rim + 3], profiles[:, : -rim - 4 : -1]])
        # Glare may rise inwards from one side, but not from both.
        steps.append((ends[..., 3:] - ends[..., :-3]).max(axis=2).min(axis=0))
    return np.stack([np.hstack(grooves).max(axis=1), np.max(steps, axis=0)])
