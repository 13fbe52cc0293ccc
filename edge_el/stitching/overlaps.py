"""How far two tiles that lie side by side overlap: which of the likely places is the right one.

All lengths here are in the thumbnails' pixels.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from edge_el.stitching.alignment import (
    PERFECT_FIT,
    Overlap,
    measure_misfit,
    refine,
    refine_at,
)
from edge_el.stitching.grain_search import CANDIDATES, STRIP, search_grain
from edge_el.stitching.thumbnails import LIT, Thumbnail, correlation

MIN_OVERLAP = 5  # tiles that share less are taken to abut
MAX_OVERLAP = 0.36  # of a tile
_SEARCHED = 0.7  # of a tile: twice the overlap, where a match of the grid alone would have a twin
_SIDEWAYS = 0.08  # of the edge's length
_PLAY = 0.04  # of a tile, around a place that is known
_CONTENDER = 0.7  # of a fitting place's score in the search: lower peaks need not be refined
# Dust and compression raise a misfit, but so do cells that only look alike. So with a good or
# a fair fit, every other place must be worse by a factor.
_GOOD_LEAD = 1.3
_FAIR_FIT, _FAIR_LEAD = 3.0, 2.2
_TWIN_LEAD = 1.9


def find_overlaps(left: Thumbnail, right: Thumbnail) -> list[Overlap]:
    """The place that fits, if any. If others fit about as well, they follow it."""
    width = min(left.grain.shape[1], right.grain.shape[1])
    sideways = round(_SIDEWAYS * len(right.grain))
    places = _places(left, right, (MIN_OVERLAP, round(_SEARCHED * width)), (-sideways, sideways))
    possible = [one for one in places if one.width < MAX_OVERLAP * width and one.is_alike]
    if not possible:
        return []
    best = possible[0]
    others = [one for one in places if one.is_apart_from(best)]
    if not best.fits_perfectly:
        lead = _GOOD_LEAD if best.fits_well else _FAIR_LEAD
        leads = all(one.misfit > lead * best.misfit for one in others)
        if best.misfit > _FAIR_FIT or not leads:
            return []
        twin = next(iter(_places_near(left, right, 2 * best.width, best.sideways)), None)
        return [replace(best, may_be_none=bool(twin and twin.misfit < _TWIN_LEAD * best.misfit))]
    # If twice the overlap fits too, then so does none: the cells are all alike.
    rivals = [one for one in others if one in possible or abs(one.width - 2 * best.width) < 5]
    return [best, *(one for one in rivals if one.misfit < _GOOD_LEAD * best.misfit + 0.1)]


def overlap_near(
    left: Thumbnail, right: Thumbnail, width: float, sideways: float
) -> Overlap | None:
    """The best place near one that is roughly known, however well it fits."""
    places = _places_near(left, right, width, sideways)
    # Smooth cells may have no grain to search for.
    if not (places and places[0].fits_perfectly) and (
        own := refine_at(left, right, width, sideways)
    ):
        places.append(own)
    return min(places, key=lambda one: one.misfit, default=None)


def is_same_view(one: Thumbnail, other: Thumbnail) -> bool:
    """Whether they are two exposures of one place."""
    if one.level.shape != other.level.shape or correlation(one.evened, other.evened) < 0.6:
        return False
    x, y = np.meshgrid(*(np.arange(side, dtype=np.float32) for side in one.level.shape[::-1]))
    misfit = measure_misfit(one, other, x, y, np.ones(x.shape, bool))
    return misfit is not None and misfit < PERFECT_FIT


def _places_near(left: Thumbnail, right: Thumbnail, width: float, sideways: float) -> list[Overlap]:
    across, along = (max(round(_PLAY * side), 3) for side in right.grain.shape[::-1])
    widths = (max(round(width) - across, MIN_OVERLAP), round(width) + across)
    return _places(left, right, widths, (round(sideways) - along, round(sideways) + along), 2)


def _places(
    left: Thumbnail,
    right: Thumbnail,
    widths: tuple[int, int],
    shifts: tuple[int, int],
    most: int = CANDIDATES,
) -> list[Overlap]:
    """Refined, and the best fit first."""
    ours, theirs = (left.level[:, -STRIP:] > LIT).mean(), (right.level[:, :STRIP] > LIT).mean()
    from_left = theirs < 0.5 * ours  # the edge that is searched for should not be a dead one
    places: list[Overlap] = []
    enough = 0.0
    for candidate in search_grain(left, right, widths, shifts, from_left)[:most]:
        if candidate.score > enough and (overlap := refine(left, right, candidate)):
            places.append(overlap)
            if overlap.fits_well and overlap.is_alike:
                enough = max(enough, _CONTENDER * candidate.score)
    return sorted(places, key=lambda one: one.misfit)
