"""Faults drawn into a real or a simulated cell whose busbars are vertical.

Sizes are in pixels of a cell whose longer side has 256.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from edge_el_tools.simulation import cracks
from edge_el_tools.simulation.surface import Fault, Surface, where_lit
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
    ramp,
    stroked,
    wandering_path,
)


def draw_fault(kind: str, surface: Surface, rng: Random) -> Fault | None:
    """One of FAULTS, or None if it fell where nothing would show."""
    return where_lit(FAULTS[kind](surface, rng), surface)


def _black_area(surface: Surface, rng: Random) -> Fault:
    centre, radii = surface.anywhere(rng, 0), [between(rng, 18, 90) for _ in range(2)]
    if rng.random() < 0.35:
        outline = centre + np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * radii
    else:
        outline = blob_outline(centre, radii, rng, int(rng.choice([3, 4, 5, 14])), 0.15)
    piece = filled(surface.shape, outline)
    loss = blurred(piece, between(rng, 0.7, 3)) * surface.depth(rng, 0.65, 0.98)
    return Fault(loss, {"inactive": piece > 0.5}, 1.0)


def _chip(surface: Surface, rng: Random) -> Fault:
    """A lost corner, or a bite out of an edge."""
    height, width = surface.shape
    if rng.random() < 0.6:
        # The corner may be cut by design, and the loss has to reach past that.
        cut = 2 * np.argmax(np.diagonal(surface.pixels) > 0.6 * np.median(surface.pixels[::4, ::4]))
        across, down = cut + between(rng, 9, 70) * rng.uniform(0.6, 1.5, 2)
        heading, length = float(np.arctan2(down, -across)), float(np.hypot(across, down))
        edge = wandering_path((across, -1), heading, length, rng, 0.06, rng.uniform(0, 0.3))
        piece = filled(surface.shape, np.vstack([edge, (-9, edge[-1, 1]), (-9, -9), (across, -9)]))
        piece = np.ascontiguousarray(piece[:: rng.choice([1, -1]), :: rng.choice([1, -1])])
    else:
        radii = between(rng, 9, 28) * rng.uniform(0.7, 1.4, 2)
        centre = surface.on_an_edge(rng)[0]
        outline = blob_outline(centre, radii, rng, int(rng.choice([4, 5, 10])), 0.15)
        piece = filled((height, width), outline)
    loss = blurred(piece, rng.uniform(0.6, 1.4)) * surface.depth(rng, 0.7, 0.98)
    if rng.random() < 0.6:  # the hole glows as the gaps do, and merges with a cut corner
        gap = min(surface.pixels[[0, -1]].min(), 0.45 * np.median(surface.pixels[::4, ::4]))
        loss = np.minimum(loss, np.maximum(1 - gap / np.maximum(surface.pixels, 1e-6), 0))
    return Fault(loss, {"inactive": piece > 0.5}, 1.0)


def _cold_solder(surface: Surface, rng: Random) -> Fault:
    """A ribbon that is not joined leaves its strip of the cell dim, most often at its end."""
    height, _ = surface.shape
    y, x = axes(surface.shape)
    busbars = surface.strips(rng)
    pitch = float(np.diff(busbars).mean())
    first, from_top = int(rng.integers(len(busbars))), rng.random() < 0.5
    count = rng.choice([1, 1, 1, 2, 2, 3, 4]) if len(busbars) > 6 else 1
    chosen = busbars[first : first + count] if rng.random() < 0.7 else rng.choice(busbars, count)
    band: Image = np.zeros(surface.shape, np.float32)
    side_softness, end_softness = pitch * between(rng, 0.12, 0.8), between(rng, 3, 45)
    for centre in chosen:
        end = height * (rng.uniform(0.15, 0.7) if rng.random() < 0.7 else 1.5)
        start = height * rng.uniform(0.1, 0.5) if rng.random() < 0.15 else -height
        along = y if from_top else height - y
        lengthwise = ramp(np.minimum(end + max(start, 0) - along, along - start), end_softness)
        sideways = ramp(pitch * rng.uniform(0.4, 0.6) - np.abs(x - centre), side_softness)
        band += lengthwise * sideways * np.float32(rng.uniform(0.75, 1))
    band = np.minimum(band, 1) * (1 + rng.uniform(0, 0.12) * clouds(surface.shape, 3, rng, 12))
    depth = surface.depth(rng, 0.22, 0.75)
    return Fault(np.minimum(band * depth, 0.95), {"solder": band > 0.45}, min(depth / 0.3, 1.0))


def _loose_outer_ribbon(surface: Surface, rng: Random) -> Fault:
    """A dark band along the first or the last ribbon, which often reaches the cell's edge."""
    busbars = surface.strips(rng)
    pitch = float(np.diff(busbars).mean())
    reach = pitch * rng.uniform(0.25, 0.7)
    left = -pitch if rng.random() < 0.6 else busbars[0] - reach
    sides = np.array([left, busbars[0] + reach])
    if rng.random() < 0.5:
        sides = busbars[0] + busbars[-1] - sides[::-1]
    length = rng.uniform(0.4, 0.9) if rng.random() < 0.4 else 2
    return _dim_strip(surface, sides, length, pitch * between(rng, 0.15, 0.7), rng)


