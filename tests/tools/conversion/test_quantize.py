import io

import numpy as np
import onnx
import pytest
import torch
from edge_el_tools.conversion.calibration import measure_spreads
from edge_el_tools.conversion.equalise import equalised
from edge_el_tools.conversion.float_front import int8_starts
from edge_el_tools.conversion.graph import plain_graph
from edge_el_tools.conversion.onnx_writer import write_onnx, write_tensorrt_onnx
from edge_el_tools.conversion.quantize import Quantized, quantize
from edge_el_tools.conversion.tflite_writer import write_tflite
from edge_el_tools.training.networks import ARCHITECTURES
from onnx import numpy_helper
from small_models import SIZE, made_cell, small_model

from edge_el.inference.litert_engine import LiteRtEngine
from edge_el.inference.onnx_engine import OnnxEngine
from edge_el.inference.preprocess import prepare_cell

_rng = np.random.default_rng(2)
INPUTS = [prepare_cell(made_cell(index % 2, _rng), SIZE, "grey") for index in range(40)]


def logits(engine):
    return np.array([engine.run(cell[None])[0].item() for cell in INPUTS])


def error(engine, graph):
    wanted = logits(OnnxEngine(graph.to_onnx()))
    return np.sqrt(np.mean((logits(engine) - wanted) ** 2)) / wanted.std()


@pytest.fixture(scope="module")
def quantized():
    graph = plain_graph(small_model(), SIZE)
    return quantize(graph, measure_spreads(graph, INPUTS))


def test_every_file_follows_the_float_model_wherever_int8_begins(quantized):
    starts = int8_starts(quantized.graph)
    assert len(starts) > 1
    for form in map(quantized.from_node, starts):
        assert 0 < error(OnnxEngine(write_onnx(form)), form.graph) < 0.1
        assert 0 < error(LiteRtEngine(write_tflite(form)), form.graph) < 0.1
        assert 0 < error(OnnxEngine(write_tensorrt_onnx(form)), form.graph) < 0.1


def test_no_pair_of_products_overflows_16_bits(quantized):
    mixing = [conv.weights for conv in quantized.convs.values() if conv.weights.shape[1] > 1]
    assert 2**14 < 2 * 255 * max(np.abs(weights.astype(int)).max() for weights in mixing) < 2**15


def test_the_tensorrt_form_is_symmetric_with_a_fixed_batch_and_float_biases(quantized):
    model = onnx.load_from_string(write_tensorrt_onnx(quantized))
    onnx.checker.check_model(model, full_check=True)
    stored = {tensor.name: numpy_helper.to_array(tensor) for tensor in model.graph.initializer}
    zeros = [stored[n.input[2]] for n in model.graph.node if n.op_type.endswith("izeLinear")]
    assert zeros and all(zero.dtype == np.int8 and not zero.any() for zero in zeros)
    assert {value.dtype.name for value in stored.values()} == {"int8", "float32"}
    assert model.graph.input[0].type.tensor_type.shape.dim[0].dim_value == 1


def test_equalisation_keeps_the_float_result_and_saves_weak_channels():
    graph = plain_graph(small_model(channel_gains=np.geomspace(1, 100, 16)), SIZE)
    spreads = measure_spreads(graph, INPUTS)
    even, even_spreads = equalised(graph, spreads)
    assert error(OnnxEngine(even.to_onnx()), graph) < 1e-4
    before = error(OnnxEngine(write_onnx(quantize(graph, spreads))), graph)
    assert error(OnnxEngine(write_onnx(quantize(even, even_spreads))), graph) < before / 2


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("architecture", ["efficientnet_b0", "efficientnet_lite0", "resnet50"])
def test_each_kind_of_network_translates_to_tflite_exactly(architecture):
    torch.manual_seed(0)
    network, exported = ARCHITECTURES[architecture](), io.BytesIO()
    for layer in network.modules():
        layer.momentum = 1.0  # one batch sets the batch norms, or the signal dies out
    batch = torch.from_numpy(np.stack(INPUTS[:8]))
    with torch.no_grad():
        network(batch)
        wanted = network.eval()(batch[:1])
    torch.onnx.export(network, (batch[:1],), exported, opset_version=17, dynamo=False)
    graph = plain_graph(onnx.load_from_string(exported.getvalue()), SIZE)
    engine = LiteRtEngine(write_tflite(Quantized(graph, {}, {}, frozenset())))
    for found, expected in zip(engine.run(INPUTS[0][None]), wanted, strict=True):
        np.testing.assert_allclose(found, expected, atol=0.01)
