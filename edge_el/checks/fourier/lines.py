"""How far each pixel is part of a thin dark line.

A pixel votes for a direction by how much darker it is than both its sides, up to the contrast C.
Votes are summed along that direction, ahead and behind, and the smaller sum counts. A crack wins
votes all along; a grain of crystal, however dark, wins only a few.

The picture is handled as one long row of bytes, in which any step in the plane is an offset.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from edge_el.checks.geometry.pictures import Picture

_DIRECTIONS = 16
_SIDE_DIRECTIONS = 8  # two pixels away there are no more to tell apart
_NEAREST = (0, 0, 1, 1, 2, 3, 3, 4, 4, 4, 5, 5, 6, 7, 7, 0)  # of those, for each direction
_VOTES = 8  # in each of the two sums
_REACH = 7  # pixels, ahead and behind
_MAX_CONTRAST = 21  # so that a sum of votes fits in a byte


@dataclass(frozen=True, eq=False)
class LineSupport:
    horizontal: Picture
    vertical: Picture
    oblique: Picture
    zero: int  # the value with no evidence for or against
    full: float  # what a line of contrast C adds to that

    def level(self, share: float) -> int:
        return int(self.zero + share * self.full)


def line_support(shade: Picture, contrast: float, half_width: int) -> LineSupport:
    """`contrast` is in the grey levels of `shade`; a line's sides are `half_width` pixels away."""
    contrast = min(max(contrast, 1.0), _MAX_CONTRAST)
    height, width = shade.shape
    pad = _REACH + half_width + 2
    padded = cv2.copyMakeBorder(shade, pad, pad, half_width, half_width, cv2.BORDER_REPLICATE)
    stride = padded.shape[1]
    margin = half_width * (stride + 1)
    against = round(contrast / 2)
    votes = _votes(padded.ravel(), stride, half_width, math.ceil(contrast), against)
    shared_offsets, lines = _line_offsets(stride)
    # Each addition doubles the number of votes in a sum.
    for index, offsets in enumerate(shared_offsets):
        for offset in offsets:
            votes[index] = votes[index][:-offset] + votes[index][offset:]

    first, size = pad * stride + half_width - margin, height * stride
    sums = []
    for side_direction, (doubling, to_ahead, centre) in zip(_NEAREST, lines, strict=True):
        total = votes[side_direction][first - centre : first - centre + size + doubling + to_ahead]
        total = total[:-doubling] + total[doubling:]
        sums.append(np.minimum(total[:size], total[to_ahead:]))
    vertical, horizontal, oblique = sums.pop(_DIRECTIONS // 2), sums.pop(0), sums.pop()
    for other in sums:
        np.maximum(oblique, other, out=oblique)
    maps = [flat.reshape(height, stride)[:, :width] for flat in (horizontal, vertical, oblique)]
    return LineSupport(maps[0], maps[1], maps[2], _VOTES * against, _VOTES * contrast)


def _votes(flat: Picture, stride: int, half_width: int, most: int, against: int) -> list[Picture]:
    """For each direction, from 0 to `against + most`, where `against` is no vote."""
    margin = half_width * (stride + 1)
    size = len(flat) - 2 * margin
    sides = np.empty((_SIDE_DIRECTIONS, size), np.uint8)
    for side, offset in zip(sides, _side_offsets(stride, half_width), strict=True):
        np.minimum(flat[margin + offset :][:size], flat[margin - offset :][:size], out=side)
    # A spot is light ahead and behind as well, and is measured from there.
    votes, half = np.empty_like(sides), _SIDE_DIRECTIONS // 2
    np.maximum(sides[half:], flat[margin:-margin], out=votes[:half])
    np.maximum(sides[:half], flat[margin:-margin], out=votes[half:])
    # Rows, since numpy is slow to compare bytes with one number.
    np.minimum(sides, np.full(size, 255 - against, np.uint8), out=sides)
    sides += np.uint8(against)
    cv2.subtract(sides, votes, votes)
    return list(np.minimum(votes, np.full(size, against + most, np.uint8), out=votes))


@lru_cache(maxsize=256)
def _side_offsets(stride: int, half_width: int) -> list[int]:
    angles = [math.pi * (index / _SIDE_DIRECTIONS + 0.5) for index in range(_SIDE_DIRECTIONS)]
    return [y * stride + x for x, y in (_step(half_width, angle) for angle in angles)]


@lru_cache(maxsize=256)
def _line_offsets(stride: int) -> tuple[list[list[int]], list[tuple[int, int, int]]]:
    """Two doublings for each side direction; then for each direction, its own doubling and the
    offsets from a line's first vote to its second sum and to its centre."""

    def offset(length: int, share_of_half_turn: float) -> int:
        x, y = _step(length, math.pi * share_of_half_turn)
        return y * stride + x

    shared = [[offset(n, i / _SIDE_DIRECTIONS) for n in (1, 2)] for i in range(_SIDE_DIRECTIONS)]
    lines = []
    for index, side_direction in enumerate(_NEAREST):
        doubling, centre = offset(4, index / _DIRECTIONS), offset(_REACH, index / _DIRECTIONS)
        turned = -1 if index == _DIRECTIONS - 1 else 1  # it shares the steps of its opposite
        steps = [turned * step for step in shared[side_direction]] + [doubling]
        # A step backwards is the same step forwards from an earlier start.
        backwards = sum(step for step in steps if step < 0)
        lines.append((doubling, 2 * centre - sum(steps), centre - backwards))
    return [[abs(step) for step in steps] for steps in shared], lines


def _step(length: float, angle: float) -> tuple[int, int]:
    return round(length * math.cos(angle)), round(length * math.sin(angle))
