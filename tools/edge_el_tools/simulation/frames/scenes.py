"""Simulated camera frames of modules. A seed fixes everything in one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from edge_el_tools.simulation.frames.chuck import cell_on_chuck
from edge_el_tools.simulation.frames.glow import tone_mapped, with_glare, with_white_backsheet
from edge_el_tools.simulation.frames.modules import Module, RealCells, random_module
from edge_el_tools.simulation.textures import Image, between

CHUCK = "cell on a chuck"
DIM_SECOND = "dim second module"  # a view that is drawn only when asked for
_KINDS = {
    "full cells": 0.32,
    "half-cut": 0.19,
    "third-cut": 0.02,
    "back-contact": 0.06,
    "strip": 0.06,
    "string": 0.05,
    "short strip": 0.04,
    "narrow cells": 0.05,
    "minimodule": 0.08,
    "one cell": 0.06,
    CHUCK: 0.07,
}
_VIEWS = {"no margin": 0.17, "turned": 0.4, "perspective": 0.2, "small": 0.08, "neighbours": 0.08}
_VIEWS["two modules"] = 1 - sum(_VIEWS.values())
_MAX_FRAME_SIDE = 3200
FIRST_TEST_SEED = 300_000  # lower seeds are for fitting and development


@dataclass(frozen=True, eq=False)
class Scene:
    pixels: Image
    corners: list[Image]  # for each module, (rows, cols, 4, 2) as it lies in the frame
    busbars: int | None
    busbar_direction: str
    traits: frozenset[str]


def random_scene(
    seed: int,
    real_cells: RealCells | None = None,
    kind: str | None = None,
    view: str | None = None,
    glow: bool = False,
) -> Scene:
    """Nothing in it comes from a data set, unless `real_cells` is given.

    By default it shows any common `kind` of module in any `view`. `glow` adds strong scattered
    light, and to most such frames a tone curve.
    """
    rng, glow_rng = np.random.default_rng(seed), np.random.default_rng([seed, 4])
    kind = kind or str(rng.choice(list(_KINDS), p=list(_KINDS.values())))
    module = cell_on_chuck(rng) if kind == CHUCK else random_module(rng, kind, real_cells)
    if glow and kind != CHUCK and glow_rng.random() < 0.6:
        module = with_white_backsheet(module, glow_rng)
    view = view or str(rng.choice(list(_VIEWS), p=list(_VIEWS.values())))
    if kind == CHUCK and view != "no margin":
        view = "close up"
    if kind == "short strip" and rng.random() < 0.4:
        view = "no margin"
    if view in ("neighbours", "two modules") and len(module.corners) < 4:
        view = "turned"
    traits = {view, *module.traits}
    image, corners = _arrange(rng, module, view)
    portrait = rng.random() < 0.35
    if portrait:
        image = np.ascontiguousarray(image.T)
        corners = [grid.transpose(1, 0, 2, 3)[:, :, [0, 3, 2, 1], ::-1] for grid in corners]
    room = glow_rng.uniform(1, 3) if glow and view in ("turned", "perspective") else 1
    image, corners = _project(rng, image, corners, view, module.cell_side * room)
    if view != "no margin" and rng.random() < 0.3:
        traits.add("barrel")
        image, corners = _barrel(image, corners, rng.uniform(0.01, 0.07))
    if view in ("turned", "small", "perspective") and rng.random() < 0.25:
        traits.add("mount")
        _add_mount(rng, image, corners[0], module.cell_side)
    if glow:
        traits.add("glow")
        image = with_glare(image, module.cell_side, glow_rng)
        if glow_rng.random() < 0.65:
            traits.add("tone curve")
            image = tone_mapped(image, glow_rng)
    pixels = _expose(rng, image, module.cell_side, traits)
    if rng.random() < 0.25:
        traits.add("caption")
        pixels = _add_caption(rng, pixels)
    direction = "vertical" if portrait else "horizontal"
    return Scene(pixels, corners, module.busbars, direction, frozenset(traits))


def _arrange(rng: np.random.Generator, module: Module, view: str) -> tuple[Image, list[Image]]:
    """Copies of the module beside it; only those that will be wholly in view have corners."""
    image, side = module.image, module.cell_side
    if view in ("two modules", DIM_SECOND):
        below = len(image) + round(side * rng.uniform(0.2, 2.5))
        size = (image.shape[1] + side, below + len(image) + side)
        move: Image = cv2.getRotationMatrix2D((size[0] / 2, 0), rng.uniform(-1.5, 1.5), 1)
        move[:, 2] += (rng.uniform(0, side / 2), below)
        gain = between(rng, 0.05, 0.5) if view == DIM_SECOND else rng.uniform(0.6, 1.1)
        both = cv2.warpAffine(image, move, size) * np.float32(gain)
        both[: len(image), : image.shape[1]] += image
        second = (module.corners - 0.5) @ move[:, :2].T + move[:, 2] + 0.5
        return both, [module.corners, second]
    if view == "neighbours":
        gap, reach = round(side * rng.uniform(0.1, 0.5)), 3 * side
        spaced = np.pad(image, ((0, gap), (0, gap)))
        tiled = np.pad(spaced, ((reach, reach), (0, 0)), "wrap")
        tiled = np.pad(
            tiled, ((0, 0), (reach, reach)), "wrap" if rng.random() < 0.4 else "constant"
        )
        return tiled, [module.corners + reach]
    return image, [module.corners]


def _project(
    rng: np.random.Generator, image: Image, corners: list[Image], view: str, side: float
) -> tuple[Image, list[Image]]:
    points = np.concatenate([grid.reshape(-1, 2) for grid in corners])
    centre, reach = points.mean(axis=0), np.ptp(points, axis=0).max() / 2
    degrees, keystone, squeeze = rng.normal(0, 3), rng.normal(0, 0.015, 2), np.ones(2)
    margins = side * rng.uniform(0.1, 1.2, (2, 2))
    if view == "no margin":
        degrees, keystone = rng.choice([0, rng.normal(0, 0.1)]), np.zeros(2)
        margins = side * rng.uniform(0, 0.04, (2, 2)) * (rng.random() < 0.5)
    elif view == "close up":
        degrees, keystone = rng.normal(0, 1), rng.normal(0, 0.004, 2)
        margins = side * rng.uniform(0.01, 0.25, 2) * rng.uniform(0.6, 1.4, (2, 2))
    elif view == "perspective":
        degrees, keystone = rng.normal(0, 7), rng.uniform(-0.18, 0.18, 2)
        squeeze = 1 - np.abs(keystone) * rng.uniform(0, 1.6)
    elif view == "neighbours":
        keystone, margins = rng.uniform(-0.08, 0.08, 2), side * rng.uniform(0.3, 1.8, (2, 2))
    elif view == "small":
        room = max(_MAX_FRAME_SIDE / 2 - reach, side)
        margins = np.minimum(reach * rng.uniform(0.6, 2.5, (2, 2)), room)
    matrix = np.eye(3)
    matrix[:2, :2] = cv2.getRotationMatrix2D((0, 0), degrees, 1)[:, :2] * squeeze
    matrix[2, :2] = keystone / reach
    matrix = matrix @ _shift(-centre)
    seen = _transform(points, matrix)
    low = np.floor(seen.min(axis=0) - margins[0]) - centre % 1
    size = np.ceil(seen.max(axis=0) + margins[1] - low).astype(int)
    matrix = _shift(-low) @ matrix
    # OpenCV counts from pixel centres, and corners from pixel corners.
    on_centres = _shift(np.full(2, -0.5)) @ matrix @ _shift(np.full(2, 0.5))
    frame = cv2.warpPerspective(image, on_centres, size.tolist())
    return frame, [_transform(grid, matrix) for grid in corners]


def _shift(by: Image) -> Image:
    return np.array([[1, 0, by[0]], [0, 1, by[1]], [0, 0, 1]])


def _transform(points: Image, matrix: Image) -> Image:
    return cv2.perspectiveTransform(points.reshape(1, -1, 2), matrix).reshape(points.shape)


def _barrel(image: Image, corners: list[Image], strength: float) -> tuple[Image, list[Image]]:
    """The frame's corners move inwards by the share `strength`."""
    height, width = image.shape
    centre, reach = np.array([width, height]) / 2, float(np.hypot(width, height)) / 2
    x = np.arange(width, dtype=np.float32) + 0.5 - width / 2
    y = np.arange(height, dtype=np.float32)[:, None] + 0.5 - height / 2
    stretch = 1 + (x * x + y * y) * float(strength / reach**2)
    source = x * stretch + (width / 2 - 0.5), y * stretch + (height / 2 - 0.5)
    moved = []
    for grid in corners:
        bent = grid - centre
        for _ in range(12):
            bent = (grid - centre) / (1 + strength * (bent**2).sum(-1, keepdims=True) / reach**2)
        moved.append(bent + centre)
    return cv2.remap(image, source[0], source[1], cv2.INTER_LINEAR), moved


