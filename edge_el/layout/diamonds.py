"""The dark diamonds that cut corners leave where four cells meet. Busbars leave none."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from edge_el.layout.divisions import Division
from edge_el.layout.filters import Array, smooth
from edge_el.layout.groups import Groups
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

    def at_corners(self, across: Sequence[Division], down: Sequence[Division]) -> Array:
        """For each pair of divisions, the share of inner corners that show a diamond."""
        (xs, by_x), (ys, by_y) = self._probes(across, 1), self._probes(down, 0)
        # A second difference both ways is blind to lines and steps, and sees only spots.
        rows = log_brightness(smooth(self._image[ys[0]] + self._image[ys[1]]) / 2)
        picked = ((rows[0] + rows[2]) / 2 - rows[1])[:, xs].mean(axis=1)
        depth = picked[:, 1] - (picked[:, 0] + picked[:, 2]) / 2
        found = np.clip(depth / _PLAIN_DEPTH, -1, 1)
        result: Array = np.maximum(by_x.mean(by_y.mean(found).T), 0)
        return result

    def _probes(self, divisions: Sequence[Division], axis: int) -> tuple[Array, Groups]:
        """(2, 3, borders): both sides of each border's line; before, at and after the border."""
        borders = Groups([len(one.cells) - 1 for one in divisions])
        lines = np.concatenate([one.cells[:-1, 1] + one.cells[1:, 0] for one in divisions]) / 2
        width = np.array([one.width for one in divisions])[borders.owner]
        beside, reach = np.maximum(0.015 * width, 1.5), np.maximum(0.14 * width, 6)
        probes = lines + np.array([[-1], [0], [1]]) * reach + np.array([[[-1]], [[1]]]) * beside
        return probes.clip(0, self._image.shape[axis] - 1).astype(np.intp), borders
