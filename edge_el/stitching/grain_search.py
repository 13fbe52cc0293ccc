"""Places where two tiles that lie side by side may show the same grain.

A narrow strip at the edge of one is searched for in the other, piece by piece, since rotation and
lenses bend it. All positions here are (x, y) indices of the thumbnails.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.stitching.thumbnails import Picture, Thumbnail

STRIP, _PIECE = 24, 44  # width and length
CANDIDATES = 4
SAME_PLACE = 7
REFINED_WIDTH = 64
_BEND = np.ones((5, 7), np.uint8)  # how far one piece may lie from the next


@dataclass(frozen=True, eq=False)
class Candidate:
    score: float
    in_left: NDArray[Any]  # (pieces, 2)
    in_right: NDArray[Any]
    weights: NDArray[Any]
    reach: float = REFINED_WIDTH  # how much of the right tile is compared


def search_grain(
    left: Thumbnail,
    right: Thumbnail,
    widths: tuple[int, int],
    shifts: tuple[int, int],
    from_left: bool,
) -> list[Candidate]:
    """The best places within these limits, best first."""
    if not from_left:
        return list(_peaks(left.grain, right.grain, widths, shifts))
    found = _peaks(right.grain[:, ::-1], left.grain[:, ::-1], widths, (-shifts[1], -shifts[0]))

    def mirrored(points: NDArray[Any], tile: Thumbnail) -> NDArray[Any]:
        return np.asarray(points * (-1, 1) + (tile.grain.shape[1] - 1, 0))

    return [
        replace(
            one,
            in_left=mirrored(one.in_right, left),
            in_right=mirrored(one.in_left, right),
            reach=math.inf,
        )
        for one in found
    ]


def _peaks(
    left: Picture, right: Picture, widths: tuple[int, int], shifts: tuple[int, int]
) -> Iterator[Candidate]:
    """Chains the pieces' correlations by dynamic programming, from both ends to the middle.

    `left` and `right` are (height, width) of grain. Each piece of the right tile's edge gives a map
    of correlations over (sideways shift, overlap). As in Viterbi's algorithm, a piece's map gains
    the best score of the piece before it within `_BEND`, so the middle one holds the score of the
    best bent chain. Each peak there is traced back to the pieces' own places.
    """
    (narrowest, widest), (up, down) = (widths[0], min(widths[1], left.shape[1])), shifts
    if widest < narrowest:
        return
    pad = max(-up, 0)
    below = max(len(right) + down - len(left), 0)
    area = cv2.copyMakeBorder(left[:, -widest:], pad, below, 0, STRIP, cv2.BORDER_CONSTANT)
    area = area[:, : widest - narrowest + STRIP]
    cuts = np.linspace(0, len(right), max(round(len(right) / _PIECE), 1) + 1).astype(int)
    shared = np.minimum(np.arange(widest, narrowest - 1, -1), STRIP)
    scale = (1 / (len(right) * np.sqrt(shared * STRIP))).astype(np.float32)
    scores = [
        scale
        * cv2.matchTemplate(
            area[top + up + pad : bottom + down + pad], right[top:bottom, :STRIP], cv2.TM_CCORR
        )
        for top, bottom in pairwise(cuts)
    ]
    middle = len(scores) // 2
    chained = [one.copy() for one in scores]
    links = [(n, n + 1) for n in range(middle)]
    links += [(n, n - 1) for n in range(len(scores) - 1, middle, -1)]
    for outer, inner in links:
        chained[inner] += cv2.dilate(chained[outer], _BEND)
    total = chained[middle]
    for _ in range(CANDIDATES):
        _, score, _, (x, y) = cv2.minMaxLoc(total)
        if score <= 0:
            return
        path = {middle: (x, y)}
        for outer, inner in reversed(links):
            path[outer] = _best_near(chained[outer], *path[inner])
        places = np.array([path[n] for n in range(len(scores))])
        weights = np.array([scores[n][y, x] for n, (x, y) in enumerate(places)]).clip(1e-6)
        in_right = np.stack([np.full(len(places), shared[x] / 2), (cuts[1:] + cuts[:-1]) / 2], 1)
        in_left = in_right + places + (left.shape[1] - widest, up)
        yield Candidate(score, in_left, in_right, weights / weights.max())
        total[_around(y, SAME_PLACE), _around(x, SAME_PLACE)] = 0


def _around(index: int, reach: int) -> slice:
    return slice(max(index - reach, 0), index + reach + 1)


def _best_near(scores: Picture, x: int, y: int) -> tuple[int, int]:
    rows, cols = _around(y, len(_BEND) // 2), _around(x, _BEND.shape[1] // 2)
    right, down = cv2.minMaxLoc(scores[rows, cols])[3]
    return cols.start + right, rows.start + down
