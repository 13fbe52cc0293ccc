"""Modules that stand in rows: which agree with their neighbours, and their reading order.

Places are complex numbers, x + iy, so that turning one is a multiplication.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.checks.thermal.outlines import Corners, size_of

FEWEST_IN_ROWS = 4
_ALIKE = 1.22  # the most by which the sides of two neighbours differ, as a ratio


def nearest(modules: list[Corners], count: int, among: list[Corners] | None = None) -> NDArray[Any]:
    """(modules, up to count): the indices of the nearest, in `among` or else among the others."""
    centres = _places(modules).mean(axis=1)
    others, own = (centres, 1) if among is None else (_places(among).mean(axis=1), 0)
    return np.array([np.abs(others - at).argsort()[own : own + count].copy() for at in centres])


def in_rows(modules: list[Corners]) -> list[Corners]:
    """Those with a neighbour of their own size right beside them."""
    if len(modules) < 2:
        return []
    near, centres, sizes = nearest(modules, 4), _places(modules).mean(axis=1), _sizes(modules)
    is_beside = np.abs(centres[near] - centres[:, None]) < 1.3 * sizes[:, 1:]
    has_twin = (is_beside & _are_alike(sizes[near], sizes[:, None])).any(axis=1)
    return [module for module, keep in zip(modules, has_twin, strict=True) if keep]


def usual_outlines(modules: list[Corners], rows: list[Corners]) -> list[Corners]:
    """At each module's place, the median outline of the nearest in `rows` that lie as it does.

    Perspective changes the outline across a frame, and one module's own is rough when it is small.
    """
    shapes = _places(rows) - _places(rows).mean(axis=1, keepdims=True)
    turns = np.stack([np.roll(shapes, turn, axis=1) for turn in range(4)], axis=1)
    outlines = []
    for own, near in zip(_places(modules), nearest(modules, 15, rows), strict=True):
        misses = np.abs(turns[near] - (own - own.mean())).max(axis=2)
        best = turns[near, misses.argmin(axis=1)]
        lies_alike = misses.min(axis=1) < 0.4 * np.abs(best).mean(axis=1)
        best = best[lies_alike] if lies_alike.sum() >= FEWEST_IN_ROWS else best
        usual = np.median([best.real, best.imag], axis=1).T + np.array([own.real, own.imag]).mean(1)
        outlines.append(usual.astype(np.float32))
    return outlines


def are_alike(one: Corners, other: Corners) -> bool:
    return bool(_are_alike(size_of(one), size_of(other)))


def places_beside(corners: Corners) -> list[Corners]:
    """Where its four neighbours in a rack would lie."""
    across = (corners[1] + corners[2] - corners[0] - corners[3]) / 2
    down = (corners[2] + corners[3] - corners[0] - corners[1]) / 2
    return [corners + step for step in (across, -across, down, -down)]


def in_reading_order(modules: list[Corners]) -> list[Corners]:
    """Along the modules' own rows, which a drone's frame shows tilted."""
    if len(modules) < 2:
        return modules
    corners = _places(modules)
    centres = corners.mean(axis=1)
    steps = centres[nearest(modules, 1)[:, 0]] - centres
    tilt = np.angle(np.exp(4j * np.angle(steps)).sum()) / 4  # a mean, up to quarter turns
    corners *= np.exp(-1j * tilt)
    centres = corners.mean(axis=1)
    rows: list[list[int]] = []
    for index in centres.imag.argsort().tolist():
        if not rows or centres[index].imag > corners[rows[-1][0]].imag.max():
            rows.append([])
        rows[-1].append(index)
    return [modules[index] for row in rows for index in sorted(row, key=lambda i: centres[i].real)]


def _are_alike(sizes: NDArray[Any], others: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray(np.abs(np.log(sizes / others)).max(axis=-1) < np.log(_ALIKE))


def _sizes(modules: list[Corners]) -> NDArray[Any]:
    """(modules, 2): the short side and the long one."""
    return np.sort([size_of(module) for module in modules], axis=1)


def _places(modules: list[Corners]) -> NDArray[np.complex128]:
    return np.asarray(np.array(modules) @ (1, 1j), np.complex128)
