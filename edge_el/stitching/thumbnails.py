"""Small copies of the tiles, filtered for matching. Gain and vignetting do not show in them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.imaging.measured import MeasuredFrame
from edge_el.runtime.cores import Cores

Picture = NDArray[Any]

LIT = 0.25  # of the bright level
_SIDE = 290  # of a thumbnail, about
_LOG_FLOOR = 0.1  # of the bright level; it keeps the noise of dark areas small
_FAINTEST = 0.0015  # detail weaker than this, in log brightness, is not amplified
_LINE_LENGTH = 7  # what runs straight along an axis for this long is not grain
_WINDOW = (9, 9)  # in which contrast is evened out


@dataclass(frozen=True, eq=False)
class Thumbnail:
    pixels: Picture  # the tile itself
    factor: int  # the tile's pixels to one of the thumbnail's, each way
    bright: float  # the level of the part's lit cells
    noise: float  # of one of its pixels, as a share of `bright`
    level: Picture  # brightness, as a share of `bright`
    detail: Picture  # lines and grain, in log brightness
    evened: Picture  # the same, with equal contrast everywhere
    grain: Picture  # without the lines, with equal contrast everywhere, and faded where unlit

    @cached_property
    def turned(self) -> Thumbnail:
        """Transposed, so that the code for tiles side by side also serves those in a column."""
        names = ("level", "detail", "evened", "grain")
        turned: dict[str, Any] = {name: cv2.transpose(getattr(self, name)) for name in names}
        return replace(self, pixels=self.pixels.T, **turned)

    def along(self, axis: int) -> Thumbnail:
        return self.turned if axis else self


def make_thumbnails(frames: Sequence[MeasuredFrame], cores: Cores) -> list[Thumbnail]:
    """All are reduced by one whole factor, to about `_SIDE` pixels a side.

    In log brightness a gain is an offset, and vignetting a slow trend. The band pass removes both.
    """
    tiles = [frame.pixels for frame in frames]
    factor = max(round(math.sqrt(np.median([tile.size for tile in tiles])) / _SIDE), 1)
    factor = min(factor, min(min(tile.shape) for tile in tiles) // 48)
    small = cores.map(lambda tile: _reduced(tile, factor), tiles)
    bright = float(np.percentile([bright_level(one) for one in small], 75)) or 1.0

    def filtered(index: int) -> Thumbnail:
        frame, one = frames[index], small[index]
        level = np.maximum(one, 0) * np.float32(1 / bright)
        detail = _band_pass(cv2.log(level + np.float32(_LOG_FLOOR)))
        grain = _evened(_without_lines(detail)) * np.clip(level * (1 / LIT), 0.2, 1)
        noise = frame.levels.noise / factor / bright
        return Thumbnail(frame.pixels, factor, bright, noise, level, detail, _evened(detail), grain)

    return cores.map(filtered, range(len(frames)))


def bright_level(picture: Picture) -> float:
    return float(np.percentile(picture[::4, ::4], 97))


def correlation(one: Picture, other: Picture) -> float:
    """Of two pictures whose means are about 0."""
    one, other = one.ravel(), other.ravel()
    return float(one @ other) / (math.sqrt(float(one @ one) * float(other @ other)) or 1)


def _reduced(pixels: Picture, factor: int) -> Picture:
    height, width = (side // factor for side in pixels.shape)
    whole = pixels[: height * factor, : width * factor]
    return np.asarray(cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA), np.float32)


def _band_pass(picture: Picture) -> Picture:
    """A difference of Gaussians, which keeps detail of about 1 to 2 pixels' standard deviation."""
    fine = cv2.GaussianBlur(picture, (5, 5), 0.8)
    return np.asarray(fine - cv2.GaussianBlur(fine, (9, 9), 2))


def _without_lines(detail: Picture) -> Picture:
    detail = detail - cv2.blur(detail, (_LINE_LENGTH, 1))
    return np.asarray(detail - cv2.blur(detail, (1, _LINE_LENGTH)))


def _local_power(picture: Picture) -> Picture:
    return np.asarray(np.maximum(cv2.blur(picture * picture, _WINDOW), 0))


def _evened(picture: Picture) -> Picture:
    """So that the cells' corners, which are strong and repeat, count no more than faint grain."""
    return np.asarray(picture / np.sqrt(_local_power(picture) + np.float32(_FAINTEST**2)))
