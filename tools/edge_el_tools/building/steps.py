"""Prepare, train, convert, fit and measure. The long steps are passed over once done."""

from __future__ import annotations

import json
import subprocess
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from edge_el.config.reader import read_config
from edge_el.errors import ConfigError, DataError
from edge_el.inference.bundle import (
    MAX_MANIFEST_BYTES,
    ONNX_FILE,
    Bundle,
    earlier_versions,
    load_bundle,
    read_versioned_json,
    replace_file,
)
from edge_el.inference.cell_model import TASK, CellModel
from edge_el_tools.building.build_file import BuildFile, Start
from edge_el_tools.building.public_sets import input_hashes, prepared
from edge_el_tools.conversion.card import rounded_figures, with_about
from edge_el_tools.conversion.convert import Margin, convert
from edge_el_tools.conversion.parent import load_parent
from edge_el_tools.data.cell_data import load_cells
from edge_el_tools.data.cell_source import CellSource, side_of
from edge_el_tools.decision.fit import fit_decision
from edge_el_tools.evaluation.cells.card_figures import card_figures
from edge_el_tools.training.loop import train
from edge_el_tools.training.recipe import TrainingRecipe

_PROGRESS, _PROGRESS_FORMAT = "build.json", 1


def build_model(file: Path, data: Path, work: Path) -> Bundle:
    """Everything is written into `work`, and the bundle into a folder there, named as `file`."""
    build = read_config(file, BuildFile)
    inputs, start = input_hashes(build.sets, data), "auto"
    if build.start:
        start = _starting_model(build.start)
        inputs[f"{build.start.model}/{ONNX_FILE}"] = build.start.sha256
    progress = _Progress(work, {"file": build.model_dump(mode="json"), "inputs": inputs})
    out = work / file.stem
    first, *more = (prepared(name, build, data, work / "sets") for name in build.sets)
    recipe = TrainingRecipe(first, more_data=tuple(more), start=start, **dict(build.training))
    if progress.begin("train"):
        train(recipe, work / "run")
        progress.finish("train")
    source = CellSource.of(asdict(recipe))
    if progress.begin("convert", again=not out.exists()):
        convert(load_parent(work / "run"), source, out, Margin(), build.tensorrt)
        progress.finish("convert")
    progress.begin("fit", again=True)  # it takes a minute, and follows the station's checks
    fit_decision(out, side_of(source.load(), "val"))
    tests = _measured(out, build, data, work / "sets")
    return with_about(load_bundle(out, TASK), tests=tests, build=progress.record)


def _starting_model(start: Start) -> str:
    for name in (start.model, *earlier_versions(start.model)):
        if load_bundle(name, TASK).files.get(ONNX_FILE) == start.sha256:
            return name
    raise ConfigError(f"start.sha256 is not that of {start.model}'s {ONNX_FILE}; see its manifest")


def _measured(out: Path, build: BuildFile, data: Path, sets: Path) -> Any:
    model, figures = CellModel(out, "onnx"), {}
    for name in (*build.sets, *build.also_measured_on):
        try:
            input_hashes([name], data)
        except DataError as error:
            print(f"Not measured on {name}, as {error}")
            continue
        cells = load_cells(
            prepared(name, build, data, sets), "by_module", None, build.training.seed
        )
        if tested := [cell for cell in cells if cell.split == "test"]:
            figures[name] = card_figures(model, tested)
    return rounded_figures(figures)


class _Progress:
    """What the work folder was begun for, and the commits under which each step has run."""

    def __init__(self, work: Path, purpose: dict[str, Any]) -> None:
        self._path = work / _PROGRESS
        self._kept: dict[str, Any] = {
            "format": _PROGRESS_FORMAT,
            **purpose,
            "commits": {},
            "done": [],
        }
        if self._path.exists():
            self._kept = read_versioned_json(self._path, _PROGRESS_FORMAT, MAX_MANIFEST_BYTES)
            if any(self._kept.get(key) != value for key, value in purpose.items()):
                raise ConfigError(
                    f"{work} holds a build of another file or other inputs; choose another --out"
                )
        elif work.exists() and any(work.iterdir()):
            raise ConfigError(f"{work} holds other files and no build; choose another --out")
        work.mkdir(parents=True, exist_ok=True)
        self._save()

    @property
    def record(self) -> dict[str, Any]:
        return {key: self._kept[key] for key in ("file", "inputs", "commits")}

    def begin(self, step: str, again: bool = False) -> bool:
        """False if it is done. `again` starts it afresh."""
        if step in self._kept["done"] and not again:
            return False
        earlier = [] if again else self._kept["commits"].get(step, [])
        self._kept["commits"][step] = list(dict.fromkeys([*earlier, _commit()]))
        self._save()
        return True

    def finish(self, step: str) -> None:
        self._kept["done"].append(step)
        self._save()

    def _save(self) -> None:
        replace_file(self._path, json.dumps(self._kept, indent=2).encode())


def _commit() -> str:
    """Of the checkout that runs, with "-dirty" if it was edited; or the installed version."""
    root = Path(__file__).resolve().parents[3]
    describe = ["git", "describe", "--always", "--dirty", "--abbrev=12", "--exclude=*"]
    if (root / ".git").exists():
        with suppress(OSError, subprocess.CalledProcessError):
            return subprocess.check_output(describe, cwd=root, text=True).strip()
    return f"edge-el {version('edge-el')}"
