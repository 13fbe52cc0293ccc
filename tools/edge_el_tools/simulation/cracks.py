"""Cracks, and the pieces that they cut off. Sizes and directions are as in `faults`."""

from __future__ import annotations

from typing import Any

import numpy as np

from edge_el_tools.simulation.fingers import light_behind_cracks
from edge_el_tools.simulation.surface import Fault, Surface
from edge_el_tools.simulation.textures import (
    Image,
    Path,
    Random,
    axes,
    between,
    blob_outline,
    blurred,
    clouds,
    filled,
    stroked,
    wandering_path,
)


def _lines(surface: Surface, paths: list[Path], rng: Random) -> Fault:
    line = stroked(surface.shape, paths, int(rng.choice([1, 1, 1, 2, 2, 3])))
    soft = blurred(line, rng.uniform(0.5, 1.3))
    fading = np.clip(1 + rng.uniform(0, 0.3) * clouds(surface.shape, 14, rng), 0.4, 1.5)
    loss = soft * fading * np.float32(surface.depth(rng, 0.05, 0.7) / max(soft.max(), 1e-3))
    return Fault(np.minimum(loss, 0.95), {"crack": blurred(line, 0.8) > 0.14}, 1.0)


def _crack_path(surface: Surface, rng: Random, start: Any, heading: float, length: float) -> Path:
    # Mono wafers cleave in straight runs; multicrystalline ones break any way.
    if rng.random() < 0.45:
        return wandering_path(start, heading, length, rng, 0.008, rng.uniform(0, 0.12))
    return wandering_path(start, heading, length, rng, rng.uniform(0.01, 0.1), rng.uniform(0, 0.35))


def crack(surface: Surface, rng: Random) -> Fault:
    count = int(rng.choice([1, 1, 1, 2, 3]))
    return _lines(surface, _crack_paths(surface, rng, count, 20 + 60 * surface.faintest), rng)


def severed_fingers(surface: Surface, rng: Random) -> Fault:
    """Cracks that have opened: what they part from every busbar goes dim or dark."""
    paths = _crack_paths(surface, rng, int(rng.integers(1, 6)), 70)
    cracks = _lines(surface, paths, rng)
    # A crack opens unevenly, so some of its fingers still conduct.
    opening = np.exp(rng.uniform(0.2, 1.5) * clouds(surface.shape, between(rng, 4, 60), rng, 8))
    resistance = stroked(surface.shape, paths) * opening * between(rng, 0.15, 10)
    kept = light_behind_cracks(resistance, surface.strips(rng))
    inactive = kept < 0.5
    regions = {"inactive": inactive, "crack": cracks.regions["crack"] & ~inactive}
    return Fault(np.minimum(1 - kept * (1 - cracks.loss), 0.97), regions, 1.0)


def _crack_paths(surface: Surface, rng: Random, count: int, shortest: float) -> list[Path]:
    """`count` cracks, with their branches."""
    paths: list[Path] = []
    for _ in range(count):
        length = between(rng, shortest, 300)
        start, inwards = surface.on_an_edge(rng)
        slant = np.pi / 4 + rng.normal(0, 0.06) if rng.random() < 0.5 else rng.uniform(0, 1.3)
        heading = inwards + rng.choice([-1, 1]) * slant
        if rng.random() < 0.35:
            start = surface.anywhere(rng) - length / 2 * np.array(
                [np.cos(heading), np.sin(heading)]
            )
        paths.append(_crack_path(surface, rng, start, heading, length))
        for _ in range(rng.choice([0, 0, 0, 1, 2, 5])):
            fork = heading + rng.choice([-1, 1]) * rng.uniform(0.3, np.pi / 2)
            root = paths[-1][rng.integers(len(paths[-1]))]
            paths.append(_crack_path(surface, rng, root, fork, length * rng.uniform(0.15, 0.6)))
    return paths


def straight_crack(surface: Surface, rng: Random) -> Fault:
    """Along or across the busbars, where it is easily taken for one of them or for a gap."""
    along = rng.random() < 0.5
    span = surface.shape[0 if along else 1]
    start = surface.anywhere(rng, 0.07)
    if along and len(surface.busbars) > 1:
        pitch = float(np.diff(surface.busbars).mean())
        start[0] = rng.choice(surface.busbars) + rng.choice([-1, 1]) * pitch * rng.uniform(0.2, 0.5)
    start[int(along)] = 0
    heading = along * np.pi / 2 + rng.normal(0, rng.choice([0.01, 0.06]))
    length = span * min(rng.uniform(0.45, 2.0), 1.05)
    bend, jag = rng.uniform(0, (0.02, 0.2)) * (rng.random() < 0.55)
    path = wandering_path(start, heading, length, rng, bend, jag)
    return _lines(surface, [path], rng)


def star_crack(surface: Surface, rng: Random) -> Fault:
    """The small cross that a point load leaves."""
    centre = surface.anywhere(rng, 0.06)
    if rng.random() < 0.4:
        centre[0] = rng.choice(surface.strips(rng))
    size = between(rng, 14 if surface.hides_dots else 5 + 20 * surface.faintest, 30)
    arms = rng.permutation(4)[: rng.choice([3, 4, 4])] * np.pi / 2 + np.pi / 4
    paths = [_crack_path(surface, rng, centre, arm, size * rng.uniform(0.6, 1.3)) for arm in arms]
    return _lines(surface, paths, rng)


