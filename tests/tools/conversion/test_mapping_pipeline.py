"""A user's own masks through train, convert and evaluate: a smoke run of a few steps."""

import json

import cv2
import numpy as np
from edge_el_tools.cli import main
from small_models import made_cell

from edge_el.inference.cell_model import CellModel
from edge_el.kinds import MAP_KINDS


def test_masks_become_a_bundle_with_maps_for_every_engine(tmp_path, capsys):
    rng, rows = np.random.default_rng(0), ["image,mask,split"]
    for index, split in enumerate(["train"] * 8 + ["val"] * 4 + ["test"] * 4):
        cell = made_cell(index % 2, rng)
        cv2.imwrite(str(tmp_path / f"{index}.png"), cell)
        cv2.imwrite(str(tmp_path / f"m{index}.png"), np.uint8(cell < 100) * 2)
        rows.append(f"{index}.png,m{index}.png,{split}")
    (tmp_path / "cells.csv").write_text("\n".join(rows))
    data, run, out = ["--data", str(tmp_path)], str(tmp_path / "run"), tmp_path / "bundle"
    quick = ["--epochs", "1", "--batch", "2", "--teacher", "none"]
    assert main(["train", *data, *quick, "--architecture", "efficientnet_lite0", "--out", run]) == 0
    untrained = ["--max-accuracy-loss", "100", "--max-auc-loss", "1"]
    assert main(["convert", run, "--out", str(out), "--tensorrt", *untrained]) == 0

    manifest = (out / "manifest.json").read_text()
    assert json.loads(manifest)["format"] == 3
    assert str(tmp_path) not in manifest
    for backend in ("onnx", "litert"):
        assert CellModel(out, backend).run([cell]).maps.shape == (1, len(MAP_KINDS), 112, 112)
    capsys.readouterr()
    assert main(["evaluate", str(out), *data, "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert list(figures["iou"]) == ["inactive"]
    assert figures["marks"]["network"]["damaged"] == figures["marks"]["fourier"]["sound"] == 2
