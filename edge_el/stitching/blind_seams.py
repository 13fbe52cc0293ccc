"""Evidence for pairs whose grain does not match: they abut, or their overlap is dark or smooth.

As in `overlaps`, a pair lies side by side, and positions are in the thumbnails' pixels.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.stitching.overlaps import MIN_OVERLAP
from edge_el.stitching.thumbnails import LIT, Picture, Thumbnail, correlation

Sides = tuple[Thumbnail, Thumbnail]

_WIDEST = 0.33  # overlap, of a tile
_MIN_LIT = 12  # places along an edge, to tell anything from
_MIN_PITCH = 12
_SLOPE_ZONES, _SLOPE_LAG = 4, 6


def runs_on(left: Thumbnail, right: Thumbnail) -> bool:
    """Whether the two edges are as alike as neighbouring columns of pixels are."""
    across, adjacent, distant = _differences(left, right, within_cells=False)
    return across < min(1.5 * adjacent + 0.001, 0.6 * distant)


def breaks_off(left: Thumbnail, right: Thumbnail) -> bool:
    """Whether edges that meet inside the cells show different cells."""
    across, adjacent, _ = _differences(left, right, within_cells=True)
    return across > 2.5 * adjacent + 0.005


def meet_inside_cells(left: Thumbnail, right: Thumbnail) -> bool:
    """Whether both edges run through lit cells, rather than along a gap."""
    return _differences(left, right, within_cells=True)[1] > 0


def _differences(
    left: Thumbnail, right: Thumbnail, within_cells: bool
) -> tuple[float, float, float]:
    """In log brightness, but for a smooth trend: between the tiles' outermost columns, between
    adjacent columns of one tile, and between distant ones. All 0 if too little is lit.
    """
    length = min(len(left.level), len(right.level)) // 2 * 2 * left.factor
    inward = np.array([0, 1, 12 * left.factor])
    ours, theirs = (
        tile.pixels[:length, columns].reshape(-1, 2 * tile.factor, 3).mean(axis=1) / tile.bright
        for tile, columns in ((left, -1 - inward), (right, inward))
    )
    lit = np.maximum(ours, theirs).max(axis=1) > LIT
    for side in (ours, theirs) if within_cells else ():
        lit &= side[:, 0] > np.maximum(0.75 * side[:, 2], LIT)
    if lit.sum() < max(_MIN_LIT, 0.25 * len(lit)):
        return 0, 0, 0
    trend = np.linalg.qr(np.vander(np.linspace(-1, 1, len(lit))[lit], 3))[0]

    def difference(one: Picture, other: Picture) -> float:
        ratios = np.log((one[lit].clip(0) + 0.05) / (other[lit].clip(0) + 0.05))
        return float(np.percentile(np.abs(ratios - trend @ (trend.T @ ratios)), 68))

    adjacent, distant = (
        max(difference(side[:, 0], side[:, at]) for side in (ours, theirs)) for at in (1, 2)
    )
    return difference(ours[:, 0], theirs[:, 0]), adjacent, distant


def dark_width(sides: Sequence[Sides]) -> int:
    """How far the darkness reaches into the tiles on both sides of a seam, at the least."""
    strips = [strip for left, right in sides for strip in (left.level[:, ::-1], right.level)]
    return min(int(np.argmax([*((strip > LIT).mean(axis=0) > 0.3), True])) for strip in strips)


def sideways_shift(left: Thumbnail, right: Thumbnail) -> float:
    """How much lower the right tile lies, by the lines that cross the seam. Small shifts win."""
    ours, theirs = left.detail[:, -12:].mean(axis=1), right.detail[:, :12].mean(axis=1)
    reach, length = max(len(theirs) // 25, 2), min(len(ours), len(theirs))
    shifts = np.arange(-reach, reach + 1)
    scores = np.array(
        [correlation(np.roll(ours[:length], -shift), theirs[:length]) for shift in shifts]
    )
    best = int(np.argmax(scores * (1 - 0.3 * np.abs(shifts) / reach)))
    return float(shifts[best] + _peak_offset(scores, best)) if scores[best] > 0.3 else 0.0


def widths_by_pitch(sides: Sequence[Sides], least: float = -3, most: float = 0) -> list[float]:
    """Every overlap, in pixels, that lets the grid's lines keep their pitch, if one shows.

    The pitch is the first strong peak in the autocorrelation of the tiles' line profiles, and the
    phase is a peak in their cross-correlation. The overlaps are the phase plus whole pitches, from
    `least` on. `most` widens the range beyond what is usual or dark.
    """
    profiles = [(_profile(left), _profile(right)) for left, right in sides]
    width = min(len(profile) for pair in profiles for profile in pair)
    lags = np.arange(round(0.7 * width))
    repeats = np.mean([_overlaid(one, one, lags) for pair in profiles for one in pair], axis=0)
    peaks = [lag for lag in _local_peaks(repeats) if lag >= _MIN_PITCH]
    if not peaks or (best := repeats[peaks].max()) < 0.35:
        return []
    lag = next(lag for lag in peaks if repeats[lag] > 0.85 * best)
    pitch = lag + _peak_offset(repeats, lag)
    shifts = np.arange(-width // 2, width // 2)
    alike = np.mean([_overlaid(one[-width:], other, shifts) for one, other in profiles], axis=0)
    if alike.max() < 0.35:
        return []
    dark = dark_width(sides)
    widest = most or min(_WIDEST * width, dark + 3 if dark > MIN_OVERLAP else width)
    phases = [shifts[at] for at in _local_peaks(alike) if alike[at] > 0.85 * alike.max()]
    widths: list[float] = []
    for phase in sorted(phases, key=lambda phase: -phase):
        for overlap in np.arange((width - phase - least) % pitch + least, widest, pitch):
            if all(abs(overlap - other) > max(0.08 * pitch, 3) for other in widths):
                widths.append(float(overlap))
    return widths


def _profile(tile: Thumbnail) -> NDArray[Any]:
    """Of the lines that run along the seam, within the lit area."""
    middle = slice(len(tile.level) // 5, -len(tile.level) // 5)
    lines = np.minimum(tile.detail[middle], 0).mean(axis=0, keepdims=True)
    lines = cv2.GaussianBlur(lines, (0, 1), 1.2) - cv2.GaussianBlur(lines, (0, 1), 6)
    lit = ((tile.level[middle] > LIT).mean(axis=0, keepdims=True) > 0.2).astype(np.uint8)
    return np.asarray((lines * cv2.dilate(lit, np.ones((1, 9), np.uint8)))[0])


def _overlaid(one: NDArray[Any], other: NDArray[Any], shifts: NDArray[Any]) -> NDArray[Any]:
    """The correlation of `one[shift:]` with `other`, at each shift. Short stretches count less."""
    at = shifts + len(other) - 1
    product, own, others = (
        np.correlate(a, b, "full")[at]
        for a, b in ((one, other), (one**2, 1.0 * (other != 0)), (1.0 * (one != 0), other**2))
    )
    floor = 0.3 * np.sqrt((one @ one) * (other @ other)) + 1e-12
    return np.asarray(product / np.maximum(np.sqrt(own * others), floor))


def _local_peaks(values: NDArray[Any]) -> list[int]:
    inner = values[1:-1]
    return [int(at) + 1 for at in np.flatnonzero((inner > values[:-2]) & (inner >= values[2:]))]


def _peak_offset(values: NDArray[Any], at: int) -> float:
    """Where the parabola through a peak and its neighbours has its top."""
    if not 0 < at < len(values) - 1:
        return 0.0
    before, peak, after = values[at - 1 : at + 2]
    bend = before - 2 * peak + after
    return float(np.clip((before - after) / (2 * bend), -0.5, 0.5)) if bend < 0 else 0.0


def line_slopes(tile: Thumbnail) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """(16, 2) points, the slope of the lines that run left to right there, and a weight to 1.

    A slope is pixels down for each pixel to the right. It is optical flow in one dimension: the
    least squares quotient, in each of 4x4 zones, of the change along a line over the gradient
    across it.
    """
    lines = cv2.blur(cv2.GaussianBlur(tile.detail, (1, 0), 0, sigmaY=1.2), (9, 1))
    here, ahead = lines[:, :-_SLOPE_LAG], lines[:, _SLOPE_LAG:]
    derivative = np.array([1, -8, 0, 8, -1], np.float32)[:, None] / 24
    rise, change = cv2.filter2D(here + ahead, -1, derivative), ahead - here
    # Where lines cross or end, the change is not that of a leaning line.
    steady = 1 / (1 + (cv2.blur(change**2, (3, 5)) / (cv2.blur(rise**2, (3, 5)) + 1e-9)) ** 2)
    zones = (_SLOPE_ZONES, _SLOPE_ZONES)
    product, power = (
        cv2.resize(one * steady, zones, interpolation=cv2.INTER_AREA).ravel()
        for one in (rise * change, rise * rise)
    )
    points = (np.indices(zones)[::-1].reshape(2, -1).T + 0.5) / zones * lines.shape[::-1]
    weights = power / (power + 0.003**2) * np.minimum(power / (np.median(power) + 1e-12), 1)
    return points, -product / (power + 1e-12) / _SLOPE_LAG, weights + 1e-6
