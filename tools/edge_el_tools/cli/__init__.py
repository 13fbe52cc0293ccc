"""The `edge-el-tools` command: parsing and printing only, one file a subcommand."""

from __future__ import annotations

from collections.abc import Sequence

from edge_el.cli.dispatch import dispatch

_COMMANDS = {
    "train": "train a cell classifier",
    "train electrical": "train the estimator of series resistance and power",
    "train thermal": "train and compare thermal anomaly classifiers",
    "pairs": "turn pictures before and after damage into labelled cells with masks",
    "build": "make a model from its public inputs: train, convert, fit and measure",
    "convert": "turn a checkpoint or a float ONNX model into a bundle for the board",
    "evaluate": "measure a cell classifier through the runtime's own path",
    "evaluate layout": "measure the grid finder on generated frames",
    "evaluate defects": "measure the defect-pixel check",
    "evaluate busbars": "measure the busbar check on simulated solder faults",
    "evaluate recipes": "measure how recipes judge sound and faulty modules",
    "evaluate tiles": "measure the joining of tiles, on cut frames and simulated rigs",
    "evaluate thermal": "measure a thermal model",
    "sets": "build the sets of whole modules that edge-el qualify measures",
    "regrade": "show what another station file would have done to saved parts",
    "tune": "choose the defect-pixel threshold from your own masks",
    "bench": "time each stage, beside the papers' methods taken literally",
}


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("edge-el-tools", __name__, _COMMANDS, argv)
