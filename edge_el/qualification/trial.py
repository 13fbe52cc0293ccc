"""One picture through the line's own inspector, boiled down so that thousands fit in memory."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from edge_el.checks.cells.reference import picture_key
from edge_el.config.inspection import InspectionConfig
from edge_el.config.recipe import Recipe
from edge_el.errors import FrameError
from edge_el.frame import Frame
from edge_el.inspector import FullInspector
from edge_el.qualification.limits import (
    FAINTEST_CRACK,
    Reading,
    limits_in_force,
    passes_from,
    readings,
)
from edge_el.qualification.stress import STEPS, Stressed
from edge_el.qualification.truth import Truth
from edge_el.reports.qualification_page import illustrations
from edge_el.result import Result, Verdict, worst_verdict

RELOADS = 3


class Answer(NamedTuple):
    verdict: Verdict
    grade: str | None
    rejected: tuple[str, ...]  # the cells' names


@dataclass(frozen=True)
class Trial:
    truth: Truth
    answer: Answer
    summary: str
    judges: frozenset[tuple[str, str, str]]  # product, model and recipe
    causes: tuple[str, ...]  # the keys of the broken limits, or "error"
    readings: Sequence[Reading]  # the broken ones, or else the nearest
    scores: Mapping[str, float | None]  # of the cells that the truth names and the grid has
    digest: str = ""  # of the pixels, as a taught reference lists them
    passes_from: float = math.inf  # for the limit that is swept; see `limits.passes_from`
    reloads: Sequence[Answer] = ()
    illustrations: list[str] = field(default_factory=list)  # HTML, the most telling first

    @property
    def is_mistake(self) -> bool:
        return self.truth.bad == (self.answer.verdict == "pass")


@dataclass(frozen=True)
class Bench:
    inspector: FullInspector
    read: Callable[[str], Frame]
    sweep: str | None = None
    illustrate: bool = False

    def config_of(self, product: str | None) -> InspectionConfig:
        config = self.inspector.config
        return config.for_product(product) if product else config

    def limits_of(self, product: str | None) -> dict[str, float]:
        return limits_in_force(*self._rules(product))

    def trial(self, truth: Truth, reload: bool = False) -> Trial:
        try:
            frame = self.read(truth.path)
        except FrameError as error:
            return Trial(
                truth, Answer("error", None, ()), str(error), frozenset(), ("error",), (), {}
            )
        results = self._judge(frame, truth)
        answer = _answer(results)
        deciding = [one for one in results if one.verdict == answer.verdict]
        found = [each for one in deciding for each in readings(one, *self._rules(one.product))]
        found.sort(key=lambda reading: -reading.share)
        causes = tuple(dict.fromkeys(limit.key for one in deciding for limit in one.broken_limits))
        if answer.verdict == "error":
            causes = (FAINTEST_CRACK if all(one.too_faint for one in deciding) else "error",)
        cells = {cell.name: cell for one in results for cell in one.cells}
        trial = Trial(
            truth,
            answer,
            deciding[0].summary,
            frozenset((one.product or "", one.model or "", one.recipe or "") for one in results),
            causes,
            [reading for reading in found if reading.key in causes] if causes else found[:1],
            {name: cells[name].score for name in truth.cells if name in cells},
            picture_key(frame.pixels),
            max(self._passes_from(one) for one in results),
            self._reloads(frame, truth, results) if reload else (),
        )
        if self.illustrate and trial.is_mistake:
            nearest = [name for reading in trial.readings for name in reading.cells]
            others = [*nearest, *answer.rejected]
            trial.illustrations.extend(illustrations(frame, deciding, truth.cells, others))
        return trial

    def margin(self, trial: Trial, stress: str) -> dict[str, Any]:
        """The last step that keeps this picture's verdict, and the first that changes it."""
        stressed, held = self._stressed(self.read(trial.truth.path), trial.truth), 0.0
        for step in STEPS[stress]:
            verdict = worst_verdict(self._judge(stressed.by[stress](step), trial.truth))
            if verdict != trial.answer.verdict:
                return {"holds_to": held, "changes_at": step, "to": verdict}
            held = step
        return {"holds_to": held, "changes_at": None, "to": None}

    def _judge(self, frame: Frame, truth: Truth) -> list[Result]:
        product = self.inspector.fixed_product or truth.product
        results = self.inspector.inspect(frame, product=product, part_id=truth.part)
        if truth.module is None or truth.module >= len(results):
            return results
        return [results[truth.module]]

    def _rules(self, product: str | None) -> tuple[Recipe, Mapping[str, float]]:
        return self.config_of(product).recipe, self.inspector.stages_of(product).limits

    def _passes_from(self, result: Result) -> float:
        if not self.sweep:
            return math.inf
        return passes_from(result, self.sweep, *self._rules(result.product))

    def _stressed(self, frame: Frame, truth: Truth) -> Stressed:
        product = self.inspector.fixed_product or truth.product
        return Stressed(frame, self.config_of(product).imaging.gamma)

    def _reloads(self, frame: Frame, truth: Truth, results: Sequence[Result]) -> list[Answer]:
        corners = np.array([cell.corners for one in results for cell in one.cells]).reshape(-1, 2)
        stressed = self._stressed(frame, truth)
        return [_answer(self._judge(stressed.reloaded(corners), truth)) for _ in range(RELOADS)]


def _answer(results: list[Result]) -> Answer:
    verdict = worst_verdict(results)
    grades = dict.fromkeys(one.grade for one in results if one.grade and verdict == "pass")
    rejected = (cell.name for one in results for cell in one.cells if cell.rejected)
    return Answer(verdict, " and ".join(grades) or None, tuple(dict.fromkeys(rejected)))
