"""Between the frame and an upright picture of a module.

A `Plane` is the mapping, a `Patch` is the part of the frame that is read, and a `View` is the
upright picture that results.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from edge_el.layout.filters import Array, shrink

_CHUNK_PIXELS = 16_000  # keeps the temporaries of a warp in the cache
_MIN_DEPTH = 0.02  # the homogeneous divisor, held positive for points beyond the horizon
_MAX_BRIGHTNESS = 8  # of a typical cell; a lamp must not swamp a mean
_MAX_REACH = 2.5  # of the plane; a poor fit must not ask for a huge view


@dataclass(frozen=True, eq=False)
class Plane:
    """A module's own coordinates (u, v), in which its grid lines are straight and upright.

    They run from about -1 to 1 along its longer side. On the way to the frame, the lens's
    distortion (`bend`) is applied first and the perspective second. With p = (u, v), the first is
    p + |p|² (radial p + offsets): the first radial term of Brown's model, a little off centre.
    """

    homography: Array  # (3, 3), from the distorted (u, v, 1) to the frame
    bend: tuple[float, float, float] = (0.0, 0.0, 0.0)  # radial, and its centre's two offsets

    @property
    def scale(self) -> float:
        """Frame pixels in a unit of the plane, at its middle."""
        return math.sqrt(abs(np.linalg.det(self.homography) / self.homography[2, 2] ** 3))

    def to_frame(self, u: Array, v: Array) -> tuple[Array, Array]:
        """x and y in the frame's pixels, each shaped like `u` and `v`."""
        radial, along_u, along_v = self.bend
        squared = u * u + v * v
        u, v = u + squared * (radial * u + along_u), v + squared * (radial * v + along_v)
        (a, b, c), (d, e, f), (g, h, i) = self.homography.tolist()
        depth = 1 / np.maximum(g * u + h * v + i, _MIN_DEPTH)
        return (a * u + b * v + c) * depth, (d * u + e * v + f) * depth

    def grid_factors(self, u: Array, v: Array) -> tuple[Array, Array]:
        """A fast `to_frame` for every combination of `u` and `v`.

        Before the division by the depth the mapping is a cubic, so it is a matrix product. Returns
        its factors, (3, len(v), 4) and (4, len(u)). The product holds x * depth, y * depth and the
        depth.
        """
        radial, along_u, along_v = self.bend
        terms = np.zeros((3, 4, 4))  # of bent u, bent v and 1, by the powers of v and of u
        terms[0, 0, 1] = terms[1, 1, 0] = terms[2, 0, 0] = 1
        terms[0, 0, 3] = terms[0, 2, 1] = terms[1, 3, 0] = terms[1, 1, 2] = radial
        terms[:2, 0, 2] = terms[:2, 2, 0] = along_u, along_v
        mapped = (self.homography @ terms.reshape(3, -1)).reshape(terms.shape)
        of_v, of_u = (np.vander(one, 4, increasing=True) for one in (v, u))
        return (of_v @ mapped).astype(np.float32), of_u.T.astype(np.float32, order="C")

    def from_frame(self, points: Array) -> Array:
        """(n, 2) points of the frame to (2, n) u and v.

        The distortion is inverted by iteration. Beyond the module it is held at its last known
        size.
        """
        inverse = np.linalg.inv(self.homography)
        mapped = inverse[:, :2] @ points.T + inverse[:, 2:]
        bent: Array = mapped[:2] / np.maximum(mapped[2], _MIN_DEPTH)
        flat, offsets = bent, np.array(self.bend[1:])[:, None]
        for _ in range(3 if any(self.bend) else 0):
            squared = np.minimum(flat[0] ** 2 + flat[1] ** 2, 2)
            flat = bent - squared * (self.bend[0] * flat + offsets)
        return flat


