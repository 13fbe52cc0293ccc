"""Simulated thermal frames: module crops in racks, or apart, on made-up ground."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

KELVIN_A_LEVEL = 0.12  # the crops have no scale; this makes a usual hot cell 5 to 10 K warmer
_MODULE_C = 45.0
_FINE = 2  # drawn at this many times the camera's resolution


class Scene(NamedTuple):
    celsius: NDArray[np.float32]
    corners: NDArray[Any]  # (modules, 4, 2), x and y; also of modules beyond the frame
    crops: list[int]  # which crop each module shows


@dataclass(frozen=True)
class Plant:
    """Racks as a drone sees them. Temperatures are in K over the modules', lengths in pixels."""

    ground_k: float = -10
    texture_k: float = 1  # the ground's standard deviation
    joint_k: float = -4  # a module's metal frame mirrors the cold sky
    has_rim: bool = True  # whether that frame also shows around the rack
    shadow: float = 0.5  # its width, in modules; 0 for none
    module: tuple[int, int] = (24, 40)  # across and down
    rack: tuple[int, int] = (2, 6)  # rows and columns
    racks: tuple[int, int] = (2, 1)
    tilt_degrees: float = 3
    keystone: float = 0  # how much larger things are at the frame's foot than at its middle
    size: tuple[int, int] = (400, 320)


def draw_plant(
    plant: Plant, crops: Sequence[NDArray[Any]], random: np.random.Generator, warmer: Any = 0
) -> Scene:
    """The modules take the `crops` in turn. `warmer` is in K, for all crops or for each."""
    module = _FINE * np.array(plant.module)
    rack = module * plant.rack[::-1]
    shadow = round(plant.shadow * module[1])
    pitch = rack + (module * random.uniform(0.7, 1.6, 2)).astype(int) + (0, shadow)
    extent = pitch * plant.racks[::-1]
    glass, cover, shade = np.zeros((3, extent[1], extent[0]), np.float32)
    rises = np.broadcast_to(warmer, len(crops))
    places = []
    shown: list[int] = []
    for origin in _grid(plant.racks, pitch):
        left, top, (across, down) = origin[0], origin[1] + shadow, rack
        shade[top - shadow : top, left : left + across] = 1
        cover[top : top + down, left : left + across] = 1
        block = glass[top : top + down, left : left + across]
        for x, y in _grid(plant.rack, module):
            shown.append(len(shown) % len(crops))
            tile = _tile(crops[shown[-1]], module) + rises[shown[-1]] + random.normal(0, 0.3)
            block[y : y + module[1], x : x + module[0]] = _framed(tile, plant.joint_k)
            places.append(np.add(_box(module), (left + x, top + y)))
        if not plant.has_rim:
            block[[0, -1]], block[:, [0, -1]] = block[[1, -2]], block[:, [1, -2]]
    view = _view(plant, (extent - pitch + rack + (0, shadow)) / 2)
    fine = (_FINE * plant.size[0], _FINE * plant.size[1])
    glass, cover, shade = (
        cv2.resize(cv2.warpPerspective(layer, view, fine), plant.size, interpolation=cv2.INTER_AREA)
        for layer in (glass, cover, shade)
    )
    ground = plant.ground_k + plant.texture_k * ground_texture(plant.size, random)
    in_shade = min(plant.ground_k, 0) - 8 + 0.4 * (ground - plant.ground_k)
    kelvin = glass + shade * in_shade + (1 - cover - shade) * ground
    corners = cv2.perspectiveTransform(np.reshape(places, (1, -1, 2)), view).reshape(-1, 4, 2)
    return Scene(_through_camera(kelvin, random), corners / _FINE, shown)


