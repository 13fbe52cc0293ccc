"""A cell as another line's camera might show it."""

from __future__ import annotations

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Camera:
    """What hides a faint fault. It is chosen first, so that no drawn fault is invisible."""

    cell_pixels: float | None = None  # along the longer side; None keeps them all
    noise: float = 0.0  # as a share of the bright level
    clips_at: float | None = None  # likewise
    blur: float = 0.0  # its sigma, in pixels of a cell of 256
    shading: float = 0.0  # the share of the light that is lost across the cell, or at a seam

    @property
    def faintest(self) -> float:
        """The least share of light that a hairline must lose to be seen."""
        coarse = 9 / self.cell_pixels if self.cell_pixels else 0
        # The eye sums along a line, and so finds one that is hardly deeper than the noise.
        return max(0.05, coarse, 0.08 * self.blur, 1.4 * self.noise, 1.2 - (self.clips_at or 2))

    def picture(self, cell: Image, rng: Random) -> Image:
        cell = _lit_unevenly(cell, rng)
        if self.shading:
            cell = cell * (1 - self.shading * _falling_off(cell.shape, rng))
        if self.blur:
            cell = blurred(cell, self.blur)
        cell = cell / max(float(np.percentile(cell[::6, ::6], 90)), 1e-3)
        cell = _with_noise(self._through_the_lens(cell, rng), self.noise, rng)
        if self.clips_at:
            cell = np.minimum(cell, self.clips_at) / np.float32(self.clips_at)
        if rng.random() < 0.7:
            cell = cv2.pow(np.maximum(cell, 0), float(np.exp(rng.normal(0, 0.2))))
        if rng.random() < 0.3:
            cell = cell + np.float32(rng.uniform(-0.2, 0.3))  # black level, stray light
        return _as_jpeg(cell, rng) if rng.random() < 0.25 else cell

    def _through_the_lens(self, cell: Image, rng: Random) -> Image:
        if self.cell_pixels:
            size = [max(round(side * self.cell_pixels / max(cell.shape)), 8) for side in cell.shape]
            return cv2.resize(cell, size[::-1], interpolation=cv2.INTER_AREA)
        optics = rng.random()
        if optics < 0.15:
            return blurred(cell, rng.uniform(0.5, 1.5))
        if optics < 0.35:  # sharpened
            return np.asarray(cell + (cell - blurred(cell, 2)) * np.float32(rng.uniform(0.3, 1.5)))
        return cell


def any_camera(rng: Random) -> Camera:
    # Small cells are many, as four of them make one pass.
    cell_pixels = between(rng, 48, 135) if rng.random() < 0.46 else None
    grainy = rng.random() < (0.15 if cell_pixels else 0.3)
    noise = between(rng, 0.03, 0.18) if grainy else rng.choice([0, rng.uniform(0, 0.035)])
    clips_at = rng.uniform(0.8, 1.0) if rng.random() < 0.08 else None
    blur = between(rng, 0.8, 2.8) if rng.random() < 0.15 else 0
    shading = between(rng, 0.1, 0.4) if rng.random() < 0.15 else 0
    return Camera(cell_pixels, float(noise) * (0.5 if cell_pixels else 1), clips_at, blur, shading)


def _falling_off(shape: Shape, rng: Random) -> Image:
    """From 0 to 1: smoothly, as in a frame's corner, or in one step where two pictures meet."""
    y, x = (axis / axis.size - np.float32(rng.uniform(0.2, 0.8)) for axis in axes(shape))
    if rng.random() < 0.2:
        return 0.6 * ramp((y, x)[rng.integers(2)] * rng.choice([-1, 1]), 0.005)
    angle = rng.uniform(0, 2 * np.pi)
    return ramp(x * np.cos(angle) + y * np.sin(angle), 1.3)


def _lit_unevenly(cell: Image, rng: Random) -> Image:
    shading = rng.normal(1, 0.05, (3, 3)).astype(np.float32)
    cell = cell * cv2.resize(shading, cell.shape[::-1], interpolation=cv2.INTER_CUBIC)
    if rng.random() < 0.04:  # the seam between two cameras
        place = axes(cell.shape)[rng.integers(2)]
        cell = cell * (1 + np.float32(rng.normal(0, 0.05)) * (place > rng.random() * place.size))
    return np.asarray(cell, np.float32)


def _with_noise(cell: Image, level: float, rng: Random) -> Image:
    if not level:
        return cell
    noise: Image = rng.standard_normal(cell.shape, np.float32)
    if rng.random() < 0.5:  # colour interpolation and enlarging make it grainy
        noise = clouds(cell.shape, rng.uniform(1.2, 2.6), rng)
    if rng.random() < 0.15:  # InGaAs sensors have stripes
        stripes = axes(cell.shape)[rng.integers(2)].shape
        noise += rng.standard_normal(stripes, np.float32) * np.float32(min(0.015 / level, 0.5))
    if rng.random() < 0.15:  # hot pixels
        noise.flat[rng.integers(noise.size, size=rng.integers(1, 20))] += 0.5 / level
    return np.asarray(cell + noise * np.float32(level))


def _as_jpeg(cell: Image, rng: Random) -> Image:
    white = rng.uniform(70, 220)
    grey = np.clip(cell * white, 0, 255).astype(np.uint8)
    encoded = cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, int(rng.uniform(45, 95))])[1]
    return np.asarray(cv2.imdecode(encoded, cv2.IMREAD_GRAYSCALE), np.float32) / np.float32(white)
