"""A light I-V curve in one convention, whatever signs and order the tracer used."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from edge_el.errors import DataError

Values = NDArray[np.float64]

MIN_POINTS = 8
_MAX_SHORTFALL = 0.3  # of Isc or Voc; from further away an end is not extrapolated
_NOTED_SHORTFALL = 0.05
_SPIKE = 0.08  # of Isc, and of Voc
_MISFIT = 5e-4  # of Voc


class NoLightCurve(DataError):
    """The points deliver no power, as those of a dark curve do not."""


@dataclass(frozen=True, eq=False)
class Curve:
    """Voltage rises; both are positive where the device delivers power."""

    voltage: Values  # V
    current: Values  # A
    isc: float
    voc: float
    notes: tuple[str, ...] = ()  # what was assumed, left out or extrapolated


def tidy_curve(voltage: ArrayLike, current: ArrayLike, notes: Sequence[str] = ()) -> Curve:
    """Raises DataError if the points are not one curve under light."""
    notes = list(notes)
    points = np.column_stack([voltage, current]).astype(np.float64)
    points = np.unique(points[points.any(axis=1)], axis=0)  # tracers pad with rows of zeros
    if len(points) < MIN_POINTS:
        raise DataError(f"{len(points)} different points are too few; {MIN_POINTS} are needed")
    v, i = _delivering_power(*points.T)
    kept = ~_spikes(v, i)
    if (kept.mean() < 0.9 and (~kept).sum() > 1) or _zigzags(v[kept], i[kept]):
        raise DataError("the points do not lie on one curve; check the columns")
    if not kept.all():
        notes.append(f"stray points left out: {(~kept).sum()}")
    v, i = v[kept], i[kept]
    top_v, top_i = _extent(v, i)
    for name, shortfall in (("short", v.min() / top_v), ("open", i.min() / top_i)):
        cause = f"the sweep stops {100 * shortfall:.0f} % before {name} circuit"
        if shortfall > _MAX_SHORTFALL:
            raise DataError(f"{cause}; measure further")
        if shortfall > _NOTED_SHORTFALL:
            notes.append(f"{cause}, so that end is extrapolated")
    isc = _short_circuit_current(v, i, top_v)
    voc = _open_circuit_voltage(v, i, isc)
    if not (0.7 < isc / top_i < 1.6 and 0.7 < voc / top_v < 1.6):
        raise _not_a_light_curve()
    return Curve(v, i, isc, voc, tuple(notes))


def diode_terms(current: Values, isc: float) -> Values:
    """Near open circuit a diode's voltage is linear in these: 1, I / Isc and ln(1 - I / Isc).

    (n,) currents in A give (n, 3). It is the single-diode model without a shunt, solved for V.
    """
    share = current / isc
    return np.column_stack([np.ones_like(share), share, np.log1p(-share)])


def _delivering_power(v: Values, i: Values) -> tuple[Values, Values]:
    """Of the four choices of sign, the one in which current falls as voltage rises above 0."""
    choices = []
    for sign_v, sign_i in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        x, y = sign_v * v, sign_i * i
        if np.count_nonzero((x > 0) & (y > 0)) >= MIN_POINTS // 2 and _falls(x, y):
            choices.append((x, y))
    if not choices:
        raise _not_a_light_curve()
    x, y = max(choices, key=lambda choice: float(np.max(choice[0].clip(0) * choice[1].clip(0))))
    if y[x > 0].max() < 0.01 * np.abs(y).max():  # a dark curve with an offset
        raise _not_a_light_curve()
    order = np.lexsort((-y, x))
    return x[order], y[order]


def _falls(v: Values, i: Values) -> bool:
    low, high = np.quantile(v, (0.1, 0.9))
    return bool(np.median(i[v <= low]) > np.median(i[v >= high]))


def _extent(v: Values, i: Values) -> tuple[float, float]:
    """Roughly Voc and Isc, or where the sweep stops."""
    if not ((v > 0) & (i > 0)).any():
        raise _not_a_light_curve()
    return float(v[i >= 0].max()), float(i[v >= 0].max())


def _spikes(v: Values, i: Values) -> NDArray[np.bool_]:
    """Points far from their neighbours both in the order of voltage and in the order of current."""
    delivering = (v > 0) & (i > 0)
    top_v, top_i = np.quantile(v[delivering], 0.9), np.quantile(i[delivering], 0.75)
    far_i = np.abs(i - _running_median(i)) > _SPIKE * top_i
    steady = np.flatnonzero(~far_i)
    if len(steady) < 2:
        return far_i
    # On the steep part a little noise in voltage reorders the points, which is no spike.
    steady = steady[np.argsort(i[steady])]
    beside = np.interp(i, i[steady], v[steady], left=np.inf, right=np.inf)
    return np.asarray(far_i & (np.abs(v - beside) > _SPIKE / 4 * top_v))


def _zigzags(v: Values, i: Values) -> bool:
    """Curves at two light levels, sorted into one, leap up again and again on the flat part."""
    flat = i[(v >= 0) & (v < 0.6 * v[i > 0].max(initial=0))]
    return bool(np.count_nonzero(np.diff(flat) > _SPIKE * flat.max(initial=0)) > len(flat) / 10)


def _running_median(values: Values) -> Values:
    """It leaves a falling series as it is. The ends can only be wrong against that trend."""
    padded = np.r_[[values[:3].max()] * 2, values, [values[-3:].min()] * 2]
    return np.asarray(np.median(sliding_window_view(padded, 5), axis=1))


def _short_circuit_current(v: Values, i: Values, voc: float) -> float:
    """In A: a straight line through the points within a tenth of Voc of 0 V, read at 0 V."""
    # Below 0 V a module's bypass diodes soon conduct.
    distance = np.where(v < -0.02 * voc, np.inf, np.abs(v))
    reach = max(0.1 * voc, 2 * distance.min())
    near = distance <= max(reach, np.sort(distance)[1])
    if np.ptp(v[near]) < 0.3 * distance.min() + 0.01 * voc:
        return float(i[near].mean())
    return float(np.polynomial.Polynomial.fit(v[near], i[near], 1)(0))


def _open_circuit_voltage(v: Values, i: Values, isc: float) -> float:
    """In V: `diode_terms` fitted to the points within a tenth of Isc of 0 A, read at 0 A."""
    usable = np.flatnonzero(i < 0.9 * isc)
    usable = usable[np.argsort(np.abs(i[usable]))]
    if len(usable) < 2:
        raise DataError("too few points near open circuit; measure in finer steps")
    reach = max(0.1 * isc, 2 * abs(i[usable[0]]))
    near = usable[: max(3, np.count_nonzero(np.abs(i[usable]) <= reach))]
    voc, misfit = _fit_near_open_circuit(v[near], i[near], isc)
    # A shaded module's last step can be so low that its knee lies among these points.
    while len(near) > 3 and abs(i[near[0]]) < 0.02 * isc and misfit > _MISFIT * voc:
        near = near[: max(3, len(near) // 2)]
        voc, misfit = _fit_near_open_circuit(v[near], i[near], isc)
    if i.min() > 1e-6 * isc:
        return voc
    # Where the sweep reaches zero current, no fit may put Voc outside that crossing.
    crossing = v[i > 1e-6 * isc].max(), v[(i <= 1e-6 * isc) & (v > 0.5 * voc)].min(initial=np.inf)
    return float(np.clip(voc, min(crossing), max(crossing)))


def _fit_near_open_circuit(v: Values, i: Values, isc: float) -> tuple[float, float]:
    """Voc, and the root-mean-square of the part of the fit's error that is not noise."""
    # Over a short stretch a curve's third term would mostly magnify the noise.
    long = 0.15 * isc if abs(i[0]) > 0.01 * isc or len(i) > 5 else 0
    curved = len(i) > 2 and np.abs(i).max() > long and np.ptp(i) > 0.05 * isc
    terms = diode_terms(i, isc)[:, : 2 + curved]
    weights = np.linalg.lstsq(terms, v, rcond=None)[0]
    order = np.argsort(v)
    error = (v - terms @ weights)[order]
    is_clean = bool((np.diff(i[order]) < 0).all())
    is_smooth = len(v) >= 8 and np.square(np.diff(error)).mean() < 0.5 * np.square(error).mean()
    return float(weights[0]), float(error.std()) if is_clean or is_smooth else 0


def _not_a_light_curve() -> DataError:
    return NoLightCurve("this is no I-V curve under light: it delivers no power; check the columns")
