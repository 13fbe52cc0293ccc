"""The pictures of one part together. Rates count parts, as its pictures are not independent."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from edge_el.qualification.trial import Trial
from edge_el.qualification.truth import Truth

# Which picture stands for a part: a wrong answer on any of them makes it a mistake.
_WORST_FIRST = {False: ("fail", "error", "pass"), True: ("pass", "fail", "error")}


@dataclass(frozen=True)
class Part:
    trials: list[Trial]

    @property
    def bad(self) -> bool:
        return self.trials[0].truth.bad

    @property
    def worst(self) -> Trial:
        order = _WORST_FIRST[self.bad]
        return min(self.trials, key=lambda trial: order.index(trial.answer.verdict))

    @property
    def counts(self) -> bool:
        """A bad part that gets an `error` is stopped, but shows nothing of what is detected."""
        return not (self.bad and self.worst.answer.verdict == "error")


def part_key(truth: Truth) -> object:
    """A part that was good and later bad counts once as each."""
    return (truth.part, truth.bad, truth.module) if truth.part else (truth.path, truth.module)


def parts_of(trials: Iterable[Trial]) -> list[Part]:
    grouped = defaultdict(list)
    for trial in trials:
        grouped[part_key(trial.truth)].append(trial)
    return [Part(own) for own in grouped.values()]
