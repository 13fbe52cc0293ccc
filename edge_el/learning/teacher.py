"""Collect the examples for `edge-el teach`, by the very path on which they will later be judged."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edge_el.checks.base import Module
from edge_el.checks.cells.classifier import ClassifierFindings
from edge_el.checks.cells.correction import decided_places
from edge_el.checks.cells.deviation import MIN_SIBLINGS, Usual, usual_of, views_of
from edge_el.checks.cells.evidence import Evidence
from edge_el.checks.cells.reference import Reference, picture_key
from edge_el.checks.geometry.pictures import Picture
from edge_el.config import Config, load_config, resolve_config
from edge_el.config.inspection import Recipe
from edge_el.errors import ConfigError, DataError
from edge_el.frame import Frame
from edge_el.grading.measures import defects_of
from edge_el.grading.rules import cell_breaches
from edge_el.inference.cell_model import CellOutputs
from edge_el.inference.decision import pooled_logits
from edge_el.learning.fitting import Example
from edge_el.learning.keepsakes import Keepsakes, Said, kept_part
from edge_el.learning.product_marks import Proof, with_product_marks
from edge_el.learning.teaching import Lesson, learn, learn_with_bad
from edge_el.products.choice import product_named
from edge_el.result import Cell, Result
from edge_el.runtime.stopwatch import Stopwatch
from edge_el.stages.el import ElStages, Examined

MAX_CELLS = 20_000
MAX_EXAMPLE_CELLS = 2_000  # of the good, and of the bad: their features take 63 kB each
_MAX_PROOFS = 40
_STAND_IN_SIBLINGS = 16  # good cells that show the usual one, for parts that have too few
# The limits that rest on the cells' scores, which teaching sets anew.
_SCORE_LIMITS = {"cell": ("max_score",), "module": ("max_defective_share", "max_defective_cells")}
_CLEAR_SCORE = 0.9
_FEW_CELLS = 10  # in a smaller part, one doubtful cell already breaks the limit on their share


@dataclass(frozen=True)
class Judgement:
    """What a person says of one module. Cells go by their row and column."""

    good: bool
    bad_cells: Collection[tuple[int, int]] = ()
    sound_cells: Collection[tuple[int, int]] = ()


class Teacher:
    """Runs the untaught stages, and keeps the evidence on the parts that it is shown."""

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
        self.config = resolve_config(given.model_copy(update={"model": untaught}), layout, model)
        self._stages, self._keep_failed = ElStages(self.config, teaching=True), keep_failed
        self.model, self.decision = self._stages.classifier.model, self._stages.classifier.decision
        self.modules: list[CellOutputs] = []  # of the good parts, with the decision's logits
        self.cell_names: list[str] = []
        self.examples: list[Example] = []
        self.failed_by_the_model = 0  # frames that were left out for that alone
        self._pictures: set[str] = set()
        self._example_cells = {False: 0, True: 0}  # by whether they are bad
        self._good: list[Evidence] = []  # of the first of `modules`
        self._proofs: list[Proof] = []
        self._keepsakes = Keepsakes()
        self._parts = self._module_cells = 0
        self._usual: Usual | None = None
        self._without_siblings: list[tuple[str, Module, Said]] = []  # they wait for `_usual`

    def show(self, frame: Frame) -> str | None:
        """Keep the modules of a frame that was offered as good, or say why not."""
        return self.show_judged(frame, None)

    def show_bad(self, frame: Frame) -> str | None:
        """Likewise for a frame of one defective part."""
        return self.show_judged(frame, {0: Judgement(good=False)}, alone=True)

    def show_judged(
        self, frame: Frame, judgements: Mapping[int, Judgement] | None, alone: bool = False
    ) -> str | None:
        """Likewise for modules, by their place in the frame, that a person has looked at.

        Raises FrameError if the frame is not fit to judge.
        """
        if judgements and self.model.settings.outputs != "maps":
            raise ConfigError("learning from bad examples needs a model with maps, such as b0")
        # A copy would vouch for itself, and narrow the limits.
        if (picture := picture_key(frame.pixels)) in self._pictures:
            return "it repeats an earlier frame"
        found = self._stages.find_modules(frame, self.config.layout, Stopwatch())
        modules = [self._stages.examine(found, grid, Stopwatch()) for grid in found.grids]
        said = judgements or dict.fromkeys(range(len(modules)), Judgement(good=True))
        if (alone and len(modules) > 1) or max(said) >= len(modules):
            return f"it holds {len(modules)} modules, and it is not known which one is meant"
        for index, judgement in said.items():
            if reason := self._unfit(modules[index].result, judgement, bool(judgements)):
                return reason
        self._pictures.add(picture)
        for index, judgement in said.items():
            name = f"{frame.source}, module {index}" if len(modules) > 1 else frame.source
            self._take(name, modules[index], judgement)
        return None

    def show_kept(self, reference: Reference) -> None:
        """The parts whose pictures an earlier lesson has kept."""
        if not reference.examples:
            raise DataError("that taught file is too old to hold pictures; give the frames again")
        self._pictures.update(reference.about.get("pictures", ()))
        self._module_cells = max(self._module_cells, reference.about.get("module_cells", 0))
        for part in reference.examples:
            self._keep_or_wait(*kept_part(part), None)

    def finish_showing(self) -> None:
        """Keep the parts that waited for enough good cells to stand in for their siblings."""
        waiting, self._without_siblings = self._without_siblings, []
        if self._usual is None and len(cells := _good_cells(waiting)) >= MIN_SIBLINGS:
            self._usual = usual_of(views_of(cells))
        for name, module, said in waiting:
            self._keep(name, module, said, self._stages.classifier.run(module, self._usual))

    def lesson(self, false_reject: float, with_bad: bool = False) -> Lesson:
        """Raises DataError if there is too little to learn from, or the lesson is not safe."""
        start = self.model.bundle, self.decision, self.modules, false_reject, self._module_cells
        lesson = learn_with_bad(*start, self.examples) if with_bad else learn(*start)
        odd = np.split(lesson.odd, np.cumsum([len(one.logits) for one in self.modules]))
        usual = [np.flatnonzero(~own).tolist() for own in odd]
        good = [one.of_cells(own) for one, own in zip(self._good, usual, strict=False) if own]
        about = {"pictures": sorted(self._pictures), "module_cells": self._module_cells}
        reference = replace(
            with_product_marks(lesson.reference, self.decision, good, self._proofs),
            usual=self._usual,
            examples=self._keepsakes.parts,
            about={**lesson.reference.about, **about},
        )
        return replace(lesson, reference=reference)

    def _take(self, name: str, examined: Examined, judgement: Judgement) -> None:
        places = [(cell.row, cell.col) for cell in examined.result.cells]
        bad, sound = (
            [index for index, place in enumerate(places) if place in cells]
            for cells in (judgement.bad_cells, judgement.sound_cells)
        )
        said = Said(judgement.good, bad, sound)
        self._keep_or_wait(name, examined.module, said, examined.classifier)

    def _keep_or_wait(
        self, name: str, module: Module, said: Said, found: ClassifierFindings | None
    ) -> None:
        if len(module.cells) >= MIN_SIBLINGS or not self._stages.classifier.gatherer.compares:
            self._keep(name, module, said, found or self._stages.classifier.run(module))
            return
        self._without_siblings.append((name, module, said))
        if self._usual or len(_good_cells(self._without_siblings)) >= _STAND_IN_SIBLINGS:
            self.finish_showing()

    def _keep(self, name: str, module: Module, said: Said, found: ClassifierFindings) -> None:
        self._parts += 1
        evidence, places = found.evidence, decided_places(found.evidence, self.decision)
        self._keepsakes.add(name, module, said, pooled_logits(places).tolist())
        others = [index for index in range(len(places)) if index not in said.bad_cells]
        good = [index for index in others if said.good or index in said.sound_cells]
        if said.good and good:
            self._module_cells = max(self._module_cells, len(places))
            if len(self.cell_names) < MAX_EXAMPLE_CELLS:
                self._good.append(evidence.of_cells(good))
            if len(self._proofs) < _MAX_PROOFS:
                tests = found.test_cracks
                self._proofs.append(Proof(tests, evidence.of_cells(tests.cells)))
            embeddings = evidence.network.embeddings[good]
            self.modules.append(CellOutputs(pooled_logits(places[good]), embeddings))
            cells = (module.cells[index] for index in good)
            self.cell_names += [f"{name}, {Cell(one.row, one.col, ()).name}" for one in cells]
        examples = [([index], index not in good) for index in (*good, *said.bad_cells)]
        if not (said.good or said.bad_cells):
            examples.append(([index for index in others if index not in good], True))
        for indices, bad in examples if evidence.network.features is not None else ():
            if indices and self._example_cells[bad] < MAX_EXAMPLE_CELLS:
                self._example_cells[bad] += len(indices)
                features = np.asarray(evidence.network.features)[indices]
                self.examples.append(Example(places[indices], features, bad, self._parts))

    def _unfit(self, result: Result, said: Judgement, reviewed: bool) -> str | None:
        """A reviewer may overrule a score. Plain damage needs its cell to be marked as sound."""
        if result.verdict == "error" and said.good:
            return result.reasons[0]
        if not said.good:
            is_dark = (c.rejected and defects_of(c, "dead_cell", "dark_cell") for c in result.cells)
            if any(is_dark) and not said.bad_cells:
                return "a dead or dark cell already fails it, so it teaches nothing"
            return None
        marked = {*said.bad_cells, *said.sound_cells}
        cells = [cell for cell in result.cells if (cell.row, cell.col) not in marked]
        if cells and (breaches := cell_breaches(cells, _without_scores(self.config.recipe), {})):
            return breaches[0].reason
        limits = dict(self._stages.limits)
        limits["max_score"] = 1 if reviewed else max(limits["max_score"], _CLEAR_SCORE)
        # By the default recipe: a user's looser one must not let cracked parts be taught.
        recipe = _model_alone(with_share=not reviewed and len(cells) >= _FEW_CELLS)
        if cells and not self._keep_failed and (breaches := cell_breaches(cells, recipe, limits)):
            self.failed_by_the_model += 1
            return f"the untaught model clearly fails it: {breaches[0].reason}"
        return None


def _good_cells(parts: Sequence[tuple[str, Module, Said]]) -> list[Picture]:
    good = (module for _, module, said in parts if said.good and not said.bad_cells)
    return [cell.as_saved for module in good for cell in module.cells]


def _without_scores(recipe: Recipe) -> Recipe:
    limits = recipe.model_dump(include={"cell", "module"})
    for scope, keys in _SCORE_LIMITS.items():
        limits[scope] |= dict.fromkeys(keys)
    return Recipe.model_validate(limits)


def _model_alone(with_share: bool) -> Recipe:
    limits = Recipe().model_dump(include={"cell", "module"})
    limits["cell"] = {
        key: limit if limit == "model" else None for key, limit in limits["cell"].items()
    }
    if not with_share:
        limits["module"]["max_defective_share"] = None
    return Recipe.model_validate(limits)
