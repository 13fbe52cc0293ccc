"""Training samples, packed into passes as the board packs its cells."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from edge_el.inference.packing import (
    WHOLE,
    Slots,
    must_be_laid_down,
    packed_input,
    slots_for,
)
from edge_el.inference.preprocess import Plane
from edge_el_tools.simulation.textures import Random
from edge_el_tools.training.sample import Sample
from edge_el_tools.training.samples import Samples

_STRETCHED_SHARE = 0.15  # of the cells that could be packed, as `model.packing` can be turned off


@dataclass(frozen=True, eq=False)
class SamplePack:
    """The cells of one pass."""

    slots: Slots
    samples: Sequence[Sample]

    def input(self, size: int, form: str) -> Plane:
        return packed_input([sample.pixels for sample in self.samples], self.slots, size, form)


def endless_packs(samples: Samples, packing: bool, rng: Random) -> Iterator[SamplePack]:
    """Strangers share a pass, so that the network learns to judge each by itself."""
    waiting: dict[Slots, list[Sample]] = defaultdict(list)
    while True:
        sample = samples.draw(rng)
        packed = packing and rng.random() >= _STRETCHED_SHARE
        slots = slots_for(sample.pixels.shape) if packed else WHOLE
        if must_be_laid_down(sample.pixels.shape, slots):
            sample = sample.turned(lambda array: np.swapaxes(array, 0, 1))
        waiting[slots].append(sample)
        if len(waiting[slots]) == slots.cells:
            yield SamplePack(slots, waiting.pop(slots))
