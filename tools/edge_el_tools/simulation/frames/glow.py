"""Light that scatters in a module, in the room and in the lens, and a camera's tone curve.

Pictures are float32 in linear light, about 1 on a sound cell. `side` is a cell's longer side in
pixels. The ranges are guesses, chosen to reach well past what real frames show.
"""

from __future__ import annotations

from dataclasses import replace

import cv2
import numpy as np

from edge_el_tools.simulation.frames.modules import Module
from edge_el_tools.simulation.textures import Image, Random, between, clouds


def with_white_backsheet(module: Module, rng: Random) -> Module:
    """The glass leads light onto the backsheet, which shines in the gaps and around the cells."""
    image, side = module.image, module.cell_side
    points = module.corners.reshape(-1, 2)
    margins = side * rng.uniform(0.03, 0.12, (2, 2))
    low, high = points.min(axis=0) - margins[0], points.max(axis=0) + margins[1]
    sheet = np.zeros(image.shape, np.uint8)
    cv2.rectangle(sheet, low.astype(int).tolist(), high.astype(int).tolist(), (1,), -1)
    inset = 0.012 * side * np.array([1, -1])[:, None]
    for first, last in np.rint(module.corners.reshape(-1, 4, 2)[:, ::2] + inset).astype(int):
        cv2.rectangle(sheet, first.tolist(), last.tolist(), (0,), -1)
    for end, outwards in ((0, -1), (-1, 1)):  # the dark ribbons that join the strings in pairs
        for row in range(rng.integers(2), len(module.corners) - 1, 2):
            pair = module.corners[row : row + 2, end].reshape(-1, 2)
            x = pair[:, 0].mean() + outwards * (np.ptp(pair[:, 0]) / 2 + 0.03 * side)
            top, bottom = int(pair[:, 1].min() + 0.1 * side), int(pair[:, 1].max() - 0.1 * side)
            cv2.line(sheet, (int(x), top), (int(x), bottom), (0,), max(side // 35, 1))
    light = _spread(image, side * between(rng, 0.1, 1)) * np.float32(between(rng, 0.08, 0.6))
    return replace(module, image=np.maximum(image, light * sheet))


def with_glare(image: Image, side: int, rng: Random) -> Image:
    """A lens's veil and ghost, and a room whose walls and rails the module lights."""
    step = max(side // 16, 1)
    small = cv2.resize(image, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA)
    cell, size = side / step, np.array(small.shape[::-1])
    veil = sum(_spread(small, cell * reach) * rng.random() for reach in (0.15, 0.6, 2, 5)) / 2
    shift = np.column_stack([np.eye(2), rng.normal(0, 1.5 * cell, 2)])
    ghost = cv2.warpAffine(_spread(small, cell * rng.uniform(0.4, 1.5)), shift, size.tolist())
    room = np.exp(0.3 * clouds(small.shape, 2 * cell, rng))
    for _ in range(rng.integers(8)):
        first = rng.uniform(-0.2, 1, 2) * size
        last = first + rng.permutation(
            [rng.uniform(0.2, 1) * size.max(), between(rng, 1, 3 * cell)]
        )
        room_part = first.astype(int).tolist(), last.astype(int).tolist()
        cv2.rectangle(room, room_part[0], room_part[1], rng.uniform(0, 2.5), -1)
    behind_module = (3 * _spread(small, 0.3 * cell)).clip(0, 1)
    room *= _spread(small, 3 * cell) * (1 - behind_module)
    glare = between(rng, 0.03, 0.4) * (veil + rng.uniform(0, 0.4) * ghost)
    glare = (glare + between(rng, 0.01, 0.12) * room).astype(np.float32)
    scale = 1 / (1 + float(glare.max()))
    return cv2.addWeighted(image, scale, cv2.resize(glare, image.shape[::-1]), scale, 0)


def tone_mapped(image: Image, rng: Random) -> Image:
    """A power law with a straight toe, as in sRGB, and often a shoulder that flattens the cells."""
    toe, power = between(rng, 0.0005, 0.01), 1 / rng.uniform(1.5, 2.6)
    shoulder = rng.choice([0, rng.uniform(0, 1.5)])
    light = np.linspace(0, 4, 2**16, dtype=np.float32)
    curve = (light * (1 + shoulder) / (1 + shoulder * light) + toe) ** power - toe**power
    steps = (image * np.float32((2**16 - 1) / 4)).clip(0, 2**16 - 1).astype(np.uint16)
    return np.asarray(curve.astype(np.float32)[steps])


def _spread(image: Image, sigma: float) -> Image:
    """A wide Gaussian blur, made quick by shrinking. Nothing shines outside the picture."""
    step = max(int(sigma / 3), 1)
    size = [max(length // step, 1) for length in image.shape[::-1]]
    small = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    small = cv2.GaussianBlur(small, (0, 0), sigma / step, borderType=cv2.BORDER_CONSTANT)
    return cv2.resize(small, image.shape[::-1])
