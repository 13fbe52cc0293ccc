import json
import logging
import os
import platform
import shutil
import subprocess
import sys
from functools import cache

import numpy as np
import onnxruntime
import pytest
from edge_el_tools.conversion.comparison import cpu_engine
from edge_el_tools.evaluation.cell_metrics import accuracy, auc
from real_data import ROOT, skip_or_fail

from edge_el.demo.elpv import elpv_cells
from edge_el.errors import ModelError
from edge_el.files.pictures import read_frame
from edge_el.inference import litert_engine
from edge_el.inference.cell_model import CellModel, CellStreams
from edge_el.inference.preprocess import prepare_cell

TEST_CELLS = [cell for cell in elpv_cells() if cell.split == "test"]
SAMPLE = slice(0, None, 4)


def pixels_of(cells):
    return [read_frame(cell.path).pixels for cell in cells]


@cache
def scores_of(name, backend):
    return CellModel(name, backend).run(pixels_of(TEST_CELLS)).scores


@pytest.mark.parametrize("name", ["b0", "lite0"])
def test_a_shipped_model_has_the_figures_of_its_manifest(name):
    model, truth = CellModel(name), [cell.probability >= 0.5 for cell in TEST_CELLS]
    stated, scores = model.bundle.about["figures"]["test"]["files"], scores_of(name, "onnx")
    measured = accuracy(scores, truth, model.settings.threshold)
    assert measured == pytest.approx(stated["model.onnx"]["accuracy"], abs=0.01)
    assert auc(scores, truth) == pytest.approx(stated["model.onnx"]["auc"], abs=0.005)
    assert min(measured, auc(scores, truth)) >= 0.85
    assert stated["float"]["accuracy"] - stated["model.onnx"]["accuracy"] <= 0.01


@pytest.mark.parametrize("name", ["b0", "lite0"])
def test_litert_makes_the_calls_of_onnx_runtime(name):
    threshold = CellModel(name).settings.threshold
    assert (
        accuracy(scores_of(name, "litert"), scores_of(name, "onnx") >= threshold, threshold) >= 0.97
    )


@pytest.mark.parametrize("name", ["b0", "lite0"])
def test_every_engine_draws_the_same_maps(name):
    model = CellModel(name)
    cells = pixels_of([cell for cell in TEST_CELLS if cell.probability == 1][::16])
    wanted = model.run(cells).maps > 0
    for file in model.bundle.files.keys() - {"model.onnx"}:
        engine = cpu_engine(file, model.bundle.read(file))
        found = CellStreams(engine, model.settings).run(cells).maps > 0
        assert (found & wanted).sum() > 0.85 * (found | wanted).sum() > 0


@pytest.mark.parametrize("name", ["b0", "lite0"])
def test_tflite_runtime_with_numpy_1_makes_them_too(name):
    python = os.environ.get("EDGE_EL_TFLITE_PYTHON")
    if not python:
        skip_or_fail("set EDGE_EL_TFLITE_PYTHON to a Python with the tflite extra")
    script = (
        "import cv2, json, numpy, sys\n"
        "from edge_el.inference.cell_model import CellModel\n"
        "model = CellModel(sys.argv[1], 'litert')\n"
        "scores = model.run([cv2.imread(path, 0) for path in sys.argv[2:]]).scores.tolist()\n"
        "print(json.dumps([model.engine.description, numpy.__version__, scores]))"
    )
    paths = [cell.path for cell in TEST_CELLS[SAMPLE]]
    output = subprocess.check_output([python, "-c", script, name, *paths], cwd=ROOT)
    engine, numpy_version, scores = json.loads(output)
    assert (engine[:19], numpy_version[:2]) == ("tflite-runtime 2.14", "1.")
    threshold = CellModel(name).settings.threshold
    assert accuracy(scores, scores_of(name, "onnx")[SAMPLE] >= threshold, threshold) >= 0.97


