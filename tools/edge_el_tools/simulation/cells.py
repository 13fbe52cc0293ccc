"""Sound cells of the designs that labelled data lacks. Nothing here comes from a data set.

Busbars are vertical. A cell is cropped to the middle of its gaps, and is about 1 where it is lit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edge_el_tools.simulation.fingers import current_spreading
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
)
from edge_el_tools.simulation.wafers import wafer_light

DESIGNS = ("multi_busbar", "back_contact", "ribbon")
_DESIGN_SHARES = (0.47, 0.18, 0.35)


@dataclass(frozen=True, eq=False)
class CellDesign:
    """What the cells of one module share: their metal and their outline."""

    pattern: Image  # the share of the wafer's light that leaves each pixel
    busbars: Image  # the x of each
    multicrystalline: bool

    def cell(self, rng: Random) -> Image:
        shape = self.pattern.shape
        light = wafer_light(shape, self.multicrystalline, rng) * _joints(shape, self.busbars, rng)
        return np.asarray(self.pattern * light, np.float32)


def cell_design(rng: Random, kind: str | None = None, width: int = 256) -> CellDesign:
    """`kind` is one of DESIGNS; by default, any."""
    kind = kind or str(rng.choice(DESIGNS, p=_DESIGN_SHARES))
    cut_shares = (0.1, 0.75, 0.15) if kind == "multi_busbar" else (0.72, 0.25, 0.03)
    shape = (int(width / rng.choice([1, 2, 3], p=cut_shares)), width)
    multicrystalline = kind != "back_contact" and rng.random() < (0.6 if kind == "ribbon" else 0.1)
    inside = _depth_inside_wafer(shape, rng, kind == "back_contact", multicrystalline)
    if kind == "back_contact":
        busbars, metal = np.empty(0, np.float32), _back_contacts(inside, rng)
    else:
        many = kind == "multi_busbar"
        count = int(rng.choice([9, 9, 9, 10, 10, 11, 12, 16, 18]) if many else rng.integers(2, 7))
        busbars, metal = with_busbars(shape, count, rng)
    rim = 1 - rng.uniform(0, 0.5) * np.exp(-np.maximum(inside, 0) / between(rng, 1, 14))
    gap = between(rng, 0.03, 0.6)
    pattern = gap + ramp(inside, between(rng, 1, 5)) * (metal * rim * _handling(shape, rng) - gap)
    sharp = rng.random() < 0.4  # or else softened by the glass and the light that leaks under metal
    pattern = pattern if sharp else blurred(pattern, between(rng, 0.5, 1.6))
    return CellDesign(pattern.astype(np.float32), busbars, multicrystalline)


def with_busbars(shape: Shape, count: int, rng: Random) -> tuple[Image, Image]:
    """The x of each busbar, and their shade: solid, dashed or with solder pads, in a glow."""
    height, width = shape
    y, x = axes(shape)
    pitch = width / count * rng.uniform(0.93, 1.0)
    centres = width / 2 + pitch * (np.arange(count) - (count - 1) / 2) + rng.normal(0, 0.25, count)
    nearest = np.abs(x - centres[:, None]).argmin(axis=0)
    # Wires are laid a little askew, each in its own way.
    slopes = rng.normal(0, rng.choice([0, 0.003, 0.007]), count)[nearest]
    distance = np.abs(x - centres[nearest] - slopes * (y - height / 2)).astype(np.float32)
    half_width = width * (between(rng, 0.001, 0.005) if count > 6 else between(rng, 0.002, 0.011))
    margin = rng.uniform(0.04, 0.16) * height
    pad_rows = np.linspace(margin, height - margin, int(rng.integers(3, 8 + 6 * height // width)))
    pad_sizes = np.full(len(pad_rows), between(rng, 0.8, 3 if count > 6 else 9))
    pad_sizes[[0, -1]] *= rng.uniform(1, 2)
    on_pad = ramp((pad_sizes - np.abs(y - pad_rows)).max(axis=1, keepdims=True), 1.5)
    widths = half_width + on_pad * rng.choice([0, 0.5, 1, 1.7])
    beyond_pads = np.abs(y - height / 2) - (height / 2 - margin)
    if count > 6 and rng.random() < 0.3:  # the ends fork
        distance = np.abs(distance - np.clip(beyond_pads, 0, 4) * rng.uniform(0.2, 0.6))
    reach = ramp(margin * rng.uniform(0, 2.5) - beyond_pads, 2)
    bars = ramp(widths - distance + 0.2, rng.uniform(1, 2.5)) * reach
    depth = rng.uniform(0.1, 0.75) * (1 + on_pad * rng.uniform(0, 0.6))
    # Joints differ a little in every sound cell.
    strengths = np.interp(x, centres, rng.normal(1, rng.uniform(0, 0.025), count))
    glow = current_spreading(distance, pitch / 2, between(rng, 0.01, 0.25 if count > 6 else 0.5))
    shade = strengths * glow * (1 - np.minimum(depth, 0.9) * bars)
    return centres.astype(np.float32), shade.astype(np.float32)


def _joints(shape: Shape, busbars: Image, rng: Random) -> Image:
    """Sound solder joints still differ, so some stretches of a ribbon glow more than others."""
    if not 1 < len(busbars) <= 6 or rng.random() < 0.5:
        return np.ones(shape, np.float32)
    pitch = float(np.diff(busbars).mean())
    distance = np.abs(axes(shape)[1] - busbars[:, None]).min(axis=0)
    near = np.exp(-distance / (pitch * rng.uniform(0.15, 0.5)))
    return np.asarray(
        1 + between(rng, 0.02, 0.13) * near * clouds(shape, between(rng, 18, 70), rng)
    )


def _depth_inside_wafer(shape: Shape, rng: Random, back_contact: bool, square: bool) -> Image:
    """Pixels from the wafer's edge, negative in the gaps and the cut corners."""
    height, width = shape
    y, x = axes(shape)
    gaps = between(rng, 0.5, 5) * rng.uniform(0.6, 1.4, 4)
    from_side = np.minimum(x - gaps[0], width - 1 - x - gaps[1])
    from_top, from_bottom = y - gaps[2], height - 1 - y - gaps[3]
    from_end = np.minimum(from_top, from_bottom)
    cut = width * (rng.uniform(0.04, 0.17) if back_contact else between(rng, 0.008, 0.1))
    # A cut cell has cut corners along its one original edge only.
    from_cut_end = from_end if height == width or rng.random() < 0.15 else from_top
    from_corner = (from_side + from_cut_end - (2 if square else cut)) / np.float32(np.sqrt(2))
    inside = np.minimum(np.minimum(from_side, from_end), from_corner).astype(np.float32)
    # Older wafers have ground, round corners.
    return blurred(inside, rng.uniform(2, 6)) if not square and rng.random() < 0.3 else inside


