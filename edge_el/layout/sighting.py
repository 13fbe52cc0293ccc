"""Read one lit area of a frame as a grid of cells."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from edge_el.layout.counts import Choice, choose
from edge_el.layout.filters import Array
from edge_el.layout.plane import Patch, View
from edge_el.layout.profiles import Profile, project
from edge_el.layout.regions import LitPieces, outline_of
from edge_el.layout.straighten import fit_plane

# A view this large still gives five pixels to each of 16 busbars in each of 6 strings.
_VIEW_PIXELS = 620_000
_VIEW_SIDE = 1400
_FIT_SIDE = 520


@dataclass(frozen=True, eq=False)
class Sighting:
    view: View
    profiles: tuple[Profile, Profile]
    choice: Choice


def sight(
    pixels: Array, points: Array, lit: LitPieces, shape: tuple[int, int] | None
) -> Sighting | None:
    seen = upright(pixels, points, lit)
    if seen is None:
        return None
    view, profiles = seen
    choice = choose(view.image, profiles, shape)
    return None if choice is None else Sighting(view, profiles, choice)


def upright(
    pixels: Array, points: Array, lit: LitPieces
) -> tuple[View, tuple[Profile, Profile]] | None:
    """A straightened view of the area that holds `points`, and its projections."""
    outline = outline_of(points)
    some = points[:: len(points) // 500 + 1]
    centred = some - some.mean(axis=0)
    extent = np.ptp(outline @ np.linalg.eigh(centred.T @ centred)[1], axis=0) + lit.spacing
    factor = math.ceil(max(math.sqrt(extent.prod() / _VIEW_PIXELS), extent.max() / _VIEW_SIDE))
    margin = 0.04 * extent.max() + lit.spacing + 8 * factor
    box = np.array([outline.min(axis=0) - margin, outline.max(axis=0) + margin])
    patch = Patch.cut(pixels, box, factor, lit.black, lit.level)
    if min(patch.image.shape) < 12:
        return None
    coarse = patch.halved() if extent.max() / factor > _FIT_SIDE else patch
    view = View.around(outline, patch, fit_plane(coarse, points, outline))
    view.image[np.isnan(view.image)] = 0  # outside the frame is dark
    profiles = project(view.image)
    return None if profiles is None else (view, profiles)
