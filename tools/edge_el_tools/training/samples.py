"""What the network is shown: real and simulated cells, with drawn faults, through any camera."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el_tools.data.masks import BITS, DAMAGE, UNSURE, inside, pixels_of, probability_from
from edge_el_tools.simulation.blemishes import any_blemish, any_grain
from edge_el_tools.simulation.camera import Camera, any_camera
from edge_el_tools.simulation.cells import CellDesign, cell_design, harmless_marks
from edge_el_tools.simulation.faults import draw_fault
from edge_el_tools.simulation.redrawing import (
    bare_wafer,
    find_busbars,
    grain_contrast,
    with_other_busbars,
)
from edge_el_tools.simulation.surface import Surface, where_lit
from edge_el_tools.simulation.textures import Image, Random, between
from edge_el_tools.simulation.transplants import Damage, transplanted
from edge_el_tools.simulation.wafers import wafer_light
from edge_el_tools.training.pictures import Picture
from edge_el_tools.training.recipe import TrainingRecipe

SIMULATED_SHARE = 0.24
_DAMAGED_WEIGHT = 3  # how much more often a picture with damage in its mask is shown
_FAULTS_IN_SIMULATED = 0.52
FAULT_SHARES = {
    "crack": 0.18,
    "stepped_crack": 0.09,
    "straight_crack": 0.11,
    "star_crack": 0.05,
    "ribbon_crack": 0.07,
    "impact": 0.08,
    "severed_fingers": 0.05,
    "broken_piece": 0.05,
    "black_area": 0.03,
    "chip": 0.08,
    "cold_solder": 0.08,
    "loose_outer_ribbon": 0.03,
    "dim_block": 0.03,
    "scratch": 0.03,
    "object": 0.04,
}
COSMETIC_SHARES = {
    "broken_fingers": 0.22,
    "spots": 0.22,
    "poor_printing": 0.12,
    "shunt": 0.06,
    "scuff": 0.03,
}
_TRANSPLANTED_SHARE = 0.25  # of the faults, where there is real damage to take
_TONED_SHARE, _GRAINED_SHARE, _BLEMISHED_SHARE = 0.55, 0.3, 0.3
_MOST_WAFERS, _LEFTOVER_LINE = 200, 0.12
_GRAINY = 0.05  # the contrast from which a wafer counts as multicrystalline
# Powers that turn a consumer camera's picture into linear light, and back.
_REAL_TONES, _SIMULATED_TONES = (0.65, 2.5), (0.4, 1.3)
_GRAIN_THAT_HIDES_DOTS, _PIXELS_THAT_HIDE_DOTS = 0.09, 80
# How surely an unmarked pixel is free of each kind, in the order of BITS.
DRAWN = (1.0, 1.0, 1.0, 1.0, 1.0, 1.0)
_MASKED = (1.0, 1.0, 1.0, 0.5, 0.5, 0.6)
_SOUND = (1.0, 1.0, 0.03, 0.5, 0.3, 0.5)
_UNKNOWN = (0.0,) * 6
# How readily blemishes are added. A label without a mask may well count them as defects.
_BLEMISHES: dict[tuple[float, ...], float] = {DRAWN: 1, _MASKED: 0.5}
_SCRATCHED = 0.4  # the target of a cell with a scratch and nothing worse
_SCRATCH_PIXELS = 100
_GAP_REACH = 8  # pixels
_SMALL_DAMAGE_PIXELS, _HAIRLINE_CONTRAST = 250, 0.16


@dataclass(frozen=True, eq=False)
class Sample:
    pixels: Image
    mask: NDArray[np.uint8]  # with the shape that the pixels had before the camera
    trust: tuple[float, ...]  # in the mask's empty pixels, for each kind
    probability: float
    descriptions: NDArray[Any] | None = None  # the teacher's; zeros where a fault was drawn
    whole_cell: bool = True  # not a crop across several

    def turned(self, turn: Any) -> Sample:
        pixels, mask = (np.ascontiguousarray(turn(one)) for one in (self.pixels, self.mask))
        described = None if self.descriptions is None else turn(self.descriptions)
        return replace(self, pixels=pixels, mask=mask, descriptions=described)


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
        self._wafers = wafers_of(one for pictures in sets for one in pictures)
        weights = [_weights(pictures) for pictures in sets]
        self._chances = np.concatenate([one / one.sum() / len(sets) for one in weights])

    def draw(self, rng: Random) -> Sample:
        camera = any_camera(rng)
        if rng.random() < SIMULATED_SHARE:
            sample, busbars = _simulated(self._wafers, rng)
            fault_chance, tones = _FAULTS_IN_SIMULATED, _SIMULATED_TONES
        else:
            sample, busbars = self._real(int(rng.choice(len(self._chances), p=self._chances)), rng)
            fault_chance = self._drawn_faults if sample.trust != _UNKNOWN else 0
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
        sample = _cropped(self._pictures[index], described, self._places, rng)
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
        if sample.trust != _UNKNOWN and height > 0.8 * width and rng.random() < 0.15:
            sample = _halved(sample, rng)
        return sample, busbars


def _weights(pictures: Sequence[Picture]) -> NDArray[Any]:
    """Damage with a mask is shown more, but not so much that a set's look gives the answer."""
    damaged = [one.mask is not None and probability_from(one.mask) == 1 for one in pictures]
    others_to_each = (len(damaged) - sum(damaged)) / max(sum(damaged), 1)
    return np.where(damaged, np.clip(others_to_each, 1, _DAMAGED_WEIGHT), 1)


