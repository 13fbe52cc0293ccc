"""How far each cell departs from its siblings, in units of their own spread.

A design is symmetric, and damage is not. So a cell's three mirror images count as siblings too.
What the design has, such as cut corners or rim lines, is then dark in half of them or more,
whichever way round a string lies. A crack that recurs in every cell is dark in only a quarter.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from edge_el.checks.geometry.pictures import Picture, block, ranked, resized

MIN_SIBLINGS = 6  # lit cells; a stated limit
FINE_SIDE, _COARSE_SIDE = 112, 28
_SIBLINGS_COMPARED = 16
_LEVEL = 3 / 8  # between the quarter and the half above
_BRIGHT = 0.85  # the spread is measured on the bright side, which damage does not reach
_TYPICAL = 0.3  # a typical cell is one of the quieter ones, since many may be damaged
_BACKGROUND = 13  # fine pixels: what is narrower than this is a line or a spot
# Shares of the light. Real cells differ by this much at the least, even where drawn ones do not.
_LEAST_FINE_SPREAD, _LEAST_COARSE_SPREAD = 0.004, 0.015


class Pattern(NamedTuple):
    """What sound cells look like at one scale."""

    level: Picture  # (side, side)
    spread: Picture  # (side, side)
    typical: float  # the deviation at a typical cell's oddest pixel

    def deviation(self, pictures: Picture) -> Picture:
        """(cells, side, side): how much darker each pixel is than `level`, in spreads."""
        return np.asarray((self.level - pictures) / self.spread)


class Usual(NamedTuple):
    fine: Pattern
    coarse: Pattern


class Views(NamedTuple):
    """Cells at two scales, without their gain."""

    fine: Picture  # (cells, 112, 112): as a share of the light nearby; shows lines and spots
    coarse: Picture  # (cells, 28, 28): as a share of the cell's bright level; shows dim areas


def views_of(cells: Sequence[Picture]) -> Views:
    fine = np.empty((len(cells), FINE_SIDE, FINE_SIDE), np.float32)
    coarse = np.empty((len(cells), _COARSE_SIDE, _COARSE_SIDE), np.float32)
    for cell, lines, areas in zip(cells, fine, coarse, strict=True):
        small = cv2.GaussianBlur(resized(cell, (FINE_SIDE, FINE_SIDE)), (3, 3), 0.7)
        nearby = cv2.blur(small, (_BACKGROUND, _BACKGROUND))
        np.divide(small, np.maximum(nearby, 0.02), out=lines)
        cv2.resize(small, areas.shape, areas, interpolation=cv2.INTER_AREA)
    levels = ranked(coarse.reshape(len(cells), -1), 0.8)
    return Views(fine, coarse / np.maximum(levels, 1e-3)[:, None, None])


def usual_of(views: Views) -> Usual:
    return Usual(
        _pattern(views.fine, _LEAST_FINE_SPREAD), _pattern(views.coarse, _LEAST_COARSE_SPREAD)
    )


def shared_by_design(pictures: Picture) -> Picture:
    """The (side, side) values that (cells, side, side) pictures reach by design, if high is odd."""
    return -_quantiles(-pictures, _LEVEL)[0]


def _pattern(pictures: Picture, least_spread: float) -> Pattern:
    """The spread is widened by a pixel, by which two cuts of one design may differ."""
    some = pictures[np.unique(np.linspace(0, len(pictures) - 1, _SIBLINGS_COMPARED).astype(int))]
    level, bright = _quantiles(some, _LEVEL, _BRIGHT)
    spread = cv2.dilate(np.maximum(bright - level, least_spread), block(3, 3))
    oddest = Pattern(level, spread, 1).deviation(some).max(axis=(1, 2))
    return Pattern(level, spread, max(float(ranked(oddest, _TYPICAL)), 1))


def _quantiles(pictures: Picture, *shares: float) -> list[Picture]:
    """At each pixel of (cells, side, side) pictures and their mirror images.

    The result is symmetric, so only one quarter of it is worked out.
    """
    side = pictures.shape[1]
    half = (side + 1) // 2
    mirrored = [pictures[:, ::y, ::x][:, :half, :half] for y in (1, -1) for x in (1, -1)]
    ordered = np.concatenate(mirrored).transpose(1, 2, 0).copy()
    ordered.sort()
    unfold = np.minimum(np.arange(side), np.arange(side)[::-1])
    return [
        ordered[..., int(share * ordered.shape[-1])][np.ix_(unfold, unfold)] for share in shares
    ]
