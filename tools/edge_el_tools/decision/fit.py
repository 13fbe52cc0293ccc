"""Fit a bundle's decision on validation cells, and write it into the bundle."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from edge_el.grading.blindness import LIMIT_KEY
from edge_el.inference.bundle import MODEL_CARD, Bundle, load_bundle, write_bundle
from edge_el.inference.cell_model import FORMAT_WITH_DECISION, TASK
from edge_el.inference.decision import TERMS, Decision, Term, pooled_logits, probability
from edge_el.kinds import BY_MAP
from edge_el.learning.mark_sizes import SPOTTED_SHARE, damage_logit, spot_oddness
from edge_el.learning.regression import fit_weights
from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.data.masks import inside, pixels_of
from edge_el_tools.decision.gathering import Seen, gathered
from edge_el_tools.decision.limits import SIZES, Cells, Limits, Numbers, choose_limits

# What holds until the data says otherwise. The network is right, except about a rim that all cells
# share, and a lone line is a crack. The siblings' weights are round figures near those of free
# fits of `open` and `b0`. They steady a fit on a few modules.
_PRIOR: dict[Term, float] = {"network": 1, "design": 1.3, "lone_line": 5}
_PRIOR |= {"unlike_siblings": 0.5, "stands_out": 0.7, "odd_crack": 0.7}
_FREE = ("constant", "has_siblings")  # all other evidence can only speak for damage
_PENALTY = 0.002
_SOUND_WEIGHT = 10  # nearly all cells on a line are sound, and a module has 60 of them
_EASIER_WEIGHT = 0.25
_FALSE_BLEMISHES = 0.025  # of the cells without a broken finger or scratch show one
_SEEING_SHARE, _SEEING_MARGIN = 0.9, 1.25  # see `_faintest_limit`
_FAINTEST_LIMITS = (0.08, 0.3)  # stated: a sound rig must pass, and a coarse crack must show
_SHARED_MISSES, _SHARED_ALARMS = 0.03, 0.01  # more wrong calls are borne, to spare second looks


def fit_decision(folder: Path, cells: Sequence[LabelledCell]) -> Bundle:
    """`cells` must be ones that the network was not trained on. The weights' files stay."""
    bundle = load_bundle(folder, TASK)
    decision, figures = decision_for(list(gathered(bundle.folder, cells)))
    return write_bundle(
        bundle.folder,
        TASK,
        {name: bundle.read(name) for name in bundle.files},
        {**bundle.settings, "decision": decision.model_dump(mode="json")},
        {**bundle.about, "decision": figures},
        (bundle.folder / MODEL_CARD).read_text(encoding="utf-8"),
        FORMAT_WITH_DECISION,
    )


def decision_for(seen: Sequence[Seen]) -> tuple[Decision, dict[str, Any]]:
    """And the figures of the fit, for the manifest."""
    truth = np.concatenate([one.truth for one in seen])
    shares = _shares(seen)
    weights = _weights(seen, truth, shares)
    places = [one.evidence.terms @ weights for one in seen]
    has_maps = seen[0].evidence.network.places is not None
    sound, damaged = (shares * (truth == end) for end in (truth.min(), truth.max()))
    logits = np.concatenate([pooled_logits(one) for one in places])
    is_drawn = np.array([not one.is_real for one in seen for _ in one.truth])
    damaged = _favouring_the_harder(damaged, is_drawn, logits)
    cells = Cells(
        logits,
        _damage_logits(seen, places) if has_maps else {},
        sound / sound.sum(),
        damaged / damaged.sum(),
        cache(partial(_blind_share, seen, weights)),
    )
    limits = choose_limits(cells)
    decision = Decision(
        weights={term: round(float(w), 3) for term, w in zip(TERMS, weights, strict=True)},
        threshold=_score(limits.threshold),
        reject_score=_score(limits.reject),
        mark_thresholds=_blemish_thresholds(seen) if has_maps else {},
        damage_scores={kind: _score(logit) for kind, (logit, _) in limits.damage.items()},
        odd_spot=_odd_spot(seen),
        limits={BY_MAP[kind].limit or "": size for kind, (_, size) in limits.damage.items()},
        second_look=_second_look(seen, weights, limits),
    )
    faintest = _faintest_limit(seen, weights, decision.score_for_damage("crack"))
    figures = {
        "modules": sum(one.alone is None for one in seen),
        "cells": len(truth),
        "damaged_share": round(float(shares @ truth), 2),
        "false_rejects": round(limits.false_rejects, 3),
        "escapes": round(limits.escapes, 3),
    }
    return decision.model_copy(update={"limits": {**decision.limits, **faintest}}), figures


