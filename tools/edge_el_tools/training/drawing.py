"""Busbars and faults drawn into real cells, for the kinds that the training data lacks."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Image = NDArray[Any]


def without_busbars(cell: Image) -> Image:
    """Drop the rows that horizontal busbars cover, and stretch the rest back."""
    height, width = cell.shape
    profile = cell[:, width // 8 : -width // 8].mean(axis=1, keepdims=True)
    closed = cv2.morphologyEx(profile, cv2.MORPH_CLOSE, np.ones((height // 14 | 1, 1), np.uint8))
    dark = (profile < 0.93 * closed).astype(np.uint8)
    dark[: height // 16] = dark[-height // 16 :] = 0
    kept = cell[cv2.dilate(dark, np.ones((5, 1), np.uint8))[:, 0] == 0]
    return cv2.resize(kept, (width, height)) if len(kept) > 0.75 * height else cell


def with_busbars(cell: Image, count: int, rng: np.random.Generator) -> Image:
    """Add horizontal busbars: solid, dashed or with solder pads, in a glow."""
    height, width = cell.shape
    pitch = height / count * rng.uniform(0.94, 1.0)
    centres = height / 2 + pitch * (np.arange(count) - (count - 1) / 2) + rng.normal(0, 0.4, count)
    y = np.arange(height, dtype=np.float32)[:, None]
    x = np.arange(width, dtype=np.float32)[None] / width
    distance = np.abs(y - centres.astype(np.float32)).min(axis=1, keepdims=True)
    half_width = height * (rng.uniform(0.002, 0.006) if count > 6 else rng.uniform(0.003, 0.011))
    along = (x * rng.integers(4, 12)) % 1
    wider = np.abs(along - 0.5) < rng.uniform(0.06, 0.35)
    half_widths = (half_width * (1 + wider * rng.choice([0, 0.6, 1.3]))).astype(np.float32)
    reach = np.abs(x - 0.5) < rng.uniform(0.44, 0.54)
    bars = np.clip((half_widths - distance) / rng.uniform(1, 2.5) + 0.6, 0, 1) * reach
    glow = 1 + rng.uniform(0, 0.18) * np.exp(-distance / (0.2 * pitch))
    return np.asarray(cell * glow * (1 - rng.uniform(0.2, 0.8) * bars), np.float32)


def with_fault(cell: Image, rng: np.random.Generator) -> Image:
    """Add one to three cracks, or a dark piece that broke off."""
    height, width = cell.shape
    shade = np.zeros(cell.shape, np.uint8)
    if rng.random() < 0.25:
        path = _wandering_line(width, height, rng)
        sideways = (path[-1] - path[0])[::-1] * (1, -1) * rng.uniform(0.25, 0.7)
        tip = path[len(path) // 2] + sideways * np.sign(
            sideways @ ((width / 2, height / 2) - path[0])
        )
        cv2.fillPoly(shade, [np.vstack([path, tip]).astype(np.int32)], int(rng.uniform(110, 245)))
    else:
        for _ in range(rng.choice([1, 1, 2, 3])):
            path = (_wandering_line(width, height, rng) * 16).astype(np.int32)
            depth, thickness = int(rng.uniform(55, 150)), int(rng.choice([1, 2, 2, 3]))
            cv2.polylines(shade, [path], False, depth, thickness, cv2.LINE_AA, shift=4)
    soft = cv2.GaussianBlur(shade.astype(np.float32), (0, 0), rng.uniform(0.7, 1.3))
    return np.asarray(cell * (1 - soft / 255), np.float32)


def _wandering_line(width: int, height: int, rng: np.random.Generator) -> Image:
    steps = 24
    # Mono wafers cleave along the diagonals; multicrystalline ones break any way.
    diagonal = rng.choice([1, 3]) * np.pi / 4 + rng.normal(0, 0.08)
    heading = diagonal if rng.random() < 0.4 else rng.uniform(0, np.pi)
    turns = np.cumsum(rng.normal(rng.normal(0, 0.025), rng.uniform(0.01, 0.12), steps))
    angles = heading + turns - turns.mean() + rng.normal(0, rng.uniform(0, 0.3), steps)
    step = rng.uniform(0.3, 1.0) * max(width, height) / steps
    path = np.cumsum(step * np.stack([np.cos(angles), np.sin(angles)], axis=1), axis=0)
    return np.asarray(path - path[steps // 2] + rng.uniform(0.15, 0.85, 2) * (width, height))
