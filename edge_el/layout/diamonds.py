"""The dark diamonds that cut corners leave where four cells meet. Busbars leave none."""

from __future__ import annotations

import numpy as np

from edge_el.layout.divisions import Division
from edge_el.layout.filters import Array, smooth
from edge_el.layout.plane import log_brightness
from edge_el.layout.profiles import Profile

_PLAIN_DEPTH = 0.08  # in log brightness


class Diamonds:
    def __init__(self, image: Array, profiles: tuple[Profile, Profile]) -> None:
        self._image, self._profiles = image, profiles

    def around_whole(self) -> float:
        """1 if the lit area is itself one square with cut corners, and neither a box nor a disc."""
        shares = np.array([0.008, 0.992, 0.04, 0.96, 0.25, 0.75, 0.12, 0.88])
        x, y = ((one.start + shares * (one.stop - one.start)).astype(int) for one in self._profiles)
        spots = self._image[y[:, None], x] / (self._image[y[4:6, None], x[4:6]].mean() + 1e-3)
        lit = min(spots[2:4, 4:6].min(), spots[4:6, 2:4].min(), spots[6:, 6:].min())
        return float(spots[:2, :2].max() < 0.55 * lit and lit > 0.5)

    def at_corners(self, across: list[Division], down: list[Division]) -> Array:
        """For each pair of divisions, the share of inner corners that show a diamond."""
        xs = [self._probes(division, 1) for division in across]
        ys = [self._probes(division, 0) for division in down]
        # A second difference both ways is blind to lines and steps, and sees only spots.
        rows = self._image[np.concatenate(ys, axis=-1)]
        rows = log_brightness(smooth(rows.mean(axis=0)))
        picked = ((rows[0] + rows[2]) / 2 - rows[1])[:, np.concatenate(xs, axis=-1)].mean(axis=1)
        depth = picked[:, 1] - (picked[:, 0] + picked[:, 2]) / 2
        found = np.clip(depth / _PLAIN_DEPTH, -1, 1)
        mean_x, mean_y = (_averages([probes.shape[-1] for probes in axis]) for axis in (xs, ys))
        result: Array = np.maximum(mean_x @ found.T @ mean_y.T, 0)
        return result

    def _probes(self, division: Division, axis: int) -> Array:
        """(2, 3, borders): both sides of each border's line; before, at and after the border."""
        lines = (division.cells[:-1, 1] + division.cells[1:, 0]) / 2
        beside, reach = max(0.015 * division.width, 1.5), max(0.14 * division.width, 6)
        probes = lines + np.array([[-reach], [0], [reach]]) + np.array([[[-beside]], [[beside]]])
        return np.asarray(np.clip(probes, 0, self._image.shape[axis] - 1), np.intp)


def _averages(sizes: list[int]) -> Array:
    """The matrix that takes the mean of each consecutive group; 0 for an empty one."""
    result: Array = np.repeat(np.eye(len(sizes)) / np.maximum(sizes, 1), sizes, axis=1)
    return result
