"""Write a quantized graph as standard ONNX with QuantizeLinear and DequantizeLinear nodes."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnx import NodeProto, helper

from edge_el_tools.conversion.quantize import Quantized


def write_onnx(quantized: Quantized) -> bytes:
    """For the CPU: uint8 maps around every int8 node, which ONNX Runtime fuses into one."""
    writer, graph = _Writer(quantized), quantized.graph
    rounded: dict[str, str] = {}

    def in_levels(name: str) -> str:
        if name not in rounded:
            levels = quantized.levels[name]
            rounded[name] = writer.rounded(name, levels.scale, np.uint8(levels.zero))
        return rounded[name]

    unrounded = {n.output[0] for n in graph.nodes if quantized.result_of(n) != n.output[0]}
    for node in graph.nodes:
        int8 = node.output[0] in quantized.int8
        inputs = [
            in_levels(name)
            if name in quantized.levels
            and (int8 or name in quantized.int8)
            and name not in unrounded
            else name
            for name in node.input
        ]
        if int8 and node.op_type == "Conv":
            conv = quantized.convs[node.output[0]]
            bias, scales = conv.whole_bias(quantized.levels[node.input[0]].scale)
            inputs[1:] = writer.stored(conv.weights, conv.scales), writer.stored(bias, scales)
        writer.copy(node, inputs)
    return writer.finish()


def write_tensorrt_onnx(quantized: Quantized) -> bytes:
    """As TensorRT wants it: symmetric int8 at the inputs of convolutions alone, float biases."""
    writer = _Writer(quantized)
    for node in quantized.graph.nodes:
        inputs = list(node.input)
        if node.op_type == "Conv" and node.output[0] in quantized.int8:
            conv = quantized.convs[node.output[0]]
            inputs = [
                writer.rounded(inputs[0], quantized.levels[inputs[0]].reach / 127, np.int8(0)),
                writer.stored(conv.weights, conv.scales),
                writer.constant(conv.bias),
            ]
        writer.copy(node, inputs)
    return writer.finish()


class _Writer:
    def __init__(self, quantized: Quantized) -> None:
        self.graph = quantized.graph
        self.nodes: list[NodeProto] = []
        self.constants = dict(self.graph.constants)

    def constant(self, value: Any) -> str:
        name = f"edge_el.c{len(self.constants)}"
        self.constants[name] = np.asarray(value)
        return name

    def add(self, kind: str, *inputs: str, **attributes: Any) -> str:
        name = f"edge_el.t{len(self.nodes)}"
        self.nodes.append(helper.make_node(kind, inputs, [name], **attributes))
        return name

    def rounded(self, name: str, scale: float, zero: np.integer[Any]) -> str:
        levels = self.constant(np.float32(scale)), self.constant(zero)
        return self.add("DequantizeLinear", self.add("QuantizeLinear", name, *levels), *levels)

    def stored(self, whole: NDArray[Any], scales: NDArray[Any]) -> str:
        parts = [whole, scales]
        if whole.dtype == np.int8:
            parts.append(np.zeros(len(whole), np.int8))
        return self.add("DequantizeLinear", *map(self.constant, parts), axis=0)

    def copy(self, node: NodeProto, inputs: list[str]) -> None:
        self.nodes.append(helper.make_node(node.op_type, inputs, node.output))
        self.nodes[-1].attribute.extend(node.attribute)

    def finish(self) -> bytes:
        return self.graph.to_onnx(self.nodes, self.constants)
