"""A network of two hidden layers scores each pair of candidates. "No grid at all" scores 0.

`edge_el_tools.training.layout.fitting` fits `weights.npz` on simulated frames. It holds:

    mean, spread     (axis features,)         standardise the features of an axis
    axis, axis_bias  (axis features, 128)     the first layer, the same for x and y
    roles            (3, 128, 64)             the second layer, for an axis that crosses the
                                              busbars, runs along them, or has none
    pair, pair_bias  (pair features, 64)      adds the pair's features to the second layer
    out              (64,)                    the score
    inputs           (inputs, 2)              text: the name and licence of all it was fitted on
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")
NO_BUSBARS = 2  # the hypothesis; the other two are numbered as the axis that crosses the busbars
_ROLES_OF_Y = [1, 0, 2]  # y runs along the busbars that x crosses, and the other way round
_MAX_DEVIATIONS = 4  # so that one odd feature cannot decide alone


class NetworkInput(NamedTuple):
    """Each pair is scored under 3 hypotheses: vertical busbars, horizontal busbars, and none."""

    x: Any  # (candidates for x, AXIS_FEATURES)
    y: Any  # (candidates for y, AXIS_FEATURES)
    pairs: Any  # (3, candidates for x, candidates for y, PAIR_FEATURES)
    possible: Any  # (3, candidates for x, candidates for y): False rules the score out


@cache
def shipped_weights() -> Mapping[str, Any]:
    with np.load(WEIGHTS_FILE) as stored:
        return {name: stored[name] for name in stored if name != "inputs"}


def log_odds(inputs: NetworkInput, weights: Mapping[str, Any]) -> Any:
    """Shaped like `inputs.possible`. Fitting calls this too, on batches of torch tensors."""
    x = _first_layer(inputs.x, weights)[..., None, :, :] @ weights["roles"]
    y = _first_layer(inputs.y, weights)[..., None, :, :] @ weights["roles"][_ROLES_OF_Y]
    second_layer = x[..., None, :] + y[..., None, :, :] + inputs.pairs @ weights["pair"]
    return (second_layer + weights["pair_bias"]).clip(min=0) @ weights["out"]


def _first_layer(features: Any, weights: Mapping[str, Any]) -> Any:
    standardised = (features - weights["mean"]) / weights["spread"]
    limited = standardised.clip(-_MAX_DEVIATIONS, _MAX_DEVIATIONS)
    return (limited @ weights["axis"] + weights["axis_bias"]).clip(min=0)
