"""Collect the examples for `edge-el teach`, by the very path on which they will later be judged."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from edge_el.config import Config, load_config
from edge_el.config.inspection import Recipe
from edge_el.errors import ConfigError
from edge_el.frame import Frame
from edge_el.grading.measures import defects_of
from edge_el.grading.rules import cell_breaches
from edge_el.inference.cell_model import CellOutputs
from edge_el.inspector import Inspector
from edge_el.learning.fitting import Example
from edge_el.learning.teaching import Lesson, learn, learn_with_bad
from edge_el.products.choice import product_named
from edge_el.result import Result
from edge_el.stages.el import ElStages

MAX_CELLS = 20_000
MAX_EXAMPLE_CELLS = 2_000  # of the good, and of the bad: their features take 63 kB each
# The limits that rest on the network's score, which teaching sets anew.
_SCORE_LIMITS = {"cell": ("max_score",), "module": ("max_defective_share", "max_defective_cells")}
_CLEAR_SCORE = 0.9
_FEW_CELLS = 10  # in a smaller part, one doubtful cell already breaks the limit on their share


@dataclass(frozen=True)
class Judgement:
    """What a person says of one module. Cells go by their row and column."""

    good: bool
    bad_cells: Collection[tuple[int, int]] = ()
    sound_cells: Collection[tuple[int, int]] = ()


class Teacher(Inspector):
    """An untaught inspector that keeps the network's answers on the parts that it is shown."""

    def __init__(
        self,
        config: Path | None,
        layout: str | None,
        model: str | None,
        keep_failed: bool = False,
        product: str | None = None,
    ) -> None:
        """With `keep_failed`, it also learns from parts that the untaught model fails."""
        given = load_config(config) if config else Config()
        if given.mode != "el":
            raise ConfigError("teach works on EL frames only, and the config has mode: thermal")
        # The config may already name the file that is about to be written.
        self.taught_path = given.model.taught
        self.product = None if product is None else product_named(given, product)
        if self.product:  # the top level's file is the other products' too, and is left alone
            self.taught_path = given.products[self.product].model.taught
            given = given.for_product(self.product)
        elif given.products:
            raise ConfigError(f"say with --product which to teach: {', '.join(given.products)}")
        untaught = given.model.model_copy(update={"taught": None})
        super().__init__(given.model_copy(update={"model": untaught}), layout=layout, model=model)
        assert isinstance(self._stages, ElStages)
        self._classifier, self._keep_failed = self._stages.classifier, keep_failed
        self.model = self._classifier.model
        self._outputs: list[CellOutputs] = []
        self._classifier.listener = self._outputs.append
        self.modules: list[CellOutputs] = []
        self.examples: list[Example] = []
        self._example_cells = {False: 0, True: 0}  # by whether they are bad
        self._parts = 0
        self.cell_names: list[str] = []
        self.failed_by_the_model = 0  # frames that were left out for that alone
        self._seen: set[int] = set()

    def show(self, frame: Frame) -> str | None:
        """Keep the modules of a frame that was offered as good, or say why not."""
        results = self._look(frame)
        if reason := self._unfit(results) or self._repeat():
            return reason
        for result, outputs in zip(results, self._outputs, strict=True):
            self._keep(result, outputs, Judgement(good=True), len(results) > 1)
        return None

    def show_bad(self, frame: Frame) -> str | None:
        """Likewise for a frame of one defective part."""
        return self.show_judged(frame, {0: Judgement(good=False)}, alone=True)

    def show_judged(
        self, frame: Frame, judgements: Mapping[int, Judgement], alone: bool = False
    ) -> str | None:
        """Likewise for modules, by their place in the frame, that a person has looked at."""
        if self.model.settings.outputs != "maps":
            raise ConfigError("learning from bad examples needs a model with maps, such as b0")
        results = self._look(frame)
        if errors := [result.reasons[0] for result in results if result.verdict == "error"]:
            return errors[0]
        if (alone and len(results) > 1) or max(judgements) >= len(results):
            return f"it holds {len(results)} modules, and it is not known which one is meant"
        for module, judgement in judgements.items():
            if not (judgement.good or judgement.bad_cells) and _is_plainly_dark(results[module]):
                return "a dead or dark cell already fails it, so it teaches nothing"
        if reason := self._repeat():
            return reason
        for module, judgement in judgements.items():
            self._keep(results[module], self._outputs[module], judgement, len(results) > 1)
        return None

    def lesson(self, false_reject: float, with_bad: bool = False) -> Lesson:
        if with_bad:
            return learn_with_bad(self.model, self.modules, self.examples, false_reject)
        return learn(self.model, self.modules, false_reject)

    def _look(self, frame: Frame) -> list[Result]:
        self._outputs.clear()
        return self.inspect(frame)

    def _repeat(self) -> str | None:
        """A copy would vouch for itself, and narrow the limits."""
        fingerprint = self._outputs[0].logits.tobytes() + self._outputs[0].embeddings[0].tobytes()
        if hash(fingerprint) in self._seen:
            return "it repeats an earlier frame"
        self._seen.add(hash(fingerprint))
        return None

    def _keep(
        self, result: Result, outputs: CellOutputs, said: Judgement, of_several: bool
    ) -> None:
        self._parts += 1
        places = [(cell.row, cell.col) for cell in result.cells]
        bad = [index for index, place in enumerate(places) if place in said.bad_cells]
        others = [index for index in range(len(places)) if index not in bad]
        good = [index for index in others if said.good or places[index] in said.sound_cells]
        if said.good and good:
            self.modules.append(CellOutputs(outputs.logits[good], outputs.embeddings[good]))
            part = f"{result.source}, module {result.module}" if of_several else result.source
            self.cell_names += [f"{part}, {result.cells[index].name}" for index in good]
        for index in good + bad:
            self._add_example(outputs, [index], index in bad)
        if not (said.good or bad):
            self._add_example(outputs, [index for index in others if index not in good], True)

    def _add_example(self, outputs: CellOutputs, cells: list[int], bad: bool) -> None:
        if outputs.places is None or outputs.features is None or not cells:
            return
        if self._example_cells[bad] < MAX_EXAMPLE_CELLS:
            self._example_cells[bad] += len(cells)
            self.examples.append(
                Example(outputs.places[cells], outputs.features[cells], bad, self._parts)
            )

    def _unfit(self, results: Sequence[Result]) -> str | None:
        others = _without_the_network(self.config.recipe)
        for result in results:
            if result.verdict == "error":
                return result.reasons[0]
            if breaches := cell_breaches(result.cells, others, {}):
                return breaches[0].reason
        limits = self._classifier.limits
        clear = limits | {"max_score": max(limits["max_score"], _CLEAR_SCORE)}
        for result in () if self._keep_failed else results:
            # By the default recipe: a user's looser one must not let cracked parts be taught.
            breaches = cell_breaches(result.cells, _network_alone(result), clear)
            if breaches:
                self.failed_by_the_model += 1
                return f"the untaught model clearly fails it: {breaches[0].reason}"
        return None


def _is_plainly_dark(result: Result) -> bool:
    return any(
        cell.rejected and defects_of(cell, "dead_cell", "dark_cell") for cell in result.cells
    )


def _without_the_network(recipe: Recipe) -> Recipe:
    limits = recipe.model_dump(include={"cell", "module"})
    for scope, keys in _SCORE_LIMITS.items():
        limits[scope] |= dict.fromkeys(keys)
    return Recipe.model_validate(limits)


def _network_alone(result: Result) -> Recipe:
    limits = Recipe().model_dump(include={"cell", "module"})
    limits["cell"] = {
        key: limit if limit == "model" else None for key, limit in limits["cell"].items()
    }
    if len(result.cells) < _FEW_CELLS:
        limits["module"]["max_defective_share"] = None
    return Recipe.model_validate(limits)
