"""From the pixels of cracks to lines along their middles: thinning, then the longest paths."""

from __future__ import annotations

from collections.abc import Iterable

import cv2
import numpy as np

from edge_el.checks.geometry.pictures import Picture

Pixel = tuple[int, int]  # x, y

_AROUND = ((0, -1), (1, -1), (1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1))  # from north
_BIT_OF_NEIGHBOUR = np.array([[128, 1, 2], [64, 0, 4], [32, 16, 8]], np.float32)


def centre_lines(pixels: Picture, shortest: int) -> list[Picture]:
    """(n, 2) arrays of x and y, of `shortest` pixels or more. A branch starts on its trunk."""
    ys, xs = np.nonzero(_thinned(pixels))
    left = set(zip(xs.tolist(), ys.tolist(), strict=True))
    traced: set[Pixel] = set()
    lines = []
    while left:
        path = _path_to_the_farthest(_path_to_the_farthest(min(left), left)[0], left)
        left.difference_update(path)
        if len(path) >= shortest:
            joints = [
                [p for p in _neighbours(end) if p in traced][:1] for end in (path[0], path[-1])
            ]
            traced.update(path)
            lines.append(np.array([*joints[0], *path, *joints[1]], np.float32))
    return lines


def _neighbours(pixel: Pixel) -> Iterable[Pixel]:
    return [(pixel[0] + x, pixel[1] + y) for x, y in _AROUND]


def _path_to_the_farthest(start: Pixel, pixels: set[Pixel]) -> list[Pixel]:
    """By a breadth-first search. The path begins at the far end."""
    came_from, queue = {start: start}, [start]
    for pixel in queue:
        for neighbour in _neighbours(pixel):
            if neighbour in pixels and neighbour not in came_from:
                came_from[neighbour] = pixel
                queue.append(neighbour)
    path = [queue[-1]]
    while path[-1] != start:
        path.append(came_from[path[-1]])
    return path


def _may_go(code: int, second_pass: bool) -> bool:
    """Guo and Hall (1989): whether a pixel with these eight neighbours can be peeled off."""
    n, ne, e, se, s, sw, w, nw = (bool(code >> bit & 1) for bit in range(8))
    sides = ((n, ne, e), (e, se, s), (s, sw, w), (w, nw, n))
    pieces = sum(not side and (corner or following) for side, corner, following in sides)
    neighbours = min(
        sum(side or corner for side, corner, _ in sides),
        sum(corner or following for _, corner, following in sides),
    )
    facing_away = (n or ne or not se) and e if second_pass else (s or sw or not nw) and w
    return pieces == 1 and 2 <= neighbours <= 3 and not facing_away


_STAYS = [
    np.array([not _may_go(code, second) for code in range(256)], np.uint8)
    for second in (False, True)
]


def _thinned(pixels: Picture) -> Picture:
    before = 0
    while (count := cv2.countNonZero(pixels)) != before:
        before = count
        for stays in _STAYS:
            codes = cv2.filter2D(pixels, -1, _BIT_OF_NEIGHBOUR, borderType=cv2.BORDER_CONSTANT)
            pixels = pixels & cv2.LUT(codes, stays)
    return pixels
