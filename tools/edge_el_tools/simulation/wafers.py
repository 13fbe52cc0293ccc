"""The light of a bare wafer, which follows how long its charge carriers live."""

from __future__ import annotations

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
)


def wafer_light(shape: Shape, multicrystalline: bool, rng: Random) -> Image:
    """About 1, with no metal and no edges."""
    light = 1 + between(rng, 0.008, 0.06) * clouds(shape, rng.uniform(50, 140), rng)
    light += between(rng, 0.002, 0.02) * clouds(shape, rng.uniform(8, 30), rng, between(rng, 1, 4))
    light += between(rng, 0.002, 0.03) * clouds(shape, rng.uniform(1.5, 4), rng)
    if rng.random() < 0.15:  # cloudy patches of poor passivation
        patches = ramp(fractal(shape, rng.uniform(25, 70), rng) - 1.2, 2.5)
        light *= 1 - rng.uniform(0.05, 0.28) * patches
    if rng.random() < 0.25:  # uneven printing shades whole fingers
        light *= 1 + between(rng, 0.004, 0.03) * clouds(shape, 2.5, rng, between(rng, 8, 40))
    if multicrystalline:
        light *= elongated(_cast_silicon(shape, rng), rng)
        if rng.random() < 0.5:
            light *= large_clusters(shape, rng)
    elif rng.random() < 0.15:
        light *= _growth_rings(shape, rng)
    return np.asarray(light, np.float32)


def elongated(grain: Image, rng: Random) -> Image:
    """Grains that grew aslant to the saw's cut are drawn out in one direction."""
    middle = np.array(grain.shape[::-1]) / 2
    turn = cv2.getRotationMatrix2D((0, 0), rng.uniform(0, 180), 1)[:, :2]
    stretch = turn @ np.diag([rng.choice([1, between(rng, 1.2, 3.2)]), 1]) @ turn.T
    matrix = np.column_stack([stretch, middle - stretch @ middle])
    return cv2.warpAffine(
        grain, matrix, grain.shape[::-1], None, cv2.INTER_LINEAR, cv2.BORDER_REFLECT
    )


def large_clusters(shape: Shape, rng: Random) -> Image:
    """The shade of dislocations that fill whole grains, as near an ingot's top.

    They are dark and ragged, and may be centimetres wide, but the cell is sound.
    """
    grains = _grains(shape, between(rng, 7, 26), rng)
    density = 0.7 * rng.standard_normal(grains.max() + 1, np.float32)[grains]
    density += 0.7 * fractal(shape, between(rng, 6, 25), rng)
    density += rng.uniform(0.4, 1.1) * clouds(shape, between(rng, 30, 110), rng)
    clusters = ramp(density - rng.uniform(0.7, 2.2), between(rng, 0.5, 2.5))
    clusters *= np.maximum(1 + rng.uniform(0.15, 0.5) * fractal(shape, 6, rng), 0)
    loss = between(rng, 0.2, 1.1) * blurred(elongated(clusters, rng), between(rng, 0.5, 1.4))
    return np.asarray(1 / (1 + loss), np.float32)


def fractal(shape: Shape, size: float, rng: Random) -> Image:
    """Clouds with detail down to a few pixels, and a deviation near 1."""
    sizes = size / 2.3 ** np.arange(1 + int(np.log(size / 2.2) / np.log(2.3)))
    weights = rng.uniform(0.55, 0.85) ** np.arange(len(sizes))
    layers = (weight * clouds(shape, one, rng) for weight, one in zip(weights, sizes, strict=True))
    return np.asarray(sum(layers) / np.linalg.norm(weights), np.float32)


def _cast_silicon(shape: Shape, rng: Random) -> Image:
    """Carriers are lost at grain boundaries, in clusters of dislocations, and near the crucible."""
    grains = _grains(shape, between(rng, 8, 34), rng)
    qualities = rng.standard_normal((2, grains.max() + 1), np.float32)
    boundaries = cv2.morphologyEx(qualities[0][grains], cv2.MORPH_GRADIENT, np.ones((2, 2)))
    loss = between(rng, 0.04, 0.4) * np.maximum(boundaries - rng.uniform(0, 1.2), 0).clip(0, 1.5)
    loss += between(rng, 0.005, 0.04) * qualities[1][grains]
    # Dislocations multiply within some grains, and spare their neighbours.
    density = fractal(shape, between(rng, 7, 22), rng) + 0.5 * qualities[1][grains]
    density += rng.uniform(0.1, 0.6) * clouds(shape, rng.uniform(35, 90), rng)
    clusters = ramp(density - rng.uniform(1.0, 2.6), rng.uniform(1.2, 3.5))
    loss += rng.uniform(0.3, 1.3) * clusters * (1 + 0.4 * clouds(shape, 2.2, rng))
    loss += between(rng, 0.015, 0.09) * fractal(shape, rng.uniform(4, 12), rng)
    if rng.random() < 0.12:  # iron from the crucible's wall
        place = axes(shape)[rng.integers(2)]
        inwards = place if rng.random() < 0.5 else place.max() - place
        loss += rng.uniform(0.2, 0.9) * np.exp(-inwards / rng.uniform(8, 35))
    # The carriers diffuse, which softens everything.
    return np.asarray(1 / (1 + np.maximum(blurred(loss, between(rng, 0.5, 1.5)), -0.3)))


def _grains(shape: Shape, size: float, rng: Random) -> Image:
    """The number of the grain at each pixel: crooked Voronoi cells."""
    seeds = np.ones(shape, np.uint8)
    seeds.flat[rng.integers(seeds.size, size=max(int(seeds.size / size**2), 2))] = 0
    nearest = cv2.distanceTransformWithLabels(seeds, cv2.DIST_L2, 3)[1].astype(np.float32)
    y, x = (axis + 0.14 * size * fractal(shape, size, rng) for axis in axes(shape))
    crooked = cv2.remap(nearest, x, y, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REFLECT)
    return crooked.astype(np.intp)


def _growth_rings(shape: Shape, rng: Random) -> Image:
    """From the pulling of the ingot, sometimes with a dim core."""
    y, x = axes(shape)
    radius = np.hypot(x - shape[1] / 2, y - shape[1] / 2)
    rings = np.interp(radius, np.linspace(0, shape[1], 40), rng.normal(0, 1, 40))
    core = np.exp(-((radius / (shape[1] * rng.uniform(0.15, 0.4))) ** 2))
    return np.asarray(1 + between(rng, 0.005, 0.05) * rings - rng.uniform(0, 0.2) * core)
