"""The connected regions of the network's maps, and the marks that are made of them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from edge_el.checks.geometry.cracks import with_topology
from edge_el.checks.geometry.marks import Mark, line_mark, region_mark, simplified
from edge_el.checks.geometry.pictures import Picture, block, outlines
from edge_el.checks.geometry.skeleton import centre_lines
from edge_el.checks.geometry.wafer import Box
from edge_el.inference.cell_model import MAP_STEPS
from edge_el.inference.decision import place_peaks, probability
from edge_el.kinds import BY_MAP, MAP_KINDS
from edge_el.result import ANOMALY

_EXTENT = 0.4  # a region reaches as far as its map is above this probability
_SHORTEST_LINE = 4  # map pixels
_ANOMALY_DEPTH = 1.5  # in logits below the strongest place


@dataclass(frozen=True, eq=False)
class Region:
    kind: str  # one of MAP_KINDS
    pixels: Picture  # uint8, 0 or 1, of the map's shape
    size: int
    sureness: float  # the probability at its surest pixels


def find_regions(maps: Picture, thresholds: Mapping[str, float]) -> list[Region]:
    """In one cell's (kinds, height, width) maps: those that are sure enough somewhere."""
    regions = []
    peaks = probability(maps.reshape(len(maps), -1).max(axis=1) / MAP_STEPS)
    for kind, steps, peak in zip(MAP_KINDS, maps, peaks.tolist(), strict=True):
        threshold = thresholds.get(kind, 0.5)
        if peak >= threshold:
            regions += [one for one in _regions_of(kind, steps) if one.sureness >= threshold]
    return regions


def _regions_of(kind: str, steps: Picture) -> Iterator[Region]:
    likely = (steps > MAP_STEPS * math.log(_EXTENT / (1 - _EXTENT))).view(np.uint8)
    # A crack is lost for a few pixels wherever it passes under a busbar.
    joined = cv2.dilate(likely, block(5, 5)) if kind in ("crack", "scratch") else likely
    # Only the few likely pixels are looked at from here on.
    at = np.flatnonzero(likely)
    labels, values = cv2.connectedComponents(joined, ltype=cv2.CV_16U)[1].take(at), steps.take(at)
    sizes, smallest = np.bincount(labels, minlength=1), BY_MAP[kind].smallest
    for label in np.argsort(-sizes, kind="stable")[: BY_MAP[kind].most].tolist():
        if sizes[label] >= smallest:
            own, pixels = labels == label, np.zeros(steps.shape, np.uint8)
            pixels.put(at[own], 1)
            surest = sum(sorted(values[own].tolist())[-smallest:]) / smallest / MAP_STEPS
            yield Region(kind, pixels, int(sizes[label]), 1 / (1 + math.exp(-surest)))


def line_region(ends: Picture, side: int) -> Region:
    """A crack between these (2, 2) points, given as shares of a map of this side."""
    line = np.rint(ends * side - 0.5).astype(np.int32)
    pixels = cv2.polylines(np.zeros((side, side), np.uint8), [line], False, (1,), 2)
    return Region("crack", pixels, cv2.countNonZero(pixels), 1.0)


def places_under(region: Region, shape: tuple[int, ...], widened: bool = False) -> Picture:
    """Which of a cell's (rows, columns) places the region touches, or also lies next to."""
    under = place_peaks(region.pixels, shape)
    return np.asarray((cv2.dilate(under, block(3, 3)) if widened else under) > 0)


def marks_of(regions: Sequence[Region], box: Box) -> list[Mark]:
    """In shares of the wafer, which lies in this box of the map."""
    cracked = [one.pixels for one in regions if one.kind == "crack"]
    lines = _lines(cracked) if cracked else []
    lines.sort(key=lambda line: cv2.arcLength(line, False), reverse=True)
    cracks = [line_mark(line, regions[0].pixels.shape) for line in lines[: BY_MAP["crack"].most]]
    areas = [_area(BY_MAP[one.kind].key, one.pixels) for one in regions if one.kind != "crack"]
    return with_topology([_in_wafer(mark, box) for mark in cracks]) + [
        _in_wafer(mark, box) for mark in areas
    ]


def anomaly_mark(places: Picture, box: Box) -> Mark:
    """Around the strongest place, as far as the network distrusts the cell nearly as much."""
    fine = cv2.resize(places, None, fx=4, fy=4, interpolation=cv2.INTER_LINEAR)
    labels = cv2.connectedComponents((fine >= fine.max() - _ANOMALY_DEPTH).view(np.uint8))[1]
    strongest = (labels == labels.flat[fine.argmax()]).view(np.uint8)
    return _in_wafer(_area(ANOMALY, cv2.dilate(strongest, block(3, 3))), box)


def _lines(cracks: Sequence[Picture]) -> list[Picture]:
    """Traced together, since a lone line may lie on a crack that the network drew too."""
    closed = cv2.morphologyEx(np.maximum.reduce(cracks), cv2.MORPH_CLOSE, block(3, 3))
    lines = [simplified(run, 1.2, closed=False) for run in centre_lines(closed, _SHORTEST_LINE)]
    return lines or [_main_axis(pixels) for pixels in cracks]


def _main_axis(pixels: Picture) -> Picture:
    """For a crack too short to follow."""
    points = cv2.findNonZero(pixels).reshape(-1, 2).astype(np.float32)
    middle = points.mean(axis=0)
    direction = np.linalg.eigh(np.cov(points.T))[1][:, -1]
    along = (points - middle) @ direction
    return np.asarray(
        middle + np.outer([along.min() - 0.5, along.max() + 0.5], direction), np.float32
    )


def _area(kind: str, pixels: Picture) -> Mark:
    pieces = outlines(pixels)
    if len(pieces) > 1:  # the beads of one scratch
        pieces = outlines(cv2.dilate(pixels, block(5, 5)))
    outline = max(pieces, key=len)
    return region_mark(kind, outline, cv2.countNonZero(pixels), pixels.shape)


def _in_wafer(mark: Mark, box: Box) -> Mark:
    size = np.array([box.right - box.left, box.bottom - box.top])
    area = mark.area and min(mark.area / float(size.prod()), 1.0)
    return replace(mark, points=(mark.points - (box.left, box.top)) / size, area=area)
