"""Run the measures that were asked for, and keep them in the bundle on request."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from edge_el.inference.bundle import ONNX_FILE, TFLITE_FILE, Bundle
from edge_el.inference.cell_model import CellModel, CellOutputs, CellStreams
from edge_el.inference.onnx_engine import OnnxEngine
from edge_el_tools.conversion.card import with_about
from edge_el_tools.conversion.comparison import compare, cpu_engine
from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.data.cell_source import CellPixels
from edge_el_tools.evaluation.cell_metrics import accuracy
from edge_el_tools.evaluation.cells import robustness
from edge_el_tools.evaluation.cells.cell_figures import figures_by_kind, module_figures
from edge_el_tools.evaluation.cells.map_figures import map_figures
from edge_el_tools.evaluation.cells.packing_figures import packing_figures
from edge_el_tools.evaluation.cells.simulated_designs import drawn_fault_figures


def plain_figures(
    model: CellModel, backend: str, cells: Sequence[LabelledCell], outputs: CellOutputs
) -> dict[str, Any]:
    figures = {
        "cells": len(cells),
        "kinds": figures_by_kind(outputs.scores, cells, model.settings.threshold),
        "modules": module_figures(outputs.scores, cells, model.settings),
    }
    if any(cell.mask for cell in cells):
        figures |= map_figures(_config_keys(model, backend), cells, outputs)
    return figures


def robustness_figures(
    model: CellModel, backend: str, cells: Sequence[LabelledCell]
) -> dict[str, Any]:
    return {
        "changed": robustness.changed_cell_figures(model, cells),
        "half_cells": robustness.half_cell_figures(model, cells),
        "packing": packing_figures(model, cells),
        "inspected": robustness.inspected_module_figures(_config_keys(model, backend), cells),
        "drawn_faults": drawn_fault_figures(_config_keys(model, backend)),
    }


def _config_keys(model: CellModel, backend: str) -> dict[str, str]:
    return {"name": str(model.bundle.folder.resolve()), "backend": backend}


def file_figures(model: CellModel, parent: Path, cells: Sequence[LabelledCell]) -> dict[str, Any]:
    """Every file of the bundle against the float model, and the two engines against each other."""
    from edge_el_tools.conversion.parent import load_parent  # only this needs onnx

    settings, truth = model.settings, [cell.defective for cell in cells]
    graph = load_parent(parent, settings.input_form).graph
    if graph.shapes[graph.input][-1] != settings.size:
        raise model.bundle.error(f"it was not made from {parent}, whose input has another size")
    engines = {name: cpu_engine(name, model.bundle.read(name)) for name in model.bundle.files}
    outputs = {
        name: CellStreams(engine, settings).run(CellPixels(cells))
        for name, engine in {"float": OnnxEngine(graph.to_onnx()), **engines}.items()
    }
    if any(own.embeddings.shape != outputs["float"].embeddings.shape for own in outputs.values()):
        raise model.bundle.error(f"it was not made from {parent}, whose embedding differs")
    figures: dict[str, Any] = {
        "files": {
            name: asdict(compare(own, outputs["float"], truth, settings.threshold))
            for name, own in outputs.items()
        }
    }
    if outputs.keys() >= {ONNX_FILE, TFLITE_FILE}:
        calls = outputs[ONNX_FILE].scores >= settings.threshold
        figures["engines_agree"] = accuracy(outputs[TFLITE_FILE].scores, calls, settings.threshold)
    return figures


def record(bundle: Bundle, side: str, figures: dict[str, Any]) -> None:
    kept = bundle.about.get("figures", {})
    with_about(bundle, figures={**kept, side: {**kept.get(side, {}), **figures}})
