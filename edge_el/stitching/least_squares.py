"""One linear least-squares problem for all tiles, built up from many small sets of equations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Equations:
    """The unknowns are `terms` for each tile, and then as many that belong to the whole part."""

    def __init__(self, tiles: int, terms: int) -> None:
        self.whole = tiles  # the index of the part's own unknowns
        self._terms = terms
        self._normal = np.zeros(((tiles + 1) * terms,) * 2)
        self._right = np.zeros((tiles + 1) * terms)

    def add(self, factors: Mapping[int, NDArray[Any]], values: ArrayLike, sigma: ArrayLike) -> None:
        """Sum of each tile's (n, terms) `factors` times its unknowns = `values`, within `sigma`."""
        where = (np.array(list(factors))[:, None] * self._terms + np.arange(self._terms)).ravel()
        matrix = np.hstack(list(factors.values()))
        weighted = matrix.T / np.square(sigma)
        self._normal[np.ix_(where, where)] += weighted @ matrix
        self._right[where] += weighted @ np.broadcast_to(values, len(matrix))

    def expect(self, values: NDArray[Any], own: ArrayLike, common: ArrayLike) -> None:
        """The tiles' unknowns are likely to be these (tiles, terms) `values`.

        Each is off by about `own`, and all of them together by about `common`.
        """
        count, size = self.whole, self.whole * self._terms
        mean = np.full((count, count), 1 / count)
        prior = np.kron(np.eye(count) - mean, np.diag(1 / np.square(own)))
        prior += np.kron(mean / count, np.diag(1 / np.square(common)))
        self._normal[:size, :size] += prior
        self._right[:size] += prior @ values.ravel()

    def solve(self) -> NDArray[np.float64]:
        """(tiles + 1, terms). An unknown that nothing fixes comes out as 0."""
        normal = self._normal + 1e-9 * np.eye(len(self._normal))
        return np.asarray(np.linalg.solve(normal, self._right).reshape(-1, self._terms))
