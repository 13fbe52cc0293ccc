"""Which pixels of a cell have changed: as fine marks such as cracks, and as areas."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np

from edge_el.checks.geometry.pictures import block, ranked
from edge_el.comparison.difference import as_one_camera, lens_error
from edge_el.comparison.registration import ONE_CORE, Pair
from edge_el.comparison.shot import Array, Window, light_of
from edge_el.runtime.cores import Cores

# Stated limits.
CHANGED_RATIO = 0.85  # an area or a cell has changed if its light falls below this, or the reverse
_SMALLEST_AREA = 0.004  # of the cell
_THINNEST_AREA = 0.04  # these three of the cell's side
_RIM = 0.02  # a mark must reach deeper than this, since a gap changes when a cell shifts
_WIDEST_MARK = 0.08
# Chosen on modules 404 and 691 of the load series, also as a poorer camera would see them.
_FAINTEST = 0.012  # in the log of the light; what a picture without noise still may be off by
_NEAR_EDGES = 0.12  # of the earlier picture's contrast nearby
_OUTLINE = 2.5  # a mark's pixels stand out by this many tolerances
_WEIGHT = 50  # and their excess over that adds up to this, in a cell of 160 pixels
_BESIDE_A_MARK = 1 / 3  # of that weight, for the other marks of a cell that has one


@dataclass(frozen=True, eq=False)
class CellChange:
    """Pictures and boolean masks of the cell alone, without its window's margin."""

    before: Array  # linear light, as each camera saw it
    after: Array
    ratio: Array  # after over before as one camera would see them; 1 where nothing changed
    brightness: float  # the same for the cell's whole light
    level: float  # and for the change that nearly all of the cell shares
    cracks: Array  # fine new dark marks
    dark: Array  # areas that have lost light
    bright: Array  # areas that have gained it; in a cell without damage, fine marks too


def cell_differences(pair: Pair, cores: Cores = ONE_CORE) -> list[CellChange]:
    """Row by row, as in the earlier picture."""
    cells = list(zip(pair.before, pair.after, *as_one_camera(pair), strict=True))
    return cores.map(lambda cell: _change(pair.window, *cell), cells)


def _change(
    window: Window, before: Array, after: Array, earlier: Array, later: Array
) -> CellChange:
    """From a cell's two windows, and their logs as one camera would see them."""
    inside = window.inside
    later = later - lens_error(later - earlier, earlier)
    change = later - earlier
    some, levels = (inside(one)[::3, ::3].ravel() for one in (change, earlier))
    some = some[levels > ranked(levels, 0.9) - np.log(2)]  # of what was lit
    low, level = ranked(some, 0.15), ranked(some, 0.85)
    fall, rise = min(float(level), 0), max(float(low), 0)  # of the cell as a whole
    noise = _noise(change, earlier, window)
    smooth = inside(cv2.medianBlur(change, 5))
    limit = np.maximum(2 * inside(noise), -math.log(CHANGED_RATIO))
    dark, bright = _areas(smooth < fall - limit, window), _areas(smooth > rise + limit, window)
    cracks = _fine_marks(earlier, later - fall, noise, window)
    if not (cracks.any() or dark.any()):
        bright |= _fine_marks(later - rise, earlier, noise, window)
    lights = [np.maximum(light_of(inside(one)), 0.01) for one in (earlier, later)]
    return CellChange(
        inside(before),
        inside(after),
        lights[1] / lights[0],
        float(lights[1].sum() / lights[0].sum()),
        float(np.exp(fall + rise)),
        cracks,
        dark,
        bright,
    )


def _areas(pixels: Array, window: Window) -> Array:
    """Those regions of a mask that are wider than a crack, and large enough."""
    if not pixels.any():
        return pixels
    width = max(round(_THINNEST_AREA * window.side), 2) | 1
    solid = cv2.morphologyEx(pixels.view(np.uint8), cv2.MORPH_CLOSE, block(width, width))
    solid = cv2.morphologyEx(solid, cv2.MORPH_OPEN, block(width, width), borderValue=(0,))
    labels = cv2.connectedComponents(solid)[1]
    is_large = (
        np.bincount(labels[pixels], minlength=labels.max() + 1) >= _SMALLEST_AREA * pixels.size
    )
    return np.asarray(is_large[labels.astype(np.intp, copy=False)] & (labels > 0))


def _noise(change: Array, before: Array, window: Window) -> Array:
    """The standard deviation of each pixel of `change`, from its median absolute ripple.

    It grows as the light falls, since the pictures are logs.
    """
    ripple = window.inside(change - cv2.blur(change, (9, 9)))[::2, ::2]
    usual = ranked(window.inside(before)[::4, ::4].ravel(), 0.5)
    return np.asarray(
        1.4826 * ranked(np.abs(ripple).ravel(), 0.5) * np.exp(np.maximum(usual - before, 0))
    )


def _fine_marks(before: Array, after: Array, noise: Array, window: Window) -> Array:
    """The cell's pixels in narrow valleys of `after` that `before` lacks; both are (h, w) logs.

    A valley's depth is its black top-hat. It counts in tolerances, which allow for the noise and
    for the edges of the earlier picture. A mark belongs to the cell that holds most of it.
    """
    wide = block(*[max(round(_WIDEST_MARK * window.side), 4) | 1] * 2)
    change = after - before
    valleys = np.minimum(
        *(cv2.morphologyEx(one, cv2.MORPH_BLACKHAT, wide) for one in (change, after))
    )
    depth = np.minimum(valleys - 1.5 * noise, -change)  # noise alone makes valleys too
    edges = cv2.morphologyEx(
        before, cv2.MORPH_GRADIENT, block(*[5 if window.side > 110 else 3] * 2)
    )
    excess = depth / np.sqrt(noise**2 + (_NEAR_EDGES * edges) ** 2 + _FAINTEST**2) - _OUTLINE
    marked = excess > 0
    if not marked.any():
        return window.inside(marked)
    # Pieces that nearly touch are one mark.
    count, labels = cv2.connectedComponents(cv2.dilate(marked.view(np.uint8), block(3, 3)))
    labels = labels * marked
    core = (slice(rim := window.margin + round(_RIM * window.side), -rim),) * 2
    whole, own, within = (
        np.bincount(labels[part].ravel(), np.maximum(excess[part], 0).ravel(), count)
        for part in (..., (slice(window.margin, -window.margin),) * 2, core)
    )
    weights = within * (own > whole / 2) / (_WEIGHT * (window.side / 160) ** 1.5)
    kept = weights >= (_BESIDE_A_MARK if weights.max() >= 1 else 1)
    return np.asarray(kept[window.inside(labels)])
