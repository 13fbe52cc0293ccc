"""Every pair of candidates that the grid finder scores in a simulated frame, and the right ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, product

import cv2
import numpy as np

from edge_el.layout.count.axis_features import axis_features
from edge_el.layout.count.candidates import Division, partial_divisions, whole_divisions
from edge_el.layout.count.choice import without_centre_gaps
from edge_el.layout.count.network import NO_BUSBARS, NetworkInput
from edge_el.layout.count.pair_features import network_input
from edge_el.layout.count.profiles import Profile, axis_profiles
from edge_el.layout.geometry import View
from edge_el.layout.locate.borders import without_borders
from edge_el.layout.locate.lit_areas import LitPieces, segmentations
from edge_el.layout.locate.straighten import straightened_view
from edge_el_tools.simulation.frames.retouching import out_of_focus, retouched, small_and_soft
from edge_el_tools.simulation.frames.scenes import Scene, random_scene, scene_without_cells
from edge_el_tools.simulation.textures import Image

_SPECIAL_SHARES = {"no cells": 0.06, "soft": 0.08, "out of focus": 0.05, "paired halves": 0.07}
_SPECIAL_SHARES |= {"shingled": 0.04, "none": 0.7}
_BLURS = {"soft": small_and_soft, "out of focus": out_of_focus}  # easily taken for one cell
_BLURRED_KINDS = ("full cells", "full cells", "full cells", "half-cut", "strip")
_GLOW_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Example:
    inputs: NetworkInput
    right: Image  # like `inputs.possible`; none is right where the view shows no proper grid
    whole: bool  # the view holds the whole module


def scene_of(seed: int) -> Scene:
    """Wholly simulated: the weights must be free for commercial use, which real cells are not."""
    rng = np.random.default_rng([seed, 6])
    special = rng.choice(list(_SPECIAL_SHARES), p=list(_SPECIAL_SHARES.values()))
    if special == "no cells":
        return scene_without_cells(seed)
    if special in _BLURS:
        scene = random_scene(seed, kind=str(rng.choice(_BLURRED_KINDS)))
        return retouched(_BLURS[special](scene, seed), seed, seed % 2)
    kind = None if special == "none" else str(special)
    scene = random_scene(seed, kind=kind, glow=rng.random() < _GLOW_SHARE)
    return retouched(scene, seed, seed % 3) if seed % 3 else scene


def examples_of(seed: int) -> list[Example]:
    return list(examples(scene_of(seed), np.random.default_rng([seed, 2])))


def examples(scene: Scene, rng: np.random.Generator) -> Iterator[Example]:
    """What the finder sees first, the whole module, and now and then a poorer segmentation."""
    pixels, shift = without_borders(scene.pixels)
    scene = replace(scene, pixels=pixels, corners=[grid - shift for grid in scene.corners])
    tries = list(islice(segmentations(scene.pixels), 5 if rng.random() < 0.15 else 1))
    whole = False
    for lit in dict.fromkeys([tries[0], tries[rng.integers(len(tries))]] if tries else []):
        if lit.pieces and (found := _example(scene, lit.pieces[0], lit)):
            whole |= found.whole and bool(found.right.any())
            yield found
    if tries and scene.corners and not whole:
        lit = tries[0]
        mask = np.zeros(np.array(scene.pixels.shape) // lit.spacing, np.uint8)
        hull = cv2.convexHull((scene.corners[0].reshape(-1, 2) / lit.spacing).astype(np.int32))
        points = (np.argwhere(cv2.fillConvexPoly(mask, hull, 1))[:, ::-1] + 0.5) * lit.spacing
        if len(points) and (found := _example(scene, points, lit)):
            yield found


def _example(scene: Scene, points: Image, lit: LitPieces) -> Example | None:
    view = straightened_view(scene.pixels, points, lit)
    if view is None or (profiles := axis_profiles(view.image)) is None:
        return None
    given = scene.corners[0].shape[1::-1] if "shingled" in scene.traits else (1, 1)
    divisions = [
        whole_divisions(one, {count}) + partial_divisions(one)
        for one, count in zip(profiles, given, strict=True)
    ]
    if not all(divisions):
        return None
    axes = list(map(axis_features, profiles, divisions))
    inputs = network_input(view.image, profiles, axes)
    right, whole = np.zeros_like(inputs.possible), False
    for corners in scene.corners:
        x, y = _centres_in_view(corners, view, profiles)
        whole |= (len(y), len(x)) == corners.shape[:2]
        fits = _right_pairs(divisions, x, y)
        axis = int(scene.busbar_direction == "horizontal")
        unseen = ~axes[axis].shows_busbars | (scene.busbars == 0)
        right[axis] |= fits & (scene.busbars != 0)
        right[NO_BUSBARS] |= fits & np.expand_dims(unseen, 1 - axis)
    right &= inputs.possible
    if not right.any() and scene.traits & {"neighbours", "two modules"}:
        # It may show a neighbour, or two modules as one. Only cells of another size are wrong.
        x, y = view.from_frame(scene.corners[0].reshape(-1, 2)).reshape(2, -1, 4)
        true_size = (
            np.array([abs(one.width / np.median(np.ptp(along, axis=1)) - 1) < 0.25 for one in axis])
            for axis, along in zip(divisions, (x, y), strict=True)
        )
        inputs = inputs._replace(possible=inputs.possible & ~np.outer(*true_size))
    return Example(inputs, right, whole)


def _centres_in_view(corners: Image, view: View, profiles: tuple[Profile, Profile]) -> list[Image]:
    """Of the columns along x, and of the rows along y."""
    x, y = view.from_frame(corners.mean(axis=2).reshape(-1, 2)).reshape(2, *corners.shape[:2])
    inside = (x > profiles[0].start) & (x < profiles[0].stop)
    inside &= (y > profiles[1].start) & (y < profiles[1].stop)
    return [
        (along * inside).sum(axis)[inside.any(axis)] / inside.sum(axis)[inside.any(axis)]
        for axis, along in enumerate((x, y))
    ]


def _right_pairs(divisions: list[list[Division]], x: Image, y: Image) -> Image:
    """(candidates for x, candidates for y): whether the pair's cells lie on these true centres."""
    nearly = [
        [
            k
            for k, one in enumerate(axis)
            if _lies_on(one, at) or _lies_on(one.without_centre_gap(), at)
        ]
        for axis, at in zip(divisions, (x, y), strict=True)
    ]
    right = np.zeros([len(axis) for axis in divisions], bool)
    for i, j in product(*nearly):
        across, down = without_centre_gaps(divisions[0][i], divisions[1][j])
        right[i, j] = _lies_on(across, x) and _lies_on(down, y)
    return right


def _lies_on(division: Division, centres: Image) -> bool:
    return len(division.cells) == len(centres) and bool(
        np.abs(division.cells.mean(axis=1) - centres).max() < 0.15 * division.width
    )
