"""A float ONNX classifier in the plain form that the quantizer and the writers work on."""

from __future__ import annotations

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime
from numpy.typing import NDArray
from onnx import NodeProto, TensorProto, helper, numpy_helper

from edge_el.errors import DataError

OPSET = 17  # the newest that JetPack 6's TensorRT reads
_FIRST_OPSET_WITH_CHANNEL_SCALES = 13


@dataclass(frozen=True, eq=False)
class Graph:
    nodes: Sequence[NodeProto]  # in running order
    constants: Mapping[str, NDArray[Any]]
    shapes: Mapping[str, tuple[int, ...]]  # of the float tensors that are computed, for one cell
    input: str
    outputs: Sequence[str]
    opset: int

    @cached_property
    def readers(self) -> Mapping[str, list[NodeProto]]:
        readers = defaultdict(list)
        for node in self.nodes:
            for name in node.input:
                readers[name].append(node)
        return readers

    def only_reader(self, name: str, *kinds: str) -> NodeProto | None:
        readers = self.readers[name]
        alone = len(readers) == 1 and name not in self.outputs
        return readers[0] if alone and readers[0].op_type in kinds else None

    def activation_after(self, node: NodeProto) -> tuple[NodeProto, float] | None:
        """The ReLU or ReLU6 that alone reads a node's result, and its ceiling."""
        reader = self.only_reader(node.output[0], "Relu", "Clip")
        if reader is None:
            return None
        if reader.op_type == "Relu":
            return reader, np.inf
        bounds = [self.constants[n].item() for n in reader.input[1:] if n in self.constants]
        return (reader, 6.0) if bounds == [0, 6] else None

    def weights_of(self, conv: NodeProto) -> tuple[NDArray[Any], NDArray[Any]]:
        return self.constants[conv.input[1]], self.constants[conv.input[2]]

    def is_conv(self, node: NodeProto) -> bool:
        """A 2-D convolution with fixed weights and bias."""
        fixed = len(node.input) == 3 and all(name in self.constants for name in node.input[1:])
        return node.op_type == "Conv" and fixed and self.constants[node.input[1]].ndim == 4

    def is_depthwise(self, conv: NodeProto) -> bool:
        return bool(attribute(conv, "group", 1) == len(self.constants[conv.input[1]]) > 1) and (
            self.constants[conv.input[1]].shape[1] == 1
        )

    def to_onnx(
        self,
        nodes: Iterable[NodeProto] | None = None,
        constants: Mapping[str, NDArray[Any]] | None = None,
        outputs: Sequence[str] | None = None,
    ) -> bytes:
        """Write the graph, or one with the same input made of other parts."""
        nodes = list(self.nodes if nodes is None else nodes)
        used = {name for node in nodes for name in node.input}
        given = self.constants if constants is None else constants

        def described(name: str) -> onnx.ValueInfoProto:
            return helper.make_tensor_value_info(name, TensorProto.FLOAT, self.shapes[name])

        graph = helper.make_graph(
            nodes,
            "cell_classifier",
            [described(self.input)],
            [described(name) for name in outputs or self.outputs],
            [numpy_helper.from_array(value, name) for name, value in given.items() if name in used],
        )
        # The lowest file version that holds the operators, so that older runtimes load it.
        model = helper.make_model_gen_version(
            graph, opset_imports=[helper.make_opsetid("", self.opset)]
        )
        return bytes(model.SerializeToString())


def attribute(node: NodeProto, name: str, default: Any = None) -> Any:
    found = [helper.get_attribute_value(given) for given in node.attribute if given.name == name]
    return found[0] if found else default


def plain_graph(model: onnx.ModelProto, size: int) -> Graph:
    """Fix the input at one cell, fold constants and batch norms, and give every layer a bias."""
    model = _folded(_for_one_cell(model, size))
    model = onnx.shape_inference.infer_shapes(model, data_prop=True)
    constants = {tensor.name: numpy_helper.to_array(tensor) for tensor in model.graph.initializer}
    shapes = {
        value.name: tuple(dim.dim_value for dim in value.type.tensor_type.shape.dim)
        for value in (*model.graph.input, *model.graph.value_info, *model.graph.output)
        if value.type.tensor_type.elem_type == TensorProto.FLOAT and value.name not in constants
    }
    for node in model.graph.node:
        if node.op_type == "Conv" and node.input[1] in constants:
            # Copies of its own, since exporters share equal weights and equalisation changes them.
            weights = constants[node.input[1]]
            bias = node.input[2] if len(node.input) > 2 else ""
            if not bias or bias in constants:
                own = [f"{node.output[0]}.weights", f"{node.output[0]}.bias"]
                constants[own[0]] = weights
                constants[own[1]] = constants.get(bias, np.zeros(len(weights), np.float32))
                node.input[1:] = own
    nodes = [part for node in model.graph.node for part in _as_pooling(node, constants, shapes)]
    outputs = [value.name for value in model.graph.output]
    return Graph(nodes, constants, shapes, model.graph.input[0].name, outputs, _opset(model))


def _as_pooling(
    node: NodeProto, constants: Mapping[str, NDArray[Any]], shapes: dict[str, tuple[int, ...]]
) -> list[NodeProto]:
    """Newer exporters write global pooling as ReduceMean, which has no int8 kernel."""
    if node.op_type != "ReduceMean" or len(shape := shapes.get(node.input[0], ())) != 4:
        return [node]
    axes = attribute(node, "axes", constants.get(node.input[-1], ()))
    if sorted(axis % 4 for axis in axes) != [2, 3]:
        return [node]
    if attribute(node, "keepdims", 1):
        return [helper.make_node("GlobalAveragePool", node.input[:1], node.output)]
    pooled = f"{node.output[0]}.pooled"
    shapes[pooled] = (*shape[:2], 1, 1)
    return [
        helper.make_node("GlobalAveragePool", node.input[:1], [pooled]),
        helper.make_node("Flatten", [pooled], node.output),
    ]


def _for_one_cell(model: onnx.ModelProto, size: int) -> onnx.ModelProto:
    if _opset(model) < _FIRST_OPSET_WITH_CHANNEL_SCALES:
        model = onnx.version_converter.convert_version(model, OPSET)
    fixed = onnx.ModelProto()
    fixed.CopyFrom(model)
    fixed.ir_version = max(fixed.ir_version, 7)
    constants = {tensor.name for tensor in fixed.graph.initializer}
    inputs = [value for value in model.graph.input if value.name not in constants]
    wanted = (1, 3, size, size)
    shapes = [[dim.dim_value for dim in value.type.tensor_type.shape.dim] for value in inputs]
    if [len(shape) for shape in shapes] != [4] or any(
        length not in (0, own) for length, own in zip(shapes[0], wanted, strict=True)
    ):
        raise DataError(f"the model takes {shapes}, and must take one input of shape {wanted}")
    del fixed.graph.input[:], fixed.graph.value_info[:]
    fixed.graph.input.append(
        helper.make_tensor_value_info(inputs[0].name, TensorProto.FLOAT, wanted)
    )
    for output in fixed.graph.output:
        output.type.tensor_type.ClearField("shape")
    return fixed


def _folded(model: onnx.ModelProto) -> onnx.ModelProto:
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    with tempfile.TemporaryDirectory() as folder:
        options.optimized_model_filepath = str(Path(folder, "folded.onnx"))
        onnxruntime.InferenceSession(model.SerializeToString(), options, ["CPUExecutionProvider"])
        return onnx.load(options.optimized_model_filepath)


def _opset(model: onnx.ModelProto) -> int:
    return int(next(o.version for o in model.opset_import if o.domain in ("", "ai.onnx")))
