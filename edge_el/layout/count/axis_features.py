"""The network's inputs that describe one candidate division of one axis.

A right division has its borders on gaps, and between them one pattern of busbars that repeats in
every cell. A wrong one has borders on busbars or on nothing, or has gaps inside its cells.

All candidates of an axis are measured at once. Unless a comment says otherwise, each array has one
row for each candidate, and depths are in the units of `Profile.lines`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from edge_el.layout.count import cell_pattern
from edge_el.layout.count.candidates import Division
from edge_el.layout.count.profiles import Profile
from edge_el.layout.count.ragged import Ragged
from edge_el.layout.filters import Array, dilate, quantile, sample, smooth

# Half a cell is cut into zones. Each starts this many percent of a cell away from the border.
_ZONE_STARTS = np.array([0, 3, 9, 20, 28, 38, 46])
_PERCENTS = np.linspace(0, 1, 100)
_QUANTILES = {"least": 0, "lower_quartile": 0.25, "median": 0.5, "greatest": 1}
_SIGNALS = ("lines", "steps", "spots", "level")  # fields of Profile
_DARK_SIGNALS = _SIGNALS[:3]

# The order is that of the rows of the network's first layer.
AXIS_FEATURES = {
    "single_cell": "1 if the whole axis is one cell",
    "weak_border_depth": "mean depth of the weakest third of the borders, up to 1",
    "weak_border_share": "the same, as a share of the deepest lines of the axis",
    "weakest_border_shortfall": "1 - weakest / median border: high if one is a busbar or nothing",
    "border_step": "0 to 1: how much the brightness jumps at the weaker half of the borders",
    "inner_line_over_border": "the deepest line inside a cell, over the median border",
    "repeatability": "0 to 1: the share of a cell's pattern that the other cells predict",
    "subdivisibility": "0 to 1: the pattern looks like 2, 3 or 5 smaller cells",
    "symmetry": "0 to 1: the pattern mirrors about the middle of the cell",
    "visible_symmetry": "the same, or less where the pattern is too faint to trust",
    "busbar_depth": "depth of the deepest line of the pattern, without the gaps",
    "visible_comb_fit": "0 to 1: comb_fit squared, or less where the pattern is too faint",
    "comb_fit": "correlation of the pattern with the best set of evenly spaced busbars",
    "stray_line": "0 to 1: how far a line stands above those busbars",
    "width_spread": "how unequal the cells' widths are; 1 is a mean deviation of a twelfth",
    "log_cells": "log of the number of lit cells",
    "log_width": "log of their width in pixels",
    "log_busbars": "log of the number of busbars that fits best",
    "has_leftover": "1 if over a tenth of a cell is lit beyond either end",
    "leftover": "the lit length beyond both ends, in cells, up to 2",
    "lit_share": "the share of the cells that are not dead",
    "has_wide_gap": "1 if a dark band is too wide for a gap and too narrow for a dead cell",
    "log_noise": "log of Profile.noise; alike for all candidates",
    "log_contrast": "log of the depth of the deepest lines; alike for all candidates",
    **{
        f"{signal}_{extreme}_from_{start}": (
            f"{extreme} of the mean cell's {signal}, in the zone from {start} % off its border"
        )
        for extreme, signals in (("max", _SIGNALS), ("min", ("lines", "level")))
        for signal in signals
        for start in _ZONE_STARTS
    },
    **{
        f"{signal}_{place}_{name}": f"the peak of {signal} {where}: its {name} over the cells"
        for place, where in (("at_borders", "at an inner border"), ("inside", "in half a cell"))
        for signal in _DARK_SIGNALS
        for name in _QUANTILES
    },
    "odd_even_difference": "depth of odd against even borders: high if whole cells were halved",
    "centre_gap": "0 to 1: the middle gap is wider than the others, as between a module's halves",
}

_TYPICAL_GAP = 2.0  # stands in for the depth of the borders that a single cell lacks
_CLEAR_CENTRE_GAP = 0.05  # of a cell, more than the usual gap
_FAINTEST_BUSBAR = 0.25
_FAINTEST_STEP = 0.008  # in log brightness
_MIDDLE_TWO_THIRDS = slice(cell_pattern.SAMPLES // 6, -cell_pattern.SAMPLES // 6)
_END_ERROR = 0.04  # of a cell: how far off a module's end may be; many cells share that error


@dataclass(frozen=True, eq=False)
class AxisFeatures:
    """The candidates of one axis, with their measures."""

    divisions: Sequence[Division]
    named: dict[str, Array]  # (candidates,) for each of AXIS_FEATURES

    def as_matrix(self) -> Array:
        """(candidates, features), float32."""
        return np.array([self.named[name] for name in AXIS_FEATURES], np.float32).T

    @property
    def shows_busbars(self) -> Array:
        """Where it is False, "no busbars" is a fair answer even if the cells have some."""
        return (self.named["busbar_depth"] > _FAINTEST_BUSBAR) & (self.named["comb_fit"] > 0.5)


class _Signals:
    """A profile's signals, with each peak widened so that a border a pixel off still hits it."""

    def __init__(self, profile: Profile) -> None:
        inside = slice(int(profile.start) + 3, int(profile.stop) - 3)
        lines, steps = dilate(profile.lines, 1), dilate(profile.steps, 2) + _FAINTEST_STEP
        self.floor = float(quantile(lines[inside], 0.3))  # the depth where there is no line
        self.deepest = max(float(quantile(lines[inside], 0.98)) - self.floor, 0.5)
        self.lines = lines - self.floor
        self.steps = np.log(steps / quantile(steps[inside], 0.5))
        self.stacked = np.array(  # (signals, pixels), in the order of _SIGNALS
            [self.lines, self.steps, dilate(profile.spots, 1), profile.level], np.float32
        )


