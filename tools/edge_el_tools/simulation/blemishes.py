"""What a cell may show without being damaged, and what is easily taken for damage.

Each function gives a shade near 1, to multiply a cell by. Busbars are vertical, and sizes are in
pixels of a cell whose longer side has 256.
"""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from edge_el_tools.simulation.textures import (
    Image,
    Random,
    Shape,
    axes,
    between,
    blurred,
    clouds,
    ramp,
    stroked,
    wandering_path,
)
from edge_el_tools.simulation.wafers import elongated, fractal, large_clusters

# Stated: a blemish that takes this much of the light makes a cell doubtful, but never damaged.
_HARMLESS_LOSS, _MOST_DOUBT = 0.3, 0.3


def any_blemish(shape: Shape, busbars: Image, grainy: bool, rng: Random) -> tuple[Image, float]:
    """A shade, and the probability that someone would call the cell defective for it."""
    shades = [_cloud, _rings, _dim_rim] + [_crucible_edge] * 2 * grainy
    choice = int(rng.integers(len(shades) + (1 < len(busbars) <= 6)))
    shade = shades[choice](shape, rng) if choice < len(shades) else _hot_ribbon(shape, busbars, rng)
    loss = 1 - np.percentile(shade[::4, ::4], 1) / shade.max()
    return shade.astype(np.float32), float(np.clip(loss - _HARMLESS_LOSS, 0, _MOST_DOUBT))


def any_grain(shape: Shape, wafers: Sequence[Image], rng: Random) -> Image:
    """Of cast silicon: that of real `wafers`, if there are any, and drawn dislocations."""
    shade = _real_grain(shape, wafers, rng) if wafers and rng.random() < 0.75 else None
    if shade is None or rng.random() < 0.5:
        drawn = large_clusters(shape, rng) if rng.random() < 0.5 else _dislocations(shape, rng)
        shade = drawn if shade is None else shade * drawn
    return np.asarray(shade, np.float32)


def _real_grain(shape: Shape, wafers: Sequence[Image], rng: Random) -> Image:
    """One to three wafers on top of each other, each at another size, angle and contrast."""
    count, shade = int(rng.integers(1, 4)), np.ones(shape, np.float32)
    for index in rng.integers(len(wafers), size=count):
        middle = np.array(wafers[index].shape[::-1]) * rng.uniform(0.3, 0.7, 2)
        angle = 90 * rng.integers(4) + rng.choice([0, rng.uniform(0, 90)])
        matrix = cv2.getRotationMatrix2D(middle.tolist(), angle, between(rng, 0.7, 2.4))
        grain = cv2.warpAffine(
            wafers[index], matrix, shape[::-1], None, cv2.INTER_CUBIC, cv2.BORDER_REFLECT
        )
        grain = elongated(grain, rng)
        # Dislocations crowd in some parts of a wafer.
        crowding = np.exp(rng.uniform(0, 0.5) * clouds(shape, between(rng, 40, 130), rng))
        shade *= grain.clip(0.05, 1.12) ** (crowding * between(rng, 0.45, 2) / count**0.5)
    return shade


def _dislocations(shape: Shape, rng: Random) -> Image:
    """Many short, curled lines. One alone would be a crack, so they never come alone."""
    heading, scatter = rng.uniform(0, np.pi), rng.choice([0.15, 0.5, 3])
    longest = between(rng, 12, 36)
    loss: Image = np.zeros(shape, np.float32)
    for thickness in (1, 2, 3):
        count = int(between(rng, 25, 220) / thickness**2 * np.prod(shape) / 256**2) + 1
        paths = [
            wandering_path(
                start, rng.normal(heading, scatter), between(rng, 4, longest), rng, scatter / 4, 0.3
            )
            for start in rng.random((count, 2)) * shape[::-1]
        ]
        loss += stroked(shape, paths, thickness)
    loss *= np.exp(0.45 * clouds(shape, 6, rng) + 0.35 * clouds(shape, between(rng, 30, 90), rng))
    loss = blurred(loss, between(rng, 0.8, 1.8)) + rng.uniform(0, 1) * blurred(loss, 5)
    return np.asarray(1 / (1 + between(rng, 0.1, 0.5) * loss))


