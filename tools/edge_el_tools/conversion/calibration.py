"""What each feature map of the float network holds on real cells."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.inference.onnx_engine import OnnxEngine
from edge_el_tools.conversion.graph import Graph

_POSITIONS_FOR_MOMENTS = 200


@dataclass(frozen=True, eq=False)
class Spread:
    """One feature map, channel by channel."""

    lows: NDArray[Any]  # (cells, channels)
    highs: NDArray[Any]
    mean: NDArray[Any]  # (channels,)
    covariance: NDArray[Any] | None  # (channels, channels), where a 1x1 convolution reads it

    def scaled(self, gains: NDArray[Any]) -> Spread:
        covariance = None if self.covariance is None else self.covariance * np.outer(gains, gains)
        return Spread(self.lows * gains, self.highs * gains, self.mean * gains, covariance)


def measure_spreads(graph: Graph, inputs: Iterable[NDArray[Any]]) -> dict[str, Spread]:
    """By tensor, over (3, size, size) inputs. Covariances are of 200 positions in each."""
    maps = [name for name, shape in graph.shapes.items() if len(shape) == 4]
    computed = [name for name in maps if name != graph.input]
    mixed = {
        node.input[0]
        for node in graph.nodes
        if graph.is_conv(node) and graph.weights_of(node)[0].shape[2:] == (1, 1)
    }
    engine = OnnxEngine(graph.to_onnx(outputs=computed))
    rows, samples = defaultdict(list), defaultdict(list)
    rng = np.random.default_rng(0)
    for cell in inputs:
        for name, values in zip(
            (graph.input, *computed), (cell, *engine.run(cell[None])), strict=True
        ):
            flat = values.reshape(graph.shapes[name][1], -1)
            rows[name].append((flat.min(axis=1), flat.max(axis=1), flat.mean(axis=1)))
            if name in mixed:
                samples[name].append(
                    flat[:, rng.permutation(flat.shape[1])[:_POSITIONS_FOR_MOMENTS]]
                )
    spreads = {}
    for name in maps:
        lows, highs, means = np.stack(rows[name], axis=1)
        covariance = None
        if name in mixed:
            centred = np.concatenate(samples.pop(name), axis=1) - means.mean(axis=0)[:, None]
            covariance = centred @ centred.T / centred.shape[1]
        spreads[name] = Spread(lows, highs, means.mean(axis=0), covariance)
    return spreads
