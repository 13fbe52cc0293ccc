"""Cutting a sample out of a stored picture. Its mask and descriptions move with its pixels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el_tools.data.masks import DAMAGE, UNSURE, pixels_of, probability_from
from edge_el_tools.simulation.textures import Random
from edge_el_tools.training.pictures import Picture
from edge_el_tools.training.sample import MASKED, SOUND, UNKNOWN, Sample

_SCRATCHED = 0.4  # the target of a cell with a scratch and nothing worse
_SCRATCH_PIXELS = 100
_GAP_REACH = 8  # pixels


def cropped(picture: Picture, described: NDArray[Any] | None, places: int, rng: Random) -> Sample:
    """As the layout stage might cut it, or moved onto its neighbours where the mask covers them."""
    size = round(picture.cell_size[0]), round(picture.cell_size[1])
    box = np.array(picture.box, float)
    room = np.maximum(np.subtract(picture.pixels.shape[::-1], size), 0)
    shifted = picture.mask is not None and bool(room.any()) and rng.random() < 0.3
    if shifted:
        box += np.tile(rng.random(2) * room - box[:2], 2)
    in_wide_gaps = rng.random() < 0.12
    zoom = rng.uniform(1.02, 1.18) if in_wide_gaps else rng.uniform(0.96, 1.05)
    to_picture = jittered(box, size, zoom, rng)
    # A mirrored border stands in for the neighbouring cells.
    gap = float(picture.pixels.mean()) * rng.uniform(0, 0.4) if in_wide_gaps else None
    pixels = warped(picture.pixels, to_picture, size, cv2.INTER_LINEAR, gap) / np.float32(255)
    if described is not None:
        described = _sampled(described, to_picture, size, picture.pixels.shape, places)
    if picture.mask is None:
        trust = SOUND if picture.probability == 0 else UNKNOWN
        return Sample(
            pixels, np.zeros(pixels.shape, np.uint8), trust, picture.probability, described
        )
    mask = _with_unsure_gaps(picture.mask, picture.box) if shifted else picture.mask
    mask = warped(mask, to_picture, size, cv2.INTER_NEAREST, None if gap is None else 0)
    # A label may know of more than the mask shows.
    unexplained = 0 if (picture.mask & DAMAGE).any() else picture.probability
    probability = max(_target(mask), unexplained)
    return Sample(pixels, mask, MASKED, probability, described, whole_cell=not shifted)


def _with_unsure_gaps(mask: NDArray[np.uint8], box: Sequence[float]) -> NDArray[np.uint8]:
    """Inside a crop, a gap looks like a straight crack, which must not be learnt as harmless."""
    gaps = np.zeros_like(mask)
    for view, edges in ((gaps.T, box[0::2]), (gaps, box[1::2])):
        for edge in map(round, edges):
            view[max(edge - _GAP_REACH, 0) : edge + _GAP_REACH] = UNSURE
    return mask | gaps


def _target(mask: NDArray[Any]) -> float:
    return max(probability_from(mask), _SCRATCHED * (pixels_of(mask, "scratch") >= _SCRATCH_PIXELS))


def jittered(box: Any, size: tuple[int, int], zoom: float, rng: Random) -> NDArray[Any]:
    """The 2x3 matrix from a sample's pixels to the picture's."""
    matrix = cv2.getRotationMatrix2D((size[0] / 2, size[1] / 2), rng.normal(0, 0.6), zoom)
    matrix[:, 2] += np.add(box[:2], rng.normal(0, 0.01, 2) * size)
    return np.asarray(matrix)


def warped(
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


def halved(sample: Sample, rng: Random) -> Sample:
    step, middle = rng.choice([1, -1]), len(sample.pixels) // 2
    pixels, mask = sample.pixels[::step][:middle].copy(), sample.mask[::step][:middle]
    gap = int(rng.integers(1, 6))
    pixels[-gap:] *= np.linspace(0.8, rng.uniform(0.2, 0.6), gap, dtype=np.float32)[:, None]
    probability = _target(mask) if (sample.mask & DAMAGE).any() else sample.probability
    return replace(sample, pixels=pixels, mask=mask, probability=probability, descriptions=None)
