"""The faintest crack that the model would have found in this frame.

Radiographers lay wires of graded thickness on each film, and the thinnest that shows proves the
picture (ISO 19232-1). Here, cracks of graded contrast are drawn into copies of a few sound cells,
under the frame's own noise and blur, and judged as real ones would be.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from edge_el.checks.base import Module
from edge_el.checks.cells.deviation import views_of
from edge_el.checks.cells.evidence import Evidence, Gatherer
from edge_el.checks.geometry.pictures import Picture
from edge_el.imaging.cells import MAX_CELL_SIDE
from edge_el.inference.decision import logit_of, pooled_logits, probability

_CELLS = 3  # each takes one crack in each quarter, so the test costs three passes
_FAINTEST, _STEP = 0.05, 1.28  # the contrasts run from here to 0.76
# A hairline crack's width, as the sigma of a Gaussian: 1 mm at half depth on a 156 mm cell. No
# camera draws a line finer than its pixels, so a coarse one is asked for that instead.
_WIDTH_IN_CELLS, _WIDTH_IN_PIXELS = 0.0025, 0.7
# Measured on sound, focused validation frames: up to this blur is the cell's own glow.
_SOFT_EDGES_IN_CELLS, _SOFT_EDGES_IN_PIXELS = 0.014, 1.1
# The limit is for the smoothest full cells of the validation frames, at the noise at which
# their real hairline cracks begin to be lost.
_CRITICAL_NOISE = 0.045
_CRITICAL_BLUR = 1.15  # likewise, times the soft edges
# Measured on dimmed validation frames: their noise in grey levels, and how many times that much
# contrast JPEG takes from a real crack when it wipes the noise away.
_NOISE_OF_A_STEP, _WIPED_WITH_THE_NOISE = 0.65, 3
# Stated limits, set by eye so that sound multicrystalline modules and a 640x512 camera pass.
_MOST_FOR_A_GOOD_PICTURE, _POWER_OF_SIZE, _WITHOUT_SIBLINGS = 2.5, 0.7, 2.0
_FOR_GRAIN = (0.016, 0.032, 0.045, 0.08), (1, 2, 2, 6)  # shaded mono cells reach the middle two
_NOISE_AS_GRAIN = 0.3  # noise that JPEG has made blotchy passes for so much grain
_SECOND_DIFFERENCE = np.array([1, -2, 1], np.float32)
_SEED = 19232


class TestCracks(NamedTuple):
    evidence: Evidence
    cells: Sequence[int]  # the module's cells, of which the evidence is of cracked copies
    # How many times the model's limit these cells are allowed, as better light would not help.
    allowance: float
    lost: float  # the contrast that a real crack would have lost in saving, and these have not
    fades_cracks: bool  # the picture is noisier or softer than real hairline cracks can bear

    def faintest(self, cracked: Picture, sound: Picture, score: float) -> float:
        """The contrast, 0 to 1, from which test cracks reach this score. 1 if none does.

        `cracked` and `sound` are the (3, rows, columns) logits of the same cells with and without
        them. Counting the cracks that were missed gives the step at which half are found (Spearman
        and Kärber), so that no single lucky crack decides. A quarter that was suspect already
        counts only by what its crack added.
        """
        with_crack, without = (_by_quarter(places) for places in (cracked, sound))
        margins = np.minimum(with_crack - logit_of(score), with_crack - without - 1)
        found = float(probability(2 * margins).sum())
        contrast = _FAINTEST * _STEP ** (margins.size - found) + self.lost
        return min(contrast, 1) if found > 0.5 else 1.0


def with_test_cracks(gatherer: Gatherer, module: Module, evidence: Evidence) -> TestCracks:
    cells, lit, blur = [cell.as_saved for cell in module.cells], module.lit, module.blur
    ranks = np.argsort(np.where(lit, evidence.network.logits, np.inf), kind="stable")
    soundest = ranks[: max(lit.sum() // 2, 1)]
    # From a dim one to a bright one, since a frame is seldom equally good all over.
    soundest = soundest[np.argsort([cells[index][::8, ::8].mean() for index in soundest])]
    chosen = soundest[np.linspace(len(soundest) - 1, 0, _CELLS).round().astype(int)].tolist()
    losses = _losses(cells[0].shape, round(blur, 3))
    cracked = [_cracked(cells[index], loss) for index, loss in zip(chosen, losses, strict=True)]
    noise = _noise([cells[index] for index in chosen])
    # A sensor's noise is never far below one grey level, unless compression has wiped it away.
    wiped = max(_NOISE_OF_A_STEP * module.grey_step - noise, 0)
    allowance = _allowance([cells[index] for index in chosen], blur, noise + wiped)
    if evidence.usual is None:  # one cell is no choice of sound ones, and has no help from them
        allowance *= _WITHOUT_SIBLINGS
    evidence = gatherer.beside(cracked, evidence.usual)
    fades = noise + wiped > _CRITICAL_NOISE or blur > _soft_edges(max(cells[0].shape))
    return TestCracks(evidence, chosen, allowance, _WIPED_WITH_THE_NOISE * wiped, fades)


def _noise(cells: Sequence[Picture]) -> float:
    """By Immerkær (1996), on every second pixel, since colour sensors smooth it."""
    sparse = np.concatenate([cell[::2, ::2] for cell in cells])
    ripple = cv2.sepFilter2D(sparse, -1, _SECOND_DIFFERENCE, _SECOND_DIFFERENCE)[::3, ::3]
    return 1.4826 / 6 * float(np.median(np.abs(ripple)))


def _allowance(cells: Sequence[Picture], blur: float, noise: float) -> float:
    """The product of three factors, for grain, for few pixels, and for a good picture.

    Grain is the deviation of the light at 4 to 18 % of the cell's side, without the busbars. That
    is too coarse for blur to change it much, and the noise's part is taken off. Where noise and
    blur are low, it is the cells' own wires and texture that hide a crack, and no better picture
    would help.
    """
    inner = views_of(cells).coarse[:, 3:-3, 3:-3]
    inner = inner - inner.mean(axis=1, keepdims=True)
    inner -= inner.mean(axis=2, keepdims=True)
    grain = float(np.median([np.std(one - cv2.blur(one, (5, 5))) for one in inner]))
    sharpness = _CRITICAL_BLUR * _soft_edges(max(cells[0].shape)) / max(blur, 1e-6)
    reserve = min(_CRITICAL_NOISE / max(noise, 1e-6), sharpness**6)  # blur takes it up quickly
    return float(
        np.interp(grain - _NOISE_AS_GRAIN * noise, *_FOR_GRAIN)
        * (MAX_CELL_SIDE / min(*cells[0].shape, MAX_CELL_SIDE)) ** _POWER_OF_SIZE
        * min(max(reserve, 1), _MOST_FOR_A_GOOD_PICTURE)
    )


def _soft_edges(cell_pixels: int) -> float:
    return max(_SOFT_EDGES_IN_CELLS, _SOFT_EDGES_IN_PIXELS / cell_pixels)


def _by_quarter(places: Picture) -> Picture:
    """A model without maps has one place, which then answers for all four."""
    _, rows, columns = places.shape
    ys, xs = ((slice((count + 1) // 2), slice(count // 2, None)) for count in (rows, columns))
    return np.stack([pooled_logits(places[:, y, x]) for y in ys for x in xs])


def _cracked(cell: Picture, loss: Picture) -> Picture:
    """The crack takes its share of the signal, and leaves the noise as it is."""
    return np.asarray(cell - loss * cv2.blur(cell, (5, 5)))


@lru_cache(maxsize=8)
def _losses(shape: tuple[int, ...], blur: float) -> Picture:
    """(3, height, width): the share of the light that each pixel loses, faintest cracks first.

    A line of width w under a blur s keeps w / hypot(w, s) of its depth, as its darkness spreads.
    """
    rng, length = np.random.default_rng(_SEED), max(shape)
    own = max(_WIDTH_IN_CELLS * length, _WIDTH_IN_PIXELS)
    width = math.sqrt(own**2 + max(blur**2 - _soft_edges(length) ** 2, 0) * length**2)
    points = (np.arange(shape[1]) + 1j * np.arange(shape[0])[:, None]).astype(np.complex64)
    losses = np.zeros((_CELLS, *shape), np.float32)
    for step, (cell, row, column) in enumerate(np.ndindex(_CELLS, 2, 2)):
        # Slanted, as cracks run in mono silicon, and a little off its quarter's diagonal.
        ends = 0.07 + np.array([(0, 0), (0.36, 0.36)]) + rng.uniform(0, 0.07, (2, 2)) * [[1], [-1]]
        ends[:, 0] = ends[:: rng.choice([1, -1]), 0].copy()
        start, end = (((ends + np.array([column, row]) / 2) * shape[::-1]) @ (1, 1j)).tolist()
        quarter = tuple(
            slice(half * side // 2, (half + 1) * side // 2)
            for half, side in zip((row, column), shape, strict=True)
        )
        offsets = points[quarter] - start
        along = (offsets * (1 / (end - start))).real.clip(0, 1)
        widths = np.abs(offsets - along * (end - start)).clip(0, 6 * width) / width
        losses[cell][quarter] = _FAINTEST * _STEP**step * own / width * np.exp(-0.5 * widths**2)
    return losses
