"""What speaks for and against one division of an axis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge_el.layout.busbars import fit_comb
from edge_el.layout.divisions import Division
from edge_el.layout.filters import Array, dilate, quantile, sample, smooth
from edge_el.layout.profiles import Profile

_TYPICAL_GAP = 2.0  # in the units of Profile.lines
_FAINTEST_BUSBAR = 0.25
_FAINTEST_STEP = 0.008  # in log brightness
# Where the zones of half a cell start, from its border to its middle, in shares of the cell.
_ZONES = np.array([0, 0.03, 0.09, 0.2, 0.29, 0.38, 0.46])
_SAMPLES = 100


class Signs(NamedTuple):
    """Each lies between about 0 and 1, or -1 and 1. Those of borders are 0 for a single cell."""

    single: float
    clear_borders: float  # the weaker borders stand out of the noise
    strong_borders: float  # and compare with the strongest lines
    uneven_borders: float  # some are gaps and some are busbars, or nothing
    border_steps: float  # the brightness jumps at them, as it does from cell to cell
    bright_borders: float  # it rises towards them, as it does towards a busbar
    inner_line: float  # the strongest line inside a cell, against the borders
    inner_step: float
    repeats: float  # the share of each cell's pattern that the other cells predict
    divisible: float  # a half, third or fifth of the cell looks like a whole one
    symmetric: float
    busbar_comb: float  # the inner lines are evenly spaced and alike
    stray_line: float  # but one lies off their comb, or stands far above it
    uneven_widths: float
    leftover: float
    odd_gaps: float  # dark bands that are neither a gap nor a whole number of cells


@dataclass(frozen=True, eq=False)
class Reading:
    division: Division
    signs: Signs
    shows_busbars: bool  # fitting asks, to know whether "no busbars" is a right reading
    features: Array  # the signs, the cells' mean pattern and its sizes, for `scoring`


class Witness:
    """Reads the signs of many divisions from one profile."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        inside = slice(int(profile.start) + 3, int(profile.stop) - 3)
        self._lines = smooth(profile.lines)
        self._near_lines = dilate(profile.lines, 1)
        self._floor = float(quantile(self._near_lines[inside], 0.3))
        self._top = max(float(quantile(self._near_lines[inside], 0.98)) - self._floor, 0.5)
        steps = dilate(profile.steps, 2)
        self._steps = np.log(
            (steps + _FAINTEST_STEP) / (quantile(steps[inside], 0.5) + _FAINTEST_STEP)
        )
        self._layers = np.stack(
            [self._near_lines - self._floor, self._steps, dilate(profile.knots, 1), profile.shade]
        )

    def read(self, division: Division) -> Reading:
        cells, width = division.cells[division.lit], division.width
        widths = cells[:, 1] - cells[:, 0]
        size = min(round(width), 200)
        places = cells[:, :1] + widths[:, None] * ((np.arange(size) + 0.5) / size)
        lines = sample(self._lines, places)
        pattern = lines.mean(axis=0)
        inner = _without_gaps(pattern)
        inner_height = float(inner.max() - quantile(inner, 0.3))
        middle = slice(size // 6, size - size // 6)
        symmetry, centred = _centred(np.expm1(0.7 * inner), play=0.04 / len(cells))
        comb = fit_comb(centred)
        visible = min(inner_height / (2 * _FAINTEST_BUSBAR), 1.0)

        clear = strong = uneven = step = bright = repeats = 0.0
        usual = _TYPICAL_GAP
        if len(cells) > 1:
            sides = np.stack([cells[:-1, 1], cells[1:, 0]])
            depths = np.sort(sample(self._near_lines, sides).max(axis=0)) - self._floor
            weaker = float(depths[: len(depths) // 3 + 1].mean())
            usual = max(float(depths[len(depths) // 2]), 0.3)
            clear, strong = min(weaker, 1.0), min(weaker / self._top, 1.0)
            uneven = min((usual - float(depths[0])) / usual, 1.0) * (len(depths) > 1)
            jumps = np.sort(sample(self._steps, sides).max(axis=0))
            step = float(jumps[: len(jumps) // 2 + 1].mean())
            shade = sample(self._profile.shade, places).mean(axis=0)
            near = size // 12
            bright = 4 * float((shade[near] + shade[-1 - near]) / 2 - shade[middle].mean())
            total = float(lines.var()) + 1e-6
            repeats = 1 - float(lines.var(axis=0, ddof=1).mean()) / total
        inner_step = float(sample(self._steps, places[:, middle]).mean(axis=0).max())
        gaps = (division.cells[1:, 0] - division.cells[:-1, 1]) / width
        signs = Signs(
            single=float(len(cells) == 1),
            clear_borders=max(clear, 0.0),
            strong_borders=max(strong, 0.0),
            uneven_borders=uneven,
            border_steps=min(max(step / 1.2, 0.0), 1.0),
            bright_borders=_within_one(bright),
            inner_line=min((float(pattern[middle].max()) - self._floor) / usual, 1.2),
            inner_step=max(_within_one((inner_step - 0.5 * max(step, 0.0)) / 1.5), 0.0),
            repeats=max(repeats, 0.0),
            divisible=_divisible(pattern),
            symmetric=symmetry * visible,
            busbar_comb=max(comb.fit, 0.0) ** 2 * visible,
            stray_line=comb.stray * visible,
            uneven_widths=min(12 * float(np.abs(widths - width).mean() + 0.2) / width, 1.5),
            leftover=float(max(division.leftover) > 0.1),
            odd_gaps=float((gaps > 0.45).any()),
        )
        has_busbars = inner_height > _FAINTEST_BUSBAR and comb.fit > 0.5
        sizes = [len(cells), width, comb.busbars, self._profile.noise, self._top]
        others = [
            comb.fit,
            inner_height,
            symmetry,
            division.lit.mean(),
            min(sum(division.leftover), 2),
        ]
        features = np.concatenate([signs, np.log(sizes), others, self._zones(cells)])
        return Reading(division, signs, has_busbars, features)

    def _zones(self, cells: Array) -> Array:
        """Lines, steps, knots and shade, from the border of a cell to its middle."""
        places = cells[:, :1] + np.diff(cells) * np.linspace(0, 1, _SAMPLES)
        layers = self._layers.take(places.astype(np.intp), axis=1, mode="clip")
        halves = np.concatenate(
            [layers[..., : _SAMPLES // 2], layers[..., : _SAMPLES // 2 - 1 : -1]], 1
        )
        starts = (_ZONES * _SAMPLES).astype(np.intp)
        mean = halves.mean(axis=1)
        mean[3] = 4 * (mean[3] - mean[3, starts[2] :].mean())
        peaks = np.maximum.reduceat(halves[:3], starts, axis=2)
        # The first and the last half end at the module's edge, which is no border.
        ranks = np.sort(peaks[:, 1:-1, 0] if len(cells) > 1 else 0 * peaks[..., 0], axis=1)
        inside = np.sort(peaks[..., 2:].max(axis=2), axis=1)
        borders = peaks[0, 1 : len(cells), 0]
        alternation = abs(borders[::2].mean() - borders[1::2].mean()) if len(cells) > 2 else 0
        return np.concatenate(
            [
                np.maximum.reduceat(mean[:3], starts, axis=1).ravel(),
                np.minimum.reduceat(mean[::3], starts, axis=1).ravel(),
                *(
                    one[:, [0, one.shape[1] // 4, one.shape[1] // 2, -1]].ravel()
                    for one in (ranks, inside)
                ),
                [alternation],
            ]
        )


def _within_one(value: float) -> float:
    return min(max(float(value), -1.0), 1.0)


def _without_gaps(pattern: Array) -> Array:
    """Level the slopes with which a cell's pattern falls from the gaps at its ends."""
    inner = pattern.copy()
    usual = quantile(pattern, 0.4)
    for side in (inner, inner[::-1]):
        reach = len(side) // 6 + 1
        peak = int(side[: len(side) // 70 + 2].argmax())
        rising = np.flatnonzero(side[peak + 1 : reach + 1] > side[peak:reach])
        end = peak + int(rising[0]) if len(rising) else reach
        side[:end] = min(usual, side[end])
    return inner


def _centred(pattern: Array, play: float) -> tuple[float, Array]:
    """How well the pattern mirrors itself about a point near its middle, and it centred there."""
    size = len(pattern)
    level = pattern - pattern.mean()
    reach = int(2 * play * size) + 1
    mirrored = np.convolve(level, level)[size - 1 - reach : size + reach]
    shift = (int(mirrored.argmax()) - reach) / 2
    symmetry = max(float(mirrored.max() / (level @ level + 1e-9)), 0.0)
    return symmetry, sample(pattern, np.arange(0.5, size) + shift)


def _divisible(pattern: Array) -> float:
    """How well the pattern repeats within itself, with a line like the border's at each joint."""
    size, best = len(pattern), 0.0
    level = np.expm1(0.5 * pattern)
    power = np.abs(np.fft.rfft(level)[: size // 4 + 2]) ** 2
    power[0] = 0
    lines = dilate(level, size // 60 + 1) - quantile(level, 0.3)
    border = max(lines[0], lines[-1], 1e-3)
    for parts in (2, 3, 5):
        if size >= 8 * parts:
            share = (power[::parts].sum() / (power.sum() + 1e-9) - 1 / parts) / (1 - 1 / parts)
            joint = lines[np.arange(1, parts) * size // parts].min()
            best = max(best, float(max(share, 0) * min(joint / border, 1)))
    return best
