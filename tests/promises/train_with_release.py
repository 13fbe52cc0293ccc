"""Write the checkpoints of test_checkpoints.py into the current folder, with a release's code.

Checkpoints are too large to commit, so the test runs this script.
"""

import shutil
import sys
from pathlib import Path
from unittest import mock

import edge_el_tools
import torch
from edge_el_tools.cli import main
from edge_el_tools.training.checkpoint import load_checkpoint

try:
    from edge_el_tools.training.electrical.export import _load as load_estimator
except ModuleNotFoundError:  # the first release
    from edge_el_tools.electrical.export import _load as load_estimator


def train_three_epochs(words, out):
    """Train into `out`, and keep in `out`-half what a power cut after epoch 2 would have left."""
    replace, saved = Path.replace, []

    def replace_and_count(path, target):
        replace(path, target)
        if target.name in ("state.pt", "training.pt"):
            saved.append(target)
            if len(saved) == 2:
                shutil.copytree(out, f"{out}-half")
            elif len(saved) == 3:
                raise KeyboardInterrupt  # all checkpoints are written, and an export is slow

    with mock.patch.object(Path, "replace", replace_and_count):
        assert main([*words.split(), "--out", out]) == 130


release, cells_command, thermal_command = sys.argv[1:]
assert Path(edge_el_tools.__file__).is_relative_to(release), "this is not the release's code"
train_three_epochs(cells_command, "cells-run")
train_three_epochs(thermal_command, "thermal-run")
assert main(["train", "electrical", "--simulate", "10", "--epochs", "1", "--out", "estimator"]) == 0

checkpoint = load_checkpoint(Path("cells-run/model.pt"))
estimator = load_estimator(Path("estimator/model.pt"))[0]
cell, small_cell = torch.rand(1, 3, 224, 224), torch.rand(1, 1, 48, 48)
with torch.no_grad():
    answers = {
        "cell": cell,
        "outputs": tuple(checkpoint.network(cell)),
        "threshold": checkpoint.threshold,
        "recipe": vars(checkpoint.recipe),
        "small cell": small_cell,
        "estimate": estimator(small_cell),
    }
torch.save(answers, "answers.pt")
