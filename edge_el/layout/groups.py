"""Statistics of many short lists at once, since a numpy call costs more than such a list."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from edge_el.layout.filters import Array


class Groups:
    """Consecutive runs of the given sizes. An empty one gives 0 for every statistic."""

    def __init__(self, sizes: Sequence[int] | Array) -> None:
        self.sizes = np.asarray(sizes)
        self._each = np.arange(len(self.sizes))
        self.owner = np.repeat(self._each, self.sizes)
        self.place = np.arange(len(self.owner)) - (np.cumsum(self.sizes) - self.sizes)[self.owner]
        members = self.owner == self._each[:, None]
        self._averaging: Array = (members / np.maximum(self.sizes, 1)[:, None]).astype(np.float32)

    def mean(self, values: Array) -> Array:
        """Over the last axis but one, or the only one."""
        result: Array = self._averaging @ values
        return result

    def ordered(self, values: Array) -> Array:
        """(..., groups, longest): each group of the last axis, sorted and padded with infinity."""
        shape = (*values.shape[:-1], len(self.sizes), max(int(self.sizes.max()), 1))
        padded = np.full(shape, np.inf)
        padded[..., self.sizes == 0, :] = 0
        padded[..., self.owner, self.place] = values
        padded.sort()
        return padded

    def at_shares(self, ordered: Array, shares: Sequence[float]) -> Array:
        """(..., groups, shares): the value that so large a share of each group lies below."""
        last = np.maximum(self.sizes - 1, 0)[:, None]
        ranks = np.minimum((self.sizes[:, None] * shares).astype(np.intp), last)
        return ordered[..., self._each[:, None], ranks]

    def mean_of_lowest(self, ordered: Array, parts: int) -> Array:
        """Of the lowest of so many parts of each group."""
        last = self.sizes // parts
        result: Array = np.cumsum(ordered, axis=-1)[self._each, last] / (last + 1)
        return result
