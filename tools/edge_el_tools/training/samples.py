"""What the network is shown: real and simulated cells, with drawn faults, through any camera."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el_tools.data.masks import DAMAGE, probability_from
from edge_el_tools.simulation.blemishes import any_grain
from edge_el_tools.simulation.camera import Camera, any_camera
from edge_el_tools.simulation.cells import cell_design, harmless_marks
from edge_el_tools.simulation.redrawing import find_busbars, with_other_busbars
from edge_el_tools.simulation.textures import Image, Random, between
from edge_el_tools.simulation.transplants import Damage
from edge_el_tools.training.cropping import cropped, halved, jittered, warped
from edge_el_tools.training.drawing import (
    FAULT_SHARES,
    cosmetic_faults,
    wafers_of,
    with_a_blemish,
    with_faults,
    with_grain,
)
from edge_el_tools.training.pictures import Picture
from edge_el_tools.training.recipe import TrainingRecipe
from edge_el_tools.training.sample import DRAWN, MASKED, UNKNOWN, Sample

SIMULATED_SHARE = 0.24
_DAMAGED_WEIGHT = 3  # how much more often a picture with damage in its mask is shown
_FAULTS_IN_SIMULATED = 0.52
_TRANSPLANTED_SHARE = 0.25  # of the faults, where there is real damage to take
_TONED_SHARE, _GRAINED_SHARE, _BLEMISHED_SHARE = 0.55, 0.3, 0.3
# Powers that turn a consumer camera's picture into linear light, and back.
_REAL_TONES, _SIMULATED_TONES = (0.65, 2.5), (0.4, 1.3)
# How readily blemishes are added. A label without a mask may well count them as defects.
_BLEMISHES: dict[tuple[float, ...], float] = {DRAWN: 1, MASKED: 0.5}
_SMALL_DAMAGE_PIXELS, _HAIRLINE_CONTRAST = 250, 0.16


class Samples:
    def __init__(
        self,
        sets: Sequence[Sequence[Picture]],
        descriptions: Sequence[NDArray[Any]] | None = None,
        places: int = 14,
        drawn_faults: float = TrainingRecipe.drawn_faults,
    ) -> None:
        """Each set is shown equally often. `descriptions` are the teacher's, in the same order."""
        self._pictures = [picture for pictures in sets for picture in pictures]
        self._descriptions, self._places = descriptions, places
        self._drawn_faults = drawn_faults
        self._damages = [one.damage for one in self._pictures if one.damage]
        self._wafers = wafers_of(self._pictures)
        weights = [_weights(pictures) for pictures in sets]
        self._chances = np.concatenate([one / one.sum() / len(sets) for one in weights])

    def draw(self, rng: Random) -> Sample:
        camera = any_camera(rng)
        if rng.random() < SIMULATED_SHARE:
            sample, busbars = _simulated(self._wafers, rng)
            fault_chance, tones = _FAULTS_IN_SIMULATED, _SIMULATED_TONES
        else:
            sample, busbars = self._real(int(rng.choice(len(self._chances), p=self._chances)), rng)
            fault_chance = self._drawn_faults if sample.trust != UNKNOWN else 0
            tones = _REAL_TONES
            hairline = 0 < np.count_nonzero(sample.mask & DAMAGE) < _SMALL_DAMAGE_PIXELS
            if hairline and camera.faintest > _HAIRLINE_CONTRAST:  # it would teach guessing
                camera = Camera()
        if rng.random() < _TONED_SHARE:  # before the faults, whose depth must suit the result
            sample = replace(sample, pixels=cv2.pow(sample.pixels.clip(0), between(rng, *tones)))
        readiness = _BLEMISHES.get(sample.trust, 0)
        if rng.random() < readiness * _BLEMISHED_SHARE and not (sample.mask & DAMAGE).any():
            sample = with_a_blemish(sample, busbars, rng)
        kinds: list[str | Damage] = [*cosmetic_faults(readiness, rng)]
        if sample.probability < 0.5 and rng.random() < fault_chance:
            kinds += [self._any_fault(rng) for _ in range(rng.choice([1, 1, 1, 1, 2]))]
        sample = with_faults(sample, busbars, kinds, camera, rng)
        step, quarters = rng.choice([1, -1]), int(rng.integers(4))
        sample = sample.turned(lambda array: np.rot90(array[::step], quarters))
        return replace(sample, pixels=camera.picture(sample.pixels, rng))

    def _any_fault(self, rng: Random) -> str | Damage:
        if self._damages and rng.random() < _TRANSPLANTED_SHARE:
            return self._damages[int(rng.integers(len(self._damages)))]
        return str(rng.choice(list(FAULT_SHARES), p=list(FAULT_SHARES.values())))

    def _real(self, index: int, rng: Random) -> tuple[Sample, Image]:
        """With its busbars turned upright, and their places."""
        described = self._descriptions[index] if self._descriptions else None
        sample = cropped(self._pictures[index], described, self._places, rng)
        upright, busbars = find_busbars(sample.pixels)
        if not upright:
            sample = sample.turned(lambda array: array.swapaxes(0, 1))
        if not sample.mask.any() and rng.random() < 0.2:
            pixels, busbars = with_other_busbars(sample.pixels, rng)
            pixels = pixels * harmless_marks(pixels.shape, rng)
            sample = replace(sample, pixels=pixels, descriptions=None)
        if sample.probability < 0.5 and not sample.mask.any() and rng.random() < _GRAINED_SHARE:
            pixels = sample.pixels * any_grain(sample.pixels.shape, self._wafers, rng)
            sample = replace(sample, pixels=pixels, descriptions=None)
        height, width = sample.pixels.shape
        # Only where it is known in which half the defect lies.
        if sample.trust != UNKNOWN and height > 0.8 * width and rng.random() < 0.15:
            sample = halved(sample, rng)
        return sample, busbars


def _weights(pictures: Sequence[Picture]) -> NDArray[Any]:
    """Damage with a mask is shown more, but not so much that a set's look gives the answer."""
    damaged = [one.mask is not None and probability_from(one.mask) == 1 for one in pictures]
    others_to_each = (len(damaged) - sum(damaged)) / max(sum(damaged), 1)
    return np.where(damaged, np.clip(others_to_each, 1, _DAMAGED_WEIGHT), 1)


def _simulated(wafers: Sequence[Image], rng: Random) -> tuple[Sample, Image]:
    design = cell_design(rng)
    pixels = with_grain(design, wafers, rng) if rng.random() < _GRAINED_SHARE else design.cell(rng)
    height, width = pixels.shape
    to_picture = jittered((0, 0, width, height), (width, height), rng.uniform(0.97, 1.04), rng)
    pixels = warped(pixels, to_picture, (width, height), cv2.INTER_LINEAR)
    busbars = (design.busbars - to_picture[0, 2] - to_picture[0, 1] * height / 2) / to_picture[0, 0]
    return Sample(pixels, np.zeros(pixels.shape, np.uint8), DRAWN, 0.0), busbars
