"""Checkpoints of the releases load and resume. Their code writes them here, from git's history."""

import shutil

import observe
import pytest
import simulated_input
import torch
from edge_el_tools.training.checkpoint import load_checkpoint
from released import FIRST, PICTURES, RELEASES, broken, extract_release, run_with_release

from edge_el import Inspector, read_frame

# As a user would repeat them after the upgrade: with the defaults left unsaid.
TRAIN_CELLS = "train --data cells --epochs 3 --batch 2"
TRAIN_THERMAL = "train thermal --data crops --methods cnn --epochs 3"


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    return request.param


def cells_command(release):
    """A teacher would be downloaded."""
    return TRAIN_CELLS if release == FIRST else f"{TRAIN_CELLS} --teacher none"


@pytest.fixture(scope="module")
def runs(release, tmp_path_factory):
    code = extract_release(release, tmp_path_factory.mktemp("release"), "edge_el", "tools")
    folder = tmp_path_factory.mktemp("runs")
    simulated_input.write_labelled_cells(folder / "cells", 1)
    simulated_input.write_labelled_crops(folder / "crops")
    commands = (cells_command(release), TRAIN_THERMAL)
    run_with_release(code, "train_with_release.py", code, *commands, cwd=folder)
    yield folder
    shutil.rmtree(folder)  # a few hundred megabytes


@pytest.fixture
def answers(runs, monkeypatch):
    """What the release's networks gave. The runs know their data by paths from this folder."""
    monkeypatch.chdir(runs)
    return torch.load("answers.pt")


def test_a_finished_model_gives_the_same_answers(answers, runs):
    checkpoint = load_checkpoint(runs / "cells-run" / "model.pt")
    with torch.no_grad():
        outputs = checkpoint.network(answers["cell"])
    torch.testing.assert_close(
        outputs[: len(answers["outputs"])], answers["outputs"], rtol=1e-3, atol=1e-4
    )
    assert checkpoint.threshold == answers["threshold"]
    assert not broken(answers["recipe"], vars(checkpoint.recipe))


def distance(first, second):
    return sum((first[name] - second[name]).square().sum() for name in first if ".weight" in name)


@pytest.mark.parametrize(
    ("run", "file", "key"),
    [("cells-run", "state.pt", "network"), ("thermal-run", "training.pt", "weights")],
    ids=["cells", "thermal"],
)
def test_a_half_finished_run_resumes(release, answers, capsys, run, file, key):
    command = cells_command(release) if run == "cells-run" else TRAIN_THERMAL
    half, finished = (torch.load(f"{out}/{file}")[key] for out in (f"{run}-half", run))
    status, output = observe.run("edge-el-tools", *command.split(), "--out", f"{run}-half")
    assert status == 0
    output += capsys.readouterr().err
    assert [f"epoch {epoch}/3" in output for epoch in (1, 2, 3)] == [False, False, True]
    resumed = torch.load(f"{run}-half/{file}")[key]
    # Not the same weights, so that augmentation may improve; but one last step from the same place.
    assert 0 < distance(half, resumed) < 2 * distance(half, finished)


def test_an_estimator_converts_and_gives_the_same_answers(answers):
    import onnxruntime

    assert observe.run("edge-el-tools", "convert", "estimator", "--out", "bundle")[0] == 0
    session = onnxruntime.InferenceSession("bundle/model.onnx")
    (estimate,) = session.run(None, {session.get_inputs()[0].name: answers["small cell"].numpy()})
    assert estimate == pytest.approx(answers["estimate"].numpy(), rel=1e-3, abs=1e-4)
    inspector = Inspector({"electrical": {"model": "bundle"}}, layout="cell")
    (result,) = inspector.inspect(read_frame(PICTURES / "sound-cell.png"))
    names = {"simulated_conductance_s", "simulated_rs_ohm", "simulated_power"}
    assert names <= set(result.cells[0].measures)
