"""Whether two sets of cells are the same cells, by the faint marks that each wafer has."""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from edge_el.comparison.shot import Array, blurred, log_light, median

FINE, ROUGH = 96, 48  # pixels along a cell: once the cells are aligned, and before
FEWEST_CELLS = 4  # for a typical cell; with fewer, the design stays in the texture
_EDGE = 0.06  # of a cell, left out for the gaps and the cut corners
_BAND = (0.7, 2.5)  # two Gaussians' sigmas, in pixels
_STRONG = 8  # times the usual energy


class Textures(NamedTuple):
    patterns: Array  # (n, side, side), each with a length of 1
    contrast: float  # their usual root mean square before that, as a share of the light


def textures(cells: Array, side: int) -> Textures:
    """Of (n, height, width) cells in linear light.

    A texture is the band-passed log of the light, less what another cell of the same make would
    show too: the module's typical cell, and straight lines. Whatever is strong is weighted down,
    since busbars look alike in every cell and a new crack is in one picture only.
    """
    edge = round(_EDGE * side)
    small = (cv2.resize(cell, (side, side), interpolation=cv2.INTER_AREA) for cell in cells)
    smooth = (blurred(log_light(cell), _BAND[0]) for cell in small)
    bands = np.array([one - blurred(one, _BAND[1]) for one in smooth])[:, edge:-edge, edge:-edge]
    strength = np.array([blurred(band**2, 1.5) for band in bands])
    if len(cells) >= FEWEST_CELLS:
        bands = bands - median(bands, 0)
    for axis in (1, 2):
        bands = bands - median(bands, axis)
    usual = median(np.array([blurred(band**2, 1.5)[::3, ::3].ravel() for band in bands]), 1)
    bands /= 1 + (strength / (_STRONG * usual[..., None] + 1e-9)) ** 2
    lengths = np.linalg.norm(bands, axis=(1, 2), keepdims=True)
    return Textures(bands / (lengths + 1e-9), float(np.sqrt(np.median(usual))))


def likeness(before: Array, after: Array) -> float:
    """How much better (n, side, side) patterns match their partners than the cells beside those.

    What a rig does to a cell it does to the next one too, so two modules give about 0. Each match
    is the upper quartile of the correlations, as most cells may have been shattered.
    """

    def match(shift: int) -> float:
        return float(np.percentile((before * np.roll(after, shift, 0)).sum(axis=(1, 2)), 75))

    return match(0) - (max((match(1) + match(-1)) / 2, 0) if len(before) > 1 else 0)


def least_likeness(cells: int) -> float:
    """Of two pictures of one module. Chance counts for less the more cells there are.

    Chosen on modules 404 and 691 of the load series: above the likeness of the two, and below that
    of either once it is shattered or seen by a poorer camera.
    """
    return 0.025 + 0.2 / math.sqrt(cells)
