"""Statistics of many short lists at once, since a numpy call costs more than such a list."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from edge_el.layout.filters import Array


class Ragged:
    """Describes lists of the given sizes whose items lie end to end in one array.

    For sizes [2, 3], `owner` is [0, 0, 1, 1, 1] and `place` is [0, 1, 0, 1, 2]. An empty list gives
    0 for every statistic.
    """

    def __init__(self, sizes: Sequence[int] | Array) -> None:
        self.sizes = np.asarray(sizes)
        self._lists = np.arange(len(self.sizes))
        self.owner = np.repeat(self._lists, self.sizes)
        self.place = np.arange(len(self.owner)) - (np.cumsum(self.sizes) - self.sizes)[self.owner]
        members = self.owner == self._lists[:, None]
        self._averaging: Array = (members / np.maximum(self.sizes, 1)[:, None]).astype(np.float32)

    def mean(self, values: Array) -> Array:
        """(items,) to (lists,), or (..., items, n) to (..., lists, n)."""
        result: Array = self._averaging @ values
        return result

    def sorted(self, values: Array) -> Array:
        """(..., items) to (..., lists, longest): each list sorted, and padded with infinity."""
        shape = (*values.shape[:-1], len(self.sizes), max(int(self.sizes.max()), 1))
        padded = np.full(shape, np.inf)
        padded[..., self.sizes == 0, :] = 0
        padded[..., self.owner, self.place] = values
        padded.sort()
        return padded

    def quantiles(self, ordered: Array, shares: Sequence[float]) -> Array:
        """(..., lists, shares), from the result of `sorted`. They are not interpolated."""
        last = np.maximum(self.sizes - 1, 0)[:, None]
        ranks = np.minimum((self.sizes[:, None] * shares).astype(np.intp), last)
        return ordered[..., self._lists[:, None], ranks]

    def mean_of_lowest(self, ordered: Array, parts: int) -> Array:
        """(lists,), from the result of `sorted`: with 3 parts, the mean of the lowest third."""
        last = self.sizes // parts
        result: Array = np.cumsum(ordered, axis=-1)[self._lists, last] / (last + 1)
        return result
