"""Cracks: connected runs of line pixels, traced into polylines."""

from __future__ import annotations

import math

import cv2
import numpy as np

from edge_el.checks.fourier.lines import line_support
from edge_el.checks.fourier.surface import COUNTS, Surface
from edge_el.checks.geometry.marks import Mark, line_mark, simplified
from edge_el.checks.geometry.pictures import Picture, block
from edge_el.checks.geometry.skeleton import centre_lines

MAX_CRACKS = 16
_LIKELY, _CERTAIN = 0.4, 0.7  # shares of a full line's votes
_CERTAIN_PIXELS = 14  # that a crack needs
_SHORTEST, _SHORTEST_RUN = 12, 7  # pixels: of a crack, and before its ends are put back
_PATTERN_SHARE = 0.03  # one crack across the cell covers a third of this
_RIM = 3
_LOST_AT_AN_END = 3  # pixels, where one of the two sums runs off the line
_RULED_SLOPE, _RULED_WOBBLE = 0.04, 1.0


def find_cracks(surface: Surface, contrast: float) -> list[Mark]:
    """The longest cracks first. A branch is a crack of its own."""
    pixels = _crack_pixels(surface, contrast)
    if pixels is None:
        return []
    joined = cv2.dilate(pixels, block(3, 3))
    lines = [simplified(run, 1.3, closed=False) for run in centre_lines(joined, _SHORTEST_RUN)]
    blur = max(surface.zoom, 1)
    lines = [_without_ruled_ends(line, _RULED_WOBBLE * blur) for line in lines]
    lines = [line for line in lines if _length(line) >= max(_SHORTEST, _SHORTEST * blur / 2)]
    lines.sort(key=_length, reverse=True)
    return [line_mark(_lengthened(line), pixels.shape) for line in lines[:MAX_CRACKS]]


def _crack_pixels(surface: Surface, contrast: float) -> Picture | None:
    half_width = min(max(round(1.3 * surface.zoom), 2), 6)
    # Voting already resists grain, so the threshold need not rise in step with it.
    depth = contrast * COUNTS * math.sqrt(surface.roughness)
    support = line_support(surface.shade, depth, half_width)
    horizontal, vertical, oblique = support.horizontal, support.vertical, support.oblique
    # What is left of a busbar is no evidence, and nor is a broken finger, square to the busbars.
    certain = oblique * (oblique > np.maximum(horizontal, vertical))
    floor = support.level(_LIKELY)
    horizontal = _unless_a_pattern(horizontal * ~surface.busbar_rows[:, None], floor)
    vertical = _unless_a_pattern(vertical * ~surface.busbar_cols, floor)
    likely = np.maximum(certain, np.maximum(horizontal, vertical))
    if surface.busbars_horizontal is not False:
        np.maximum(certain, horizontal, out=certain)
    if surface.busbars_horizontal is not True:
        np.maximum(certain, vertical, out=certain)
    inner = (slice(_RIM, -_RIM),) * 2
    sure = certain[inner] > support.level(_CERTAIN)
    if np.count_nonzero(sure) < _CERTAIN_PIXELS:
        return None
    pixels = np.zeros(likely.shape, np.uint8)
    pixels[inner] = likely[inner] > floor
    count, labels = cv2.connectedComponents(cv2.dilate(pixels, block(3, 3)))
    kept = np.bincount(labels[inner][sure], minlength=count) >= _CERTAIN_PIXELS
    return np.asarray(pixels & kept.take(np.asarray(labels, np.int32))) if kept.any() else None


def _unless_a_pattern(support: Picture, floor: int) -> Picture:
    """Lines all over the cell in one direction are its fingers, which a sharp camera shows."""
    is_pattern = np.count_nonzero(support > floor) > _PATTERN_SHARE * support.size
    return np.zeros_like(support) if is_pattern else support


def _length(line: Picture) -> float:
    return cv2.arcLength(line, False) if len(line) > 1 else 0.0


def _without_ruled_ends(line: Picture, wobble: float) -> Picture:
    """Busbars, gaps and broken fingers are straight and square to the cell; cracks wander."""
    steps = [sorted(step) for step in np.abs(line[1:] - line[:-1]).tolist()]
    wandering = [
        index
        for index, (across, along) in enumerate(steps)
        if across > min(wobble + _RULED_SLOPE * along, 0.3 * along)
    ]
    return line[wandering[0] : wandering[-1] + 2] if wandering else line[:0]


def _lengthened(line: Picture) -> Picture:
    for end, before in ((0, 1), (-1, -2)):
        outwards = line[end] - line[before]
        line[end] += outwards * (_LOST_AT_AN_END / max(math.hypot(*outwards), 1))
    return line