def _add_mount(rng: np.random.Generator, image: Image, grid: Image, side: int) -> None:
    """A rail along the lower edge and a clamp on it, lit by the module."""
    left, right = grid[-1, 0, 3], grid[-1, -1, 2]
    down = np.array([0, side * rng.uniform(0.12, 0.3)])
    middle = left + (right - left) * rng.uniform(0.2, 0.8)
    for start, stop, width, level in (
        (left + down, right + down, 0.06, rng.uniform(0.05, 0.45)),
        (middle + 2 * down, middle + 5 * down, 0.2, rng.uniform(0.2, 0.9)),
    ):
        ends = start.astype(int).tolist(), stop.astype(int).tolist()
        cv2.line(image, ends[0], ends[1], level, max(round(side * width), 1))


def _expose(rng: np.random.Generator, image: Image, side: int, traits: set[str]) -> Image:
    height, width = image.shape
    step = max(side // 12, 1)
    coarse = cv2.resize(image, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA)
    glow = cv2.GaussianBlur(coarse, (0, 0), rng.uniform(1, 6))
    share = rng.uniform(0.1, 0.4) if "small" in traits else rng.uniform(0, 0.2)
    image = cv2.addWeighted(image, 1 - share, cv2.resize(glow, (width, height)), share, 0)
    image = cv2.GaussianBlur(image, (0, 0), rng.uniform(0.3, 0.7 + min(side, 600) / 200))
    if rng.random() < 0.4:
        traits.add("vignetted")
        x = np.linspace(-1, 1, width, dtype=np.float32)
        y = np.linspace(-1, 1, height, dtype=np.float32)[:, None]
        falloff = float(rng.uniform(0.1, 0.35))
        image *= (1 - falloff * x * x) - falloff * y * y
    level, noise = rng.uniform(90, 230), rng.uniform(0.5, 5)
    if rng.random() < 0.15:
        traits.add("dim")
        level, noise = rng.uniform(10, 35), rng.uniform(0.7, 2.5)
    black = rng.uniform(0, 20)
    if rng.random() < 0.07:
        traits.add("low contrast")
        level, black = 0.6 * level, level * rng.uniform(0.15, 0.5)
    image = cv2.addWeighted(image, level, white_noise(image.shape, rng), noise, black)
    if rng.random() < 0.2:
        return np.asarray(np.clip(image * 16, 0, 4095), np.uint16)
    return np.asarray(np.clip(image, 0, 255, out=image), np.uint8)


def white_noise(shape: tuple[int, ...], rng: np.random.Generator) -> Image:
    """Each row is a random stretch of one long draw, which is many times faster than a new one."""
    stretches = np.lib.stride_tricks.sliding_window_view(_long_noise(), shape[1])
    return np.asarray(stretches[rng.integers(len(stretches), size=shape[0])])


@cache
def _long_noise() -> Image:
    return np.random.default_rng(0).standard_normal(2**19, np.float32)


def _add_caption(rng: np.random.Generator, pixels: Image) -> Image:
    """A line of text on a black or white bar, added below the picture as EL testers do."""
    white = 255 if pixels.dtype == np.uint8 else 4095
    height = max(round(min(pixels.shape) * rng.uniform(0.04, 0.12)), 12)
    bar = np.zeros((height, pixels.shape[1]), np.uint8)
    text = f"SN {rng.integers(10**11)}  2024-05-17 10:42  I=9.2A U=44.8V  OK"
    font = cv2.FONT_HERSHEY_SIMPLEX
    cv2.putText(bar, text, (height, height * 3 // 4), font, height / 50, 255, height // 20 + 1)
    shown = 255 - bar if rng.random() < 0.35 else bar
    return np.vstack([pixels, (shown * (white / 255)).astype(pixels.dtype)])


def scene_without_cells(seed: int) -> Scene:
    """Noise, gradients, clouds, lamps, lettering or a jumble of boxes and lines."""
    rng = np.random.default_rng(seed)
    width, height = rng.integers(200, 900, 2).tolist()
    kind = ("noise", "gradient", "clouds", "lamp", "lettering", "jumble")[seed % 6]
    image = np.zeros((height, width), np.float32)

    def point() -> list[int]:
        return list((rng.random(2) * (width, height)).astype(int).tolist())

    if kind == "noise":
        image = rng.random((height, width), np.float32)
    elif kind in ("gradient", "clouds"):
        count = 2 if kind == "gradient" else rng.integers(4, 40)
        coarse = rng.random((count, count), np.float32)
        image = cv2.resize(coarse, (width, height), interpolation=cv2.INTER_CUBIC)
    elif kind == "lamp" and rng.random() < 0.5:
        cv2.circle(image, point(), int(rng.integers(20, 200)), 1, -1)
    elif kind == "lamp":
        cv2.rectangle(image, point(), point(), 1, -1)
    elif kind == "lettering":
        for y in range(30, height, int(rng.integers(25, 200))):
            text = "".join(rng.choice(list("ABCDEFGH 0123456789"), 40))
            page = cv2.putText(np.zeros(image.shape, np.uint8), text, (5, y), 0, 0.8, 1, 2)
            image += page
        image = 1 - image if rng.random() < 0.5 else image
    else:
        for _ in range(rng.integers(4, 25)):
            cv2.rectangle(image, point(), point(), rng.random(), -1)
            cv2.line(image, point(), point(), rng.random(), 2)
    traits = {kind}
    return Scene(_expose(rng, image, 100, traits), [], None, "horizontal", frozenset(traits))
