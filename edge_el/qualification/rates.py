"""Rates of mistakes, with exact intervals."""

from __future__ import annotations

import math
from bisect import bisect_left
from typing import Any

import numpy as np

_TAIL = 0.025  # on each side of a 95 % interval
_MAX_PARTS = 10**9


def rate(count: int, of: int) -> dict[str, Any]:
    """`count` in `of` independent parts, with the two-sided 95 % interval of Clopper and Pearson.

    Its upper end is the rate at which so few would be seen 2.5 % of the time, and its lower end
    mirrors that (Biometrika 26:404, 1934). Without parts, the interval is 0 to 1.
    """
    interval = [1 - _upper_end(of - count, of), _upper_end(count, of)]
    return {"count": count, "of": of, "rate": count / of if of else None, "interval": interval}


def more_parts_needed(count: int, of: int, limit: float) -> int | None:
    """How many more, with no further mistake, bring the upper end within `limit`; None if none."""
    if limit >= 1:
        return 0
    if limit <= 0:
        return None
    totals = range(of, _MAX_PARTS)
    more = bisect_left(totals, True, key=lambda n: n > count and _at_most(count, n, limit) <= _TAIL)
    return more if more < len(totals) else None


def _upper_end(count: int, of: int) -> float:
    if count >= of:
        return 1.0
    low, high = 0.0, 1.0
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if _at_most(count, of, middle) > _TAIL else (low, middle)
    return high


def _at_most(count: int, of: int, chance: float) -> float:
    """The binomial probability of up to `count` in `of`, summed from its terms' logarithms."""
    k = np.arange(1, count + 1)
    ratios = np.log((of - k + 1) / k) + math.log(chance / (1 - chance))  # of a term to the last
    logs = of * math.log1p(-chance) + np.concatenate([[0], np.cumsum(ratios)])
    return float(np.exp(logs).sum())