def _back_contacts(inside: Image, rng: Random) -> Image:
    """No metal in front, but the pads behind show as dark notches, and their leads as lines."""
    height, width = inside.shape
    y, x = axes(inside.shape)
    count = int(rng.choice([3, 3, 3, 4, 6]))
    pads = width * (0.5 + (np.arange(count) - (count - 1) / 2) * rng.uniform(0.85, 1.05) / count)
    from_pad = np.abs(x - pads[:, None]).min(axis=0, keepdims=True)
    from_end = np.minimum(y, height - 1 - y)
    size = rng.uniform(4, 13), rng.uniform(6, 17)
    notch = np.minimum(size[0] - from_pad - rng.uniform(0, 0.5) * from_end, size[1] - from_end)
    shade = 1 - rng.uniform(0.4, 0.95) * ramp(notch, rng.uniform(1.5, 4))
    lanes = np.cos(2 * np.pi * from_pad / (pads[1] - pads[0]))
    shade = shade * (1 + rng.uniform(-0.07, 0.07) * lanes)
    if rng.random() < 0.75:
        shade *= 1 - rng.uniform(0.1, 0.55) * _rim_lines(inside, rng)
    return np.asarray(shade, np.float32)


def _rim_lines(inside: Image, rng: Random) -> Image:
    """Thin lines or arcs that follow the cut corners, alike in two or in all four of them."""
    height, width = inside.shape
    corner = int(np.argmax(np.diagonal(inside) > 0)) * 2
    along = np.linspace(0, 1, 9)[:, None]
    paths = []
    for offset in np.cumsum(rng.uniform(4, 13, rng.choice([1, 1, 2]))):
        reach, lean = corner + offset, between(rng, 0.8, 1.9)
        inset = rng.uniform(2, 9)
        path = (1 - along) * (inset, reach) + along * (reach * lean, inset)
        paths.append(path + rng.uniform(-0.45, 0.2) * offset * 4 * along * (1 - along))
    lines = stroked(inside.shape, paths, int(rng.choice([1, 1, 2])))
    lines = np.maximum(lines, lines[:, ::-1])
    if height == width and rng.random() < 0.7:
        lines = np.maximum(lines, lines[::-1])
    if rng.random() < 0.3:  # and one all around
        lines = np.maximum(lines, ramp(0.6 - np.abs(inside - rng.uniform(3, 9)), 1.2) * 0.7)
    return blurred(lines, rng.uniform(0.5, 1.1))


