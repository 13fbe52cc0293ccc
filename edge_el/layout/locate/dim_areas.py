"""Light that the modules found so far do not explain, such as a second and much dimmer module."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from edge_el.layout.filters import Array, dilate, quantile, smooth
from edge_el.layout.locate.lit_areas import LitPieces, connected_pieces, outline_of

_FAINTEST_MODULE = 0.02  # of the light of the one that was found
_SEEN_ALREADY = 0.6  # the same; no threshold misses so bright an area
_MIN_AREA = 0.25  # of that module's
_MIN_PIECE_AREA = 0.04  # the same, for a string that dead ones have parted from the rest
_MIN_FILL = 0.55  # of the box around a piece; perspective and dead cells leave some of it dark
_THRESHOLD = 0.35  # of the area's own light


def light_apart(lit: LitPieces, modules: list[Array]) -> LitPieces | None:
    """The box-shaped areas that shine on their own; None if they are too small for a module.

    `modules` are (4, 2) outlines in the frame, clockwise, the main one first.
    """
    covered = [_inside(outline / lit.spacing, lit.thumbnail.shape) for outline in modules]
    free, area = ~np.any(covered, axis=0), np.count_nonzero(covered[0])
    needed = int(_MIN_AREA * area)
    if not 0 < needed < np.count_nonzero(free):
        return None
    size = np.subtract(free.shape[::-1], 1)
    x, y = np.clip(modules[0].mean(axis=0) / lit.spacing, 0, size).astype(int).tolist()
    image, full = smooth(smooth(lit.thumbnail).T).T, lit.level - lit.black
    glow = _glow(np.where(free, lit.thumbnail, np.inf), x, y)
    steps = np.abs(np.diff(lit.thumbnail[::4]))[free[::4, 1:]]
    noise = float(quantile(steps, 0.5)) if len(steps) else 0.0
    glow += 2.5 * noise  # the least of a hundred noisy values lies about that far down
    own = image - glow
    own *= free & ~dilate(dilate(own > _SEEN_ALREADY * full, 2).T, 2).T
    light = float(np.partition(own, -needed, axis=None)[-needed])
    if not light > max(_FAINTEST_MODULE * full, 0.5 * noise):
        return None
    pieces = [
        piece
        for piece in connected_pieces(own > _THRESHOLD * light, lit.spacing)
        if len(piece) > _MIN_PIECE_AREA * area
        and lit.area_of([piece]) > _MIN_FILL * np.prod(sides_of(box_around(piece)))
    ]
    if sum(map(len, pieces)) < needed:
        return None
    cols, rows = (np.concatenate(pieces) // lit.spacing).astype(np.intp).T
    black = float(quantile(glow[rows, cols], 0.2))
    level = float(quantile(image[rows, cols], 0.5))
    return replace(lit, pieces=pieces, black=black, level=level)


def box_around(points: Array) -> Array:
    """(n, 2) points of a piece to the (4, 2) corners of a small rectangle that holds them."""
    angles = np.radians(np.arange(-45, 45, 3))
    axes = np.array([[np.cos(angles), np.sin(angles)], [-np.sin(angles), np.cos(angles)]])
    along = outline_of(points) @ axes  # (2, n, angles)
    best = np.ptp(along, axis=1).prod(axis=0).argmin()
    (left, top), (right, bottom) = along[..., best].min(axis=1), along[..., best].max(axis=1)
    corners = np.array([(left, top), (right, top), (right, bottom), (left, bottom)])
    return np.asarray(corners @ axes[..., best])


def sides_of(outline: Array) -> Array:
    """(4, 2) corners to the (2,) mean lengths of opposite sides, the shorter first."""
    lengths = np.linalg.norm(outline - np.roll(outline, 1, axis=0), axis=1)
    return np.sort(lengths.reshape(2, 2).mean(axis=0))


def _glow(image: Array, x: int, y: int) -> Array:
    """(height, width): the most of each pixel's light that may have spread from the pixel (x, y).

    Scattered light only fades on its way out, whatever the tone curve, while another module lies
    behind a dark gap. So this is the least value on the better of the two L-shaped paths to each
    pixel: a quick form of morphological reconstruction by dilation.
    """

    def along_then_down(image: Array, x: int, y: int) -> Array:
        least = image.copy()
        for outwards in (least[y, x:], least[y, x::-1], least[y:], least[y::-1]):
            np.minimum.accumulate(outwards, out=outwards)
        return least

    least = np.maximum(along_then_down(image, x, y), along_then_down(image.T, y, x).T)
    return np.where(np.isfinite(least), least, 0)


def _inside(outline: Array, shape: tuple[int, ...]) -> Array:
    """The mask of the pixels within a convex, clockwise (4, 2) outline."""
    y, x = (np.arange(0.5, size, dtype=np.float32) for size in shape)
    mask = np.ones(shape, bool)
    edges = np.hstack([outline, np.roll(outline, -1, axis=0) - outline])
    for left, top, across, down in edges.tolist():
        mask &= (across * (y - top))[:, None] >= down * (x - left)
    return mask
