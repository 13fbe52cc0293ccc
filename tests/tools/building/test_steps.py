"""The order and the bookkeeping of a build. Training and conversion have their own tests."""

import json
import shutil

import numpy as np
import pytest
from edge_el_tools.building import steps
from edge_el_tools.building.build_file import BuildFile, find_build_file
from edge_el_tools.cli import main
from edge_el_tools.training.stored_sets import MadeCell, write_set
from small_models import made_cell

from edge_el.config.reader import read_config
from edge_el.inference.bundle import load_bundle
from edge_el.inference.cell_model import TASK

FILE = "sets: [scdd]\nalso_measured_on: [load-series]\ntraining: {epochs: 1, seed: 5}\n"


@pytest.fixture
def build(tmp_path, monkeypatch):
    """Gives the exit status and the steps that ran. `stop_in` names one that is interrupted."""
    rng = np.random.default_rng(0)
    cells = [MadeCell(made_cell(n % 2, rng), n % 2, ("test", "val")[n > 5], "") for n in range(8)]
    write_set(tmp_path / "data/scdd", cells, [])

    def run(text=FILE, stop_in=None):
        ran = []

        def step(name, work=lambda *_: None):
            def recorded(*given):
                ran.append(name)
                if name == stop_in:
                    raise KeyboardInterrupt
                work(*given)

            monkeypatch.setattr(steps, name, recorded)

        step("train")
        step("load_parent")
        step("fit_decision")
        step(
            "convert",
            lambda _, __, out, *___: shutil.copytree(load_bundle("lite0", TASK).folder, out),
        )
        (file := tmp_path / "line1.yaml").write_text(text)
        folders = ["--data", str(tmp_path / "data"), "--out", str(tmp_path / "work")]
        return main(["build", str(file), *folders]), [
            one for one in ran if one in ("train", "convert")
        ]

    return run


def test_a_build_resumes_and_records_what_it_was_made_from(build, tmp_path, capsys):
    assert build(stop_in="convert") == (130, ["train", "convert"])
    assert build() == (0, ["convert"])
    assert build() == (0, [])
    assert "Not measured on load-series" in capsys.readouterr().out
    manifest = (tmp_path / "work/line1/manifest.json").read_text()
    about = json.loads(manifest)["about"]
    assert about["build"]["file"]["training"]["seed"] == 5
    assert list(about["build"]["commits"]) == ["train", "convert", "fit"]
    assert about["tests"]["scdd"]["cells"] == 6
    assert about["build"]["inputs"]["scdd"] in (tmp_path / "work/line1/README.md").read_text()
    assert str(tmp_path) not in manifest


def test_it_does_not_go_on_with_another_file_or_other_inputs(build, tmp_path, capsys):
    build(stop_in="train")
    assert build(FILE.replace("5", "6")) == (2, [])
    with (tmp_path / "data/scdd/cells.csv").open("a") as table:
        table.write("\n")
    assert build() == (2, [])
    assert capsys.readouterr().err.count("another file or other inputs") == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FILE + f"start: {{model: open, sha256: {'a' * 64}}}", "start.sha256 is not that of open"),
        (FILE.replace("epochs", "epoch"), "line 3"),
        (FILE.replace("scdd", "mine"), "load-series"),
    ],
)
def test_a_wrong_file_is_refused_before_any_work(build, capsys, text, cause):
    assert build(text) == (2, [])
    assert cause in capsys.readouterr().err


def test_the_weights_that_b0s_file_starts_from_are_shipped():
    start = read_config(find_build_file("b0"), BuildFile).start
    assert steps._starting_model(start) == "b0"