def _handling(shape: Shape, rng: Random) -> Image:
    """Harmless traces of the making: resolved fingers, the marks of pins, belts and suckers."""
    height, width = shape
    y, x = axes(shape)
    shade = np.ones(shape, np.float32)
    if rng.random() < 0.3:
        shade *= 1 + between(rng, 0.005, 0.05) * np.sin(y * rng.uniform(1.2, 3.1) + 0.01 * x)
    from_middle = np.abs(x - width / 2)
    if rng.random() < 0.2:
        belt = np.exp(-(((from_middle - rng.uniform(0.15, 0.35) * width) / rng.uniform(3, 9)) ** 2))
        shade *= 1 - rng.uniform(0.02, 0.08) * belt * (1 + 0.6 * clouds(shape, 4, rng))
    if rng.random() < 0.08:  # the mesh of the firing furnace's belt
        wave = np.sin(y / rng.uniform(1.2, 3) + rng.uniform(1, 4) * np.sin(x / rng.uniform(4, 9)))
        shade *= 1 - rng.uniform(0.02, 0.1) * ramp(wave - 0.5, 1) * ramp(clouds(shape, 70, rng), 2)
    if rng.random() < 0.12:
        centre = rng.uniform(0, 0.3) * width, rng.uniform(0.2, 0.8) * height
        ring = np.hypot(from_middle - centre[0], y - centre[1]) - rng.uniform(8, 25)
        shade *= 1 - rng.uniform(0.02, 0.07) * np.exp(-((ring / rng.uniform(2, 5)) ** 2))
    if rng.random() < 0.25:
        pin = np.hypot(from_middle - rng.uniform(0.15, 0.5) * width, y - rng.uniform(1, 6))
        shade *= 1 - rng.uniform(0.1, 0.4) * np.exp(-((pin / rng.uniform(2, 5)) ** 2))
    return shade * harmless_marks(shape, rng)


def harmless_marks(shape: Shape, rng: Random) -> Image:
    """The shade of small marks that are no defects, though each looks like a spot by itself."""
    shade = np.ones(shape, np.float32)
    for chance, marks, depths in (
        (0.2, _belt_marks, (0.07, 0.35)),
        (0.25, _alignment_marks, (0.15, 0.65)),
        (0.15, _specks, (0.06, 0.25)),
    ):
        if rng.random() < chance:
            drawn = blurred(marks(shape, rng), between(rng, 0.6, 1.8))
            shade *= 1 - between(rng, *depths) * drawn / max(float(drawn.max()), 1e-3)
    return shade


def _belt_marks(shape: Shape, rng: Random) -> Image:
    """Where the cell lay on the furnace's belt: dots or dashes at one pitch, in tracks."""
    turned = rng.random() < 0.5
    length, across = shape[::-1] if turned else shape
    pitch = between(rng, 7, 40)
    if rng.random() < 0.6:
        tracks = across * (0.5 + rng.uniform(0.12, 0.47) * np.array([-1, 1]))
    else:  # the whole mesh
        tracks = np.arange(rng.uniform(0, pitch), across, max(pitch * rng.uniform(0.8, 2), 12))
    dash, stagger = rng.normal(0, rng.choice([0.3, 2]), 2), rng.choice([0, 0.5])
    dashes = [
        np.array([-dash, dash]) + rng.normal((x, y), 0.5)
        for index, x in enumerate(tracks)
        for y in np.arange(pitch * (0.3 + stagger * (index % 2)), length, pitch)
    ]
    marks = stroked((length, across), dashes, int(rng.integers(1, 5)))
    marks *= ramp(clouds(marks.shape, between(rng, 15, 90), rng) + rng.uniform(0, 1.5), 2.5)
    return marks.T if turned else marks


def _alignment_marks(shape: Shape, rng: Random) -> Image:
    """The printer's dots or upright crosses, mirrored about the cell's middle."""
    height, width = shape
    first = rng.uniform(0.04, 0.35, 2) * (width, height)
    arms = np.eye(2) * (rng.uniform(1.5, 3) if rng.random() < 0.3 else 0.3)
    thickness = 1 if arms.max() > 1 else int(rng.integers(2, 5))
    marks = stroked(shape, [np.array([first - arm, first + arm]) for arm in arms], thickness)
    marks = np.maximum(marks, marks[:, ::-1])
    return np.maximum(marks, marks[::-1]) if height == width or rng.random() < 0.5 else marks


def _specks(shape: Shape, rng: Random) -> Image:
    """The fine, even peppering of some wafers and coatings."""
    return ramp(clouds(shape, between(rng, 2, 5), rng) - rng.uniform(1.9, 2.7), 1)