def axis_features(profile: Profile, divisions: Sequence[Division]) -> AxisFeatures:
    """Measure each of AXIS_FEATURES for each candidate."""
    signals = _Signals(profile)
    lit_cells = [one.cells[one.lit] for one in divisions]
    cells = np.concatenate(lit_cells)  # (cells of all candidates, 2)
    by_candidate = Ragged([len(one) for one in lit_cells])
    median_border, border_features = _border_features(signals, cells, by_candidate)
    layouts = [_coverage_features(one) for one in divisions]
    named = {
        **border_features,
        **_pattern_features(profile, signals, cells, by_candidate, median_border),
        **{name: np.array([one[name] for one in layouts]) for name in layouts[0]},
        **_zone_features(signals, cells, by_candidate),
        "single_cell": by_candidate.sizes <= 1,
        "log_cells": np.log(by_candidate.sizes),
        "log_noise": np.full(len(divisions), math.log(profile.noise)),
        "log_contrast": np.full(len(divisions), math.log(signals.deepest)),
    }
    return AxisFeatures(divisions, named)


def _border_features(
    signals: _Signals, cells: Array, by_candidate: Ragged
) -> tuple[Array, dict[str, Array]]:
    """The median depth of the inner borders, and their features, which are 0 for a single cell."""
    borders = Ragged(by_candidate.sizes - 1)
    after = np.flatnonzero(by_candidate.place)  # the cells that follow a border
    both_sides = np.array([cells[after - 1, 1], cells[after, 0]])
    depths, steps = (
        borders.sorted(sample(signal, both_sides).max(axis=0))
        for signal in (signals.lines, signals.steps)
    )
    weak = np.maximum(borders.mean_of_lowest(depths, parts=3), 0)
    weakest, median = borders.quantiles(depths, (0, 0.5)).T
    median = np.where(borders.sizes > 0, np.maximum(median, 0.3), _TYPICAL_GAP)
    return median, {
        "weak_border_depth": np.minimum(weak, 1),
        "weak_border_share": np.minimum(weak / signals.deepest, 1),
        "weakest_border_shortfall": np.minimum(1 - weakest / median, 1) * (borders.sizes > 1),
        "border_step": (borders.mean_of_lowest(steps, parts=2) / 1.2).clip(0, 1),
    }


def _pattern_features(
    profile: Profile, signals: _Signals, cells: Array, by_candidate: Ragged, median_border: Array
) -> dict[str, Array]:
    """Of the pattern: the depth of the lines across a cell, averaged over the cells."""
    counts, widths = by_candidate.sizes, cells[:, 1] - cells[:, 0]
    width = by_candidate.mean(widths)
    each_cell = sample(smooth(profile.lines), cells[:, :1] + widths[:, None] * cell_pattern.ACROSS)
    pattern = by_candidate.mean(each_cell)  # (candidates, SAMPLES)

    inner = cell_pattern.without_gaps(pattern)
    busbar_depth = inner.max(axis=1) - quantile(inner.T, 0.3)
    visibility = np.minimum(busbar_depth / (2 * _FAINTEST_BUSBAR), 1)
    # Profile.lines is a logarithm. Undoing most of it lets the busbars outweigh the grain.
    symmetry, centred = cell_pattern.symmetry(np.expm1(0.7 * inner), _END_ERROR / counts)
    combs = cell_pattern.fit_combs(centred, width)
    deepest_inner_line = pattern[:, _MIDDLE_TWO_THIRDS].max(axis=1) - signals.floor

    squares = by_candidate.mean(each_cell * each_cell)
    variance_between_cells = (
        (squares - pattern**2).mean(axis=1) * counts / np.maximum(counts - 1, 1)
    )
    total_variance = squares.mean(axis=1) - pattern.mean(axis=1) ** 2 + 1e-6
    width_deviation = by_candidate.mean(np.abs(widths - width[by_candidate.owner])) + 0.2
    return {
        "inner_line_over_border": np.minimum(deepest_inner_line / median_border, 1.2),
        "repeatability": np.maximum(1 - variance_between_cells / total_variance, 0) * (counts > 1),
        "subdivisibility": cell_pattern.subdivisibility(pattern, width),
        "symmetry": symmetry,
        "visible_symmetry": symmetry * visibility,
        "busbar_depth": busbar_depth,
        "visible_comb_fit": np.maximum(combs.fit, 0) ** 2 * visibility,
        "comb_fit": combs.fit,
        "stray_line": combs.stray * visibility,
        "width_spread": np.minimum(12 * width_deviation / width, 1.5),
        "log_width": np.log(width),
        "log_busbars": np.log(combs.busbars),
    }


