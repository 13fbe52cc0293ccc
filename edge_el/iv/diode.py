"""The single-diode model, and its least-squares fit to a curve, in numpy alone.

I = photocurrent - saturation (exp((V + I Rs) / a) - 1) - (V + I Rs) / Rsh, with a = n Ns k T / q.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from edge_el.iv.curve import Curve, Values

_MAX_POINTS = 2000
# In units of Isc and Voc: photocurrent, a ln(1 / saturation), a, Rs and 1 / Rsh. The second is
# near 1 whatever a is, which unties the model's two most correlated parameters.
_LOWEST = np.array([0.5, 0.1, 0.005, 0, 0])
_HIGHEST = np.array([3, 3, 0.5, 1.5, 2])


@dataclass(frozen=True)
class DiodeFit:
    photocurrent_a: float
    saturation_current_a: float
    n_ns_vth_v: float  # a
    rs_ohm: float
    shunt_s: float  # 0 if no shunt shows
    rmse_a: float = 0

    def current(self, voltage: Values) -> Values:
        knee = -self.n_ns_vth_v * math.log(self.saturation_current_a)
        parameters = [self.photocurrent_a, knee, self.n_ns_vth_v, self.rs_ohm, self.shunt_s]
        return _current(np.array(parameters), voltage)


def fit_single_diode(curve: Curve) -> DiodeFit:
    """Least squares on the current, leaving out reverse breakdown and strong forward bias.

    The fit runs in units of Isc and Voc, so that cells and strings share one set of bounds.
    """
    v, i = curve.voltage / curve.voc, curve.current / curve.isc
    inside = np.flatnonzero((v > -0.4) & (i > -1) & ((v >= 0) | (i < 1.05)))
    inside = inside[:: len(inside) // _MAX_POINTS + 1]
    v, i = v[inside], i[inside]
    fitted = _refined(_first_guess(v, i), v, i)
    photocurrent, knee, a, rs, shunt = fitted.tolist()
    return DiodeFit(
        photocurrent * curve.isc,
        math.exp(-knee / a) * curve.isc,
        a * curve.voc,
        rs * curve.voc / curve.isc,
        shunt * curve.isc / curve.voc,
        float(np.sqrt(np.mean((_current(fitted, v) - i) ** 2))) * curve.isc,
    )


def _current(parameters: Values, v: Values) -> Values:
    """(5,) parameters, ordered as `_LOWEST`, and (n,) voltages to (n,) currents, in their units.

    This is the model solved for I with Lambert's W function (Jain and Kapoor, 2004).
    """
    photocurrent, knee, a, rs, shunt = parameters
    source = photocurrent + math.exp(-knee / a)
    if rs < 1e-12:
        return np.asarray(source - np.exp(np.minimum((v - knee) / a, 50)) - shunt * v)
    loaded = 1 + rs * shunt
    exponent = math.log(rs / (a * loaded)) + ((rs * source + v) / loaded - knee) / a
    return np.asarray((source - shunt * v) / loaded - a / rs * _lambert_w_of_exp(exponent))


def _lambert_w_of_exp(x: Values) -> Values:
    """W(exp(x)), without the overflow: Newton's method on y + exp(y) = x, for y = ln W."""
    y = np.where(x > 1, np.log(np.maximum(x, 1)), x)
    for _ in range(7):  # the start is within 1 of the root, on the side that cannot overshoot
        w = np.exp(y)
        y -= (y + w - x) / (1 + w)
    return np.asarray(np.exp(y))


def _first_guess(v: Values, i: Values) -> Values:
    """Given a and Rs, the model is linear in its other three parameters, so try a grid of those."""
    v, i = v[:: len(v) // 100 + 1], i[:: len(v) // 100 + 1]
    guesses = [np.array([1, 1, 0.05, 0.05, 0.01])]
    for a in np.geomspace(0.02, 0.2, 6):
        for rs in (0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.6):
            junction = v + i * rs
            diode = np.exp(np.minimum((junction - 1) / a, 50))
            terms = np.column_stack([np.ones_like(v), -diode, -junction])
            photocurrent, at_voc, shunt = np.linalg.lstsq(terms, i, rcond=None)[0]
            if at_voc > 0:
                guess = [photocurrent, 1 - a * math.log(at_voc), a, rs, shunt]
                guesses.append(np.clip(guess, _LOWEST, _HIGHEST))
    return min(guesses, key=lambda guess: float(np.sum((_current(guess, v) - i) ** 2)))


def _refined(parameters: Values, v: Values, i: Values) -> Values:
    """Levenberg-Marquardt. A parameter that presses against its bound sits out the step."""
    damping = 1e-3
    miss = i - _current(parameters, v)
    for _ in range(300):
        jacobian = _jacobian(parameters, v, i - miss)
        downhill = jacobian.T @ miss
        free = np.where(downhill < 0, parameters > _LOWEST, parameters < _HIGHEST)
        normal = jacobian[:, free].T @ jacobian[:, free]
        trial = parameters.copy()
        damped = normal + damping * np.diag(normal.diagonal() + 1e-12)
        trial[free] += np.linalg.solve(damped, downhill[free])
        trial = np.clip(trial, _LOWEST, _HIGHEST)
        if np.abs(trial - parameters).max() < 1e-12:
            break
        trial_miss = i - _current(trial, v)
        if trial_miss @ trial_miss < miss @ miss:
            parameters, miss, damping = trial, trial_miss, max(damping / 5, 1e-12)
        else:
            damping *= 8
    return parameters


def _jacobian(parameters: Values, v: Values, i: Values) -> Values:
    """(n, 5): dI by each parameter, by implicit differentiation at the model's currents `i`."""
    _, knee, a, rs, shunt = parameters
    junction = v + i * rs
    diode, saturation = np.exp(np.minimum((junction - knee) / a, 50)), math.exp(-knee / a)
    conductance = diode / a + shunt
    by_a = (diode * (junction - knee) + saturation * knee) / a**2
    partials = [np.ones_like(v), (diode - saturation) / a, by_a, -conductance * i, -junction]
    return np.asarray(np.column_stack(partials) / (1 + rs * conductance)[:, None])
