"""Ways to divide one axis of a module into cells."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge_el.layout import spectrum as fourier
from edge_el.layout.filters import Array, sample, spans
from edge_el.layout.profiles import Profile

MAX_COUNT = 48
_MIN_PITCH = 9  # pixels of the view
_THIN_GAP = 3.0  # what is left of a dark band that has been closed up


@dataclass(frozen=True, eq=False)
class Division:
    cells: Array  # (n, 2): where each cell starts and stops in the view
    lit: Array  # (n,): False for a cell that was placed in a dark band
    leftover: tuple[float, float] = (0.0, 0.0)  # lit beyond the first and last cell, in cells

    @cached_property
    def width(self) -> float:
        widths = (self.cells[:, 1] - self.cells[:, 0])[self.lit].tolist()
        return float(sum(widths) / len(widths))


class _Ruler:
    """Measures along the axis while skipping dark bands, so that the cells are evenly spaced."""

    def __init__(self, profile: Profile, skipped: Array, ends: tuple[float, float]) -> None:
        self.profile, self.skipped, self.ends = profile, skipped, ends
        self.places = np.concatenate([[ends[0] - 1e4], skipped.ravel(), [ends[1] + 1e4]])
        lengths = np.diff(self.places)
        lengths[1::2] = _THIN_GAP
        self.marks = np.concatenate([[0], np.cumsum(lengths)]) - 1e4
        self.length = float(self.marks[-1] - 1e4)
        size = max(2 * round(self.length / 2), 2)
        self.unit = self.length / size
        self.signal = sample(profile.lines, self.place(np.arange(0.5, size)))
        self.spectrum = np.fft.rfft(self.signal)

    def place(self, samples: Array) -> Array:
        return np.asarray(np.interp(samples * self.unit, self.marks, self.places))

    def divide(self, count: int) -> Division:
        lines = self.place(fourier.borders(self.signal, self.spectrum, count))
        width = self.length / count
        bands = self.profile.dark_bands
        bands = np.concatenate([self.skipped, bands[bands[:, 1] - bands[:, 0] < 0.35 * width]])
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


def whole_divisions(profile: Profile, wanted: set[int]) -> list[Division]:
    """The likeliest whole numbers of cells between the module's ends, and the `wanted` ones."""
    divisions = []
    rulers = _rulers(profile)
    counts = np.arange(2, min(MAX_COUNT, int(rulers[0].length / _MIN_PITCH)) + 1)
    scores = np.array([fourier.count_scores(ruler.spectrum, counts) for ruler in rulers])
    strength, in_phase = scores[:, 0], scores[:, 1]
    best_rulers = dict(zip(counts.tolist(), (strength + in_phase).argmax(0).tolist(), strict=True))
    widest_band = float(np.diff(rulers[-1].skipped).max(initial=0))
    chosen = {1, 2, 6, *wanted}
    for score in (strength, in_phase):
        chosen.update(counts[np.argsort(-score.max(axis=0))[:5]].tolist())
    for count in sorted(chosen):
        tried = {best_rulers.get(count, 0)}
        has_dead_band = widest_band > 0.7 * rulers[-1].length / count
        if has_dead_band and (count == 1 or count in wanted):  # of lit cells, or of all: try both
            tried.add(len(rulers) - 1)
        divisions += [
            rulers[k].divide(count) for k in sorted(tried) if rulers[k].length >= count * _MIN_PITCH
        ]
    return [division for division in divisions if _is_orderly(division)]


def partial_divisions(profile: Profile) -> list[Division]:
    """Rows of cells that stop short of an end: the module is cut off, or something abuts it."""
    whole = _rulers(profile)[-1]
    size = len(whole.signal)
    steps = sample(profile.steps, whole.place(np.arange(0.5, size)))
    gapness = whole.signal / (whole.signal.std() + 1e-9) + steps / (steps.std() + 1e-9)
    divisions, seen = [], set()
    for pitch in fourier.repeat_lengths(whole.signal, _MIN_PITCH, 4):
        phases = np.arange(0.5, pitch)
        comb = sample(gapness, phases[:, None] + pitch * np.arange(int(size / pitch)))
        for phase in (0.0, size % pitch, float(phases[comb.mean(axis=1).argmax()])):
            first = phase - pitch * (phase > 0.88 * pitch)
            count = int((size - first) / pitch + 0.12)
            key = (count, round(first / 3), round(pitch))
            if not 0 < count <= MAX_COUNT or key in seen:
                continue
            seen.add(key)
            low, high = whole.place(np.array([first, first + count * pitch])).tolist()
            inside = (whole.skipped[:, 0] > low) & (whole.skipped[:, 1] < high)
            divisions.append(_Ruler(profile, whole.skipped[inside], (low, high)).divide(count))
    return [division for division in divisions if _is_orderly(division)]


def _rulers(profile: Profile) -> list[_Ruler]:
    """Skipping nothing; a half-cut module's centre gap; every wide dark band."""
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
    return [_Ruler(profile, skipped, ends) for skipped in choices]


def _with_dead_cells(cells: Array, width: float) -> tuple[Array, Array]:
    """Fill each gap that is as wide as whole cells."""
    gaps = cells[1:, 0] - cells[:-1, 1]
    lit = np.ones(len(cells), bool)
    wide = gaps > 0.75 * width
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


def _is_orderly(division: Division) -> bool:
    widths = [stop - start for start, stop in division.cells.tolist()]
    return len(widths) <= MAX_COUNT and bool(min(widths) > max(0.5 * max(widths), 6))
