"""Make a bundle: calibrate on training cells, then choose and check on validation cells."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from edge_el.errors import DataError
from edge_el.inference.bundle import ONNX_FILE, TENSORRT_FILE, TFLITE_FILE, Bundle, write_bundle
from edge_el.inference.cell_model import (
    FORMAT_WITH_MAPS,
    TASK,
    CellInput,
    CellStreams,
)
from edge_el.inference.onnx_engine import OnnxEngine
from edge_el.inference.preprocess import prepare_cell
from edge_el_tools.conversion.calibration import measure_spreads
from edge_el_tools.conversion.card import model_card, rounded_figures
from edge_el_tools.conversion.comparison import Comparison, compare, cpu_engine
from edge_el_tools.conversion.equalise import equalised
from edge_el_tools.conversion.float_front import int8_starts
from edge_el_tools.conversion.lineage import lineage, short_name
from edge_el_tools.conversion.onnx_writer import write_onnx, write_tensorrt_onnx
from edge_el_tools.conversion.parent import Parent
from edge_el_tools.conversion.quantize import Quantized, quantize
from edge_el_tools.conversion.tflite_writer import NoTfliteForm, write_tflite
from edge_el_tools.conversion.thresholds import (
    cross_validated_threshold,
)
from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.data.cell_source import CellPixels, CellSource, side_of
from edge_el_tools.training.packs import endless_packs
from edge_el_tools.training.pictures import read_picture
from edge_el_tools.training.samples import Samples

_CALIBRATION_CELLS = 128
# A few hundred cells cannot show a loss of one point, but they do show the noise that causes it.
_QUIET_LOGIT_ERROR = 0.06
_SAME_MARKS = 0.8
_WRITERS: dict[str, Callable[[Quantized], bytes]] = {
    ONNX_FILE: write_onnx,
    TFLITE_FILE: write_tflite,
    TENSORRT_FILE: write_tensorrt_onnx,
}


@dataclass(frozen=True)
class Margin:
    accuracy: float = 0.01
    auc: float = 0.01


@dataclass(frozen=True, eq=False)
class _File:
    content: bytes
    comparison: Comparison
    float_share: float


def convert(
    parent: Parent, source: CellSource, out: Path, margin: Margin, tensorrt: bool = False
) -> Bundle:
    """Raises DataError, and writes nothing, if a file loses more than the margin.

    The bundle has no decision yet: `fit_decision` adds it.
    """
    cells = source.load()
    judge = _Judge(parent, side_of(cells, "val"), margin)
    print(f"float, on {len(judge.cells)} val cells: {judge.wanted}", flush=True)
    inputs = _calibration_inputs(side_of(cells, "train"), parent.cell_input)
    progress = tqdm(inputs, "calibrating", leave=False, disable=None)
    graph, spreads = equalised(parent.graph, measure_spreads(parent.graph, progress))
    whole = quantize(graph, spreads)
    if not whole.convs:
        raise DataError("the model has no convolution to quantize")
    starts = int8_starts(graph)
    files: dict[str, _File] = {}
    # The ONNX and TFLite files must agree, so they come from the same choice.
    for names in [[ONNX_FILE, *_tflite_if_possible(whole)], *[[TENSORRT_FILE]] * tensorrt]:
        for start, share in starts.items():
            if accepted := judge.accepted(
                names, whole.from_node(start), share, start == max(starts)
            ):
                files |= accepted
                break
    settings = parent.cell_input.model_dump(exclude_defaults=True) | {"threshold": judge.threshold}
    about = _about(parent, source, judge, files)
    contents = {name: file.content for name, file in files.items()}
    card = model_card(out.resolve().name, settings, about)
    format = FORMAT_WITH_MAPS if parent.cell_input.outputs == "maps" else 1
    bundle = write_bundle(out, TASK, contents, settings, about, card, format)
    for name in _WRITERS.keys() - contents:
        (out / name).unlink(missing_ok=True)  # of the bundle that this one replaces
    return bundle


class _Judge:
    def __init__(self, parent: Parent, cells: Sequence[LabelledCell], margin: Margin) -> None:
        self.cells, self._margin, self._input = cells, margin, parent.cell_input
        self._truth = [cell.defective for cell in cells]
        engine = OnnxEngine(parent.graph.to_onnx())
        self._float = CellStreams(engine, self._input).run(CellPixels(cells))
        self.validated = cross_validated_threshold(self._float.scores, cells)
        self.threshold = _storable(self.validated.threshold)
        self.wanted = compare(self._float, self._float, self._truth, self.threshold)
        if parent.recipe is None and self.wanted.auc <= 0.5:
            raise DataError(
                f"the float model is no better than chance (AUC {self.wanted.auc:.2f}); check "
                "--input-form, and that its score rises with a defect"
            )

    def accepted(
        self, names: Sequence[str], quantized: Quantized, float_share: float, last_try: bool
    ) -> dict[str, _File]:
        """All of these files, or none."""
        files = {}
        for name in names:
            content = _WRITERS[name](quantized)
            streams = CellStreams(cpu_engine(name, content), self._input)
            outputs = streams.run(CellPixels(self.cells))
            found = compare(outputs, self._float, self._truth, self.threshold)
            print(f"{name}, first {float_share:.0%} of the work in float: {found}", flush=True)
            lost = Margin(self.wanted.accuracy - found.accuracy, self.wanted.auc - found.auc)
            within = lost.accuracy <= self._margin.accuracy + 1e-9 and lost.auc <= self._margin.auc
            if last_try and not within:
                raise DataError(
                    f"refused: {name} loses {100 * lost.accuracy:.1f} points of accuracy and "
                    f"{lost.auc:.3f} AUC, and the margins are {100 * self._margin.accuracy:g} and "
                    f"{self._margin.auc:g}; train for longer, add val cells, or widen "
                    "--max-accuracy-loss or --max-auc-loss"
                )
            noisy = name == names[0] and (
                found.logit_error > _QUIET_LOGIT_ERROR or found.same_marks < _SAME_MARKS
            )
            if not last_try and (noisy or not within):
                return {}
            files[name] = _File(content, found, float_share)
        return files


def _calibration_inputs(cells: Sequence[LabelledCell], form: CellInput) -> list[NDArray[Any]]:
    """Half of them as another line might show them, so that the ranges hold there too."""
    rng = np.random.default_rng(0)
    chosen = [cells[index] for index in rng.permutation(len(cells))[:_CALIBRATION_CELLS]]
    varied = Samples([[read_picture(cell) for cell in chosen[1::2]]])
    packs = islice(endless_packs(varied, form.packing, rng), len(chosen) // 2)
    return [
        *(prepare_cell(one, form.size, form.input_form) for one in CellPixels(chosen[::2])),
        *(pack.input(form.size, form.input_form) for pack in packs),
    ]


def _tflite_if_possible(quantized: Quantized) -> list[str]:
    try:
        write_tflite(quantized)
    except NoTfliteForm as reason:
        print(f"No {TFLITE_FILE}: {reason}. The bundle will run on ONNX Runtime only.")
        return []
    return [TFLITE_FILE]


def _about(
    parent: Parent, source: CellSource, judge: _Judge, files: dict[str, _File]
) -> dict[str, Any]:
    training = asdict(parent.recipe) if parent.recipe else {}
    if training:
        training["start"] = short_name(Path(training["start"]))
        if Path(training["teacher"]).exists():
            training["teacher"] = Path(training["teacher"]).name
    record = source.record()
    compared = {name: asdict(file.comparison) for name, file in files.items()}
    return {
        **record,
        **lineage(parent.recipe, source),
        "training": {key: value for key, value in training.items() if key not in record},
        "float_share": rounded_figures({name: file.float_share for name, file in files.items()}),
        "threshold_folds": rounded_figures(asdict(judge.validated)),
        "figures": {
            "val": rounded_figures(
                {"cells": len(judge.cells), "files": {"float": asdict(judge.wanted), **compared}}
            )
        },
    }


def _storable(score: float) -> float:
    return min(max(round(score, 4), 0.0001), 0.9999)
