"""Drawing grain, blemishes and faults into a sample, and keeping its mask and label true."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

import cv2
import numpy as np

from edge_el_tools.data.masks import BITS, DAMAGE, UNSURE, inside
from edge_el_tools.simulation.blemishes import any_blemish, any_grain
from edge_el_tools.simulation.camera import Camera
from edge_el_tools.simulation.cells import CellDesign
from edge_el_tools.simulation.faults import draw_fault
from edge_el_tools.simulation.redrawing import bare_wafer, grain_contrast
from edge_el_tools.simulation.surface import Surface, where_lit
from edge_el_tools.simulation.textures import Image, Random
from edge_el_tools.simulation.transplants import Damage, transplanted
from edge_el_tools.simulation.wafers import wafer_light
from edge_el_tools.training.pictures import Picture
from edge_el_tools.training.sample import Sample

# Of the damage that is drawn.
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
# Of the cells: each gets these lesser faults by itself.
_COSMETIC_SHARES = {
    "broken_fingers": 0.22,
    "spots": 0.22,
    "poor_printing": 0.12,
    "shunt": 0.06,
    "scuff": 0.03,
}
_GRAIN_THAT_HIDES_DOTS, _PIXELS_THAT_HIDE_DOTS = 0.09, 80
_MOST_WAFERS = 200
_NARROWEST_WAFER = 100  # pixels; a shingle would have to be mirrored many times to fill a cell
_LEFTOVER_LINE = 0.12  # by which the medians of rows, or of columns, may differ
_GRAINY = 0.05  # the contrast from which a wafer counts as multicrystalline


def wafers_of(pictures: Iterable[Picture]) -> list[Image]:
    """The grain of sound multicrystalline cells, to be drawn into other designs."""
    sound = (one for one in pictures if one.probability == 0 and one.mask is None)
    cells = (inside(one.pixels, np.rint(one.box).astype(int).tolist()) for one in sound)
    wide = (cell for cell in cells if min(cell.shape) >= _NARROWEST_WAFER)
    wafers = (bare_wafer(cell.astype(np.float32)) for cell in wide)
    return list(islice(filter(_is_pure_grain, wafers), _MOST_WAFERS))


def _is_pure_grain(wafer: Image) -> bool:
    """What is left of a busbar or a gap would be drawn in aslant, as a crack that is harmless."""
    lines = (np.median(wafer, axis=axis) for axis in (0, 1))
    return grain_contrast(wafer) > _GRAINY and all(np.ptp(one) < _LEFTOVER_LINE for one in lines)


def with_grain(design: CellDesign, wafers: Sequence[Image], rng: Random) -> Image:
    shape = design.pattern.shape
    light = design.pattern * wafer_light(shape, False, rng)
    return np.asarray(light * any_grain(shape, wafers, rng))


def with_a_blemish(sample: Sample, busbars: Image, rng: Random) -> Sample:
    grainy = grain_contrast(sample.pixels) > _GRAINY
    shade, doubt = any_blemish(sample.pixels.shape, busbars, grainy, rng)
    probability = max(sample.probability, doubt)
    return replace(sample, pixels=sample.pixels * shade, probability=probability, descriptions=None)


def cosmetic_faults(readiness: float, rng: Random) -> list[str]:
    """`readiness` scales how often each is chosen."""
    return [kind for kind, share in _COSMETIC_SHARES.items() if rng.random() < readiness * share]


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
