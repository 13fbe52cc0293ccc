"""The lit parts of a frame, found by thresholding a thumbnail."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from edge_el.layout.filters import Array, dilate, erode, quantile, shrink

_THUMBNAIL_PIXELS = 50_000
_MIN_PIECE_PIXELS = 12  # of the thumbnail
_MAX_PIECES = 400
_USUAL_THRESHOLD, _HIGH_THRESHOLD = 0.3, 0.6  # of the way from black to a typical cell


@dataclass(frozen=True, eq=False)
class LitPieces:
    """One way to tell lit from dark. A piece is a connected lit area."""

    pieces: list[Array]  # largest first; each is (n, 2): x and y in the frame, row by row
    spacing: int  # frame pixels between those points
    black: float  # the frame's value where nothing shines
    level: float  # and on a typical cell
    thumbnail: Array  # the frame's values at that spacing

    def area_of(self, pieces: list[Array]) -> float:
        """In pixels of the frame."""
        return sum(map(len, pieces)) * self.spacing**2

    def to_frame_edge(self, points: Array) -> float:
        """The least distance of a piece's (n, 2) points from the frame's edge, in its pixels."""
        outline, size = outline_of(points), np.array(self.thumbnail.shape[::-1]) * self.spacing
        return float(np.minimum(outline, size - outline).min())


def segmentations(pixels: Array) -> Iterator[LitPieces]:
    """Up to five ways to threshold a frame, the most usual first. None for a blank one."""
    thumbnail, spacing = _thumbnail(pixels)
    solid = _in_3x3(dilate, _in_3x3(erode, thumbnail))  # without lettering and hot pixels
    values = np.sort(solid[::2, ::2], axis=None)
    if not values[-1] > values[0]:
        return
    dark, bright = _otsu_split(values)
    black, level = _black_and_level(dark, bright)
    lowest = min(black, float(thumbnail.min()))
    # Where cells fill the frame there is no background to take the black level from.
    guessed_black = min(lowest, max(0.0, level - 6 * (level - lowest)))

    def above(share: float, black: float, level: float) -> LitPieces:
        pieces = connected_pieces(thumbnail > black + share * (level - black), spacing)
        return LitPieces(pieces, spacing, black, level, thumbnail)

    has_background = _dark_is_background(thumbnail, solid <= dark[-1])
    yield above(_USUAL_THRESHOLD, black if has_background else guessed_black, level)
    yield above(_HIGH_THRESHOLD, black, level)  # a strong glow, or lit surroundings
    if dark[-1] > dark[0]:  # a lamp or a label outshines the module
        yield above(_USUAL_THRESHOLD, *_black_and_level(*_otsu_split(dark)))
    if bright[-1] > bright[0]:  # a black border is darker than the background
        yield above(_USUAL_THRESHOLD, *_black_and_level(*_otsu_split(bright)))
    if has_background and black > 0.2 * level:  # what seemed background may be dim cells
        yield above(_USUAL_THRESHOLD, guessed_black, level)


def outline_of(points: Array) -> Array:
    """(n, 2) to (m, 2): the first and last point of each row, which is enough to bound them."""
    breaks = np.flatnonzero(points[1:, 1] != points[:-1, 1])
    return np.asarray(points[np.concatenate([[0, -1], breaks, breaks + 1])])


def _thumbnail(pixels: Array) -> tuple[Array, int]:
    """The thumbnail as float32, and the frame's pixels along the side of one of its own."""
    spacing = max(math.ceil(math.sqrt(pixels.size / _THUMBNAIL_PIXELS)), 1)
    spacing = min(spacing, max(min(pixels.shape) // 8, 1))
    stride = max(spacing // 3, 1)
    block = spacing // stride
    thumbnail = shrink(pixels[::stride, ::stride], block, block)
    return np.nan_to_num(thumbnail, copy=False, posinf=0, neginf=0), stride * block


def _in_3x3(operation: Callable[[Array, int], Array], image: Array) -> Array:
    return operation(operation(image, 1).T, 1).T


def _otsu_split(ordered: Array) -> tuple[Array, Array]:
    """Split sorted values into a dark and a bright class, by Otsu's method.

    The cut maximises the variance between the classes. It works on the square roots of the (n,)
    values, so that dim cells side with the bright ones.
    """
    roots = np.sqrt((ordered - ordered[0]).astype(np.float64))
    below = np.arange(1, len(roots))
    excess = np.cumsum(roots - roots.mean())[:-1]
    cut = int(np.argmax(excess**2 / (below * (len(roots) - below)))) + 1
    return ordered[:cut], ordered[cut:]


def _black_and_level(dark: Array, bright: Array) -> tuple[float, float]:
    """From the two sorted classes: a low value of the dark one, and the median of the other."""
    return float(dark[len(dark) // 5]), float(bright[len(bright) // 2])


def _dark_is_background(thumbnail: Array, dark: Array) -> bool:
    """Whether much of the dark class lacks the lines and texture of the lit one."""
    middle = thumbnail[1:-1, 1:-1]
    detail = np.abs(thumbnail[2:, 1:-1] + thumbnail[:-2, 1:-1] - 2 * middle)
    detail += np.abs(thumbnail[1:-1, 2:] + thumbnail[1:-1, :-2] - 2 * middle)
    detail, dark = _in_3x3(dilate, detail)[::2, ::2], dark[1:-1:2, 1:-1:2]
    if dark.all() or not dark.any():
        return True
    return bool(quantile(detail[dark], 0.3) < 0.5 * quantile(detail[~dark], 0.7))


def connected_pieces(mask: Array, spacing: int) -> list[Array]:
    """The connected areas of a mask, as in `LitPieces.pieces`.

    Thin gaps are bridged and specks dropped. Then a union-find joins each horizontal run of pixels
    to those that it touches in the next row.
    """
    mask = _in_3x3(erode, _in_3x3(dilate, mask))
    mask = _in_3x3(dilate, _in_3x3(erode, mask))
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
