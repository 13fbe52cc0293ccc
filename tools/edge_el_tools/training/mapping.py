"""An EfficientNet with a light decoder: one pass gives the score and the maps of the defects."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, cast

import torch
from torch import Tensor, nn

from edge_el.inference.decision import STRONGEST_PLACES
from edge_el.kinds import MAP_KINDS
from edge_el_tools.training.networks import ARCHITECTURES, CellNetwork, EfficientNet
from edge_el_tools.training.recipe import TrainingRecipe
from edge_el_tools.training.teacher import DESCRIPTION_WIDTH

_TAPPED_STAGES = (1, 2, 4, 6)  # the last at strides 4, 8, 16 and 32
_FEATURE_WIDTH, _MAP_WIDTH = 160, 32
_RARE = -4.0  # the logit that every pixel and place starts at
_FIRST_GATE = "blocks.0.0.se.conv_reduce.weight"


class Mapped(NamedTuple):
    places: Tensor  # (N, 1, size / 16, size / 16): the logit that each place fails the cell
    features: Tensor  # (N, 160, size / 16, size / 16)
    maps: Tensor  # (N, 4 * kinds, size / 4, size / 4): logits; four channels are 2x2 pixels


def _layer(inputs: int, outputs: int, kernel: int = 1, active: bool = False) -> nn.Sequential:
    conv = nn.Conv2d(inputs, outputs, kernel, padding=kernel // 2, bias=False)
    return nn.Sequential(conv, nn.BatchNorm2d(outputs), *[nn.ReLU()] * active)


def _added(coarse: Tensor, fine: Tensor) -> Tensor:
    return nn.functional.interpolate(coarse, [int(side) for side in fine.shape[2:]]) + fine


class MappingNetwork(nn.Module):
    def __init__(self, encoder: EfficientNet) -> None:
        super().__init__()
        del encoder.conv_head, encoder.bn2, encoder.defect  # the decoder takes their place
        self.encoder = encoder
        at_4, at_8, at_16, at_32 = (encoder.stage_widths[stage] for stage in _TAPPED_STAGES)
        self.from_32, self.from_16 = _layer(at_32, _FEATURE_WIDTH), _layer(at_16, _FEATURE_WIDTH)
        self.mix = nn.Sequential(
            _layer(_FEATURE_WIDTH, _FEATURE_WIDTH, active=True),
            _layer(_FEATURE_WIDTH, _FEATURE_WIDTH, active=True),
        )
        self.dropout = nn.Dropout2d(0.1)
        self.places = nn.Conv2d(_FEATURE_WIDTH, 1, 1)
        self.imitate = nn.Conv2d(_FEATURE_WIDTH, DESCRIPTION_WIDTH, 1)  # in training only
        self.narrow = _layer(_FEATURE_WIDTH, _MAP_WIDTH)
        self.from_8, self.from_4 = _layer(at_8, _MAP_WIDTH), _layer(at_4, _MAP_WIDTH)
        self.smooth_8 = _layer(_MAP_WIDTH, _MAP_WIDTH, 3, active=True)
        self.smooth_4 = _layer(_MAP_WIDTH, _MAP_WIDTH, 3, active=True)
        self.maps = nn.Conv2d(_MAP_WIDTH, 4 * len(MAP_KINDS), 1)
        for head in (self.places, self.maps):
            nn.init.constant_(cast(Tensor, head.bias), _RARE)

    def early_layers(self) -> list[nn.Module]:
        return self.encoder.early_layers()

    def forward(self, cells: Tensor) -> Mapped:
        stages = self.encoder.stage_outputs(cells)
        at_4, at_8, at_16, at_32 = (stages[stage] for stage in _TAPPED_STAGES)
        features = self.mix(_added(self.from_32(at_32), self.from_16(at_16)))
        x = self.smooth_8(_added(self.narrow(features), self.from_8(at_8)))
        x = self.smooth_4(_added(x, self.from_4(at_4)))
        return Mapped(self.places(self.dropout(features)), features, self.maps(x))


Network = CellNetwork | MappingNetwork


def pooled_logits(places: Tensor) -> Tensor:
    """From the strongest places: in a mean, a short crack would drown."""
    return torch.topk(places.flatten(1), STRONGEST_PLACES).values.mean(dim=1)


def new_network(recipe: TrainingRecipe, weights: Mapping[str, Tensor]) -> Network:
    """With early layers like those of the `weights` that it is about to be given."""
    make = ARCHITECTURES[recipe.architecture]
    if not recipe.has_decoder:
        return make()
    gated = any(name.endswith(_FIRST_GATE) for name in weights)
    return MappingNetwork(cast(EfficientNet, make(lite_front=not gated)))
