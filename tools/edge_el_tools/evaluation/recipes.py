"""How recipes judge modules assembled from labelled cells. Each frame is inspected only once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

import edge_el
from edge_el.config.inspection import InspectionConfig
from edge_el.demo.simulated_module import assemble_module
from edge_el.errors import ConfigError
from edge_el.frame import Frame
from edge_el.grading.measures import in_millimetres
from edge_el.grading.results import grade_of
from edge_el.grading.rules import cell_breaches, refuse_limits_that_need_maps
from edge_el.result import Result
from edge_el.runtime.stopwatch import Stopwatch
from edge_el.stages.el import ElStages
from edge_el_tools.conversion.reject_score import sound_cells_by_module
from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.evaluation.cells.cell_figures import drawn_module

CELL_MM = (156.0, 156.0)
KINDS = ("sound", "faulty")
_SHAPE = (6, 10)


@dataclass
class Tally:
    verdicts: Counter[str] = field(default_factory=Counter)
    grades: Counter[str] = field(default_factory=Counter)
    broken_limits: Counter[str] = field(default_factory=Counter)  # modules that broke each


def shipped_recipes() -> list[Path]:
    package = Path(edge_el.__file__).parent
    installed = package / "_recipes"
    return sorted((installed if installed.is_dir() else package.parent / "recipes").glob("*.yaml"))


def recipe_figures(
    configs: Mapping[str, InspectionConfig], model: str, cells: Sequence[LabelledCell], draws: int
) -> dict[str, dict[str, Tally]]:
    """By recipe, and then by the kind of module. Only each config's `recipe` is used."""
    stages = ElStages(InspectionConfig.model_validate({"model": model, "layout": _SHAPE}))
    for name, config in configs.items():
        if config.products:
            raise ConfigError(f"{name} has products; give a file with one recipe")
        if not stages.classifier.draws_marks:
            refuse_limits_that_need_maps(config.recipe)
    figures = {name: {kind: Tally() for kind in KINDS} for name in configs}
    for kind, pixels in _frames(cells, draws):
        result = stages.judge(Frame(pixels), Stopwatch())[0]
        for name, config in configs.items():
            _count(figures[name][kind], result, config, stages.classifier.limits)
    return figures


def _count(
    tally: Tally, result: Result, config: InspectionConfig, model_limits: Mapping[str, float]
) -> None:
    if result.verdict == "error":
        tally.verdicts["error"] += 1
        return
    cells = [in_millimetres(cell, CELL_MM) for cell in result.cells]
    breaches = cell_breaches(cells, config.recipe, model_limits)
    tally.verdicts["fail" if breaches else "pass"] += 1
    tally.broken_limits.update({breach.key or "dead cell" for breach in breaches})
    if not breaches and (grade := grade_of(cells, config.recipe, model_limits)[0]):
        tally.grades[grade] += 1


def _frames(cells: Sequence[LabelledCell], draws: int) -> Iterator[tuple[str, NDArray[Any]]]:
    rng = np.random.default_rng(0)
    for sound in tqdm(sound_cells_by_module(cells) * draws, "modules", leave=False, disable=None):
        own_level = np.median([_level(cells[index].read()) for index in sound])
        for kind, members in zip(KINDS, drawn_module(cells, sound, rng), strict=True):
            images = [cells[index].read() for index in members]
            for place, index in enumerate(members):
                if index not in sound:  # another exposure would give it away
                    gain = float(own_level / _level(images[place]))
                    images[place] = cv2.convertScaleAbs(images[place], alpha=gain)
            yield kind, assemble_module(images, *_SHAPE, turn_degrees=rng.uniform(-3, 3))[0]


def _level(image: NDArray[Any]) -> float:
    return max(float(np.percentile(image[::4, ::4], 90)), 1)
