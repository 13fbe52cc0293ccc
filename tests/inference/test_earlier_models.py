"""A taught file names its model by checksum, so every released model must stay loadable."""

import numpy as np
import onnxruntime
import pytest

from edge_el.inference.bundle import earlier_versions, load_bundle
from edge_el.inference.cell_model import TASK, CellModel

RELEASED = [
    ("b0", "a51de0e416375a0d48807dd9eb4a985c3e279741af0b0834fcd4607e8200bb04"),
    ("lite0", "b136fed69276b9abb823548199a50b94cb07ff2085e9474ae0c4e7327db5dbbe"),
    ("open", "09b09b47b4181f60db2ace767ec83015b29181f8cdd001e2caca42adfe694922"),
    ("b0", "2f851de1c2ca246ba95359d8f08170c9b10f99886c7c11c91c1d028084c1b8f0"),
    ("lite0", "00568bffacaacb554c3ce8c7d600568139445dfd471d5ab8df9685a1cc1a4957"),
]


@pytest.mark.parametrize("backend", ["onnx", "litert"])
@pytest.mark.parametrize(("name", "checksum"), RELEASED)
def test_a_released_model_still_runs_under_its_name_or_an_earlier_one(name, checksum, backend):
    versions = (name, *earlier_versions(name))
    found = next(one for one in versions if load_bundle(one, TASK).had_checksum(checksum))
    assert np.isfinite(CellModel(found, backend).run([np.ones((200, 200))]).logits).all()


@pytest.mark.filterwarnings("ignore:Specified provider")
def test_one_without_its_tensorrt_file_loads_on_a_jetson(monkeypatch):
    offered = [f"{name}ExecutionProvider" for name in ("CPU", "CUDA", "Tensorrt")]
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: offered)
    assert CellModel("b0-v1", "onnx").engine.description.endswith("CPUExecutionProvider")