def _coverage_features(division: Division) -> dict[str, float]:
    """How well the cells of one candidate account for the lit length."""
    cells, lit = division.cells.tolist(), division.lit.tolist()
    gaps = [after[0] - before[1] for before, after in pairwise(cells)]
    middle = len(gaps) // 2
    extra = gaps[middle] - sorted(gaps)[middle] if middle and len(gaps) % 2 else 0
    return {
        "has_leftover": max(division.leftover) > 0.1,
        "leftover": min(sum(division.leftover), 2),
        "lit_share": sum(lit) / len(lit),
        "has_wide_gap": max(gaps, default=0) > 0.45 * division.width,
        "centre_gap": min(max(extra / (_CLEAR_CENTRE_GAP * division.width), 0), 1),
    }


def _zone_features(signals: _Signals, cells: Array, by_candidate: Ragged) -> dict[str, Array]:
    """Each signal from a cell's border to its middle, for the network to find its own signs in."""
    places = cells[:, :1] + (cells[:, 1:] - cells[:, :1]) * _PERCENTS
    values = signals.stacked.take(places.astype(np.intp), axis=1, mode="clip")  # (4, cells, 100)
    border_end, inside_start = _ZONE_STARTS[1:3]

    mean_cell = by_candidate.mean(values)
    folded = (mean_cell[..., :50] + mean_cell[..., :49:-1]) / 2  # (4, candidates, 50)
    level = folded[_SIGNALS.index("level")]
    level[:] = 4 * (level - level[:, inside_start:].mean(axis=1, keepdims=True))
    features = {}
    for extreme, pick in (("max", np.maximum), ("min", np.minimum)):
        for signal, zones in zip(
            _SIGNALS, pick.reduceat(folded, _ZONE_STARTS, axis=2), strict=True
        ):
            for start, column in zip(_ZONE_STARTS.tolist(), zones.T, strict=True):
                features[f"{signal}_{extreme}_from_{start}"] = column

    # (3, cells, 6): the peak in a cell's first border, a margin, its two halves, a margin and its
    # last border.
    starts = [0, border_end, inside_start, 50, 100 - inside_start, 100 - border_end]
    peaks = np.maximum.reduceat(values[: len(_DARK_SIGNALS)], starts, axis=2)
    after = np.flatnonzero(by_candidate.place)  # the cells that follow a border
    border_sides = np.stack([peaks[:, after - 1, 5], peaks[:, after, 0]], axis=2)
    for place, pairs, lists in (
        ("at_borders", border_sides, Ragged(2 * by_candidate.sizes - 2)),
        ("inside", peaks[..., 2:4], Ragged(2 * by_candidate.sizes)),
    ):
        ordered = lists.sorted(pairs.reshape(len(_DARK_SIGNALS), -1))
        quantiles = lists.quantiles(ordered, list(_QUANTILES.values()))
        for signal, table in zip(_DARK_SIGNALS, quantiles, strict=True):
            for name, column in zip(_QUANTILES, table.T, strict=True):
                features[f"{signal}_{place}_{name}"] = column

    odd = by_candidate.place % 2
    even = (1 - odd) * (by_candidate.place > 0)
    odd_depth, even_depth = (
        by_candidate.mean(peaks[0, :, 0] * chosen) / (by_candidate.mean(chosen) + 1e-9)
        for chosen in (odd, even)
    )
    features["odd_even_difference"] = np.abs(odd_depth - even_depth) * (by_candidate.sizes > 2)
    return features
