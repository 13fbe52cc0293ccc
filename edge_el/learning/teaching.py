"""From the scores of good modules to limits for a chosen false-reject rate."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.checks.cells.reference import Normal, Reference
from edge_el.errors import DataError
from edge_el.inference.bundle import Bundle
from edge_el.inference.cell_model import CellOutputs
from edge_el.inference.decision import Decision, logit_of, probability
from edge_el.learning.fitting import Example, fit_correction
from edge_el.learning.gain import Skill, held_out_logits, logits_of

MIN_MODULES, MIN_CELLS = 3, 30
MIN_BAD_PARTS = 5
_AXES = 48
_SHRINKAGE = 0.001  # an axis with this share of the variance is half forgiven
_FOLDS = 5
_TAIL_SHARE = 0.2
_MIN_TAIL_WIDTH = 0.02
_CALLED_SHARE = 0.02  # of good cells, at most, are called defective
_CALLED_SHARE_WITH_BAD, _NOVELTY_SHARE_WITH_BAD = 0.01, 0.05
_MIN_UNSEEN = 5  # bad examples, and good cells, on which an earlier reference can be tried
_HIGHEST_SCORE = 0.9999


@dataclass(frozen=True, eq=False)
class Lesson:
    reference: Reference
    odd: NDArray[np.bool_]  # for each cell: so unlike the others that it was not learnt
    # With bad examples. The correction is kept only if it is the better of the two.
    untaught: Skill | None = None
    corrected: Skill | None = None
    held_out: NDArray[Any] | None = None  # the logit of each example, by the better of the two


def learn(
    bundle: Bundle,
    decision: Decision,
    modules: Sequence[CellOutputs],
    false_reject: float,
    module_cells: int,
    novelty_share: float = 0.5,
) -> Lesson:
    """`false_reject` is the share of good modules that may fail, if they have so many cells.

    `modules` hold the logits that the untaught `decision` gives.
    """
    sizes = [len(module.logits) for module in modules]
    if len(modules) < MIN_MODULES or sum(sizes) < MIN_CELLS:
        raise DataError(
            f"teaching needs at least {MIN_MODULES} different good parts with {MIN_CELLS} cells "
            f"in all, and got {len(modules)} with {sum(sizes)}; add frames"
        )
    logits = np.concatenate([module.logits for module in modules])
    embeddings = np.concatenate([module.embeddings for module in modules])
    if not embeddings.size:
        raise bundle.error("it gives no embedding, so it cannot be taught")
    folds = np.repeat(np.arange(len(modules)) % _FOLDS, sizes)
    cell_rate, novelty_rate = (
        _cell_rate(false_reject, share, module_cells)
        for share in (1 - novelty_share, novelty_share)
    )
    distances = _held_out_log_distances(embeddings, folds)
    # A bad cell among the good ones would widen the limits until its like passed.
    # Many of them would widen the tail that should expose them, so the body of the cells sets one.
    body = max(_limit_by_the_body(logits, cell_rate), logit_of(decision.reject_score))
    odd = logits > min(_limit(logits, cell_rate), body)
    odd |= distances > _limit(distances, cell_rate)
    if odd.any():
        logits, embeddings = logits[~odd], embeddings[~odd]
        distances = _held_out_log_distances(embeddings, folds[~odd])
    reject_score, usual_score = np.minimum(
        probability(np.array([_limit(logits, cell_rate), np.quantile(logits, 1 - _CALLED_SHARE)])),
        _HIGHEST_SCORE,
    ).tolist()
    threshold = max(decision.threshold, usual_score)
    novelty_limit = float(np.exp(_limit(distances, novelty_rate)))
    reference = Reference(bundle.checksum, _fit(embeddings), novelty_limit, 0, 0, decision=decision)
    return Lesson(_with_scores(reference, threshold, max(reject_score, threshold)), odd)


def learn_with_bad(
    bundle: Bundle,
    decision: Decision,
    modules: Sequence[CellOutputs],
    false_reject: float,
    module_cells: int,
    examples: Sequence[Example],
) -> Lesson:
    """`modules` are the good parts, and `examples` their cells together with the bad examples."""
    if (count := len({one.part for one in examples if one.bad})) < MIN_BAD_PARTS:
        raise DataError(
            f"learning from bad examples needs at least {MIN_BAD_PARTS} different bad parts, "
            f"and got {count}; add some, or teach with good ones alone"
        )
    start = bundle, decision, modules, false_reject, module_cells
    plain = learn(*start)
    logits, held_out = logits_of(examples, None), held_out_logits(examples)
    untaught, corrected = Skill.of(logits, examples), Skill.of(held_out, examples)
    if not corrected.beats(untaught):
        return replace(plain, untaught=untaught, corrected=corrected, held_out=logits)
    good = held_out[[not one.bad for one in examples]]
    rate = _cell_rate(false_reject, 1 - _NOVELTY_SHARE_WITH_BAD, module_cells)
    called = min(_CALLED_SHARE_WITH_BAD, rate) if module_cells == 1 else _CALLED_SHARE_WITH_BAD
    limits = np.array([_limit(good, called), _limit(good, min(rate, called))])
    threshold, reject_score = np.minimum(probability(limits), _HIGHEST_SCORE).tolist()
    reference = replace(
        _with_scores(learn(*start, _NOVELTY_SHARE_WITH_BAD).reference, threshold, reject_score),
        correction=fit_correction(examples),
        about={"caught": corrected.caught, "auc": corrected.auc, "examples": _names(examples)},
    )
    return Lesson(reference, plain.odd, untaught, corrected, held_out)


def _with_scores(reference: Reference, threshold: float, reject_score: float) -> Reference:
    assert reference.decision is not None
    threshold, reject_score = (max(one, 1 - _HIGHEST_SCORE) for one in (threshold, reject_score))
    # Damage is shown wherever it fails a part.
    shown = {kind: min(own, reject_score) for kind, own in reference.decision.damage_scores.items()}
    decision = reference.decision.model_copy(
        update={"threshold": threshold, "reject_score": reject_score, "damage_scores": shown}
    )
    return replace(reference, threshold=threshold, reject_score=reject_score, decision=decision)


def why_to_keep(earlier: Reference, lesson: Lesson, examples: Sequence[Example]) -> str | None:
    """Why an earlier reference is better than this lesson's, if it is."""
    if earlier.correction is None or earlier.model != lesson.reference.model:
        return None
    if lesson.held_out is None:
        return "it was taught with bad examples too, and this lesson has none"
    # On what it was fitted to, the earlier one would seem better than it is.
    seen = set(earlier.about.get("examples", ()))
    unseen = [index for index, name in enumerate(_names(examples)) if name not in seen]
    bad_count = sum(examples[index].bad for index in unseen)
    if bad_count >= _MIN_UNSEEN:
        good = [index for index, one in enumerate(examples) if not one.bad]
        chosen = unseen if len(unseen) - bad_count >= MIN_CELLS else sorted({*unseen, *good})
        some = [examples[index] for index in chosen]
        old = Skill.of(logits_of(some, earlier.correction), some)
        new = Skill.of(lesson.held_out[chosen], some)
    else:
        old = Skill(float(earlier.about.get("caught", 0)), float(earlier.about.get("auc", 0)))
        new = Skill.of(lesson.held_out, examples)
    if not old.beats(new):
        return None
    return (
        f"it catches {old.caught:.0%} of bad examples (AUC {old.auc:.3f}), "
        f"and this lesson {new.caught:.0%} (AUC {new.auc:.3f})"
    )


