"""The figures of merit that are read straight from a curve."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from edge_el.errors import DataError
from edge_el.iv.curve import Curve, Values, diode_terms

_SETTLED_ERROR = 0.005  # the standard error of a slope, as a share of it
_SETTLED_SPAN = 0.05  # of Isc; closer points share their noise, which hides it
_STEEP_PART = 0.6  # of Isc
CURRENT_GROUP_WIDTH = 0.05


class Slope(NamedTuple):
    siemens: float
    voltage: float  # of a point on the fitted line
    current: float


def maximum_power(curve: Curve) -> tuple[float, float]:
    """Pmp in W and Vmp in V, between the measured points.

    A polynomial of degree 4 is fitted to the powers within 7 % of the highest.
    """
    v, i = curve.voltage, curve.current
    power = v * i.clip(0)
    peak = int(power.argmax())
    # Only the highest hill: a shaded module has several.
    low = np.flatnonzero(power < 0.93 * power[peak])
    hill = slice(low[low < peak].max(initial=-1) + 1, low[low > peak].min(initial=len(v)))
    if len(np.unique(v[hill])) >= 8:
        grid = np.linspace(v[hill][0], v[hill][-1], 401)
        smooth = Polynomial.fit(v[hill], power[hill], 4)(grid)
    else:
        grid, smooth = _between_sparse_points(curve, v[peak])
    return float(smooth.max()), float(grid[smooth.argmax()])


def open_circuit_slope(curve: Curve) -> Slope:
    """The conductance of Mateo-Romero et al. 2026.

    Lines are fitted to ever more points, from open circuit backwards. Of those that have settled,
    the steepest counts. Its inverse is Rs plus the diode's own n Vt / I.
    """
    last = np.flatnonzero(curve.current >= -0.02 * curve.isc)[-1]
    last = min(last + (curve.current[last] > 0.05 * curve.isc), len(curve.current) - 1)
    v, i = curve.voltage[last::-1], curve.current[last::-1]
    steep = max(int(np.argmax(i > _STEEP_PART * curve.isc)), 2)
    v, i = v[:steep] - curve.voc, i[:steep]
    count = np.arange(1, len(v) + 1)
    mean_v, mean_i = np.cumsum(v) / count, np.cumsum(i) / count
    spread = np.cumsum(v * v) - count * mean_v**2
    usable = spread > (1e-7 * curve.voc) ** 2
    slopes = (count * mean_v * mean_i - np.cumsum(v * i)) / np.where(usable, spread, np.inf)
    settled = (
        usable
        & (_voltage_noise(v, i, curve.isc) ** 2 <= _SETTLED_ERROR**2 * spread)
        & (np.maximum.accumulate(i) - i.min() >= _SETTLED_SPAN * curve.isc)
    )
    best = int(np.argmax(np.where(settled, slopes, -np.inf))) if settled.any() else -1
    if slopes[best] <= 0:
        raise DataError("the points near open circuit are too few or too noisy to give a slope")
    return Slope(float(slopes[best]), float(mean_v[best] + curve.voc), float(mean_i[best]))


def current_groups(currents: Sequence[float]) -> list[int]:
    """Number the groups of equal current from 1, lowest first. A step of over 5 % parts two."""
    order = np.argsort(currents)
    steps = np.diff(np.log(np.asarray(currents)[order])) > np.log1p(CURRENT_GROUP_WIDTH)
    return list(np.cumsum([1, *steps])[np.argsort(order)].tolist())


def normalised_power(powers: Sequence[float], groups: Sequence[Hashable]) -> list[float | None]:
    """Carbonó dela Rosa et al. 2024: a z-score within each group, then min-max over all to [0, 1].

    None for a group whose powers are all equal, as for a lone curve.
    """
    members: dict[Hashable, list[int]] = {}
    for index, group in enumerate(groups):
        members.setdefault(group, []).append(index)
    values, scores = np.asarray(powers, float), np.full(len(powers), np.nan)
    for indices in members.values():
        own = values[indices]
        if np.ptp(own) > 1e-9 * np.abs(own).max():
            scores[indices] = (own - own.mean()) / own.std()
    if np.isfinite(scores).any():
        scores = (scores - np.nanmin(scores)) / (np.nanmax(scores) - np.nanmin(scores))
    return [None if np.isnan(score) else float(score) for score in scores]


def _between_sparse_points(curve: Curve, peak_voltage: float) -> tuple[Values, Values]:
    """The current lost to the diode grows exponentially, so its logarithm interpolates well."""
    v, inverse = np.unique(curve.voltage, return_inverse=True)
    i = np.bincount(inverse, curve.current) / np.bincount(inverse)
    peak = int(np.searchsorted(v, peak_voltage))
    v, i = v[max(peak - 1, 0) : peak + 2], i[max(peak - 1, 0) : peak + 2]
    ceiling = 1.003 * max(curve.isc, i.max())
    if len(v) < 3 or np.diff(v).min() < 0.1 * np.ptp(v):  # a parabola would magnify their noise
        grid = np.union1d(np.linspace(v[0], v[-1], 401), v)
        lost = np.interp(grid, v, np.log(ceiling - i))
    else:
        grid = np.linspace(v[0], v[-1], 401)
        lost = Polynomial.fit(v, np.log(ceiling - i), 2)(grid)
    return grid, grid * (ceiling - np.exp(lost))


def _voltage_noise(v: Values, i: Values, isc: float) -> float:
    """The standard deviation, in V, of (n,) voltages about a diode's curve through them."""
    if len(v) < 7:  # too few to tell noise from curvature
        return 0
    terms = np.column_stack([diode_terms(i, isc), (i / isc) ** 2])
    residual = v - terms @ np.linalg.lstsq(terms, v, rcond=None)[0]
    # Fourth differences drop what is smooth, such as a shunt's effect, and hold 70 times the
    # noise's variance. Their median forgives the knee, where the terms fit least.
    return float(1.48 * np.median(np.abs(np.diff(residual, 4))) / np.sqrt(70))
