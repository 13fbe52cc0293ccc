"""Likely ways to divide one axis of a module into cells. `choice.py` chooses among them.

Positions and lengths are in pixels of the view.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge_el.layout.count import fourier
from edge_el.layout.count.profiles import Profile
from edge_el.layout.filters import Array, sample, spans

MAX_CELLS = 48  # along an axis, unless more are expected, as in a shingled string
_MIN_PITCH = 9
_ALWAYS_TRIED = {1, 2, 6}  # counts: a string, a strip, and the strings of most modules
_BEST_COUNTS_TRIED = 5  # by each of the two Fourier scores
_PERIODS_TRIED = 4
_FAR = 1e4  # beyond any view, so that interpolation carries on past the ends
_MAX_GAP = 0.35  # of a cell: a wider dark band is not taken for a gap
_MIN_DEAD_CELL = 0.75  # of a cell: a band this wide holds one
_DEAD_CELL_TOLERANCE = 0.08  # of the pitch: how well a dead cell fills its place
_THIN_GAP = 3.0  # what is left of a dark band that has been closed up


@dataclass(frozen=True, eq=False)
class Division:
    """One candidate: the columns along x, or the rows along y."""

    cells: Array  # (n, 2): where each cell starts and stops in the view
    lit: Array  # (n,): False for a cell that was placed in a dark band
    leftover: tuple[float, float] = (0.0, 0.0)  # lit beyond the first and last cell, in cells

    @cached_property
    def width(self) -> float:
        """The mean length of the lit cells along this axis."""
        widths = (self.cells[:, 1] - self.cells[:, 0])[self.lit].tolist()
        return float(sum(widths) / len(widths))

    def without_centre_gap(self) -> Division:
        """Less its one dead cell, if that lies in the very middle and is not as wide as a cell.

        Between narrow cells, the gap that parts the halves of a module has room for one.
        """
        middle = len(self.cells) // 2
        if len(self.cells) != 2 * middle + 1 or middle < 2 or self.lit[middle]:
            return self
        centres = self.cells[self.lit].mean(axis=1)
        if len(centres) != 2 * middle:
            return self
        pitches = np.diff(centres)
        if abs(pitches[middle - 1] / np.median(pitches) - 2) < _DEAD_CELL_TOLERANCE:
            return self
        return Division(self.cells[self.lit], self.lit[self.lit], self.leftover)


class _EvenAxis:
    """An axis whose wide dark bands are closed up, so that its cells are evenly spaced.

    The Fourier method needs that, and a centre gap or a dead string would spoil it. `skipped` is
    (n, 2): from and to where each band runs. `signal` is `Profile.lines` along the shortened axis.
    """

    def __init__(self, profile: Profile, skipped: Array, ends: tuple[float, float]) -> None:
        self.profile, self.skipped, self.ends = profile, skipped, ends
        self.places = np.concatenate([[ends[0] - _FAR], skipped.ravel(), [ends[1] + _FAR]])
        lengths = np.diff(self.places)
        lengths[1::2] = _THIN_GAP
        self.closed_up = np.concatenate([[0], np.cumsum(lengths)]) - _FAR
        self.length = float(self.closed_up[-1] - _FAR)
        size = max(2 * round(self.length / 2), 2)
        self.unit = self.length / size  # pixels in a sample
        self.signal = sample(profile.lines, self.to_view(np.arange(0.5, size)))
        self.spectrum = np.fft.rfft(self.signal)

    def to_view(self, samples: Array) -> Array:
        """Positions in `signal` to positions in the view."""
        return np.asarray(np.interp(samples * self.unit, self.closed_up, self.places))

    def divide(self, count: int) -> Division:
        """Into `count` lit cells. A border that meets a dark band becomes a gap as wide."""
        lines = self.to_view(fourier.find_borders(self.signal, self.spectrum, count))
        width = self.length / count
        bands = self.profile.dark_bands
        bands = np.concatenate([self.skipped, bands[bands[:, 1] - bands[:, 0] < _MAX_GAP * width]])
        gaps = lines[:, None].repeat(2, axis=1)
        if len(bands) and len(lines):
            slack = 0.04 * width + 1
            outside = np.maximum(bands[:, 0] - lines[:, None], lines[:, None] - bands[:, 1])
            band = bands[outside.argmin(axis=1)] + (_THIN_GAP / 2, -_THIN_GAP / 2)
            wide = (outside.min(axis=1) < slack) & (band[:, 1] > band[:, 0])
            gaps[wide] = band[wide]
        cells = np.concatenate([self.ends[:1], gaps.ravel(), self.ends[1:]]).reshape(-1, 2)
        before = max(self.ends[0] - self.profile.start, 0) / width
        after = max(self.profile.stop - self.ends[1], 0) / width
        return Division(*_with_dead_cells(cells, width), (before, after))


def whole_divisions(profile: Profile, expected: set[int]) -> list[Division]:
    """The likeliest whole numbers of cells between the module's ends, and the `expected` ones."""
    divisions = []
    axes = _even_axes(profile)
    most = max({MAX_CELLS} | expected)
    counts = np.arange(2, min(most, int(axes[0].length / _MIN_PITCH)) + 1)
    scores = np.array([fourier.count_scores(axis.spectrum, counts) for axis in axes])
    strength, in_phase = scores[:, 0], scores[:, 1]
    best_axes = dict(zip(counts.tolist(), (strength + in_phase).argmax(0).tolist(), strict=True))
    widest_band = float(np.diff(axes[-1].skipped).max(initial=0))
    chosen = _ALWAYS_TRIED | expected
    for score in (strength, in_phase):
        chosen.update(counts[np.argsort(-score.max(axis=0))[:_BEST_COUNTS_TRIED]].tolist())
    for count in sorted(chosen):
        tried = {best_axes.get(count, 0)}
        has_dead_band = widest_band > 0.7 * axes[-1].length / count
        if has_dead_band and (count == 1 or count in expected):  # of lit cells, or of all: try both
            tried.add(len(axes) - 1)
        divisions += [
            axes[k].divide(count) for k in sorted(tried) if axes[k].length >= count * _MIN_PITCH
        ]
    return [one for one in divisions if len(one.cells) <= most and _has_even_cells(one)]


