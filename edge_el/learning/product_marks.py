"""The part of a lesson that concerns marks and test cracks, and the proof that it is safe."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_el.checks.cells.correction import Correction, decided_places
from edge_el.checks.cells.evidence import Evidence
from edge_el.checks.cells.faintest_crack import TestCracks
from edge_el.checks.cells.reference import Reference
from edge_el.errors import DataError
from edge_el.grading.blindness import LIMIT_KEY
from edge_el.inference.decision import Decision, logit_of, probability
from edge_el.kinds import DAMAGE_KINDS
from edge_el.learning.mark_sizes import SPOTTED_SHARE, damage_logit, spot_oddness

# All of these are stated limits.
_MARK_MARGIN = 0.5  # logits above the surest false mark on a good cell
_SIGHT_MARGIN = 2.0  # times the worst `faintest_crack` of the good parts
_MOST_DULLED = 1.6  # a lesson may need so many times the contrast to find a crack,
_PLAIN_CRACK = 0.25  # or any contrast up to this


class Proof(NamedTuple):
    """A good part's test cracks, and the same cells without them."""

    cracked: TestCracks
    sound: Evidence

    def faintest(self, decision: Decision, correction: Correction | None, score: float) -> float:
        cracked, sound = (
            decided_places(one, decision, correction) for one in (self.cracked.evidence, self.sound)
        )
        return self.cracked.faintest(cracked, sound, score)


def with_product_marks(
    reference: Reference, untaught: Decision, good: Sequence[Evidence], proofs: Sequence[Proof]
) -> Reference:
    """What the good cells have is then no finding, and the station is held to its own sight.

    Raises DataError if the lesson would let plain cracks pass.
    """
    decision, correction = reference.decision, reference.correction
    assert decision is not None
    oddness = [value for evidence in good for value in spot_oddness(evidence)]
    decision = decision.model_copy(
        update={
            "damage_scores": _damage_scores(decision, correction, good),
            "odd_spot": max(
                decision.odd_spot, float(np.quantile(oddness or [0], 1 - SPOTTED_SHARE))
            ),
        }
    )
    _refuse_if_dulled(untaught, decision, correction, proofs)
    score = decision.score_for_damage("crack")
    worst = max(one.faintest(decision, correction, score) / one.cracked.allowance for one in proofs)
    limit = min(_SIGHT_MARGIN * worst, decision.limits.get(LIMIT_KEY, 1))
    limits = {**decision.limits, LIMIT_KEY: round(limit, 3)} if limit < 1 else decision.limits
    return replace(reference, decision=decision.model_copy(update={"limits": limits}))


def _damage_scores(
    decision: Decision, correction: Correction | None, good: Sequence[Evidence]
) -> dict[str, float]:
    """High enough that no good cell shows more damage than the limit allows."""
    scores = dict(decision.damage_scores)
    places = [decided_places(evidence, decision, correction) for evidence in good]
    for kind in DAMAGE_KINDS:
        if not kind.map or (limit := decision.limits.get(kind.limit or "")) is None:
            continue
        surest = max(
            damage_logit(evidence, cell, logits, kind.map, [limit])[0]
            for evidence, module in zip(good, places, strict=True)
            for cell, logits in enumerate(module)
        )
        needed = float(probability(min(surest + _MARK_MARGIN, logit_of(decision.reject_score))))
        if needed > decision.score_for_damage(kind.map):
            scores[kind.map] = needed
    return scores


def _refuse_if_dulled(
    untaught: Decision, taught: Decision, correction: Correction | None, proofs: Sequence[Proof]
) -> None:
    """A long crack fails a part once it is shown, and a short one by its score."""
    for score_of in (lambda one: one.score_for_damage("crack"), lambda one: one.reject_score):
        before, after = (
            float(np.median([proof.faintest(one, own, score_of(one)) for proof in proofs]))
            for one, own in ((untaught, None), (taught, correction))
        )
        if after > max(_MOST_DULLED * before, _PLAIN_CRACK):
            raise DataError(
                "this lesson would let cracked parts pass, so nothing was written: test cracks "
                f"would need a contrast of {after:.2f}, and untaught they need {before:.2f}; "
                "look for damaged parts among the good ones with edge-el inspect --overlay"
            )
