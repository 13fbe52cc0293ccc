"""Both rates against one limit, and the value that serves them best.

Limits here are signed, so that a larger one is always laxer: a part passes at any limit from its
own `passes_from` upwards.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.qualification.limits import sign_of
from edge_el.qualification.parts import Part
from edge_el.qualification.rates import rate

FOLDS = 5
_MAX_POINTS = 200

Values = NDArray[np.float64]


def sweep(
    key: str,
    parts: Sequence[Part],
    present: float | None,
    targets: Mapping[str, float],
    is_count: bool,
) -> dict[str, Any]:
    """`targets` are the largest rates of "escapes" and "false_rejects", if the user gave any."""
    # A bad part whose `error` comes from this very limit would escape at a laxer one.
    parts = [p for p in parts if p.counts or any(t.passes_from < math.inf for t in p.trials)]
    bad = np.array([part.bad for part in parts], bool)
    values = np.array([(min if p.bad else max)(t.passes_from for t in p.trials) for p in parts])
    sign = sign_of(key)

    def point(limit: float | None, passes: NDArray[np.bool_]) -> dict[str, Any]:
        return {
            "limit": limit if limit is None else int(limit) if is_count else sign * limit + 0.0,
            "false_rejects": rate(int((~passes & ~bad).sum()), int((~bad).sum())),
            "escapes": rate(int((passes & bad).sum()), int(bad.sum())),
        }

    limits = _candidates(values, sign, is_count)
    shown = {*limits[:: len(limits) // _MAX_POINTS + 1], *limits[-1:]}
    if limits and present is not None and sign * present > limits[-1]:
        shown.add(sign * present)  # the curves are flat up to there
    steps = np.unique(values[np.isfinite(values)])
    curve = [point(limit, values <= limit) for limit in sorted(shown)]
    for one, place in zip(curve, np.searchsorted(steps, sorted(shown), "right"), strict=True):
        # The rates are the same from the nearest part's value on one side to that on the other.
        ends = [
            sign * float(steps[at]) if 0 <= at < len(steps) else None for at in (place - 1, place)
        ]
        one["same_between"] = ends[::sign]
    figures: dict[str, Any] = {
        "key": key,
        "present": present,
        "curve": curve[::sign],
        "suggested": None,
        "cross_validated": None,
    }
    if len(limits) == 0 or min(bad.sum(), (~bad).sum()) < 2:
        return figures
    best = _best(values, bad, limits, targets)
    held_out, folds = np.zeros(len(parts), bool), _folds(parts)
    for fold in np.unique(folds):
        own = folds == fold
        # A fold's limit knows nothing of its own parts, not even their values.
        theirs = _candidates(values[~own], sign, is_count)
        limit = _best(values[~own], bad[~own], theirs, targets) if len(theirs) else 0
        held_out[own] = values[own] <= limit
    today = np.array([part.worst.answer.verdict == "pass" for part in parts])
    costs = [_cost((~p[~bad]).mean(), p[bad].mean(), targets) for p in (held_out, today)]
    checked = {name: value for name, value in point(None, held_out).items() if name != "limit"}
    return figures | {
        "suggested": point(best, values <= best),
        "cross_validated": checked
        | {"folds": len(np.unique(folds)), "beats_present": bool(costs[0] < costs[1])},
    }


def _candidates(values: Values, sign: int, is_count: bool) -> list[float]:
    """A round limit below, between and above the parts' values, tightest first. None is below 0."""
    known = np.unique(values[np.isfinite(values)]).tolist()
    if not known:
        return []
    if is_count:
        between = [math.floor((low + high) / 2) for low, high in pairwise(known)]
        return [*[known[0] - 1] * (known[0] > 0), *between, known[-1]]
    room = (known[-1] - known[0] or abs(known[0])) / 10
    first, last = known[0] - room, known[-1] + room
    # A share or a score stays within 0 to 1, where the config wants it.
    low, high = sorted((0, sign * (1 if max(map(abs, known)) <= 1 else math.inf)))
    ends = [*[max(first, low)] * (known[0] > low), *known, min(last, high)]
    return [_round_between(one, other) for one, other in pairwise(ends)]


def _round_between(low: float, high: float) -> float:
    """The number with the fewest digits in the middle half of the gap."""
    middle = (low + high) / 2
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return next(value for value in rounded if abs(value - middle) <= (high - low) / 4)


def _best(
    values: Values, bad: NDArray[np.bool_], limits: Sequence[float], targets: Mapping[str, float]
) -> float:
    """The cheapest limit. Of equals the tightest, as a sample lacks some of the line's defects."""
    escapes, good_passes = (
        np.searchsorted(np.sort(values[own]), limits, "right") / max(own.sum(), 1)
        for own in (bad, ~bad)
    )
    costs = [
        _cost(1 - good, missed, targets) for good, missed in zip(good_passes, escapes, strict=True)
    ]
    return limits[costs.index(min(costs))]


def _cost(
    false_rejects: float, escapes: float, targets: Mapping[str, float]
) -> tuple[float, float]:
    """First how far the rates are past their targets, in units of those; then the rates' sum."""
    rates = {"false_rejects": false_rejects, "escapes": escapes}
    past = sum(max(rates[name] - limit, 0) / max(limit, 1e-6) for name, limit in targets.items())
    return round(past, 9), round(false_rejects + escapes, 9)


def _folds(parts: Sequence[Part]) -> NDArray[np.int_]:
    """Lots are dealt out in turn, or else parts: good and then bad, so each fold has both."""
    lots = [part.worst.truth.lot for part in parts]
    by_lot = len(set(lots)) > 1
    groups = [(by_lot and lot) or index for index, lot in enumerate(lots)]
    places: dict[object, int] = {}
    for index in sorted(range(len(parts)), key=lambda index: parts[index].bad):
        places.setdefault(groups[index], len(places) % FOLDS)
    return np.array([places[group] for group in groups])