def _from_edges(shape: Shape, count: int, rng: Random) -> Image:
    """The distance to the nearest of `count` neighbouring edges."""
    y, x = np.broadcast_arrays(*axes(shape))
    edges, first = (x, y, x[:, ::-1], y[::-1]), rng.integers(4)
    return np.asarray(np.minimum.reduce([edges[(first + n) % 4] for n in range(count)]))


def _crucible_edge(shape: Shape, rng: Random) -> Image:
    """Iron from the crucible leaves a ragged dark band on wafers from the ingot's side."""
    reach = between(rng, 8, 50)
    ragged = 1 + rng.uniform(0.1, 0.4) * fractal(shape, between(rng, 12, 50), rng)
    inside = reach * ragged - _from_edges(shape, int(rng.choice([1, 1, 2])), rng)
    band = ramp(inside, reach * rng.uniform(0.4, 1.5)) * (1 + 0.15 * fractal(shape, 8, rng))
    return np.asarray(1 / (1 + between(rng, 0.2, 2.2) * band.clip(0)))


def _dim_rim(shape: Shape, rng: Random) -> Image:
    """Moisture and poor passivation dim a cell smoothly towards some of its edges."""
    inside = _from_edges(shape, int(rng.choice([1, 2, 4, 4])), rng) / between(rng, 6, 40)
    uneven = 1 + 0.25 * clouds(shape, between(rng, 50, 150), rng)
    return np.asarray(1 - rng.uniform(0.1, 0.4) * np.exp(-inside) * uneven)


def _cloud(shape: Shape, rng: Random) -> Image:
    """Poorly fired contacts: soft patches that take no notice of the busbars."""
    y, x = axes(shape)
    left, top = rng.uniform(0.15, 0.85, 2) * shape[::-1]
    near = np.exp(-(np.hypot(x - left, y - top) ** 2) / between(rng, 30, 110) ** 2)
    patches = near * np.exp(0.45 * clouds(shape, between(rng, 25, 70), rng))
    patches *= 1 + rng.choice([0.02, 0.15]) * fractal(shape, 10, rng)
    return np.asarray(1 / (1 + between(rng, 0.15, 1.1) * patches.clip(0) / patches.max()))


def _rings(shape: Shape, rng: Random) -> Image:
    """Oxygen in a pulled ingot, around the middle of the wafer from which the cell was cut."""
    y, x = axes(shape)
    side = max(shape)
    left, top = (rng.choice([side / 2, length - side / 2]) for length in shape[::-1])
    radius = np.hypot(x - left, y - top) + clouds(shape, 120, rng)
    steps = np.arange(1.5 * side)
    profile = sum(
        rng.uniform(0.3, 1) * np.exp(-(((steps - rng.uniform(0.1, 0.6) * side) / width) ** 2))
        for width in (between(rng, 1.5, 9) for _ in range(int(between(rng, 1, 12))))
    )
    return np.asarray(1 / (1 + between(rng, 0.05, 0.4) * np.interp(radius, steps, profile)))


def _hot_ribbon(shape: Shape, busbars: Image, rng: Random) -> Image:
    """One ribbon, or a stretch of it, carries more than its share, and glows."""
    y, x = axes(shape)
    pitch = float(np.diff(busbars).mean())
    near = np.exp(-np.abs(x - rng.choice(busbars)) / (pitch * rng.uniform(0.2, 0.7)))
    stretch = np.exp(-(((y - rng.uniform(0, shape[0])) / between(rng, 20, 500)) ** 2))
    return np.asarray(1 + between(rng, 0.1, 0.6) * near * stretch)
