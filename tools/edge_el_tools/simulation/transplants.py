"""Real damage, moved into another cell.

A cell's light after it was damaged, over its light before, is the damage alone: grain, busbars
and shading cancel. That ratio can be multiplied into any sound cell. Ratios are of linear light,
with vertical busbars and 256 pixels along the longer side.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el_tools.simulation.surface import Fault, Surface
from edge_el_tools.simulation.textures import Image, Random, between, blurred

Region = NDArray[np.bool_]

_INACTIVE = 0.5  # of its earlier light, as the simulator's own masks have it
_DIMMED = 0.85
_LINE_DEPTHS = (0.035, 0.075)  # that a line keeps all along, and reaches somewhere
_LINE_WIDTH, _STREAK_LENGTH = 9, 17  # pixels
_DOT_PIXELS = 30  # across; anything smaller could be a speck of grain
_MAX_DEEPENING = 2.5
_INNER = np.s_[7:-7, 7:-7]  # beyond it lie the gaps, which darken with the neighbours


@dataclass(frozen=True, eq=False)
class Damage:
    ratio: Image  # 1 where nothing changed
    crack: Region
    inactive: Region
    unsure: Region  # it changed, but is neither

    @classmethod
    def of(cls, ratio: Image) -> Damage:
        """Sort what darkened into areas and lines.

        An area has lost half of its light. A line is a valley that a morphological closing fills
        (the black top-hat), traced with two thresholds as in Canny's edge detector. Valleys that
        run straight along the fingers are fingers which the crack has cut, and not the crack.
        """
        smooth = blurred(ratio, 0.8)
        inactive = _opened(smooth < _INACTIVE, _disc(5))
        closed = cv2.morphologyEx(smooth, cv2.MORPH_CLOSE, _disc(_LINE_WIDTH))
        depth = 1 - smooth / np.maximum(closed, 1e-3)
        weak, strong = _LINE_DEPTHS
        lines = connected_to(depth > weak, depth > strong)
        core = lines & (depth > 0.4 * cv2.dilate(depth, _disc(7)))
        streaks = _opened(core, np.ones((1, _STREAK_LENGTH), np.uint8))
        crack = np.zeros_like(core)
        crack[_INNER] = (core & ~streaks & ~inactive)[_INNER]
        changed = (depth > weak) | (smooth < _DIMMED)
        return cls(ratio, crack, inactive, changed & ~crack & ~inactive)


def connected_to(region: Region, seeds: Region) -> Region:
    """The connected parts of `region` that hold a seed."""
    count, parts = _pieces(region)
    kept = np.bincount(parts[seeds & region], minlength=count) > 0
    return np.asarray(kept[parts])


def transplanted(damage: Damage, surface: Surface, rng: Random) -> Fault:
    """The damage at another place, size and contrast, without the pieces that would not show.

    A piece that is too faint for the surface is deepened, within limits. Labelling what nobody
    can see would teach the network to call grain a crack.
    """
    matrix = _placing(damage, surface, rng)

    def moved(array: NDArray[Any]) -> NDArray[Any]:
        return cv2.warpAffine(array.astype(np.float32), matrix, surface.shape[::-1])

    darkening = moved(-np.log(np.maximum(damage.ratio, 0.02))) * between(rng, 0.45, 1.3)
    crack, inactive, unsure = (
        moved(region) > 0.4 for region in (damage.crack, damage.inactive, damage.unsure)
    )
    marked = crack | inactive
    count, pieces = _pieces(cv2.dilate((np.abs(darkening) > 0.004).view(np.uint8), _disc(5)))
    gains = np.zeros(count, np.float32)
    for piece in range(1, count):
        rows, columns = np.nonzero(marked & (pieces == piece))
        if not len(rows):
            continue
        is_dot = max(np.ptp(rows), np.ptp(columns)) < _DOT_PIXELS
        if is_dot and surface.hides_dots:
            continue
        needed = -np.log(1 - min(surface.faintest * (2 if is_dot else 1), 0.9))
        deepening = needed / max(float(np.percentile(darkening[rows, columns], 70)), 1e-3)
        gains[piece] = max(deepening, 1) if deepening < _MAX_DEEPENING else 0
    kept = gains[pieces] > 0
    regions = {"crack": crack & kept, "inactive": inactive & kept}
    return Fault(1 - np.exp(-darkening * gains[pieces]), regions, 1.0, unsure & kept)


def _placing(damage: Damage, surface: Surface, rng: Random) -> NDArray[Any]:
    """The 2x3 matrix from the damage's pixels to the surface's."""
    source, target = np.array(damage.ratio.shape[::-1]), np.array(surface.shape[::-1])
    matrix = np.diag(rng.choice([-1.0, 1.0], 2) * target.max() / source.max())
    shift = rng.uniform(-0.5, 0.5, 2) * (target.max() - target)  # a cut cell shows a part of it
    if rng.random() < 0.7:
        # Dark areas end along the fingers, so only bare cracks may be turned.
        angle = rng.normal(0, 2) if damage.inactive.any() else rng.uniform(0, 360)
        turn = cv2.getRotationMatrix2D((0, 0), angle, 1)[:, :2]
        matrix = turn @ matrix * [[between(rng, 0.8, 1.6)], [between(rng, 0.8, 1.6)]]
        shift += rng.normal(0, 0.15, 2) * target
    return np.column_stack([matrix, target / 2 + shift - matrix @ (source / 2)])


def _pieces(region: NDArray[Any]) -> tuple[int, NDArray[Any]]:
    return cv2.connectedComponents(region.view(np.uint8))


def _disc(size: int) -> NDArray[Any]:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (size, size))


def _opened(region: Region, kernel: NDArray[Any]) -> Region:
    return np.asarray(cv2.morphologyEx(region.view(np.uint8), cv2.MORPH_OPEN, kernel) > 0)
