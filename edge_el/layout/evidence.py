"""What speaks for and against each division of an axis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from edge_el.layout import patterns
from edge_el.layout.busbars import ACROSS, SAMPLES, fit_combs
from edge_el.layout.divisions import Division
from edge_el.layout.filters import Array, dilate, quantile, sample, smooth
from edge_el.layout.groups import Groups
from edge_el.layout.profiles import Profile

_TYPICAL_GAP = 2.0  # in the units of Profile.lines
_FAINTEST_BUSBAR = 0.25
_FAINTEST_STEP = 0.008  # in log brightness
_ZONE_SAMPLES = 100
# Where the zones of half a cell start, from its border to its middle, in those samples.
_ZONES = np.array([0, 3, 9, 20, 28, 38, 46])
_RANKS = (0, 0.25, 0.5, 1)
_ACROSS_ZONES = np.linspace(0, 1, _ZONE_SAMPLES)
_MIDDLE = slice(SAMPLES // 6, -SAMPLES // 6)


@dataclass(frozen=True, eq=False)
class Readings:
    """Each array has one row for each division."""

    divisions: Sequence[Division]
    features: Array  # for `scoring`
    busbar_comb: Array  # 0 to 1: the inner lines are evenly spaced and alike
    shows_busbars: Array  # fitting asks, to know whether "no busbars" is a right reading


def read(profile: Profile, divisions: Sequence[Division]) -> Readings:
    layers = _Layers(profile)
    lit = [one.cells[one.lit] for one in divisions]
    cells, groups = np.concatenate(lit), Groups([len(one) for one in lit])
    widths = cells[:, 1] - cells[:, 0]
    width, several = groups.mean(widths), groups.sizes > 1
    lines = sample(smooth(profile.lines), cells[:, :1] + widths[:, None] * ACROSS)
    pattern = groups.mean(lines)
    inner = patterns.without_gaps(pattern)
    height = inner.max(axis=1) - quantile(inner.T, 0.3)
    visible = np.minimum(height / (2 * _FAINTEST_BUSBAR), 1)
    symmetry, centred = patterns.centred(np.expm1(0.7 * inner), 0.04 / groups.sizes)
    combs = fit_combs(centred, width)
    busbar_comb = np.maximum(combs.fit, 0) ** 2 * visible
    usual_gap, border_signs = _borders(layers, cells, groups)

    squares = groups.mean(lines * lines)
    between = (squares - pattern**2).mean(axis=1) * groups.sizes / np.maximum(groups.sizes - 1, 1)
    repeats = 1 - between / (squares.mean(axis=1) - pattern.mean(axis=1) ** 2 + 1e-6)
    uneven = 12 * (groups.mean(np.abs(widths - width[groups.owner])) + 0.2) / width
    columns = [
        ~several,
        *border_signs,
        # The strongest line inside a cell, against the borders.
        np.minimum((pattern[:, _MIDDLE].max(axis=1) - layers.floor) / usual_gap, 1.2),
        np.maximum(repeats, 0) * several,  # the share of a cell's pattern that the others predict
        patterns.divisible(pattern, width),
        symmetry,
        symmetry * visible,
        height,
        busbar_comb,
        combs.fit,
        combs.stray * visible,
        np.minimum(uneven, 1.5),
        *np.log([groups.sizes, width, combs.busbars]),
        *np.array([_oddities(one, profile, layers.top) for one in divisions]).T,
        *_zones(layers, cells, groups),
    ]
    shows_busbars = (height > _FAINTEST_BUSBAR) & (combs.fit > 0.5)
    return Readings(divisions, np.array(columns, np.float32).T, busbar_comb, shows_busbars)


class _Layers:
    """A profile's lines, steps, knots and shade, widened so that a near miss still reads them."""

    def __init__(self, profile: Profile) -> None:
        inside = slice(int(profile.start) + 3, int(profile.stop) - 3)
        lines, steps = dilate(profile.lines, 1), dilate(profile.steps, 2) + _FAINTEST_STEP
        self.floor = float(quantile(lines[inside], 0.3))
        self.top = max(float(quantile(lines[inside], 0.98)) - self.floor, 0.5)
        self.lines, self.steps = lines - self.floor, np.log(steps / quantile(steps[inside], 0.5))
        self.all = np.array(
            [self.lines, self.steps, dilate(profile.knots, 1), profile.shade], np.float32
        )