def ribbon_crack(surface: Surface, rng: Random) -> Fault:
    """The short slants that soldering leaves at a ribbon, most often at its end."""
    height, paths = surface.shape[0], []
    shortest = (16 if surface.hides_dots else 9) + 25 * surface.faintest
    for _ in range(rng.choice([1, 1, 2, 3])):
        inset = rng.uniform(0.01, 0.07) * max(surface.shape) if rng.random() < 0.7 else None
        y = rng.uniform(0, height) if inset is None else rng.choice([inset, height - inset])
        start, inwards = (rng.choice(surface.strips(rng)), y), np.pi / 2 * np.sign(height / 2 - y)
        for side in rng.permutation([-1, 1])[: rng.choice([1, 2])]:
            heading = inwards + side * rng.normal(np.pi / 4, 0.2)
            paths.append(_crack_path(surface, rng, start, heading, between(rng, shortest, 45)))
    return _lines(surface, paths, rng)


def impact(surface: Surface, rng: Random) -> Fault:
    """Hail or a dropped tool: a crushed, dark core, from which fine cracks run out."""
    centre = surface.anywhere(rng, 0.05)
    if rng.random() < 0.4:
        point, inwards = surface.on_an_edge(rng)
        centre = point + rng.uniform(2, 12) * np.array([np.cos(inwards), np.sin(inwards)])
    radius, count = between(rng, 2.5 + 8 * surface.faintest, 12), int(rng.integers(3, 11))
    headings = 2 * np.pi * (np.arange(count) + rng.uniform(-0.4, 0.4, count) + rng.random()) / count
    reach = radius + between(rng, 5, 50)
    paths = [
        wandering_path(centre, heading, reach * between(rng, 0.6, 1.5), rng, 0.08, 0.15)
        for heading in headings
    ]
    spokes = _lines(surface, paths, rng)
    y, x = axes(surface.shape)
    fading = 0.6 + 0.4 * np.exp(-np.hypot(x - centre[0], y - centre[1]) / reach)
    core = filled(surface.shape, blob_outline(centre, (radius, radius), rng, 2 * count, 0.35))
    crushed = 0.7 * blurred(core, rng.uniform(0.7, 1.6)) + 0.3 * blurred(core, radius)
    kept = (1 - spokes.loss * fading) * (1 - crushed * surface.depth(rng, 0.4, 0.95))
    return Fault(1 - kept, {"crack": spokes.regions["crack"] | (core > 0.5)}, 1.0)


def _cut_off_piece(surface: Surface, rng: Random) -> tuple[Path, Image]:
    """A crack, and the part of the cell that it parts from its busbar."""
    start, inwards = surface.on_an_edge(rng)
    heading = inwards + rng.uniform(-1.2, 1.2)
    path = _crack_path(surface, rng, start, heading, between(rng, 60, 320))
    width = surface.shape[1]
    limits = np.concatenate([[-2, width + 2], surface.strips(rng)])
    if rng.random() < 0.4:  # up to a second crack
        last = _crack_path(surface, rng, path[-1], heading + rng.choice([-2.3, 2.3]), 120)
        outline = np.vstack([path, last])
    else:  # up to the edge or the next busbar, along the fingers
        limit = limits[np.argsort(np.abs(limits - path[:, 0].mean()))[rng.integers(3)]]
        outline = np.vstack([path, (limit, path[-1, 1]), (limit, path[0, 1])])
    return path, filled(surface.shape, outline)


def stepped_crack(surface: Surface, rng: Random) -> Fault:
    """One that still conducts a little: dimmer beyond it, and brighter where the current stops."""
    path, piece = _cut_off_piece(surface, rng)
    line = stroked(surface.shape, [path], 2)
    near = blurred(line, between(rng, 4, 14))
    near /= max(near.max(), 1e-6)
    depth = surface.depth(rng, 0.12, 0.35)
    dimmed = piece * np.maximum(near, rng.choice([0, 0.7]))
    loss = depth * blurred(dimmed - (1 - piece) * near * rng.uniform(0, 0.9), 0.9)
    return Fault(loss, {"crack": line > 0.3}, 1.0)


def broken_piece(surface: Surface, rng: Random) -> Fault:
    path, piece = _cut_off_piece(surface, rng)
    line = _lines(surface, [path], rng)
    streaks = 1 + rng.choice([0, 0.15]) * clouds(surface.shape, 4, rng, 30)
    depth = max(surface.depth(rng, 0.35, 0.97), rng.choice([0, 0.9]))
    loss = np.minimum(blurred(piece, rng.uniform(0.6, 1.6)) * depth * streaks, 0.98)
    regions = {"inactive": piece > 0.5, "crack": line.regions["crack"] & (piece < 0.5)}
    return Fault(np.maximum(loss, line.loss), regions, 1.0)
