"""Fit the weights with which the grid finder compares readings, on simulated frames.

`python -m edge_el_tools.layout_eval.fitting` prints the numbers for `edge_el/layout/weights.py`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from edge_el.layout import counts
from edge_el.layout.diamonds import Diamonds
from edge_el.layout.divisions import partial_divisions, whole_divisions
from edge_el.layout.evidence import Signs, Witness
from edge_el.layout.regions import LitPieces
from edge_el.layout.sighting import upright
from edge_el.layout.weights import VECTOR
from edge_el_tools.layout_eval.cells import Image
from edge_el_tools.layout_eval.scenes import Scene, random_scene, scene_without_cells

_FRAMES = 900
_EMPTY_FRAMES = 150
_RIDGE = 0.03
_CAUTION = 0.04
# The way in which each sign may count, so that no quirk of the simulation can turn it round.
_FOR = {"clear_borders", "strong_borders", "border_steps", "repeats", "symmetric", "busbar_comb"}
_ONLY_ACROSS_BUSBARS = {"symmetric", "busbar_comb", "stray_line"}


@dataclass(frozen=True, eq=False)
class Example:
    terms: Image  # (readings, weights)
    right: Image  # (readings,); none is right in a frame without cells


def example(scene: Scene) -> Example | None:
    """Every reading of the scene's first module, or of its bright parts if it has none."""
    spacing = max(max(scene.pixels.shape) // 200, 1)
    small = scene.pixels[::spacing, ::spacing]
    mask = (small > np.percentile(small, 60)).astype(np.uint8)
    if scene.corners:
        hull = cv2.convexHull((scene.corners[0].reshape(-1, 2) / spacing).astype(np.int32))
        mask = np.asarray(cv2.fillConvexPoly(np.zeros_like(mask), hull, 1))
    if not mask.any():
        return None
    points = (np.argwhere(mask)[:, ::-1] + 0.5) * spacing
    level = np.percentile(small[mask > 0], 65)
    black = min(float(np.percentile(small, 5)), 0.5 * float(level))
    if level <= black:
        return None
    seen = upright(scene.pixels, points, LitPieces([], spacing, black, float(level)))
    if seen is None:
        return None
    view, profiles = seen
    readings = []
    for profile in profiles:
        divisions = whole_divisions(profile, set()) + partial_divisions(profile)
        readings.append(list(map(Witness(profile).read, divisions)))
    if not all(readings):
        return None
    terms = counts.tabulate(readings, Diamonds(view.image, profiles))
    right = np.zeros(terms.shape[:3], bool)
    if scene.corners:
        centres = scene.corners[0].mean(axis=2)
        x, y = view.from_frame(centres.reshape(-1, 2)).reshape(2, *centres.shape[:2])
        fits = [
            [
                len(one.division.cells) == len(true)
                and np.abs(one.division.cells.mean(axis=1) - true).max() < 0.15 * one.division.width
                for one in axis
            ]
            for axis, true in zip(readings, (x.mean(axis=0), y.mean(axis=1)), strict=True)
        ]
        directions = [0 if scene.busbar_direction == "vertical" else 1, 2]
        right[directions] = np.outer(fits[0], fits[1])
    possible = counts.possible(readings, terms)
    if not (right & possible if scene.corners else possible).any():
        return None
    return Example(terms[possible].astype(np.float32), right[possible])


def fit(examples: Iterable[Example]) -> Image:
    """Conditional logit, in which "no grid" scores 0.

    Each frame also counts without its right readings, so that a wrong one loses to "no grid".
    """
    from scipy import sparse
    from scipy.optimize import minimize

    cases = list(examples)
    terms = sparse.csr_array(np.concatenate([case.terms for case in cases])).astype(np.float64)
    right = np.concatenate([case.right for case in cases])
    frame = np.repeat(np.arange(len(cases)), [len(case.right) for case in cases])
    has_grid = np.bincount(frame, right) > 0
    caution = np.where(has_grid, _CAUTION, 1.0)

    def loss(weights: Image) -> tuple[float, Image]:
        odds = np.exp(np.clip(terms @ weights, -40, 60))
        good, bad = np.bincount(frame, odds * right), np.bincount(frame, odds * ~right) + 1
        good = np.where(has_grid, good, 1e30)
        value = np.log1p(bad / good).sum() + caution @ np.log(bad)
        for_good, for_bad = 1 / (good + bad) - 1 / good, 1 / (good + bad) + caution / bad
        slope = odds * np.where(right, for_good[frame], for_bad[frame])
        penalty = _RIDGE * (weights @ weights)
        return value + penalty, terms.T @ slope + 2 * _RIDGE * weights

    options = {"maxcor": 50, "ftol": 1e-6}
    return np.asarray(minimize(loss, VECTOR, jac=True, bounds=list(_bounds()), options=options).x)


def _bounds() -> Iterator[tuple[float | None, float | None]]:
    for across_busbars in (True, False, False):
        for name in Signs._fields:
            if name in _ONLY_ACROSS_BUSBARS and not across_busbars:
                yield None if name == "busbar_comb" else 0, 0
            else:
                yield (None, None) if name == "single" else (0, None) if name in _FOR else (None, 0)
    yield from [(0, 1.2), (0, 1.0), (0, None), *[(None, None)] * 4, (0, None)]


if __name__ == "__main__":
    scenes = [random_scene(seed, {"train", "val"}) for seed in range(_FRAMES)]
    scenes += map(scene_without_cells, range(_EMPTY_FRAMES))
    print(np.round(fit(filter(None, map(example, scenes))), 1).tolist())