def _borders(layers: _Layers, cells: Array, groups: Groups) -> tuple[Array, list[Array]]:
    """The usual depth of a border, and signs that are 0 for a single cell."""
    borders, after = Groups(groups.sizes - 1), np.flatnonzero(groups.place)
    sides = np.array([cells[after - 1, 1], cells[after, 0]])
    depths, jumps = (
        borders.ordered(sample(layer, sides).max(axis=0)) for layer in (layers.lines, layers.steps)
    )
    weaker = np.maximum(borders.mean_of_lowest(depths, 3), 0)
    least, usual = borders.at_shares(depths, (0, 0.5)).T
    usual = np.where(borders.sizes > 0, np.maximum(usual, 0.3), _TYPICAL_GAP)
    return usual, [
        np.minimum(weaker, 1),  # the weaker ones stand out of the noise
        np.minimum(weaker / layers.top, 1),  # and compare with the strongest lines
        np.minimum(1 - least / usual, 1) * (borders.sizes > 1),  # some are busbars, or nothing
        (borders.mean_of_lowest(jumps, 2) / 1.2).clip(0, 1),  # the brightness jumps at them
    ]


def _oddities(division: Division, profile: Profile, top: float) -> list[float]:
    """Light that is left over, dead cells, bands that are neither gap nor cell; the contrast."""
    cells, lit = division.cells.tolist(), division.lit.tolist()
    widest_gap = max((b[0] - a[1] for a, b in pairwise(cells)), default=0)
    return [
        max(division.leftover) > 0.1,
        min(sum(division.leftover), 2),
        sum(lit) / len(lit),
        widest_gap > 0.45 * division.width,
        math.log(profile.noise),
        math.log(top),
    ]


def _zones(layers: _Layers, cells: Array, groups: Groups) -> list[Array]:
    """Each layer from the border of a cell to its middle."""
    places = cells[:, :1] + (cells[:, 1:] - cells[:, :1]) * _ACROSS_ZONES
    values = layers.all.take(places.astype(np.intp), axis=1, mode="clip")
    half = _ZONE_SAMPLES // 2
    whole = groups.mean(values)
    mean = (whole[..., :half] + whole[..., : half - 1 : -1]) / 2
    mean[3] = 4 * (mean[3] - mean[3, :, _ZONES[2] :].mean(axis=1, keepdims=True))
    # For each cell: its first border, what lies inside its two halves, and its last border.
    ends = np.array([0, _ZONES[1], _ZONES[2], half, -_ZONES[2], -_ZONES[1]]) % _ZONE_SAMPLES
    peaks = np.maximum.reduceat(values[:3], ends, axis=2)
    after = np.flatnonzero(groups.place)
    at_borders = np.stack([peaks[:, after - 1, 5], peaks[:, after, 0]], axis=2)
    spreads = [
        halves.at_shares(halves.ordered(both.reshape(3, -1)), _RANKS)
        for halves, both in (
            (Groups(2 * groups.sizes - 2), at_borders),
            (Groups(2 * groups.sizes), peaks[..., 2:4]),
        )
    ]
    # Every other border is a busbar if the cells were halved.
    odd = groups.place % 2
    even = (1 - odd) * (groups.place > 0)
    means = [groups.mean(peaks[0, :, 0] * k) / (groups.mean(k) + 1e-9) for k in (odd, even)]
    tables = [
        np.maximum.reduceat(mean, _ZONES, axis=2),
        np.minimum.reduceat(mean[::3], _ZONES, axis=2),
        *spreads,
    ]
    columns = [table.transpose(0, 2, 1).reshape(-1, len(groups.sizes)) for table in tables]
    return [*np.concatenate(columns), np.abs(means[0] - means[1]) * (groups.sizes > 2)]