@dataclass(frozen=True, eq=False)
class Patch:
    """A reduced part of the frame, as brightness: 0 is black and 1 a typical cell."""

    padded: Array  # the image in a ring of repeated pixels, with a ring of NaN around that
    origin: tuple[int, int]  # x and y of its top left corner in the frame
    factor: int  # frame pixels along the side of one of its own

    @classmethod
    def of(cls, image: Array, origin: tuple[int, int], factor: int) -> Patch:
        padded = np.full((image.shape[0] + 4, image.shape[1] + 4), np.nan, np.float32)
        padded[2:-2, 2:-2] = image
        padded[1], padded[-2] = padded[2], padded[-3]
        padded[:, 1], padded[:, -2] = padded[:, 2], padded[:, -3]
        return cls(padded, origin, factor)

    @classmethod
    def cut(cls, pixels: Array, box: Array, factor: int, black: float, level: float) -> Patch:
        """Cut [[left, top], [right, bottom]] out of a frame; the `box` may reach beyond it.

        `black` and `level` are the frame's values that become 0 and 1.
        """
        size = np.array(pixels.shape[::-1])
        left, top = np.clip(box[0], 0, size - 1).astype(int).tolist()
        right, bottom = np.clip(box[1], (left + 1, top + 1), size).astype(int).tolist()
        factor = min(factor, right - left, bottom - top)
        image = shrink(pixels[top:bottom, left:right], factor, factor)
        if pixels.dtype.kind == "f":
            np.nan_to_num(image, copy=False, nan=black, posinf=black, neginf=black)
        image -= np.float32(black)
        image *= np.float32(1 / (level - black))
        return cls.of(np.clip(image, 0, _MAX_BRIGHTNESS, out=image), (left, top), factor)

    @property
    def image(self) -> Array:
        return self.padded[2:-2, 2:-2]

    def halved(self) -> Patch:
        return Patch.of(shrink(self.image, 2, 2), self.origin, 2 * self.factor)

    def warp(self, plane: Plane, u: Array, v: Array) -> Array:
        """(len(v), len(u)): the picture at these places of the plane; NaN outside the patch."""
        shift = 1.5 - np.array(self.origin) / self.factor
        to_patch = np.array([[1 / self.factor, 0, shift[0]], [0, 1 / self.factor, shift[1]]])
        local = Plane(np.vstack([to_patch @ plane.homography, plane.homography[2]]), plane.bend)
        of_v, of_u = local.grid_factors(u, v)
        picture = np.empty((len(v), len(u)), np.float32)
        rows = max(_CHUNK_PIXELS // len(u), 1)
        for top in range(0, len(v), rows):
            self._interpolate(of_v[:, top : top + rows] @ of_u, picture[top : top + rows])
        return picture

    def _interpolate(self, mapped: Array, out: Array) -> None:
        """Bilinear. `mapped` is (3, ...): x * depth, y * depth and the depth. It is overwritten."""
        height, width = self.padded.shape
        flat, places, (x, y, depth) = self.padded.ravel(), mapped[:2], mapped
        places /= depth.clip(_MIN_DEPTH, np.inf, out=depth)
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
    """first + share * (second - first), without a temporary. `second` is overwritten."""
    second -= first
    second *= share
    result: Array = np.add(first, second, out=out)
    return result


@dataclass(frozen=True, eq=False)
class View:
    """An upright picture of part of a plane. Its top left corner is at (0, 0), like a frame's."""

    image: Array  # (height, width), as brightness
    plane: Plane
    origin: Array  # (u, v) of that corner
    step: float  # of the plane, from pixel to pixel

    @classmethod
    def around(cls, points: Array, patch: Patch, plane: Plane) -> View:
        """The view that holds these (n, 2) points of the frame, at the patch's resolution."""
        flat = plane.from_frame(points)
        low, high = np.clip([flat.min(axis=1), flat.max(axis=1)], -_MAX_REACH, _MAX_REACH)
        step = patch.factor / plane.scale
        margin = 0.025 * (high - low).max() + 4 * step
        u, v = (np.arange(low[k] - margin, high[k] + margin, step) + step / 2 for k in (0, 1))
        return cls(patch.warp(plane, u, v), plane, low - margin, step)

    def to_plane(self, positions: Array, axis: int) -> Array:
        """Pixels of the view along x (axis 0) or y (axis 1), to u or v."""
        result: Array = self.origin[axis] + positions * self.step
        return result

    def to_frame(self, x: Array, y: Array) -> Array:
        """x and y in the view, of one shape, to (..., 2) points of the frame."""
        return np.stack(self.plane.to_frame(self.to_plane(x, 0), self.to_plane(y, 1)), axis=-1)

    def from_frame(self, points: Array) -> Array:
        """(n, 2) points of the frame to (2, n) x and y in the view."""
        result: Array = (self.plane.from_frame(points) - self.origin[:, None]) / self.step
        return result
