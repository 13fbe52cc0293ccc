"""What the marks on a cell would amount to under other limits. `convert` and `teach` share it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

import cv2
import numpy as np

from edge_el.checks.cells.evidence import Evidence
from edge_el.checks.cells.regions import Region, marks_of
from edge_el.checks.cells.shown import logit_under, oddness_under
from edge_el.checks.geometry.pictures import Picture
from edge_el.checks.geometry.wafer import Box

SPOTTED_SHARE = 0.01  # of a product's sound cells show a dark spot: a stated limit


def damage_logit(
    evidence: Evidence, cell: int, places: Picture, kind: str, limits: Sequence[float]
) -> list[float]:
    """For each limit, the highest logit from which the cell's shown marks of a kind exceed it.

    `places` are its (rows, columns) logits. Minus infinity where all its marks stay within it.
    """
    own = [one for one in evidence.regions[cell] if one.kind == kind]
    surest = sorted(((logit_under(one, places), _size(one)) for one in own), reverse=True)
    logits, totals = [logit for logit, _ in surest], accumulate(size for _, size in surest)
    reached = list(zip(logits, totals, strict=True))
    return [next((at for at, total in reached if total > limit), -np.inf) for limit in limits]


def spot_oddness(evidence: Evidence) -> list[float]:
    """For each cell, that of its oddest dark spot; 0 without one. Empty without siblings."""
    if evidence.oddness is None:
        return []
    return [
        max((oddness_under(one, oddness) for one in regions if one.kind == "spot"), default=0)
        for regions, oddness in zip(evidence.regions, evidence.oddness, strict=True)
    ]


def _size(region: Region) -> float:
    """A crack's length in cell widths, or an area's share of the cell."""
    marks = marks_of([region], Box(0, 1, 0, 1))
    return sum(one.area or cv2.arcLength(one.points.astype(np.float32), False) for one in marks)
