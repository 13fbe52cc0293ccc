"""The grid finder's weights are free for commercial use, and stay so when they are fitted again."""

import builtins
import subprocess
import sys

import cv2
import numpy as np
import pytest
from edge_el_tools.data.licences import PERMISSIVE, Input
from edge_el_tools.simulation.frames.modules import SHAPES
from edge_el_tools.simulation.frames.scenes import CHUCK, FIRST_TEST_SEED, random_scene
from edge_el_tools.training.layout import fitting
from edge_el_tools.training.layout.examples import examples_of

from edge_el.layout.count.network import WEIGHTS_FILE, log_odds, shipped_weights


def recorded_inputs(path):
    with np.load(path) as stored:
        return tuple(Input(*row) for row in stored["inputs"].tolist())


def test_the_shipped_weights_record_permissive_inputs_only():
    assert recorded_inputs(WEIGHTS_FILE) == fitting.INPUTS
    assert {one.licence for one in fitting.INPUTS} <= set(PERMISSIVE)


def test_no_test_seed_is_fitted_on():
    assert max(fitting.SEEDS) < FIRST_TEST_SEED


def test_the_frames_for_fitting_import_no_reader_of_a_data_set():
    program = "import sys, edge_el_tools.training.layout.examples; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    readers = ("edge_el.demo", "edge_el_tools.data", "edge_el_tools.evaluation", "elpv")
    assert "edge_el_tools.simulation.cells" in loaded
    assert [name for name in loaded if name.startswith(readers)] == []


@pytest.fixture
def no_files(monkeypatch):
    """Neither pictures nor the present weights can be read."""

    def refuse(path, *_, **__):
        pytest.fail(f"{path} was read")

    shipped_weights.cache_clear()
    for module, name in ((cv2, "imread"), (np, "load"), (np, "fromfile")):
        monkeypatch.setattr(module, name, refuse)
    return monkeypatch, refuse


@pytest.mark.parametrize("kind", [*SHAPES, CHUCK])
def test_every_kind_of_frame_is_drawn_without_reading_a_file(kind, no_files):
    monkeypatch, refuse = no_files
    with monkeypatch.context() as patch:
        patch.setattr(builtins, "open", refuse)
        scene = random_scene(1, kind=kind)
    assert {kind, "drawn cells"} <= scene.traits


def test_fitting_learns_weights_of_the_shipped_form_from_nothing(no_files, tmp_path):
    cases = [case for seed in range(1001, 1009) for case in examples_of(seed) if case.right.any()]
    weights = fitting.fit(cases, epochs=60)
    for case in cases[: len(cases) // 2]:  # not every network sees the last ones
        scores = np.where(case.inputs.possible, log_odds(case.inputs, weights), -100)
        assert case.right.flat[scores.argmax()]

    no_files[0].undo()
    shipped = shipped_weights()
    assert {k: v.shape for k, v in weights.items()} == {k: v.shape for k, v in shipped.items()}
    fitting.save(weights, tmp_path / "weights.npz")
    assert recorded_inputs(tmp_path / "weights.npz") == fitting.INPUTS
