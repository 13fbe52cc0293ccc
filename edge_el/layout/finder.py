"""From a frame to one grid for each module in it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.layout.grid import Grid


def find_grids(pixels: NDArray[Any], shape: tuple[int, int] | None = None) -> list[Grid]:
    step = max(max(pixels.shape) // 800, 1)
    small = pixels[::step, ::step].astype(np.float32)
    low, high = np.percentile(small, [1, 95])
    y, x = np.nonzero(small > low + 0.4 * (high - low))
    if high <= low or len(x) < 256:
        return []
    ends = [np.argmin(x + y), np.argmax(x - y), np.argmax(x + y), np.argmin(x - y)]
    quad = np.stack([x[ends], y[ends]], axis=1) + np.array([(0, 0), (1, 0), (1, 1), (0, 1)])

    def place(u: NDArray[Any], v: NDArray[Any]) -> NDArray[Any]:
        u, v = u[None, :, None], v[:, None, None]
        return (quad[0] * (1 - u) + quad[1] * u) * (1 - v) + (quad[3] * (1 - u) + quad[2] * u) * v

    if shape is None:
        along = (np.arange(512) + 0.5) / 512
        at = place(along, along).astype(int)
        upright = small[at[..., 1], at[..., 0]]
        spectra = [np.abs(np.fft.rfft(np.diff(upright.mean(axis=k)))) for k in (1, 0)]
        rows, cols = (
            max(range(4, 25), key=lambda n: (s[n:160:n] - s[:160].mean()).sum())
            for s in spectra
        )
        shape = rows, cols
    nodes = place(np.linspace(0, 1, shape[1] + 1), np.linspace(0, 1, shape[0] + 1)) * step
    corners = [nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]]
    return [Grid(np.stack(corners, axis=2))]
