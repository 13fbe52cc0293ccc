"""Leave out what software has put around the camera's picture.

Black padding is darker than the picture's own background, which would then count as lit. It also
hides that a neighbouring module runs out of the picture.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from edge_el.layout.filters import Array, dilate, erode, quantile

_SAMPLED_PIXELS = 50_000
_WHITE_LEVEL = 0.96  # of the frame's highest value
_WHITE_SHARE = 0.9  # of a row or column that is part of a white border
_MIN_PICTURE_SHARE = 0.1  # of the frame, inside black padding
_MIN_FILLED_LINE = 0.4  # of the picture's outermost line; noise may be clipped to black
_MAX_STRAY_SHARE = 0.04  # of the picture's area: lettering on the padding
_MIN_BLACK_EDGE = 0.4  # of two opposite edges of the frame
# Of the picture's rim. With less background there, the "padding" may be the background itself.
_MIN_BACKGROUND_TO_CUT, _MIN_BACKGROUND_TO_FILL = 0.15, 0.75
# Shares of the way from the padding to the bright cells.
_MAX_BACKGROUND = 0.6
_MAX_BACKGROUND_SPREAD = 0.07
_HARMLESS_BACKGROUND = 0.04


def without_borders(pixels: Array) -> tuple[Array, Array]:
    """The picture itself, and the (x, y) of its top left corner in the frame."""
    rows, cols = _inside_white_border(pixels)
    picture, shift = _without_black_padding(pixels[rows, cols])
    return picture, shift + np.array([cols.start, rows.start])


def _inside_white_border(pixels: Array) -> tuple[slice, slice]:
    """The rows and columns without a page's white margin, or a caption on a white bar."""
    step = _sample_step(pixels)
    white = _WHITE_LEVEL * float(pixels[::step, ::step].max())
    kept = []
    for lines in (pixels[:, :: 2 * step], pixels[:: 2 * step].T):
        ends = lines[[1, -2]] >= white
        if not (ends.mean(axis=1) > _WHITE_SHARE).any():
            kept.append(slice(0, len(lines)))
            continue
        shares = (lines >= white).mean(axis=1)
        inner = np.flatnonzero(shares <= min(shares.min() + 0.2, _WHITE_SHARE))
        kept.append(slice(*(inner[[0, -1]] + np.arange(2)).tolist()) if len(inner) else slice(0, 0))
    inside = pixels[kept[0], kept[1]][::step, ::step]
    if inside.size * step**2 < 0.3 * pixels.size or (inside >= white).mean() > 0.1:
        return slice(0, pixels.shape[0]), slice(0, pixels.shape[1])  # the cells are what is white
    return kept[0], kept[1]


def _without_black_padding(pixels: Array) -> tuple[Array, Array]:
    """Padding is cut off. Around a picture that was turned, it gets the background's level."""
    unmoved, step = np.zeros(2, int), _sample_step(pixels)
    black = pixels[[0, -1]][:, [0, -1]].min()
    edges = pixels[[0, -1], ::step], pixels[::step, [0, -1]]
    if max(np.mean(edge == black) for edge in edges) < _MIN_BLACK_EDGE:
        return pixels, unmoved
    sample = np.ascontiguousarray(pixels[::step, ::step])
    filled = sample != black
    if sample.min() != black or filled.mean() < _MIN_PICTURE_SHARE:
        return pixels, unmoved
    share, level = _background_at_rim(sample.astype(np.float32) - np.float32(black), filled)
    if share > _MIN_BACKGROUND_TO_CUT:
        rows = _sharp_span((pixels[:, :: 2 * step] != black).mean(axis=1))
        cols = _sharp_span((pixels[:: 2 * step] != black).mean(axis=0))
        if rows and cols:
            return pixels[rows, cols], np.array([cols.start, rows.start])
    if share > _MIN_BACKGROUND_TO_FILL and level:
        return np.maximum(pixels, np.asarray(black + level, pixels.dtype)), unmoved
    return pixels, unmoved


def _background_at_rim(light: Array, filled: Array) -> tuple[float, float]:
    """The share of the picture's rim that is evenly dark, and its level; 0 if that is harmless.

    `light` is 0 on the padding. The rim lies a little inside that, clear of a cell's dark edge.
    """
    inner = _in_square(erode, _in_square(dilate, filled, 1), 4)
    rows, cols = np.nonzero(inner & ~_in_square(erode, inner, 2))
    if not len(rows):
        return 0.0, 0.0
    # The brightest of some neighbours, so that the lines in a cell do not count as dark.
    near = [np.clip(rows + k, 0, len(light) - 1) for k in (-2, -1, 0, 1, 2)]
    levels = light[near, [np.clip(cols + k, 0, light.shape[1] - 1) for k in (1, -2, 0, 2, -1)]]
    peaks = levels.max(axis=0)
    bright, dark = float(quantile(light[filled][::4], 0.95)), float(quantile(peaks, 0.08))
    if not dark < _MAX_BACKGROUND * bright:
        return 0.0, 0.0
    even = peaks < dark + _MAX_BACKGROUND_SPREAD * bright
    level = float(quantile(levels[:, even].ravel(), 0.3))
    return float(even.mean()), level * (level > _HARMLESS_BACKGROUND * bright)


def _sharp_span(shares: Array) -> slice | None:
    """The lines of the picture, from the share of each that is not black.

    None if the light fades out, as around a module whose background the camera has clipped.
    """
    if not shares.any():
        return None
    first, last = np.flatnonzero(shares > _MIN_FILLED_LINE * shares.max())[[0, -1]].tolist()
    sharp = not np.pad(shares, 1)[[first, last + 2]].any()
    stray = shares.sum() / shares[first : last + 1].sum() - 1
    return slice(first, last + 1) if sharp and stray < _MAX_STRAY_SHARE else None


def _in_square(operation: Callable[[Array, int], Array], mask: Array, radius: int) -> Array:
    return operation(operation(mask, radius).T, radius).T


def _sample_step(pixels: Array) -> int:
    return max(math.isqrt(pixels.size // _SAMPLED_PIXELS), 1)
