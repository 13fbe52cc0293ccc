"""What a picture's colours tell of it. Each function takes a sample, (height, width, 3)."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.frame import ToneCurve

# Stated limits, as shares of the brightest value.
_CLEAR_COLOUR, _STRONG_COLOUR = 0.08, 0.35  # even pale palettes have more than the first
_EDGE, _AGAINST = 0.12, 0.04
_MAX_COLOURED_SHARE = 0.002
_SAME_HUE = np.cos(np.radians(30))
_MIN_EDGES, _MAX_PAINTED_EDGES = 0.005, 0.05


def is_coloured(pixels: NDArray[Any]) -> bool:
    channels = _smooth_channels(pixels)
    return bool((np.ptp(channels, axis=0) > _CLEAR_COLOUR).mean() > _MAX_COLOURED_SHARE)


def curve_of_colours(pixels: NDArray[Any]) -> ToneCurve | None:
    """Eight bits of colour have come through a camera's processing, which ends in sRGB.

    A grey picture that merely has a coloured label on it has not, nor has deeper colour. Eight
    bits stay eight when they are saved as 16, or as shares of 1.
    """
    channels = _channels(pixels)
    grey, white = channels.sum(axis=0), _white_of_8_bits(channels, pixels.dtype)
    lit = grey >= np.percentile(grey, 99) / 2
    if not lit.any() or np.mean(np.ptp(channels, axis=0)[lit] > 0) < 0.5:
        return ToneCurve(1.0, white, known=False) if white else None
    if _is_false_colour(pixels):
        return ToneCurve(1.0, white or float(channels.max()), known=False, false_colour=True)
    return ToneCurve("srgb", white) if white else None


def _is_false_colour(pixels: NDArray[Any]) -> bool:
    """Whether the picture's edges are painted with a palette, as between red and blue.

    Light has one hue, however a converted camera tints it, and more of it raises every channel.
    In a palette, one channel falls where another rises, or the hue turns.
    """
    channels = _smooth_channels(pixels)
    here = np.hstack([channels[:, 3:].reshape(3, -1), channels[:, :, 3:].reshape(3, -1)])
    near = np.hstack([channels[:, :-3].reshape(3, -1), channels[:, :, :-3].reshape(3, -1)])
    steps = np.abs(here - near)
    # Noise moves all three channels, while a palette mostly leaves one of them alone.
    level = (here + near).sum(axis=0)
    noise = (
        np.median(steps.min(axis=0)[level >= np.median(level)]) / 0.26
    )  # of normal distributions
    edges = steps.max(axis=0) > max(_EDGE, 4 * noise)
    if edges.sum() <= _MIN_EDGES * edges.size:
        return False
    here, near = here[:, edges], near[:, edges]
    colour = np.minimum(np.ptp(here, axis=0), np.ptp(near, axis=0))  # grey beside a label has none
    both_ways = np.minimum((here - near).max(axis=0), (near - here).max(axis=0))
    opposed = both_ways > max(_AGAINST, 2 * noise)
    here, near = here - here.mean(axis=0), near - near.mean(axis=0)
    lengths = np.linalg.norm(here, axis=0) * np.linalg.norm(near, axis=0)
    turned = (here * near).sum(axis=0) < _SAME_HUE * lengths
    painted = (opposed & (colour > _CLEAR_COLOUR)) | (turned & (colour > _STRONG_COLOUR))
    return bool(painted.mean() > _MAX_PAINTED_EDGES)


def _white_of_8_bits(channels: NDArray[np.float32], dtype: np.dtype[Any]) -> float | None:
    if dtype == np.uint8:
        return 255.0
    for white in (1.0, 65535.0, 255.0):
        counts = channels * np.float32(255 / white)
        if 1 < counts.max() < 255.01 and np.abs(counts - np.rint(counts)).max() < 0.001:
            return white
    return None


def _channels(pixels: NDArray[Any]) -> NDArray[np.float32]:
    return np.moveaxis(pixels, 2, 0).astype(np.float32, order="C")


def _smooth_channels(pixels: NDArray[Any]) -> NDArray[np.float32]:
    """(3, height, width), where the brightest value is 1. Colour noise is no colour."""
    channels = np.array([cv2.blur(channel, (3, 3)) for channel in _channels(pixels)])
    return np.asarray(channels / (np.abs(channels).max() or 1), np.float32)