def partial_divisions(profile: Profile) -> list[Division]:
    """Rows of cells that stop short of an end: the module is cut off, or something abuts it."""
    whole = _even_axes(profile)[-1]
    size = len(whole.signal)
    steps = sample(profile.steps, whole.to_view(np.arange(0.5, size)))
    like_a_gap = whole.signal / (whole.signal.std() + 1e-9) + steps / (steps.std() + 1e-9)
    divisions, seen = [], set()
    for pitch in fourier.repeat_lengths(whole.signal, _MIN_PITCH, _PERIODS_TRIED):
        phases = np.arange(0.5, pitch)
        comb = sample(like_a_gap, phases[:, None] + pitch * np.arange(int(size / pitch)))
        # The cells start at the first end, stop at the other, or lie where the gaps fit best.
        for phase in (0.0, size % pitch, float(phases[comb.mean(axis=1).argmax()])):
            first = phase - pitch * (phase > 0.88 * pitch)
            count = int((size - first) / pitch + 0.12)
            key = (count, round(first / 3), round(pitch))
            if not 0 < count <= MAX_CELLS or key in seen:
                continue
            seen.add(key)
            low, high = whole.to_view(np.array([first, first + count * pitch])).tolist()
            inside = (whole.skipped[:, 0] > low) & (whole.skipped[:, 1] < high)
            divisions.append(_EvenAxis(profile, whole.skipped[inside], (low, high)).divide(count))
    return [one for one in divisions if len(one.cells) <= MAX_CELLS and _has_even_cells(one)]


def _even_axes(profile: Profile) -> list[_EvenAxis]:
    """Up to three: closing up nothing; a half-cut module's centre gap; every wide dark band."""
    ends = (profile.start - 1, profile.stop + 1)
    middle, reach = sum(ends) / 2, 0.012 * (ends[1] - ends[0])
    dips = spans(profile.brightness < 0.75).astype(float)
    dips = dips[(dips[:, 1] > middle - reach / 2) & (dips[:, 0] < middle + reach / 2)]
    centre = np.array([[dips.min(), dips.max()]]) if len(dips) else dips
    choices = [np.zeros((0, 2))]
    for bands in (centre[centre[:, 1] - centre[:, 0] < 4 * reach], profile.dark_bands):
        wide = bands[bands[:, 1] - bands[:, 0] > _THIN_GAP + 0.5]
        if len(wide):
            choices.append(wide)
    return [_EvenAxis(profile, skipped, ends) for skipped in choices]


def _with_dead_cells(cells: Array, width: float) -> tuple[Array, Array]:
    """Put cells into each gap that is wide enough. Returns `Division.cells` and `.lit`."""
    gaps = cells[1:, 0] - cells[:-1, 1]
    lit = np.ones(len(cells), bool)
    wide = gaps > _MIN_DEAD_CELL * width
    if wide.any():
        usual = 0.0 if wide.all() else float(np.median(gaps[~wide]))
        for index in np.flatnonzero(wide)[::-1].tolist():
            count = max(int((gaps[index] - usual) / (width + usual) + 0.35), 1)
            spare = max(gaps[index] - count * width, 0) / (count + 1)
            size = min(width, gaps[index] / count)
            starts = cells[index, 1] + spare + np.arange(count) * (size + spare)
            cells = np.insert(cells, index + 1, np.stack([starts, starts + size], axis=1), axis=0)
            lit = np.insert(lit, index + 1, np.zeros(count, bool))
    return cells, lit


def _has_even_cells(division: Division) -> bool:
    widths = [stop - start for start, stop in division.cells.tolist()]
    return bool(min(widths) > max(0.5 * max(widths), 6))
