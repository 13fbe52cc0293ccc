import shutil
import subprocess
import sys

import pytest

from edge_el.errors import ModelError
from edge_el.inference import engine, machine, trials
from edge_el.inference.bundle import load_bundle
from edge_el.inference.cell_model import TASK
from edge_el.inference.trials import Trial

BUNDLE = load_bundle("lite0", TASK)


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CACHE_DIRECTORY", str(tmp_path / "cache"))


@pytest.fixture
def outcomes(monkeypatch):
    """What each engine's next trial gives. A trial uses its outcome up."""
    given = {}
    monkeypatch.setattr(trials, "_in_another_process", lambda _, backend: given.pop(backend))
    return given


def test_auto_takes_the_engine_that_was_faster_and_a_new_process_keeps_to_it():
    chosen, made = engine.choose_backend(BUNDLE)
    assert [trial.backend for trial in made] == ["onnx", "litert"]
    assert chosen == min(made, key=lambda trial: trial.milliseconds).backend
    script = (
        "from edge_el.inference import cell_model, engine\n"
        "print(engine.engine_report(cell_model.CellModel('lite0').bundle))"
    )
    again = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (again.stdout, again.stderr) == (engine.engine_report(BUNDLE) + "\n", "")


def test_another_board_or_a_damaged_record_is_measured_again(outcomes, monkeypatch, tmp_path):
    outcomes.update(onnx=Trial("onnx", 4), litert=Trial("litert", 5))
    assert engine.choose_backend(BUNDLE)[0] == engine.choose_backend(BUNDLE)[0] == "onnx"
    next(tmp_path.glob("cache/engines/onnx-*")).write_text("[6")
    outcomes.update(onnx=Trial("onnx", 6))
    assert engine.choose_backend(BUNDLE)[0] == "litert"
    monkeypatch.setattr(trials, "board_name", lambda: "Orin")
    outcomes.update(onnx=Trial("onnx", 9, on_gpu=True), litert=Trial("litert", 5))
    assert engine.choose_backend(BUNDLE)[0] == "onnx"


def test_a_bundle_whose_files_disagree_stays_on_onnx_runtime_while_that_works(outcomes):
    partly_float = load_bundle("open-v1", TASK)
    outcomes.update(onnx=Trial("onnx", failure="aborts"), litert=Trial("litert", 4))
    assert engine.choose_backend(partly_float)[0] == "litert"
    outcomes.update(onnx=Trial("onnx", 7))
    assert engine.choose_backend(partly_float)[0] == "onnx"


def test_without_a_cache_a_process_measures_once(outcomes, tmp_path):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    outcomes.update(onnx=Trial("onnx", 6), litert=Trial("litert", 5))
    assert engine.choose_backend(BUNDLE)[0] == engine.choose_backend(BUNDLE)[0] == "litert"


def test_an_onnx_runtime_that_aborts_with_cores_offline_ends_only_its_trial(tmp_path, monkeypatch):
    (tmp_path / "online").write_text("0-3\n")
    (tmp_path / "present").write_text("0-7\n")
    (tmp_path / "onnxruntime.py").write_text("import os; os.abort()")
    monkeypatch.setattr(machine, "_CPUS", tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert engine.choose_backend(BUNDLE)[0] == "litert"
    with pytest.raises(ModelError, match="aborts, as only cores 0-3 of 0-7 are online; choose"):
        engine.open_engine(BUNDLE, "onnx")


def test_a_gpu_engine_is_built_in_a_trial_even_if_it_was_asked_for(outcomes, monkeypatch):
    monkeypatch.setattr(engine, "has_gpu", lambda: True)
    outcomes.update(onnx=Trial("onnx", 1, on_gpu=True))
    assert engine.engine_report(BUNDLE, "onnx") == "onnx (onnx runs on the GPU)"


def test_one_installed_engine_needs_no_trial(outcomes, monkeypatch):
    monkeypatch.setitem(machine._DISTRIBUTIONS, "litert", ())
    assert engine.engine_report(BUNDLE).startswith("onnx; LiteRT is often faster")


@pytest.mark.parametrize("file", ["model.onnx", "model.tflite"])
def test_a_damaged_file_is_refused_whichever_engine_is_faster(tmp_path, file):
    folder = shutil.copytree(BUNDLE.folder, tmp_path / "copy")
    (folder / file).write_bytes(b"cut short")
    with pytest.raises(ModelError, match=f"{file} is damaged"):
        engine.open_engine(load_bundle(folder, TASK))