def wafers_of(pictures: Iterable[Picture]) -> list[Image]:
    """The grain of sound multicrystalline cells, to be drawn into other designs."""
    sound = (one for one in pictures if one.probability == 0 and one.mask is None)
    cells = (inside(one.pixels, np.rint(one.box).astype(int).tolist()) for one in sound)
    wafers = (bare_wafer(cell.astype(np.float32)) for cell in cells)
    return list(islice(filter(_is_pure_grain, wafers), _MOST_WAFERS))


def _is_pure_grain(wafer: Image) -> bool:
    """What is left of a busbar or a gap would be drawn in aslant, as a crack that is harmless."""
    lines = (np.median(wafer, axis=axis) for axis in (0, 1))
    return grain_contrast(wafer) > _GRAINY and all(np.ptp(one) < _LEFTOVER_LINE for one in lines)


def with_grain(design: CellDesign, wafers: Sequence[Image], rng: Random) -> Image:
    shape = design.pattern.shape
    return design.pattern * wafer_light(shape, False, rng) * any_grain(shape, wafers, rng)


def with_a_blemish(sample: Sample, busbars: Image, rng: Random) -> Sample:
    grainy = grain_contrast(sample.pixels) > _GRAINY
    shade, doubt = any_blemish(sample.pixels.shape, busbars, grainy, rng)
    probability = max(sample.probability, doubt)
    return replace(sample, pixels=sample.pixels * shade, probability=probability, descriptions=None)


def cosmetic_faults(readiness: float, rng: Random) -> list[str]:
    return [kind for kind, share in COSMETIC_SHARES.items() if rng.random() < readiness * share]


def _simulated(wafers: Sequence[Image], rng: Random) -> tuple[Sample, Image]:
    design = cell_design(rng)
    pixels = with_grain(design, wafers, rng) if rng.random() < _GRAINED_SHARE else design.cell(rng)
    height, width = pixels.shape
    to_picture = _jittered((0, 0, width, height), (width, height), rng.uniform(0.97, 1.04), rng)
    pixels = _warped(pixels, to_picture, (width, height), cv2.INTER_LINEAR)
    busbars = (design.busbars - to_picture[0, 2] - to_picture[0, 1] * height / 2) / to_picture[0, 0]
    return Sample(pixels, np.zeros(pixels.shape, np.uint8), DRAWN, 0.0), busbars


def _cropped(picture: Picture, described: NDArray[Any] | None, places: int, rng: Random) -> Sample:
    """As the layout stage might cut it, or moved onto its neighbours where the mask covers them."""
    size = round(picture.cell_size[0]), round(picture.cell_size[1])
    box = np.array(picture.box, float)
    room = np.maximum(np.subtract(picture.pixels.shape[::-1], size), 0)
    shifted = picture.mask is not None and bool(room.any()) and rng.random() < 0.3
    if shifted:
        box += np.tile(rng.random(2) * room - box[:2], 2)
    in_wide_gaps = rng.random() < 0.12
    zoom = rng.uniform(1.02, 1.18) if in_wide_gaps else rng.uniform(0.96, 1.05)
    to_picture = _jittered(box, size, zoom, rng)
    # A mirrored border stands in for the neighbouring cells.
    gap = float(picture.pixels.mean()) * rng.uniform(0, 0.4) if in_wide_gaps else None
    pixels = _warped(picture.pixels, to_picture, size, cv2.INTER_LINEAR, gap) / np.float32(255)
    if described is not None:
        described = _sampled(described, to_picture, size, picture.pixels.shape, places)
    if picture.mask is None:
        trust = _SOUND if picture.probability == 0 else _UNKNOWN
        return Sample(
            pixels, np.zeros(pixels.shape, np.uint8), trust, picture.probability, described
        )
    mask = _with_unsure_gaps(picture.mask, picture.box) if shifted else picture.mask
    mask = _warped(mask, to_picture, size, cv2.INTER_NEAREST, None if gap is None else 0)
    # A label may know of more than the mask shows.
    unexplained = 0 if (picture.mask & DAMAGE).any() else picture.probability
    probability = max(_target(mask), unexplained)
    return Sample(pixels, mask, _MASKED, probability, described, whole_cell=not shifted)


