"""Faults drawn into a real or a simulated cell whose busbars are vertical.

Sizes are in pixels of a cell whose longer side has 256.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el_tools.simulation.fingers import light_behind_cracks
from edge_el_tools.simulation.textures import (
    Image,
    Path,
    Random,
    Shape,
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

_LIT = 0.4  # of the cell's median; nothing shows on what is darker
_MIN_DAMAGE_PIXELS = 24


@dataclass(frozen=True, eq=False)
class Surface:
    """What a fault is drawn on."""

    pixels: Image
    busbars: Image  # the x of each
    faintest: float = 0.12  # the least share of light lost that would still show on it
    hides_dots: bool = False  # among its grain, or for want of pixels

    @property
    def shape(self) -> Shape:
        return self.pixels.shape

    def anywhere(self, rng: Random, margin: float = 0.1) -> Path:
        return np.asarray(rng.uniform(margin, 1 - margin, 2) * self.shape[::-1])

    def depth(self, rng: Random, low: float, high: float) -> float:
        low = min(max(low, self.faintest), 0.9)
        return between(rng, low, min(max(high, 1.3 * low), 0.98))

    def strips(self, rng: Random) -> Image:
        """The busbars, or where they might run in a cell that shows none."""
        if len(self.busbars) > 1:
            return self.busbars
        count = rng.integers(3, 10)
        return np.asarray((np.arange(count) + 0.5) * self.shape[1] / count)


@dataclass(frozen=True, eq=False)
class Fault:
    loss: Image  # the share of the light that each pixel loses; negative where it gains
    regions: dict[str, NDArray[np.bool_]]  # by the kind of map
    severity: float  # 1 is plain damage, and 0 a cosmetic mark
    unsure: NDArray[np.bool_] | None = None  # changed, but of no kind


def draw_fault(kind: str, surface: Surface, rng: Random) -> Fault | None:
    """One of FAULTS, or None if it fell where nothing would show."""
    return where_lit(FAULTS[kind](surface, rng), surface)


def where_lit(fault: Fault, surface: Surface) -> Fault | None:
    lit = blurred(surface.pixels, 1.5) > _LIT * np.median(surface.pixels[::4, ::4])
    regions = {name: region & lit for name, region in fault.regions.items()}
    shown = sum(int(region.sum()) for region in regions.values())
    if shown < (_MIN_DAMAGE_PIXELS if fault.severity >= 0.5 else 1):
        return None
    return replace(fault, regions=regions)


def _lines(surface: Surface, paths: list[Path], rng: Random, kind: str = "crack") -> Fault:
    line = stroked(surface.shape, paths, int(rng.choice([1, 1, 1, 2, 2, 3])))
    soft = blurred(line, rng.uniform(0.5, 1.3))
    fading = np.clip(1 + rng.uniform(0, 0.3) * clouds(surface.shape, 14, rng), 0.4, 1.5)
    loss = soft * fading * np.float32(surface.depth(rng, 0.08, 0.7) / max(soft.max(), 1e-3))
    return Fault(np.minimum(loss, 0.95), {kind: blurred(line, 0.8) > 0.14}, 1.0)


def _crack_path(surface: Surface, rng: Random, start: Any, heading: float, length: float) -> Path:
    # Mono wafers cleave in straight runs; multicrystalline ones break any way.
    if rng.random() < 0.45:
        return wandering_path(start, heading, length, rng, 0.008, rng.uniform(0, 0.12))
    return wandering_path(start, heading, length, rng, rng.uniform(0.01, 0.1), rng.uniform(0, 0.35))


def _from_an_edge(surface: Surface, rng: Random) -> tuple[Path, float]:
    """A point on the cell's edge, often at a busbar's end, and the direction inwards."""
    height, width = surface.shape
    side, along = int(rng.integers(4)), rng.uniform(0.04, 0.96)
    x = rng.choice(surface.strips(rng)) if rng.random() < 0.5 else along * width
    point = [(0, along * height), (x, 0), (width, along * height), (x, height)][side]
    return np.array(point, float), side * np.pi / 2


def _crack(surface: Surface, rng: Random) -> Fault:
    count = int(rng.choice([1, 1, 1, 2, 3]))
    return _lines(surface, _crack_paths(surface, rng, count, 20 + 60 * surface.faintest), rng)


def _severed_fingers(surface: Surface, rng: Random) -> Fault:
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
        start, inwards = _from_an_edge(surface, rng)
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


def _straight_crack(surface: Surface, rng: Random) -> Fault:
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


def _star_crack(surface: Surface, rng: Random) -> Fault:
    """The small cross that a point load leaves."""
    centre = surface.anywhere(rng, 0.06)
    if rng.random() < 0.4:
        centre[0] = rng.choice(surface.strips(rng))
    size = between(rng, 14 if surface.hides_dots else 5 + 20 * surface.faintest, 30)
    arms = rng.permutation(4)[: rng.choice([3, 4, 4])] * np.pi / 2 + np.pi / 4
    paths = [_crack_path(surface, rng, centre, arm, size * rng.uniform(0.6, 1.3)) for arm in arms]
    return _lines(surface, paths, rng)


def _cut_off_piece(surface: Surface, rng: Random) -> tuple[Path, Image]:
    """A crack, and the part of the cell that it parts from its busbar."""
    start, inwards = _from_an_edge(surface, rng)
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


def _stepped_crack(surface: Surface, rng: Random) -> Fault:
    """One that still conducts a little: dimmer beyond it, and brighter where the current stops."""
    path, piece = _cut_off_piece(surface, rng)
    line = stroked(surface.shape, [path], 2)
    near = blurred(line, between(rng, 4, 14))
    near /= max(near.max(), 1e-6)
    depth = surface.depth(rng, 0.12, 0.35)
    dimmed = piece * np.maximum(near, rng.choice([0, 0.7]))
    loss = depth * blurred(dimmed - (1 - piece) * near * rng.uniform(0, 0.9), 0.9)
    return Fault(loss, {"crack": line > 0.3}, 1.0)


def _broken_piece(surface: Surface, rng: Random) -> Fault:
    path, piece = _cut_off_piece(surface, rng)
    crack = _lines(surface, [path], rng)
    streaks = 1 + rng.choice([0, 0.15]) * clouds(surface.shape, 4, rng, 30)
    depth = max(surface.depth(rng, 0.35, 0.97), rng.choice([0, 0.9]))
    loss = np.minimum(blurred(piece, rng.uniform(0.6, 1.6)) * depth * streaks, 0.98)
    regions = {"inactive": piece > 0.5, "crack": crack.regions["crack"] & (piece < 0.5)}
    return Fault(np.maximum(loss, crack.loss), regions, 1.0)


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
        centre = _from_an_edge(surface, rng)[0]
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


def _scratch(surface: Surface, rng: Random) -> Fault:
    """Smooth curves, often beaded or side by side, where a crack is jagged or dead straight."""
    length, heading = between(rng, 35, 220), rng.uniform(0, 2 * np.pi)
    path = wandering_path((0, 0), heading, length, rng, between(rng, 0.01, 0.09))
    path += surface.anywhere(rng) - path.mean(axis=0)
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
    "crack": _crack,
    "straight_crack": _straight_crack,
    "stepped_crack": _stepped_crack,
    "star_crack": _star_crack,
    "severed_fingers": _severed_fingers,
    "broken_piece": _broken_piece,
    "black_area": _black_area,
    "chip": _chip,
    "cold_solder": _cold_solder,
    "loose_outer_ribbon": _loose_outer_ribbon,
    "dim_block": _dim_block,
    "scratch": _scratch,
    "object": _object,
    "broken_fingers": _broken_fingers,
    "spots": _spots,
}
