"""A module's own plane, in which its grid lines are straight and upright, and pictures of it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from edge_el.layout.filters import Array, shrink

_CHUNK_PIXELS = 16_000  # keeps the temporaries of a warp in the cache
_LEAST_DEPTH = 0.02  # for points beyond the horizon


@dataclass(frozen=True, eq=False)
class Plane:
    """Maps (u, v), about -1 to 1 over the module, to the frame: lens bend, then perspective."""

    homography: Array
    bend: tuple[float, float, float] = (0.0, 0.0, 0.0)  # radial, and its centre's two offsets

    @property
    def scale(self) -> float:
        """Frame pixels in a unit of the plane, at its middle."""
        return math.sqrt(abs(np.linalg.det(self.homography) / self.homography[2, 2] ** 3))

    def to_frame(self, u: Array, v: Array) -> tuple[Array, Array]:
        radial, along_u, along_v = self.bend
        squared = u * u + v * v
        u, v = u + squared * (radial * u + along_u), v + squared * (radial * v + along_v)
        (a, b, c), (d, e, f), (g, h, i) = self.homography.tolist()
        depth = 1 / np.maximum(g * u + h * v + i, _LEAST_DEPTH)
        return (a * u + b * v + c) * depth, (d * u + e * v + f) * depth

    def as_products(self, u: Array, v: Array) -> tuple[Array, Array]:
        """`to_frame` before its division, on a whole grid: a cubic, so a product of two tables."""
        radial, along_u, along_v = self.bend
        terms = np.zeros((3, 4, 4))  # of bent u, bent v and 1, by the powers of v and of u
        terms[0, 0, 1] = terms[1, 1, 0] = terms[2, 0, 0] = 1
        terms[0, 0, 3] = terms[0, 2, 1] = terms[1, 3, 0] = terms[1, 1, 2] = radial
        terms[:2, 0, 2] = terms[:2, 2, 0] = along_u, along_v
        mapped = (self.homography @ terms.reshape(3, -1)).reshape(terms.shape)
        of_v, of_u = (np.vander(one, 4, increasing=True) for one in (v, u))
        return (of_v @ mapped).astype(np.float32), of_u.T.astype(np.float32, order="C")

    def from_frame(self, points: Array) -> Array:
        """(2, n) for (n, 2) points. Beyond the module the bend is held at its last known size."""
        inverse = np.linalg.inv(self.homography)
        mapped = inverse[:, :2] @ points.T + inverse[:, 2:]
        bent: Array = mapped[:2] / np.maximum(mapped[2], _LEAST_DEPTH)
        flat, offsets = bent, np.array(self.bend[1:])[:, None]
        for _ in range(3 if any(self.bend) else 0):
            squared = np.minimum(flat[0] ** 2 + flat[1] ** 2, 2)
            flat = bent - squared * (self.bend[0] * flat + offsets)
        return flat


@dataclass(frozen=True, eq=False)
class Patch:
    """A reduced part of the frame: 0 is black, 1 a typical cell, NaN outside."""

    padded: Array  # with a ring of repeated pixels, and one of NaN around that
    origin: tuple[int, int]
    factor: int

    @classmethod
    def of(cls, image: Array, origin: tuple[int, int], factor: int) -> Patch:
        padded = np.full((image.shape[0] + 4, image.shape[1] + 4), np.nan, np.float32)
        padded[2:-2, 2:-2] = image
        padded[1], padded[-2] = padded[2], padded[-3]
        padded[:, 1], padded[:, -2] = padded[:, 2], padded[:, -3]
        return cls(padded, origin, factor)

    @classmethod
    def cut(cls, pixels: Array, box: Array, factor: int, black: float, level: float) -> Patch:
        """`box` is [[left, top], [right, bottom]], and may reach beyond the frame."""
        size = np.array(pixels.shape[::-1])
        left, top = np.clip(box[0], 0, size - 1).astype(int).tolist()
        right, bottom = np.clip(box[1], (left + 1, top + 1), size).astype(int).tolist()
        factor = min(factor, right - left, bottom - top)
        image = shrink(pixels[top:bottom, left:right], factor, factor)
        if pixels.dtype.kind == "f":
            np.nan_to_num(image, copy=False, nan=black, posinf=black, neginf=black)
        image -= np.float32(black)
        image *= np.float32(1 / (level - black))
        return cls.of(np.clip(image, 0, 8, out=image), (left, top), factor)

    @property
    def image(self) -> Array:
        return self.padded[2:-2, 2:-2]

    def halved(self) -> Patch:
        return Patch.of(shrink(self.image, 2, 2), self.origin, 2 * self.factor)

    def warp(self, plane: Plane, u: Array, v: Array) -> Array:
        """The picture at each of the plane's `v` (rows) and `u` (columns)."""
        shift = 1.5 - np.array(self.origin) / self.factor
        to_patch = np.array([[1 / self.factor, 0, shift[0]], [0, 1 / self.factor, shift[1]]])
        local = Plane(np.vstack([to_patch @ plane.homography, plane.homography[2]]), plane.bend)
        of_v, of_u = local.as_products(u, v)
        picture = np.empty((len(v), len(u)), np.float32)
        rows = max(_CHUNK_PIXELS // len(u), 1)
        for top in range(0, len(v), rows):
            self._interpolate(of_v[:, top : top + rows] @ of_u, picture[top : top + rows])
        return picture

    def _interpolate(self, mapped: Array, out: Array) -> None:
        """`mapped` is x and y times their depth, then that depth. It is overwritten."""
        height, width = self.padded.shape
        flat, places, (x, y, depth) = self.padded.ravel(), mapped[:2], mapped
        places /= depth.clip(_LEAST_DEPTH, np.inf, out=depth)
        x.clip(0, width - 1.5, out=x)
        y.clip(0, height - 1.5, out=y)
        left, top = whole = np.floor(places)
        places -= whole
        top *= width
        top += left
        index = top.astype(np.intp)
        # No index is out of range, and "wrap" is the mode that checks them fastest.
        upper, upper_right, lower, lower_right = (
            flat[offset:].take(index, mode="wrap") for offset in (0, 1, width, width + 1)
        )
        _blend(_blend(upper, upper_right, x, upper), _blend(lower, lower_right, x, lower), y, out)


def _blend(first: Array, second: Array, share: Array, out: Array) -> Array:
    second -= first
    second *= share
    result: Array = np.add(first, second, out=out)
    return result


@dataclass(frozen=True, eq=False)
class View:
    """An upright picture of part of a plane. Its top left corner is at (0, 0), like a frame's."""

    image: Array
    plane: Plane
    origin: Array  # (u, v) of that corner
    step: float  # of the plane, from pixel to pixel

    @classmethod
    def around(cls, points: Array, patch: Patch, plane: Plane) -> View:
        flat = plane.from_frame(points)
        low, high = np.clip(flat.min(axis=1), -2.5, 2.5), np.clip(flat.max(axis=1), -2.5, 2.5)
        step = patch.factor / plane.scale
        margin = 0.025 * (high - low).max() + 4 * step
        u, v = (np.arange(low[k] - margin, high[k] + margin, step) + step / 2 for k in (0, 1))
        return cls(patch.warp(plane, u, v), plane, low - margin, step)

    def to_plane(self, positions: Array, axis: int) -> Array:
        result: Array = self.origin[axis] + positions * self.step
        return result

    def to_frame(self, x: Array, y: Array) -> Array:
        return np.stack(self.plane.to_frame(self.to_plane(x, 0), self.to_plane(y, 1)), axis=-1)

    def from_frame(self, points: Array) -> Array:
        result: Array = (self.plane.from_frame(points) - self.origin[:, None]) / self.step
        return result


def log_brightness(image: Array) -> Array:
    """Makes a line as deep in a dim cell as in a bright one, without blowing up dark noise."""
    result: Array = np.log(image + np.float32(0.12))
    return result