def _dim_block(surface: Surface, rng: Random) -> Fault:
    """Fingers that have come off both of their ribbons leave a block between the two."""
    busbars = surface.strips(rng)
    first = int(rng.integers(len(busbars) - 1))
    sides = busbars[first : first + (rng.choice([2, 2, 3]) if len(busbars) > 6 else 2)][[0, -1]]
    length = max(rng.uniform(0.2, 1.1), 28 / surface.shape[0])
    return _dim_strip(surface, sides, length, between(rng, 1.5, 7), rng)


def _dim_strip(surface: Surface, sides: Image, length: float, soft: float, rng: Random) -> Fault:
    """From x = sides[0] to sides[1], over `length` of the cell's height."""
    y, x = axes(surface.shape)
    height = surface.shape[0]
    middle = height * (0.5 + rng.uniform(-0.6, 0.6) * max(1 - length, 0))
    band = ramp(np.minimum(x - sides[0], sides[1] - x), soft) * ramp(
        length * height / 2 - np.abs(y - middle), between(rng, 2, 25)
    )
    band *= 1 + rng.uniform(0, 0.12) * clouds(surface.shape, 3, rng, 12)
    depth = surface.depth(rng, 0.2, 0.7)
    return Fault(np.minimum(band * depth, 0.95), {"solder": band > 0.45}, min(depth / 0.27, 1.0))


def _broken_fingers(surface: Surface, rng: Random) -> Fault:
    """Streaks across the busbars, darkest at the break."""
    y, x = axes(surface.shape)
    busbars = surface.strips(rng)
    pitch = float(np.diff(busbars).mean())
    loss = np.zeros(surface.shape, np.float32)
    region = np.zeros(surface.shape, bool)
    for _ in range(int(between(rng, 1, 9))):
        reach = pitch * rng.uniform(0.35, 0.9)
        direction = rng.choice([-1, 1])
        along = direction * (x - rng.choice(busbars)) - rng.uniform(1, 0.1 * pitch + 1)
        lengthwise = ramp(along, 2) * np.clip(1.2 - along / reach, 0, 1) ** 0.7
        streak = lengthwise * np.exp(-(((y - surface.anywhere(rng)[1]) / rng.uniform(1, 2.6)) ** 2))
        loss = np.maximum(loss, streak * surface.depth(rng, 0.1, 0.4))
        region |= streak > 0.35
    return Fault(loss.astype(np.float32), {"finger": region}, 0.0)


def _poor_printing(surface: Surface, rng: Random) -> Fault:
    """Dozens of broken fingers. The outer ones have no second busbar, and stay dark to the edge."""
    height, width = surface.shape
    busbars, loss = surface.strips(rng), np.zeros(surface.shape, np.float32)
    limits = np.concatenate([[0], busbars, [width]]).clip(0, width)
    last = len(limits) - 2  # of the lanes between them
    outer_share, depth = rng.choice([0.1, 0.5, 0.9]), surface.depth(rng, 0.12, 0.55)
    crowd, spread = rng.uniform(0, height), between(rng, 0.1, 1) * height
    for _ in range(int(between(rng, 3, 60))):
        lane = rng.choice([0, last]) if rng.random() < outer_share else rng.integers(last + 1)
        left, right = np.sort(limits[lane : lane + 2]).astype(int)
        # From the busbar that fed it, 0, to the lane's other side, 1.
        along = np.linspace(0, 1, right - left)
        along = along[::-1] if lane == 0 or (lane < last and rng.random() < 0.5) else along
        cut = rng.uniform(0.03, 0.6)
        fading = 1 if lane in (0, last) else np.clip(1 - (along - cut) * rng.uniform(1, 3), 0, 1)
        row = int(rng.normal(crowd, spread) % height)
        streak = (along > cut) * fading * rng.uniform(0.5, 1)
        loss[row : row + rng.choice([2, 2, 3, 5]), left:right] = streak
    loss = blurred(loss, rng.uniform(0.7, 1.4))
    return Fault(loss * depth, {"finger": loss > 0.25}, min(50 * depth * float(loss.mean()), 0.3))


def _dragged(
    surface: Surface, rng: Random, lengths: tuple[float, float], bends: tuple[float, float]
) -> Path:
    """The smooth track of something that was dragged over the cell, in any direction."""
    length, heading = between(rng, *lengths), rng.uniform(0, 2 * np.pi)
    path = wandering_path((0, 0), heading, length, rng, between(rng, *bends))
    path += surface.anywhere(rng) - path.mean(axis=0)
    return path


