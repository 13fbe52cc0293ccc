"""Cross-layer equalisation (Nagel et al. 2019): give a map's weak channels more of its 256 levels.

A channel is multiplied before a ReLU and divided after it, which leaves the result as it was.
SiLU does not allow that, so its networks come through unchanged.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from edge_el_tools.conversion.calibration import Spread
from edge_el_tools.conversion.graph import Graph, attribute

# ReLU6 still clips at 6 after the gain, so a raised channel stays this far below it.
_HEADROOM = 1.5
_MAX_GAIN = 16


def equalised(graph: Graph, spreads: Mapping[str, Spread]) -> tuple[Graph, dict[str, Spread]]:
    """The same function with each channel's top raised towards its map's; and the new spreads."""
    constants, spreads = dict(graph.constants), dict(spreads)
    for conv in filter(graph.is_conv, graph.nodes):
        activation = graph.activation_after(conv)
        name = activation[0].output[0] if activation else ""
        reader = graph.only_reader(name, "Conv")
        if reader is None or not graph.is_conv(reader):
            continue
        highs = spreads[name].highs.max(axis=0)
        gains = np.clip(highs.max() / np.maximum(_HEADROOM * highs, 1e-9), 1, _MAX_GAIN)
        if graph.is_depthwise(reader):
            constants[reader.input[1]] = constants[reader.input[1]] / gains[:, None, None, None]
        elif attribute(reader, "group", 1) == 1:
            # Its weights share one scale across these channels, and lose what the map gains.
            gains = np.sqrt(gains)
            constants[reader.input[1]] = constants[reader.input[1]] / gains[:, None, None]
        else:
            continue
        constants[conv.input[1]] = constants[conv.input[1]] * gains[:, None, None, None]
        constants[conv.input[2]] = constants[conv.input[2]] * gains
        for scaled in (conv.output[0], name):
            spreads[scaled] = spreads[scaled].scaled(gains)
    return replace(graph, constants=constants), spreads
