"""What the network is corrected by: the labels, the masks and the teacher."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from edge_el_tools.data.masks import BITS, DAMAGE, UNSURE
from edge_el_tools.training.mapping import Mapped, MappingNetwork
from edge_el_tools.training.pictures import resized_mask
from edge_el_tools.training.recipe import TrainingRecipe
from edge_el_tools.training.sample import Sample

_FOCAL_ALPHA, _FOCAL_GAMMA = 0.25, 2.0
_PIXEL_WEIGHT, _DICE_WEIGHT, _PLACE_WEIGHT, _TEACHER_WEIGHT = 12.0, 1.8, 2.0, 1.5
_MARKED_WEIGHT = 2.0  # defect pixels are rare
# For each kind, in the order of BITS. The Dice loss has no slope on a kind that is never found,
# so the faint and the small ones also pay for each pixel that they miss.
_KIND_WEIGHTS = (2.0, 1.0, 0.9, 0.8, 0.6, 0.5)
_MISS_WEIGHTS = (0.005, 0.0, 0.04, 0.0, 0.03, 0.06)
_DICE_SMOOTHING = 30  # pixels


def cell_loss(
    logits: Tensor, targets: Tensor, recipe: TrainingRecipe, defective_share: float
) -> Tensor:
    """Cross-entropy on the soft labels, or the focal loss (Lin et al. 2017) on hard ones.

    `logits` and `targets` are (cells,); a target is the probability of a defect.
    """
    defective = targets >= 0.5
    if recipe.loss == "focal":
        losses = functional.binary_cross_entropy_with_logits(
            logits, defective.float(), reduction="none"
        )
        alpha = torch.where(defective, _FOCAL_ALPHA, 1 - _FOCAL_ALPHA)
        losses = alpha * (1 - torch.exp(-losses)) ** _FOCAL_GAMMA * losses
    else:
        losses = functional.binary_cross_entropy_with_logits(logits, targets, reduction="none")
    if recipe.class_weights:
        losses = losses / (2 * torch.where(defective, defective_share, 1 - defective_share))
    return losses.mean()


def mapping_losses(
    network: MappingNetwork, mapped: Mapped, samples: Sequence[Sample]
) -> dict[str, Tensor]:
    """`mapped` is what `unpacking.for_each_cell` returns."""

    def tensor(values: Any) -> Tensor:
        return torch.from_numpy(np.stack(values)).to(mapped.maps.device)

    maps = mapped.maps
    masks = tensor([resized_mask(sample.mask, list(maps.shape[2:])) for sample in samples])[:, None]
    trust = tensor([np.array(sample.trust, np.float32) for sample in samples])[:, :, None, None]
    losses = {
        "maps": _map_loss(maps, masks, trust),
        "places": _place_loss(mapped.places, masks, trust[:, :1]),
    }
    taught: dict[int, NDArray[Any]] = {
        index: sample.descriptions
        for index, sample in enumerate(samples)
        if sample.descriptions is not None
    }
    if taught:
        wanted = tensor(list(taught.values())).permute(0, 3, 1, 2)
        imitated = network.imitate(mapped.features[list(taught)])
        known = wanted.any(dim=1)
        unlike = 1 - functional.cosine_similarity(imitated, wanted)
        losses["teacher"] = _TEACHER_WEIGHT * (unlike * known).sum() / known.sum().clamp(min=1)
    return losses


def _map_loss(logits: Tensor, masks: Tensor, trust: Tensor) -> Tensor:
    """Cross-entropy, plus a Dice loss (Milletari et al. 2016) over the batch for each kind.

    `logits` is (cells, kinds, height, width), `masks` (cells, 1, height, width) with a bit for each
    kind, and `trust` (cells, kinds, 1, 1) weighs the unmarked pixels.
    """
    bits = masks.new_tensor(list(BITS.values()))[:, None, None]
    targets = (masks & bits).bool().float()
    unmarked = trust * (masks & UNSURE == 0)
    weights = torch.maximum(targets, unmarked)
    entropies = functional.binary_cross_entropy_with_logits(logits, targets, reduction="none")
    entropy = (entropies * torch.maximum(_MARKED_WEIGHT * targets, unmarked)).mean()
    found, over = logits.sigmoid() * weights, (0, 2, 3)
    overlap = 2 * (found * targets).sum(over) + _DICE_SMOOTHING
    dice = 1 - overlap / (found.sum(over) + targets.sum(over) + _DICE_SMOOTHING)
    shares = dice.new_tensor(_KIND_WEIGHTS)
    missed = (entropies * targets).sum(over) / (targets.sum(over) + _DICE_SMOOTHING)
    return (
        _PIXEL_WEIGHT * entropy
        + _DICE_WEIGHT * (dice * shares).sum() / shares.sum()
        + (missed * missed.new_tensor(_MISS_WEIGHTS)).sum()
    )


def _place_loss(places: Tensor, masks: Tensor, trust: Tensor) -> Tensor:
    """Ties the score to where the damage is. Places that it only touches count for nothing."""
    size = places.shape[2], places.shape[3]
    damaged = functional.adaptive_avg_pool2d((masks & DAMAGE).bool().float(), size)
    targets = (damaged > 0.06).float()
    marked = functional.adaptive_avg_pool2d((masks & (DAMAGE | UNSURE)).bool().float(), size)
    weights = torch.maximum(targets, trust * (marked == 0))
    return _PLACE_WEIGHT * functional.binary_cross_entropy_with_logits(places, targets, weights)
