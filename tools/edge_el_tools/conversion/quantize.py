"""Choose the int8 form of a graph: which nodes, every tensor's scale, and the rounded weights.

The ONNX, TensorRT and TFLite files are all written from this one choice.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnx import NodeProto

from edge_el_tools.conversion.calibration import Spread
from edge_el_tools.conversion.graph import Graph, attribute

# Without VNNI, x86 adds pairs of uint8 x int8 products in 16 bits: 2 * 255 * 64 just fits.
# Depthwise kernels widen first, so they may use the whole range.
MAX_MIXING_WEIGHT = 64
_MAX_DEPTHWISE_WEIGHT = 127
# Below this a sigmoid rounds to 0 in 8 bits, and so does SiLU.
_SIGMOID_REACH = 6.3
_RANGE_QUANTILE = 0.98
_DAMPING = 0.02
_ELEMENTWISE = ("Add", "Mul", "Sigmoid", "GlobalAveragePool")
_SELECTING = ("MaxPool", "Resize")  # their results are some of their input's values


@dataclass(frozen=True)
class Levels:
    """A value is `scale * (level - zero)`, for levels 0 to 255."""

    scale: float
    zero: int

    @property
    def reach(self) -> float:
        return self.scale * max(self.zero, 255 - self.zero)


@dataclass(frozen=True, eq=False)
class RoundedConv:
    weights: NDArray[np.int8]
    scales: NDArray[np.float32]  # one for each output channel
    bias: NDArray[np.float32]  # corrected for the rounding

    def whole_bias(self, input_scale: float) -> tuple[NDArray[np.int32], NDArray[np.float32]]:
        scales = self.scales * np.float32(input_scale)
        return np.round(self.bias / scales).astype(np.int32), scales


@dataclass(frozen=True, eq=False)
class Quantized:
    graph: Graph
    levels: Mapping[str, Levels]  # by tensor
    convs: Mapping[str, RoundedConv]  # by result
    int8: frozenset[str]  # the results of the nodes that run in int8

    def from_node(self, first: int) -> Quantized:
        """The same, with all nodes before this one left in float."""
        later = {node.output[0] for node in self.graph.nodes[first:]}
        return Quantized(self.graph, self.levels, self.convs, self.int8 & later)

    def result_of(self, node: NodeProto) -> str:
        return _result(self.graph, node)


def quantize(graph: Graph, spreads: Mapping[str, Spread]) -> Quantized:
    """Quantize up to the last convolution.

    The rest stays float: pooling would add up its rounding, and rounded scores would tie.
    """
    levels = {name: _levels(graph, name, spread) for name, spread in spreads.items()}
    body = max((i for i, node in enumerate(graph.nodes) if graph.is_conv(node)), default=-1)
    convs, int8 = {}, set()
    for node in graph.nodes[: body + 1]:
        inputs = node.input[:1] if graph.is_conv(node) or node.op_type == "Resize" else node.input
        if not all(name in levels for name in (*inputs, *node.output)):
            continue
        is_score = node is graph.nodes[body] and graph.shapes[node.output[0]][1] <= 2
        if is_score or _result(graph, node) in graph.outputs:
            continue
        if graph.is_conv(node):
            convs[node.output[0]] = _rounded(graph, node, spreads[inputs[0]], levels[inputs[0]])
        elif node.op_type == "Sigmoid":
            levels[node.output[0]] = Levels(1 / 256, 0)  # TFLite allows no other
        elif node.op_type in _SELECTING:
            levels[node.output[0]] = levels[inputs[0]]
        elif node.op_type not in _ELEMENTWISE:
            continue
        int8 |= {node.output[0], _result(graph, node)}
    return Quantized(graph, levels, convs, frozenset(int8))


def _result(graph: Graph, node: NodeProto) -> str:
    """A ReLU after a convolution or a sum is a part of it: the levels' range does the clipping."""
    fused = graph.activation_after(node) if node.op_type in ("Conv", "Add") else None
    return str((fused[0] if fused else node).output[0])


def _levels(graph: Graph, name: str, spread: Spread) -> Levels:
    """256 even levels over the tensor's range, one of them exactly 0 (Jacob et al. 2018).

    A crack is a few strong values in a map, so the range goes by each cell's extremes: a
    percentile of all values would clip just what the network looks for.
    """
    low = min(float(np.quantile(spread.lows.min(axis=1), 1 - _RANGE_QUANTILE)), 0)
    high = max(float(np.quantile(spread.highs.max(axis=1), _RANGE_QUANTILE)), 0)
    readers = graph.readers[name]
    gates = {node.output[0] for node in readers if node.op_type == "Sigmoid"}
    others = [node for node in readers if node.op_type != "Sigmoid"]
    if gates and all(node.op_type == "Mul" and gates & set(node.input) for node in others):
        low = max(low, -_SIGMOID_REACH)
        high = high if others else min(high, _SIGMOID_REACH)
    scale = float(np.float32(max(high - low, 1e-4) / 255))
    return Levels(scale, round(-low / scale))


def _rounded(graph: Graph, conv: NodeProto, spread: Spread, levels: Levels) -> RoundedConv:
    """(outputs, inputs, height, width) weights as int8, with one symmetric scale an output.

    `spread` and `levels` are those of the convolution's input.
    """
    weights, bias = graph.weights_of(conv)
    limit = _MAX_DEPTHWISE_WEIGHT if graph.is_depthwise(conv) else MAX_MIXING_WEIGHT
    rows = weights.reshape(len(weights), -1).astype(np.float64)
    # The floors keep an all but dead channel's bias within int32, and its scale above zero.
    floor = np.maximum(np.abs(bias) / levels.scale / 2**29, 1e-12)
    scales = np.maximum(np.abs(rows).max(axis=1) / limit, floor)[:, None]
    if spread.covariance is not None and rows.shape[1] == weights.shape[1] == len(
        spread.covariance
    ):
        whole = _rounded_together(rows / scales, spread.covariance, limit)
    else:
        whole = np.round(rows / scales)
    # Bias correction (Nagel et al. 2019): take out the mean shift that the rounding causes.
    groups = attribute(conv, "group", 1)
    errors = (whole * scales - rows).reshape(groups, -1, weights.shape[1], weights[0, 0].size)
    shift = np.einsum("goik,gi->go", errors, spread.mean.reshape(groups, -1)).ravel()
    return RoundedConv(
        whole.astype(np.int8).reshape(weights.shape),
        scales[:, 0].astype(np.float32),
        (bias - shift).astype(np.float32),
    )


def _rounded_together(rows: NDArray[Any], covariance: NDArray[Any], limit: int) -> NDArray[Any]:
    """Round one input's weights at a time, and let the inputs that vary with it take up the error.

    This is GPTQ (Frantar et al. 2023). `rows` is (outputs, inputs), in steps of the int8 scale,
    and `covariance` is that of the inputs. The answer has the same shape, in whole steps.
    """
    order = np.argsort(-np.diag(covariance))
    damping = _DAMPING * float(np.diag(covariance).mean()) + 1e-12
    damped = covariance[np.ix_(order, order)] + damping * np.eye(len(order))
    influence = np.linalg.cholesky(np.linalg.inv(damped))
    whole, errors = rows.T[order], np.zeros(rows.T.shape)
    for index in range(len(order)):
        wanted = whole[index] - influence[index, :index] @ errors[:index]
        whole[index] = np.clip(np.round(wanted), -limit, limit)
        errors[index] = (wanted - whole[index]) / influence[index, index]
    return np.asarray(whole[np.argsort(order)].T)
