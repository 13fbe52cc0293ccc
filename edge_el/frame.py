"""One grey picture on its way from a camera or a file to the inspector."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

NEAR_FULL_SCALE = 0.99  # JPEG rings a little around a clipped area
MIN_GAMMA, MAX_GAMMA = 0.3, 4.0
_SAMPLES = 50_000
_BAND_PIXELS = 1 << 17  # stays in the processor's cache

Gamma = float | Literal["srgb"]


@dataclass(frozen=True)
class ToneCurve:
    """How a frame's values stand for light."""

    gamma: Gamma = 1.0  # light goes as the value to this power
    white: float = 1.0  # the value at the curve's upper end
    known: bool = True  # if not, `gamma` is only assumed
    false_colour: bool = False  # the values are a palette's, and do not rise with the light

    @property
    def is_linear(self) -> bool:
        return self.gamma == 1

    def scaled(self, factor: float) -> ToneCurve:
        """The curve of the same frame, once its values are multiplied by `factor`."""
        return replace(self, white=self.white * factor)

    def to_light(self, values: NDArray[Any]) -> NDArray[np.float32]:
        """A new array of the same shape, in which white is 1. sRGB is that of IEC 61966-2-1."""
        shares: NDArray[np.float32] = np.multiply(
            values, np.float32(1 / self.white), dtype=np.float32
        )
        if self.is_linear:
            return shares
        np.maximum(shares, 0, out=shares)
        if self.gamma != "srgb":
            return shares ** np.float32(self.gamma)
        light = (shares * np.float32(1 / 1.055) + np.float32(0.055 / 1.055)) ** np.float32(2.4)
        np.multiply(shares, np.float32(1 / 12.92), out=light, where=shares < 0.04045)
        return np.asarray(light, np.float32)

    def from_light(self, light: NDArray[Any]) -> NDArray[np.float32]:
        """The inverse of `to_light`."""
        light = np.maximum(light, 0, dtype=np.float32)
        if self.gamma == "srgb":
            shares = np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
        else:
            shares = light ** (1 / self.gamma)
        return np.asarray(shares * self.white, np.float32)


LINEAR = ToneCurve()


@dataclass(frozen=True, eq=False)
class Frame:
    """One grey picture. `read_frame` makes it from a file; make your own from a camera's array."""

    pixels: NDArray[Any]
    """Rows by columns; uint8, uint16 or float32."""
    source: str = ""
    """A file's name, or a camera's. Each result repeats it."""
    full_scale: float | None = None
    """The value at which the sensor saturates, where known, such as 4095 for 12 bits."""
    coloured: bool = field(default=False, kw_only=True)  # it had clear colours before it was grey
    path: str | None = field(default=None, kw_only=True)
    """The file as it was named, folders included."""
    curve: ToneCurve | None = field(default=None, kw_only=True)  # if the file tells of one


@dataclass(frozen=True, eq=False)
class ProcessedFrame(Frame):
    clipped: NDArray[np.bool_] | None = None  # of `sample(pixels)`


def white_level(frame: Frame) -> float:
    """The value that stands for white: the full scale, or else the likeliest one."""
    if frame.full_scale or frame.pixels.dtype == np.uint8:
        return frame.full_scale or 255.0
    top = float(np.percentile(sample(frame.pixels), 99.9))
    return next((white for white in (1.0, 255.0, 4095.0, 65535.0) if top <= white), top)


def bands(shape: tuple[int, ...]) -> Iterator[slice]:
    """Some rows at a time, for work on a whole frame that should need no second one."""
    rows = max(_BAND_PIXELS // shape[1], 8)
    return (slice(top, top + rows) for top in range(0, shape[0], rows))


def sample_step(shape: tuple[int, ...]) -> int:
    return max(math.isqrt(shape[0] * shape[1] // _SAMPLES), 1) | 1  # odd: all Bayer sites count


def sample(pixels: NDArray[Any]) -> NDArray[Any]:
    """An even spread of single pixels, for statistics that cost the same on any frame."""
    step = sample_step(pixels.shape)
    return pixels[step // 2 :: step, step // 2 :: step]