def _scuff(surface: Surface, rng: Random) -> Fault:
    """Something blunt was dragged over the backsheet: a band far wider than a crack."""
    path = _dragged(surface, rng, lengths=(60, 330), bends=(0.005, 0.04))
    band = blurred(stroked(surface.shape, [path], int(between(rng, 5, 15))), rng.uniform(1, 2.5))
    pressure = 1 + 0.2 * clouds(surface.shape, 50, rng) + 0.08 * clouds(surface.shape, 3, rng)
    loss = band * pressure * surface.depth(rng, 0.15, 0.6)
    return Fault(loss.clip(0, 0.9), {"scratch": band > 0.4}, 0.4)


def _shunt(surface: Surface, rng: Random) -> Fault:
    """A leak pulls the voltage down around it, and further along the fingers than across them."""
    y, x = axes(surface.shape)
    left, top = surface.on_an_edge(rng)[0] if rng.random() < 0.45 else surface.anywhere(rng, 0.03)
    radius, depth = between(rng, 4, 18), surface.depth(rng, 0.35, 0.9)
    distance = np.hypot((x - left) / rng.uniform(1, 1.8), y - top) / radius
    dent = np.exp(-(distance ** rng.uniform(1, 2))).astype(np.float32)
    return Fault(dent * depth, {"spot": dent > 0.45}, min(depth * radius / 15, 0.45))


def _scratch(surface: Surface, rng: Random) -> Fault:
    """Smooth curves, often beaded or side by side, where a crack is jagged or dead straight."""
    path = _dragged(surface, rng, lengths=(35, 220), bends=(0.01, 0.09))
    paths = [path] + [
        path[rng.integers(3) :] + rng.normal(0, 5, 2) for _ in range(rng.poisson(0.4))
    ]
    line = stroked(surface.shape, paths, int(rng.choice([1, 1, 2, 2, 3, 4])))
    beads = ramp(clouds(surface.shape, rng.uniform(2.5, 9), rng) + rng.uniform(0.3, 1.2), 2)
    soft = blurred(line * beads, rng.uniform(0.7, 1.8))
    depth = surface.depth(rng, 0.12, 0.65)
    loss = soft * np.float32(depth / max(soft.max(), 1e-3))
    return Fault(loss, {"scratch": blurred(line, 1.0) > 0.14}, min(depth / 0.25, 1.0))


def _spots(surface: Surface, rng: Random) -> Fault:
    """Dark dots such as shunts leave: deeper than the grain and the harmless marks around them."""
    y, x = axes(surface.shape)
    loss = np.zeros(surface.shape, np.float32)
    region = np.zeros(surface.shape, bool)
    for _ in range(int(between(rng, 1, 6))):
        (left, top), radius = surface.anywhere(rng, 0.03), between(rng, 1.5, 3.6)
        dot = np.exp(-(((x - left) / radius) ** 2)) * np.exp(-(((y - top) / radius) ** 2))
        loss = np.maximum(loss, dot * surface.depth(rng, 0.25 + surface.faintest, 0.7))
        region |= dot > 0.3
    return Fault(loss.astype(np.float32), {"spot": region}, 0.0)


def _object(surface: Surface, rng: Random) -> Fault:
    """Something opaque on the cell: a splinter, a drop of solder or a clipping of ribbon."""
    centre = surface.anywhere(rng, 0.06)
    if rng.random() < 0.3:
        path = wandering_path(centre, rng.uniform(0, 7), between(rng, 12, 55), rng, 0.15)
        body = stroked(surface.shape, [path], int(rng.integers(2, 6)))
    else:
        radii = between(rng, 4 + 5 * surface.faintest, 14) * rng.uniform(0.7, 1.5, 2)
        outline = blob_outline(centre, radii, rng, int(rng.choice([3, 4, 5, 12])), 0.18)
        body = filled(surface.shape, outline)
    loss = blurred(body, rng.uniform(0.5, 1.5)) * surface.depth(rng, 0.55, 0.95)
    return Fault(loss, {"spot": body > 0.4}, 1.0)


FAULTS: dict[str, Callable[[Surface, Random], Fault]] = {
    "crack": cracks.crack,
    "straight_crack": cracks.straight_crack,
    "stepped_crack": cracks.stepped_crack,
    "star_crack": cracks.star_crack,
    "ribbon_crack": cracks.ribbon_crack,
    "impact": cracks.impact,
    "severed_fingers": cracks.severed_fingers,
    "broken_piece": cracks.broken_piece,
    "black_area": _black_area,
    "chip": _chip,
    "cold_solder": _cold_solder,
    "loose_outer_ribbon": _loose_outer_ribbon,
    "dim_block": _dim_block,
    "scratch": _scratch,
    "object": _object,
    "broken_fingers": _broken_fingers,
    "poor_printing": _poor_printing,
    "spots": _spots,
    "shunt": _shunt,
    "scuff": _scuff,
}
