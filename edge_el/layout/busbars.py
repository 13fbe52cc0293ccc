"""Count the busbars in the pattern of one cell."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from edge_el.layout.filters import Array, dilate, quantile, sample, spans

_SAMPLES = 240
_MAX_BUSBARS = 20
_EDGE_MARGINS = (0.4, 0.45, 0.5, 0.55, 0.6, 0.67, 0.75, 0.83, 0.91, 1.0)  # in busbar spacings
_MIN_SPACING = 2.4  # pixels


class Comb(NamedTuple):
    busbars: int
    fit: float  # its correlation with the pattern
    stray: float  # 0 to 1: how far some line stands above what the comb explains


def fit_comb(pattern: Array) -> Comb:
    """The evenly spaced lines that fit best between the gaps."""
    inner = sample(pattern, (np.arange(_SAMPLES) + 0.5) * len(pattern) / _SAMPLES)
    level = (inner - inner.mean()).astype(np.float32)
    counts, combs = _combs()
    fits = combs @ level / (np.linalg.norm(level) + 1e-9)
    fits[counts * _MIN_SPACING > len(pattern)] = 0
    best = int(fits.argmax())
    teeth = combs[best] > 0.3 * combs[best].max()
    heights = inner - quantile(inner, 0.3)
    usual = quantile(np.maximum.reduceat(heights * teeth, spans(teeth)[:, 0]), 0.4)
    unexplained = (heights - usual * dilate(teeth, 4))[_SAMPLES // 8 : -_SAMPLES // 8]
    stray = max(float(unexplained.max() / (heights.max() + 1e-9)), 0.0)
    return Comb(int(counts[best]), float(fits[best]), stray)


@cache
def _combs() -> tuple[Array, Array]:
    place = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    count, margin, width = (
        values.reshape(-1, 1)
        for values in np.meshgrid(np.arange(1, _MAX_BUSBARS + 1), _EDGE_MARGINS, (0.01, 0.025))
    )
    spacing = 1 / (count - 1 + 2 * margin)
    slices = place / spacing - margin
    distance = (slices - np.clip(np.rint(slices), 0, count - 1)) * spacing
    combs = np.exp(-0.5 * (distance / np.minimum(width, spacing / 4)) ** 2)
    combs -= combs.mean(axis=1, keepdims=True)
    combs /= np.linalg.norm(combs, axis=1, keepdims=True)
    return count.ravel(), combs.astype(np.float32)