def test_a_processor_without_vnni_gives_the_same_score(tmp_path):
    """There, int8 weights over 7 bits overflow the sums."""
    qemu = shutil.which("qemu-x86_64-static")
    if not qemu or platform.machine() != "x86_64":
        pytest.skip("needs qemu-user-static on x86")
    model = CellModel("lite0", "onnx")
    cell = prepare_cell(
        pixels_of(TEST_CELLS[:1])[0], model.settings.size, model.settings.input_form
    )
    np.save(tmp_path / "cell.npy", cell[None])
    script = (
        "import numpy, onnxruntime, sys\n"
        "options = onnxruntime.SessionOptions(); options.intra_op_num_threads = 1\n"
        "session = onnxruntime.InferenceSession(sys.argv[1], options)\n"
        "print(session.run(None, {'cell': numpy.load(sys.argv[2])})[0].max())"
    )
    files = [model.bundle.folder / "model.onnx", tmp_path / "cell.npy"]
    output = subprocess.check_output(
        [qemu, "-cpu", "Haswell", sys.executable, "-c", script, *files],
        env=os.environ | {"OPENBLAS_CORETYPE": "Haswell"},
    )
    assert float(output) == pytest.approx(model.engine.run(cell[None])[0].max(), abs=0.15)


@pytest.mark.parametrize("backend", ["onnx", "litert"])
def test_streams_keep_each_answer_with_its_cell(backend):
    cells = pixels_of(TEST_CELLS[::40])
    alone, together = (CellModel("lite0", backend, threads).run(cells) for threads in (1, 4))
    assert np.array_equal(alone.logits, together.logits)
    assert np.array_equal(alone.embeddings, together.embeddings)
    assert len(set(alone.logits)) == len(cells)


@pytest.mark.parametrize("name", ["b0", "lite0"])
def test_no_operator_falls_out_of_int8(name, tmp_path):
    import onnx

    options = onnxruntime.SessionOptions()
    options.optimized_model_filepath, options.log_severity_level = str(tmp_path / "run.onnx"), 3
    onnxruntime.InferenceSession(CellModel(name).bundle.read("model.onnx"), options)
    kinds = [node.op_type for node in onnx.load(tmp_path / "run.onnx").graph.node]
    # The three outputs are computed in float, and one of them is read again.
    assert sum("Conv" in kind and kind != "QLinearConv" for kind in kinds) == 3
    assert kinds.count("QuantizeLinear") == 2


@pytest.mark.filterwarnings("ignore:Specified provider")
def test_gpu_providers_that_do_not_load_leave_the_cpu_and_say_so(monkeypatch, caplog, tmp_path):
    offered = [f"{name}ExecutionProvider" for name in ("CPU", "CUDA", "Tensorrt")]
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: offered)
    monkeypatch.setenv("CACHE_DIRECTORY", str(tmp_path))
    with caplog.at_level(logging.INFO, "edge_el"):
        model = CellModel("b0", "onnx")
    assert [message.split()[0] for message in caplog.messages[:2]] == offered[:0:-1]
    assert caplog.messages[2].endswith("CPUExecutionProvider")
    assert [path.name[:16] for path in tmp_path.glob("tensorrt/*")] == [model.bundle.checksum[:16]]


def test_a_missing_litert_says_what_to_install(monkeypatch):
    monkeypatch.setattr(litert_engine, "_PACKAGES", ("no_such_package",))
    with pytest.raises(ModelError, match="pip install ai-edge-litert"):
        CellModel("b0", "litert")


def test_an_answer_that_is_no_number_is_an_error():
    class Broken:
        def run(self, cell):
            return [np.full((1, 1), np.nan)]

    with pytest.raises(ModelError, match="not a number"):
        CellStreams(Broken(), CellModel("lite0").settings).run(pixels_of(TEST_CELLS[:2]))


@pytest.mark.parametrize("package", ["edge_el.inspector", "edge_el_tools.conversion.graph"])
def test_telemetry_is_off_before_onnx_runtime_is_imported(package):
    script = (
        "import os, sys\n"
        "seen = []\n"
        "def note(event, arguments):\n"
        "    if event == 'import' and arguments[0] == 'onnxruntime':\n"
        "        seen.append(os.environ.get('ORT_DISABLE_TELEMETRY'))\n"
        "sys.addaudithook(note)\n"
        f"import {package}, onnxruntime\n"
        "print(seen[0])"
    )
    unset = {key: value for key, value in os.environ.items() if key != "ORT_DISABLE_TELEMETRY"}
    assert subprocess.check_output([sys.executable, "-c", script], env=unset) == b"1\n"
