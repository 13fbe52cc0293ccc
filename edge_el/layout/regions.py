"""The lit parts of a frame, found on a thumbnail."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from edge_el.layout.filters import Array, dilate, erode, quantile, shrink

_THUMBNAIL_PIXELS = 50_000
_MIN_PIECE_PIXELS = 12
_MAX_PIECES = 400
_WHITE_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class LitPieces:
    pieces: list[Array]  # each is (n, 2): x and y in the frame of connected lit points
    spacing: int  # between those points
    black: float  # the frame's value where nothing shines
    level: float  # and on a typical cell


def segmentations(pixels: Array) -> Iterator[LitPieces]:
    """Ways to tell lit from dark, the most usual first."""
    thumbnail, spacing = _thumbnail(pixels)
    solid = _square(dilate, _square(erode, thumbnail))  # without lettering and hot pixels
    values = np.sort(solid[::2, ::2], axis=None)
    if not values[-1] > values[0]:
        return
    dark, bright = _split(values)
    black, level = float(dark[len(dark) // 5]), float(bright[len(bright) // 2])
    lowest = min(black, float(thumbnail.min()))
    # Where cells fill the frame there is no background to take the black level from.
    unseen_black = min(lowest, max(0.0, level - 6 * (level - lowest)))

    def above(share: float, black: float, level: float) -> LitPieces:
        mask = thumbnail > black + share * (level - black)
        mask = _square(erode, _square(dilate, mask))
        mask = _square(dilate, _square(erode, mask))
        return LitPieces(_connected(mask, spacing), spacing, black, level)

    has_background = _is_plain(thumbnail, solid <= dark[-1])
    yield above(0.3, black if has_background else unseen_black, level)
    yield above(0.6, black, level)  # a strong glow, or lit surroundings
    if dark[-1] > dark[0]:  # a lamp or a label outshines the module
        darker, dim = _split(dark)
        yield above(0.3, float(darker[len(darker) // 5]), float(dim[len(dim) // 2]))
    if bright[-1] > bright[0]:  # a black border is darker than the background
        grey, brighter = _split(bright)
        yield above(0.3, float(grey[len(grey) // 5]), float(brighter[len(brighter) // 2]))
    if has_background and black > 0.2 * level:
        yield above(0.3, unseen_black, level)


def inside_white_border(pixels: Array) -> tuple[slice, slice]:
    """The rows and columns without a page's white margin, or a caption on a white bar."""
    step = max(math.isqrt(pixels.size // _THUMBNAIL_PIXELS), 1)
    white = 0.96 * float(pixels[::step, ::step].max())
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


def outline_of(points: Array) -> Array:
    """The first and last of each run of points in a row, which is enough to bound them."""
    breaks = np.flatnonzero(points[1:, 1] != points[:-1, 1])
    return np.asarray(points[np.concatenate([[0, -1], breaks, breaks + 1])])


def _thumbnail(pixels: Array) -> tuple[Array, int]:
    spacing = max(math.ceil(math.sqrt(pixels.size / _THUMBNAIL_PIXELS)), 1)
    spacing = min(spacing, max(min(pixels.shape) // 8, 1))
    stride = max(spacing // 3, 1)
    block = spacing // stride
    thumbnail = shrink(pixels[::stride, ::stride], block, block)
    return np.nan_to_num(thumbnail, copy=False, posinf=0, neginf=0), stride * block


def _square(operation: Callable[[Array, int], Array], image: Array) -> Array:
    return operation(operation(image, 1).T, 1).T


def _split(ordered: Array) -> tuple[Array, Array]:
    """Otsu's two classes, on square roots so that dim cells side with the bright ones."""
    roots = np.sqrt((ordered - ordered[0]).astype(np.float64))
    below = np.arange(1, len(roots))
    excess = np.cumsum(roots - roots.mean())[:-1]
    cut = int(np.argmax(excess**2 / (below * (len(roots) - below)))) + 1
    return ordered[:cut], ordered[cut:]


def _is_plain(thumbnail: Array, dark: Array) -> bool:
    """Whether much of the dark class lacks the lines and texture of the lit one."""
    middle = thumbnail[1:-1, 1:-1]
    detail = np.abs(thumbnail[2:, 1:-1] + thumbnail[:-2, 1:-1] - 2 * middle)
    detail += np.abs(thumbnail[1:-1, 2:] + thumbnail[1:-1, :-2] - 2 * middle)
    detail, dark = _square(dilate, detail)[::2, ::2], dark[1:-1:2, 1:-1:2]
    if dark.all() or not dark.any():
        return True
    return bool(quantile(detail[dark], 0.3) < 0.5 * quantile(detail[~dark], 0.7))


def _connected(mask: Array, spacing: int) -> list[Array]:
    """Label the runs of each row, joining those that touch a run of the next. Largest first."""
    width = mask.shape[1] + 1
    flat = np.zeros(mask.shape[0] * width + 1, bool)
    flat[1:].reshape(-1, width)[:, :-1] = mask
    starts, stops = np.flatnonzero(flat[1:] != flat[:-1]).reshape(-1, 2).T
    first = np.searchsorted(stops, starts + width, side="right")
    last = np.searchsorted(starts, stops + width, side="left")
    parent = list(range(len(starts)))

    def root(run: int) -> int:
        while parent[run] != run:
            parent[run] = parent[parent[run]]
            run = parent[run]
        return run

    for run, (low, high) in enumerate(zip(first.tolist(), last.tolist(), strict=True)):
        for below in range(low, high):
            parent[root(below)] = root(run)
    labels = np.repeat(np.array([root(run) for run in range(len(parent))], int), stops - starts)
    sizes = np.bincount(labels)
    y, x = mask.nonzero()
    points = np.empty((len(x), 2))
    points[:, 0], points[:, 1] = (x + 0.5) * spacing, (y + 0.5) * spacing
    largest = np.argsort(-sizes, kind="stable")[:_MAX_PIECES]
    kept = largest[sizes[largest] >= _MIN_PIECE_PIXELS]
    return [points.compress(labels == label, axis=0) for label in kept]
