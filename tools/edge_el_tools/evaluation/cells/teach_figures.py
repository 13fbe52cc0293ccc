"""What teaching gains: each module is judged after teaching on other ones, or on its own batch."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.checks.cells.correction import decided_places
from edge_el.checks.cells.evidence import Gatherer
from edge_el.checks.cells.reference import Reference
from edge_el.config.recipe import ModuleLimits
from edge_el.inference.cell_model import CellModel, CellOutputs
from edge_el.inference.decision import Decision, pooled_logits
from edge_el.learning.fitting import Example
from edge_el.learning.gain import Skill, held_out_logits, logits_of
from edge_el.learning.teaching import MIN_BAD_PARTS, MIN_CELLS, MIN_MODULES, learn
from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.data.cell_source import CellPixels
from edge_el_tools.data.module_cells import MODULE_CELLS, sound_cells_by_module
from edge_el_tools.sets.assembled import drawn_module

FALSE_REJECT = 0.05
_MAX_DEFECTIVE_SHARE = ModuleLimits().max_defective_share or 1
_DRAWS = 40
_MAX_MODULES = 20
_GOOD_EXAMPLES, _BAD_EXAMPLES = 200, 30  # at most, in one lesson
_BLOTTED_CELLS = 8  # of each module


def teach_figures(
    model: CellModel, cells: Sequence[LabelledCell], outputs: CellOutputs
) -> dict[str, Any]:
    """The share of modules that fail, for each way of teaching and each kind of module.

    By score and novelty alone, with each cell judged without its siblings.
    """
    decision = model.settings.untaught_decision
    outputs = _decided(model, decision, CellPixels(cells))
    rng = np.random.default_rng(0)
    groups = sound_cells_by_module(cells)[:_MAX_MODULES]
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for setting, shown, judged in _lessons(cells, groups, rng):
        taught = [outputs[part] for part in shown]
        reference = learn(model.bundle, decision, taught, FALSE_REJECT, MODULE_CELLS).reference
        marked = CellPixels([cells[index] for index in judged[:_BLOTTED_CELLS]])
        blotted = _decided(model, decision, [_blotted(pixels, rng) for pixels in marked])
        scores = np.concatenate([outputs.scores, blotted.scores])
        novelty = np.concatenate([reference.novelty(o.embeddings) for o in (outputs, blotted)])
        for _ in range(_DRAWS):
            sound, faulty = drawn_module(cells, judged, rng)
            one_blot = [*sound[1:], len(cells) + int(rng.integers(len(marked)))]
            for kind, module in (("sound", sound), ("faulty", faulty), ("blotted", one_blot)):
                counts[f"{setting}, untaught"][kind] += _fails(scores[module], decision)
                counts[f"{setting}, taught"][kind] += bool(
                    _fails(scores[module], reference) or novelty[module].max() > 1
                )
        for state in ("untaught", "taught"):
            counts[f"{setting}, {state}"]["modules"] += 1
    return {
        name: {"modules": count["modules"]}
        | {k: count[k] / (_DRAWS * count["modules"]) for k in ("sound", "faulty", "blotted")}
        for name, count in sorted(counts.items(), reverse=True)
    }


def bad_example_figures(cells: Sequence[LabelledCell], outputs: CellOutputs) -> dict[str, Any]:
    """Teaching with --bad on each lab's cells as single ones, cross-validated over its modules."""
    if outputs.places is None or outputs.features is None:
        return {}
    parts = np.unique([cell.group or str(cell.path) for cell in cells], return_inverse=True)[1]
    figures = {}
    for lab in sorted({cell.lab for cell in cells}):
        examples = [
            Example(outputs.places[[i]], outputs.features[[i]], cell.defective, int(parts[i]))
            for i, cell in enumerate(cells)
            if cell.lab == lab and (cell.defective or cell.probability == 0)
        ]
        bad = [example for example in examples if example.bad]
        good_parts = {example.part for example in examples if not example.bad}
        if len({example.part for example in bad}) < MIN_BAD_PARTS or len(good_parts) < MIN_MODULES:
            continue
        counts = {"good": len(examples) - len(bad), "bad": len(bad)}
        taught = held_out_logits(examples, _as_many_as_a_user_has)
        for state, logits in (("untaught", logits_of(examples, None)), ("taught", taught)):
            figures[f"{lab} {state}".strip()] = counts | asdict(Skill.of(logits, examples))
    return figures


def _decided(model: CellModel, decision: Decision, cells: Sequence[NDArray[Any]]) -> CellOutputs:
    evidence = Gatherer(model).beside(cells, None)
    logits = pooled_logits(decided_places(evidence, decision))
    return CellOutputs(logits, evidence.network.embeddings)


def _fails(scores: NDArray[Any], limits: Decision | Reference) -> bool:
    called = np.mean(scores >= limits.threshold)
    return bool(scores.max() > limits.reject_score or called > _MAX_DEFECTIVE_SHARE)


def _as_many_as_a_user_has(examples: Sequence[Example]) -> list[Example]:
    shuffled = [examples[index] for index in np.random.default_rng(0).permutation(len(examples))]
    good, bad = ([one for one in shuffled if one.bad == side] for side in (False, True))
    return good[:_GOOD_EXAMPLES] + bad[:_BAD_EXAMPLES]


def _lessons(
    cells: Sequence[LabelledCell], groups: list[list[int]], rng: np.random.Generator
) -> Iterator[tuple[str, list[Any], list[int]]]:
    """A setting's name, the parts to teach on, and the sound cells to draw modules from."""
    for group in groups:
        shuffled = rng.permutation(group).tolist()
        others = [other for other in groups if other is not group]
        alike = [other for other in others if cells[other[0]].wafer == cells[group[0]].wafer]
        shown = alike if len(alike) >= MIN_MODULES else others
        if len(shown) >= MIN_MODULES:
            yield "other modules", shown, shuffled
        if len(group) >= MIN_CELLS + 10:
            yield "own batch", np.array_split(shuffled[:MIN_CELLS], 5), shuffled[MIN_CELLS:]


def _blotted(pixels: NDArray[Any], rng: np.random.Generator) -> NDArray[Any]:
    """A soft patch, brighter or darker by a third: a kind of fault that training never draws."""
    height, width = pixels.shape
    patch = np.zeros(pixels.shape, np.float32)
    centre = (rng.uniform(0.25, 0.75, 2) * (width, height)).astype(int).tolist()
    radii = (rng.uniform(0.08, 0.2, 2) * width).astype(int).tolist()
    cv2.ellipse(patch, centre, radii, rng.uniform(0, 180), 0, 360, rng.choice([-1, 1]) / 3, -1)
    return np.asarray(pixels * (1 + cv2.GaussianBlur(patch, (0, 0), width / 100)))
