"""Fit the network with which the grid finder scores its candidates, on simulated frames.

`python -m edge_el_tools.training.layout.fitting` rewrites `edge_el/layout/count/weights.npz`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm, trange

from edge_el.layout.count.network import WEIGHTS_FILE, NetworkInput, log_odds
from edge_el_tools.data.licences import SIMULATOR
from edge_el_tools.simulation.textures import Image
from edge_el_tools.training.layout.examples import Example, examples_of

INPUTS = (SIMULATOR,)  # all that goes into the weights; a factory must be free to use each
SEEDS = range(1000, 7200)
_AXIS_UNITS, _PAIR_UNITS = 64, 32
_BATCH = 32
# Networks that do equally well on simulated frames differ on real ones, so two are averaged.
_NETWORKS = ((18, 0.84), (22, 1.0))  # the epochs of each, and its share of the examples
_NOISE = 0.3  # of each feature's spread, so that no quirk of the simulation is relied on
_WRONG_PAIR_WEIGHT = 0.05  # of the loss that holds wrong pairs below "no grid at all"


def fit(cases: Sequence[Example], epochs: int | None = None) -> dict[str, Image]:
    """The weights of `log_odds`. `epochs` replaces each network's own number."""
    torch.manual_seed(0)
    return _averaged(
        [
            _fit_one(cases[: round(share * len(cases))], epochs or usual_epochs)
            for usual_epochs, share in _NETWORKS
        ]
    )


def _averaged(networks: Sequence[dict[str, Image]]) -> dict[str, Image]:
    """One wide network, with their units side by side, whose score is the mean of theirs.

    All take the first one's `mean` and `spread`, and their first layers make up the difference.
    """
    first = networks[0]
    networks = [
        one
        | {
            "axis": one["axis"] * (first["spread"] / one["spread"])[:, None],
            "axis_bias": one["axis_bias"]
            + ((first["mean"] - one["mean"]) / one["spread"]) @ one["axis"],
        }
        for one in networks
    ]
    joined = {
        name: np.concatenate([one[name] for one in networks], axis=-1)
        for name in ("axis", "axis_bias", "pair", "pair_bias", "out")
    }
    roles = np.block([[one["roles"] * (one is other) for other in networks] for one in networks])
    return first | joined | {"roles": roles, "out": joined["out"] / len(networks)}


def _fit_one(cases: Sequence[Example], epochs: int) -> dict[str, Image]:
    features = torch.from_numpy(np.concatenate([one for case in cases for one in case.inputs[:2]]))
    shapes = {
        "axis": (features.shape[1], _AXIS_UNITS),
        "axis_bias": (_AXIS_UNITS,),
        "roles": (3, _AXIS_UNITS, _PAIR_UNITS),
        "pair": (cases[0].inputs.pairs.shape[-1], _PAIR_UNITS),
        "pair_bias": (_PAIR_UNITS,),
        "out": (_PAIR_UNITS,),
    }
    learnt = {name: (0.1 * torch.randn(shape)).requires_grad_() for name, shape in shapes.items()}
    weights = learnt | {"mean": features.mean(0), "spread": features.std(0) + 0.05}
    by_size = sorted(cases, key=lambda case: (len(case.inputs.x) // 4, len(case.inputs.y)))
    batches = [_padded(by_size[i : i + _BATCH]) for i in range(0, len(cases), _BATCH)]
    optimiser = torch.optim.AdamW(learnt.values(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, epochs * len(batches))
    for _ in trange(epochs, desc="fitting", disable=None):
        for index in torch.randperm(len(batches)).tolist():
            inputs, right = batches[index]
            x, y = (one + _NOISE * weights["spread"] * torch.randn_like(one) for one in inputs[:2])
            scores = log_odds(inputs._replace(x=x, y=y), weights)
            optimiser.zero_grad()
            _loss(
                scores.masked_fill(~inputs.possible, -100).flatten(1), right.flatten(1)
            ).backward()
            optimiser.step()
            schedule.step()
    return {name: value.detach().numpy() for name, value in weights.items()}


def _loss(scores: Tensor, right: Tensor) -> Tensor:
    """Each frame also counts without its right pairs, so that a wrong one loses to none."""
    good = scores.masked_fill(~right, -100).logsumexp(1)
    bad = torch.nn.functional.softplus(scores.masked_fill(right, -100).logsumexp(1))
    with_grid = torch.nn.functional.softplus(bad - good) + _WRONG_PAIR_WEIGHT * bad
    return torch.where(right.any(1), with_grid, bad).mean()


def _padded(cases: Sequence[Example]) -> tuple[NetworkInput, Tensor]:
    def stacked(arrays: Sequence[Image]) -> Tensor:
        shape = np.max([one.shape for one in arrays], axis=0)
        padded = [np.pad(one, [(0, more) for more in shape - one.shape]) for one in arrays]
        return torch.from_numpy(np.stack(padded))

    inputs = NetworkInput(*map(stacked, zip(*(case.inputs for case in cases), strict=True)))
    return inputs, stacked([case.right for case in cases])


def save(weights: dict[str, Image], path: Path = WEIGHTS_FILE) -> None:
    inputs = np.array([astuple(one) for one in INPUTS])
    np.savez_compressed(path, allow_pickle=False, inputs=inputs, **weights)


def main() -> None:
    torch.set_flush_denormal(True)  # the gradients of hopeless pairs are tiny, and slow
    found = [case for seed in tqdm(SEEDS, "frames", disable=None) for case in examples_of(seed)]
    save(fit(found))


if __name__ == "__main__":
    main()