def draw_apart(
    crops: Sequence[NDArray[Any]], ground_k: float, random: np.random.Generator
) -> Scene:
    """320x256, with up to three modules, each of its own size and turned its own way."""
    size, box = (320, 256), _box((24, 40))
    kelvin = ground_k + 0.5 * ground_texture(size, random)
    places = []
    for crop, x in zip(crops, (60, 160, 260), strict=False):
        turn = cv2.getRotationMatrix2D((0, 0), random.uniform(0, 180), random.uniform(1.2, 1.9))
        places.append((box - (12, 20) + random.uniform(-1, 1, (4, 2))) @ turn[:, :2].T + (x, 128))
        view = cv2.getPerspectiveTransform(box - 0.5, places[-1].astype(np.float32) - 0.5)
        tile = _tile(crop, (24, 40))
        kelvin *= 1 - cv2.warpPerspective(np.ones_like(tile), view, size)
        kelvin += cv2.warpPerspective(tile, view, size)
    return Scene(_through_camera(kelvin, random), np.array(places), list(range(len(places))))


def ground_texture(size: tuple[int, int], random: np.random.Generator) -> NDArray[np.float32]:
    """(height, width), of deviation about 1: soil, with sharp-edged patches of grass and a track.

    Soil has the same variance in each octave from 2 to 64 pixels, as natural scenes roughly do.
    """

    def soil() -> NDArray[Any]:
        grids = (random.normal(0, 1, (size[1] // n + 2, size[0] // n + 2)) for n in octaves)
        layers = [cv2.resize(grid, size, interpolation=cv2.INTER_CUBIC) for grid in grids]
        return np.asarray(np.sum(layers, axis=0) / np.sqrt(len(octaves)))

    octaves = (2, 4, 8, 16, 32, 64)
    ground = soil() - 1.5 * (soil() > 0.8)
    track = np.zeros_like(ground)
    left, right = random.integers(size[1], size=2).tolist()
    cv2.line(track, (0, left), (size[0], right), (1.5,), 6)
    return np.asarray(ground + track, np.float32)


def _grid(counts: tuple[int, int], pitch: NDArray[Any]) -> Iterator[NDArray[Any]]:
    return (pitch * (col, row) for row, col in np.ndindex(counts))


def _box(size: Any) -> NDArray[np.float32]:
    return np.asarray(np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * size, np.float32)


def _tile(crop: NDArray[Any], size: Any) -> NDArray[np.float32]:
    kelvin = KELVIN_A_LEVEL * (crop - np.median(crop)).astype(np.float32)
    turned = kelvin.T if size[0] > size[1] else kelvin
    return np.asarray(cv2.resize(turned, tuple(map(int, size))), np.float32)


def _framed(tile: NDArray[Any], joint_k: float) -> NDArray[Any]:
    framed = tile + joint_k
    framed[1:-1, 1:-1] = tile[1:-1, 1:-1]
    return np.asarray(framed)


def _view(plant: Plant, middle: NDArray[Any]) -> NDArray[Any]:
    """From the drawn plant to the fine frame."""
    half = _FINE * np.array(plant.size) / 2
    turn = np.vstack([cv2.getRotationMatrix2D((0, 0), plant.tilt_degrees, 1), (0, 0, 1)])
    lean = np.array([(1, 0, 0), (0, 1, 0), (0, -plant.keystone / half[1], 1)])
    there, back = np.eye(3), np.eye(3)
    there[:2, 2], back[:2, 2] = -middle, half
    return np.asarray(back @ lean @ turn @ there)


def _through_camera(kelvin: NDArray[Any], random: np.random.Generator) -> NDArray[np.float32]:
    """An uncooled camera: a soft lens, corners up to 1 K cooler, and 50 mK of noise."""
    down, across = (np.linspace(-1, 1, side) ** 2 for side in kelvin.shape)
    shading = random.uniform(0, 0.5) * (down[:, None] + across)
    seen = cv2.GaussianBlur(kelvin, (0, 0), 0.7) - shading + random.normal(0, 0.05, kelvin.shape)
    return np.asarray(_MODULE_C + seen, np.float32)