def _with_unsure_gaps(mask: NDArray[np.uint8], box: Sequence[float]) -> NDArray[np.uint8]:
    """Inside a crop, a gap looks like a straight crack, which must not be learnt as harmless."""
    gaps = np.zeros_like(mask)
    for view, edges in ((gaps.T, box[0::2]), (gaps, box[1::2])):
        for edge in map(round, edges):
            view[max(edge - _GAP_REACH, 0) : edge + _GAP_REACH] = UNSURE
    return mask | gaps


def _target(mask: NDArray[Any]) -> float:
    return max(probability_from(mask), _SCRATCHED * (pixels_of(mask, "scratch") >= _SCRATCH_PIXELS))


def _jittered(box: Any, size: tuple[int, int], zoom: float, rng: Random) -> NDArray[Any]:
    """The 2x3 matrix from a sample's pixels to the picture's."""
    matrix = cv2.getRotationMatrix2D((size[0] / 2, size[1] / 2), rng.normal(0, 0.6), zoom)
    matrix[:, 2] += np.add(box[:2], rng.normal(0, 0.01, 2) * size)
    return np.asarray(matrix)


def _warped(
    array: NDArray[Any], matrix: Any, size: tuple[int, int], method: int, fill: float | None = None
) -> NDArray[Any]:
    border = cv2.BORDER_REFLECT if fill is None else cv2.BORDER_CONSTANT
    flags = method | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(array, matrix, size, None, flags, border, (fill or 0,))


def _sampled(
    described: NDArray[Any], matrix: Any, size: tuple[int, int], shape: tuple[int, ...], places: int
) -> NDArray[Any]:
    """The teacher's description at the middle of each of the sample's places."""
    middles = (np.arange(places) + 0.5) / places
    x, y = np.meshgrid(middles * size[0], middles * size[1])
    columns, rows = np.tensordot(matrix, [x, y, np.ones_like(x)], 1)
    sampled = np.zeros((places, places, described.shape[2]), np.float32)
    at = [
        np.clip(along / pixels * patches - 0.5, 0, patches - 1)
        for along, pixels, patches in zip((rows, columns), shape, described.shape, strict=False)
    ]
    for step in np.ndindex(2, 2):  # bilinear
        near = [np.floor(one).astype(int) + more for one, more in zip(at, step, strict=True)]
        weight = (1 - np.abs(at[0] - near[0])) * (1 - np.abs(at[1] - near[1]))
        last = np.array(described.shape[:2]) - 1
        sampled += weight[..., None] * described[near[0].clip(0, last[0]), near[1].clip(0, last[1])]
    return sampled


def _halved(sample: Sample, rng: Random) -> Sample:
    step, middle = rng.choice([1, -1]), len(sample.pixels) // 2
    pixels, mask = sample.pixels[::step][:middle].copy(), sample.mask[::step][:middle]
    gap = int(rng.integers(1, 6))
    pixels[-gap:] *= np.linspace(0.8, rng.uniform(0.2, 0.6), gap, dtype=np.float32)[:, None]
    probability = _target(mask) if (sample.mask & DAMAGE).any() else sample.probability
    return replace(sample, pixels=pixels, mask=mask, probability=probability, descriptions=None)


def with_faults(
    sample: Sample, busbars: Image, kinds: Sequence[str | Damage], camera: Camera, rng: Random
) -> Sample:
    if not kinds:
        return sample
    pixels, mask, probability = sample.pixels, sample.mask.copy(), sample.probability
    grain = grain_contrast(pixels)
    coarse = (camera.cell_pixels or np.inf) < _PIXELS_THAT_HIDE_DOTS
    hiding = max(camera.faintest, grain), coarse or grain > _GRAIN_THAT_HIDES_DOTS
    changed = np.zeros(pixels.shape, np.float32)
    for kind in kinds:
        surface = Surface(pixels, busbars, *hiding)
        if isinstance(kind, Damage):
            fault = where_lit(transplanted(kind, surface, rng), surface)
        else:
            fault = draw_fault(kind, surface, rng)
        if fault:
            if fault.unsure is not None:
                mask[fault.unsure & (mask == 0)] = UNSURE
            pixels = (pixels * (1 - fault.loss)).astype(np.float32)
            probability, changed = max(probability, fault.severity), changed + np.abs(fault.loss)
            if "inactive" in fault.regions:  # it hides what was there
                mask[fault.regions["inactive"]] = 0
            for name, region in fault.regions.items():
                mask[region] &= 255 - UNSURE
                mask[region] |= BITS[name] | (DAMAGE if fault.severity >= 0.5 else 0)
    described = sample.descriptions
    if described is not None:
        loss = cv2.resize(changed, described.shape[:2], interpolation=cv2.INTER_AREA)
        described = described * (cv2.dilate(loss, np.ones((3, 3))) < 0.004)[..., None]
    return replace(
        sample, pixels=pixels, mask=mask, probability=probability, descriptions=described
    )