def _names(examples: Sequence[Example]) -> list[str]:
    return [hashlib.sha256(one.features.tobytes()).hexdigest()[:10] for one in examples]


def _cell_rate(false_reject: float, share: float, cells: int) -> float:
    """The rate for one cell, if a limit may use this share of a part's false rejects."""
    return float(1 - (1 - false_reject) ** (share / cells))


def _fit(embeddings: NDArray[Any]) -> Normal:
    centre = embeddings.mean(axis=0)
    _, lengths, axes = np.linalg.svd(embeddings - centre, full_matrices=False)
    shares = lengths**2 / max(float((lengths**2).sum()), 1e-12)
    forgiven = shares / (shares + _SHRINKAGE)
    return Normal(centre, (axes * np.sqrt(forgiven)[:, None])[:_AXES])


def _held_out_log_distances(embeddings: NDArray[Any], folds: NDArray[Any]) -> NDArray[Any]:
    """Each module against the others, as the next one on the line will be."""
    distances = np.empty(len(embeddings))
    for fold in np.unique(folds):
        held = folds == fold
        distances[held] = _fit(embeddings[~held]).distances(embeddings[held])
    return np.asarray(np.log(distances))


def _limit(values: NDArray[Any], rate: float) -> float:
    """The value that this share of cells exceeds, by an exponential tail through the highest.

    The rate is far below one in the number of cells seen, so no quantile of them would do.
    """
    start = float(np.quantile(values, 1 - _TAIL_SHARE))
    width = float(np.mean(values[values >= start] - start))
    return start + max(width, _MIN_TAIL_WIDTH) * float(np.log(_TAIL_SHARE / min(rate, _TAIL_SHARE)))


def _limit_by_the_body(values: NDArray[Any], rate: float) -> float:
    """Likewise, by a tail that goes on as the middle third does, whatever the highest third is."""
    low, high = np.quantile(values, (1 / 3, 2 / 3))
    return float(high + (high - low) * np.log2(1 / 3 / rate))