def _shares(seen: Sequence[Seen]) -> Numbers:
    """Each cell's weight. The sources weigh the same, and their single cells half as much."""
    kinds = [(one.source, one.alone is None) for one in seen for _ in one.truth]
    counts = Counter(kinds)
    # A source of a handful of cells must not weigh as much as a large one.
    shares = np.array([1 / max(counts[kind], 150) / (1 if kind[1] else 2) for kind in kinds])
    return np.asarray(shares / shares.sum())


def _favouring_the_harder(damaged: Numbers, is_drawn: Numbers, logits: Numbers) -> Numbers:
    """The damaged cells' weights, lowered for the drawn or the real ones, whichever are easier.

    The easier would make the limits too lenient. Usually those are the drawn faults, but real
    damage that is all coarse, or from a rig that was trained on, is easier still.
    """
    drawn, real = (logits[(damaged > 0) & kind] for kind in (is_drawn, ~is_drawn))
    real_is_easier = len(drawn) and len(real) and np.quantile(real, 0.25) > np.quantile(drawn, 0.25)
    return np.asarray(damaged * np.where(is_drawn != bool(real_is_easier), _EASIER_WEIGHT, 1))


def _weights(seen: Sequence[Seen], truth: Numbers, shares: Numbers) -> Numbers:
    terms = np.concatenate([one.evidence.terms for one in seen]).reshape(len(truth), -1, len(TERMS))
    prior = np.array([_PRIOR.get(term, 0) for term in TERMS], np.float32)
    is_free = np.isin(TERMS, _FREE)
    penalties, lowest = np.where(is_free, 1e-5, _PENALTY), np.where(is_free, -np.inf, -prior)
    strict = shares * np.where(truth == 0, _SOUND_WEIGHT, 1)
    weights = prior + fit_weights(
        terms @ prior, terms, truth, strict / strict.sum(), penalties, lowest
    )
    # Platt's scaling then makes the score a probability among the cells as they came.
    logits = pooled_logits((terms @ weights.astype(np.float32))[:, None])[:, None]
    line = np.stack([logits, np.ones_like(logits)], axis=-1)
    slope, shift = fit_weights(logits, line, truth, shares, np.full(2, _PENALTY))
    weights = weights * max(1 + slope, 0.1) + shift * np.isin(TERMS, "constant")
    return np.asarray(weights.round(3), np.float32)


def _damage_logits(seen: Sequence[Seen], places: Sequence[Numbers]) -> dict[Any, Numbers]:
    each = [
        (one.evidence, index, logits)
        for one, module in zip(seen, places, strict=True)
        for index, logits in enumerate(module)
    ]
    sizes_of = {kind: (0, *sizes) for kind, sizes in SIZES.items()}
    found = np.array(
        [[damage_logit(*cell, kind, sizes) for kind, sizes in sizes_of.items()] for cell in each]
    )
    return {
        (kind, size): found[:, row, column]
        for row, (kind, sizes) in enumerate(sizes_of.items())
        for column, size in enumerate(sizes)
    }


