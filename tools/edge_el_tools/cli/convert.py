"""edge-el-tools convert"""

from __future__ import annotations

import argparse
import os
from dataclasses import asdict
from pathlib import Path

from edge_el.checks.electrical.check import TASK as ELECTRICAL_TASK
from edge_el.cli.arguments import positive_float
from edge_el.errors import ConfigError
from edge_el.inference.bundle import MANIFEST
from edge_el.inference.preprocess import INPUT_FORMS
from edge_el_tools.conversion.card import with_about
from edge_el_tools.data.cell_source import add_source_arguments, cell_source, side_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="a run of train, its model.pt, or a float .onnx")
    add("--out", type=Path, required=True, metavar="DIR", help="the bundle to write or replace")
    add_source_arguments(parser)
    add("--input-form", choices=INPUT_FORMS, help="what an ONNX model was trained on")
    add("--tensorrt", action="store_true", help="add the form that TensorRT runs, for a Jetson")
    add(
        "--max-accuracy-loss",
        type=positive_float,
        default=1.0,
        metavar="POINTS",
        help="refuse a file that loses more against the float model (default: 1)",
    )
    add(
        "--max-auc-loss",
        type=positive_float,
        default=0.01,
        metavar="AUC",
        help="likewise (default: 0.01)",
    )


def run(args: argparse.Namespace) -> int:
    from edge_el_tools.conversion.convert import Margin, convert  # onnx is slow to import
    from edge_el_tools.conversion.parent import load_parent, model_file
    from edge_el_tools.decision.fit import fit_decision

    if args.out.exists() and not (args.out / MANIFEST).exists() and os.listdir(args.out):
        raise ConfigError(f"{args.out} holds other files and no bundle; choose another --out")
    path = model_file(args.model)
    if path.suffix.lower() != ".onnx" and _converted_as_electrical(path, args.out):
        print(f"Wrote {args.out}. Name it as electrical.model in the config.")
        return 0
    parent = load_parent(path, args.input_form)
    source = cell_source(args, asdict(parent.recipe) if parent.recipe else {})
    margin = Margin(args.max_accuracy_loss / 100, args.max_auc_loss)
    convert(parent, source, args.out, margin, args.tensorrt)
    settings = with_about(fit_decision(args.out, side_of(source.load(), "val"))).settings[
        "decision"
    ]
    print(
        f"Wrote {args.out}: threshold {settings['threshold']}, reject score "
        f"{settings['reject_score']}. Next: edge-el-tools evaluate {args.out}"
    )
    return 0


def _converted_as_electrical(checkpoint: Path, out: Path) -> bool:
    from edge_el_tools.training.checkpoint import read_torch_file  # an ONNX file needs no torch

    if read_torch_file(checkpoint).get("task") != ELECTRICAL_TASK:
        return False
    from edge_el_tools.training.electrical.export import convert_electrical

    convert_electrical(checkpoint, out)
    return True
