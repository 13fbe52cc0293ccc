"""Empirical bias correction (Nagel et al. 2019), layer after layer.

A channel that is nearly flat is rounded the same way all over the map, and such errors add up
instead of averaging out. Each convolution's bias is moved until its mean is the float network's.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnx import NodeProto, TensorProto, helper, numpy_helper

from edge_el.inference.onnx_engine import OnnxEngine
from edge_el_tools.conversion.calibration import Spread
from edge_el_tools.conversion.quantize import Levels, Quantized

_Maps = list[NDArray[Any]]  # one for each calibration cell


def with_corrected_biases(
    quantized: Quantized, spreads: Mapping[str, Spread], inputs: Sequence[NDArray[Any]]
) -> Quantized:
    """`inputs` are the cells that `spreads` were measured on, or the first of them."""
    graph, convs = quantized.graph, dict(quantized.convs)
    last_read = {name: index for index, node in enumerate(graph.nodes) for name in node.input}
    live: dict[str, _Maps] = {graph.input: [cell[None].copy() for cell in inputs]}
    for index, node in enumerate(graph.nodes):
        name, constants = node.output[0], dict(graph.constants)
        int8 = name in quantized.int8
        if int8 and node.op_type not in ("Relu", "Clip"):
            for source in live.keys() & set(node.input) - quantized.int8:
                _round(live[source], quantized.levels[source])
        if int8 and name in convs:
            conv = convs[name]
            constants[node.input[1]] = conv.weights * conv.scales[:, None, None, None]
            constants[node.input[2]] = conv.bias
        live |= _run(node, constants, live, graph.opset)
        if int8 and name in convs:
            means = np.stack([each.mean(axis=(0, 2, 3)) for each in live[name]])
            # A mean over the cells would follow the few with gross defects, and harm the rest.
            shift = np.median(spreads[name].means[: len(inputs)] - means, axis=0)
            convs[name] = replace(conv, bias=conv.bias + shift)
            for each in live[name]:
                each += shift[:, None, None]
        if int8 and quantized.result_of(node) == name:
            _round(live[name], quantized.levels[name])
        live = {kept: maps for kept, maps in live.items() if last_read.get(kept, 0) > index}
    return replace(quantized, convs=convs)


def _run(
    node: NodeProto, constants: Mapping[str, NDArray[Any]], live: Mapping[str, _Maps], opset: int
) -> dict[str, _Maps]:
    sources = sorted(live.keys() & set(node.input))
    types = [helper.np_dtype_to_tensor_dtype(live[name][0].dtype) for name in sources]
    graph = helper.make_graph(
        [node],
        "one_node",
        [helper.make_tensor_value_info(*pair, None) for pair in zip(sources, types, strict=True)],
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in node.output],
        [
            numpy_helper.from_array(constants[name], name)
            for name in constants.keys() & set(node.input)
        ],
    )
    model = helper.make_model_gen_version(graph, opset_imports=[helper.make_opsetid("", opset)])
    engine = OnnxEngine(model.SerializeToString())
    results = [engine.run(*given) for given in zip(*(live[name] for name in sources), strict=True)]
    return {name: [result[i] for result in results] for i, name in enumerate(node.output)}


def _round(maps: _Maps, levels: Levels) -> None:
    for each in maps:
        each *= np.float32(1 / levels.scale)
        np.clip(np.rint(each, out=each), -levels.zero, 255 - levels.zero, out=each)
        each *= np.float32(levels.scale)