def _blemish_thresholds(seen: Sequence[Seen]) -> dict[str, float]:
    """The sureness that few cells reach whose masks show none of that kind."""
    reached: dict[str, list[float]] = {"finger": [], "scratch": []}
    for one in seen:
        if one.alone and one.alone.mask:
            mask = inside(one.alone.mask.read()[0], one.alone.box)
            for kind, values in reached.items():
                own = [region.sureness for region in one.evidence.regions[0] if region.kind == kind]
                values += [] if pixels_of(mask, kind) else [max(own, default=0.5)]
    return {
        kind: min(round(float(np.quantile(values, 1 - _FALSE_BLEMISHES)), 4), 0.9999)
        for kind, values in reached.items()
        if values
    }


def _odd_spot(seen: Sequence[Seen]) -> float:
    """By the real sound cells, as spots are drawn into the others on purpose."""
    values = [
        oddness
        for one in seen
        if one.is_real
        for oddness, truth in zip(spot_oddness(one.evidence), one.truth, strict=False)
        if truth == 0
    ]
    return round(float(np.quantile(values or [0], 1 - SPOTTED_SHARE)), 2)


def _second_look(
    seen: Sequence[Seen], weights: Numbers, limits: Limits
) -> tuple[float, float] | None:
    """None if shared passes do as well. Or else the network's logits within which they go wrong."""
    packed = [one for one in seen if one.shared]
    if not packed:
        return None
    truth = np.concatenate([one.truth for one in packed])
    network = np.concatenate([one.shared.network.logits for one in packed if one.shared])
    alone, shared = (
        np.concatenate([pooled_logits(getattr(one, name).terms @ weights) for one in packed])
        for name in ("evidence", "shared")
    )
    missed = (truth == 1) & (alone >= limits.threshold) & (shared < limits.threshold)
    gained = (truth == 1) & (alone < limits.threshold) & (shared >= limits.threshold)
    alarms = (truth == 0) & (alone < limits.threshold) & (shared >= limits.threshold)
    cleared = (truth == 0) & (alone >= limits.threshold) & (shared < limits.threshold)
    more_missed = (missed.sum() - gained.sum()) / max((truth == 1).sum(), 1)
    more_alarms = (alarms.sum() - cleared.sum()) / max((truth == 0).sum(), 1)
    if more_missed <= _SHARED_MISSES and more_alarms <= _SHARED_ALARMS:
        return None
    wrong = network[missed | alarms]
    # Never so low that most sound cells would have two passes.
    lowest = max(np.quantile(wrong, 0.2), np.quantile(network[truth == 0], 0.9))
    return round(float(lowest), 1), round(float(network[truth == 0].max() + 1), 1)


def _faintest_cracks(seen: Sequence[Seen], weights: Numbers, score: float) -> list[float]:
    """For each module, the contrast from which its test cracks reach the score, less allowances."""
    return [
        tests.faintest(
            tests.evidence.terms @ weights, one.evidence.terms[list(tests.cells)] @ weights, score
        )
        / tests.allowance
        for one in seen
        if (tests := one.test_cracks)
    ]


def _blind_share(seen: Sequence[Seen], weights: Numbers, logit: float) -> float:
    reached = _faintest_cracks(seen, weights, _score(logit))
    return sum(one > _FAINTEST_LIMITS[0] for one in reached) / max(len(reached), 1)


def _faintest_limit(seen: Sequence[Seen], weights: Numbers, score: float) -> dict[str, float]:
    """A little above what nearly all real modules reach, also through the coarse camera."""
    real = [one for one in seen if one.is_real]
    reached = _faintest_cracks(real, weights, score)
    if not reached:
        return {}
    limit = np.clip(_SEEING_MARGIN * np.quantile(reached, _SEEING_SHARE), *_FAINTEST_LIMITS)
    return {LIMIT_KEY: round(float(limit), 2)}


def _score(logit: float) -> float:
    return min(max(round(float(probability(logit)), 4), 0.0001), 0.9999)
