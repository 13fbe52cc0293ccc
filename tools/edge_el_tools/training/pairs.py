"""Pictures of one module before and after it was damaged become cells with masks."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

import cv2
import numpy as np

from edge_el.comparison.registration import register
from edge_el.comparison.shot import Shot
from edge_el.errors import DataError, FrameError
from edge_el.files.pictures import read_frame
from edge_el.inspector import FullInspector
from edge_el_tools.data.masks import BITS, UNSURE
from edge_el_tools.simulation.redrawing import find_busbars
from edge_el_tools.simulation.textures import Image, blurred
from edge_el_tools.simulation.transplants import Damage, connected_to
from edge_el_tools.training.pictures import CELL_SIDE
from edge_el_tools.training.stored_sets import MadeCell

_SLIP = 0.6  # pixels by which registered pictures may still differ
_HALO = 21  # pixels around the damage that are kept with it
_RIM = 8  # pixels, in which a neighbour's damage shows too
_LEAST_DAMAGE = 80  # pixels; a cell with less, but with some, is left out as unclear
_NEW_SHARE = 0.45  # of its damage must be new for a cell to be trained on again
_STORED_GAMMA = 2.2  # keeps the dark tones in 8 bits


def shot_of(path: Path, inspector: FullInspector) -> Shot:
    frame = read_frame(path)
    first, *others = inspector.inspect(frame)
    if others or not first.cells:
        cause = "it shows several modules" if others else "; ".join(first.reasons)
        raise DataError(f"{path}: {cause}")
    return Shot(frame, first, inspector.config)


def cells_of_series(
    name: str,
    before: Shot,
    later: Iterable[Shot],
    damaged_before: Collection[int],
    side_of: Callable[[int], str] = lambda index: "",
) -> Iterator[MadeCell]:
    """One module's cells, numbered row by row, from its first picture and its later ones.

    A cell that was damaged before gets no mask, since the change is not all of its damage. On the
    training side a cell comes again only once it looks different; elsewhere every picture is a
    whole group.
    """
    last_kept: dict[int, Image] = {}
    changed = set(damaged_before)
    for step, shot in enumerate(later, start=1):
        for index, (earlier, now) in enumerate(_registered_cells(before, shot)):
            side, was_sound = side_of(index), index not in damaged_before
            first, group = (f"{name}, {side}, picture {n}" if side else name for n in (0, step))
            if step == 1 and was_sound:
                yield MadeCell(encoded(earlier), 0, side, first)
            damage = damage_between(earlier, now)
            marked = (damage.crack | damage.inactive)[_RIM:-_RIM, _RIM:-_RIM]
            if marked.any():
                changed.add(index)
            always = side in ("val", "test")
            new = np.count_nonzero(marked ^ last_kept.get(index, False))
            if marked.sum() >= _LEAST_DAMAGE and (always or new > _NEW_SHARE * marked.sum()):
                last_kept[index] = marked
                mask = _mask(damage) if was_sound else None
                yield MadeCell(encoded(now), 1, side, group, mask, damage)
            elif always and index not in changed:
                yield MadeCell(encoded(now), 0, side, group)


def encoded(light: Image) -> Image:
    return cv2.pow(light.clip(0), 1 / _STORED_GAMMA)


def damage_between(before: Image, after: Image) -> Damage:
    """From one cell's registered pictures in linear light, (height, width), near 1 where lit.

    The logarithm of their ratio is shrunk towards 0 by what a slip of the registration could
    explain, which is its size times the gradient. Only what lies near a line or an area is kept,
    so that a transplant brings none of this camera's noise along.
    """
    earlier, later = (np.log(blurred(one, 0.6).clip(0.01)) for one in (before, after))
    lit = blurred(before, 1) > 0.5 * np.percentile(before, 90)
    change = later - earlier
    change -= np.percentile(change[lit], 60) if lit.any() else 0
    slope = cv2.dilate(np.hypot(*np.gradient(earlier)), np.ones((3, 3)))
    change = np.sign(change) * np.maximum(np.abs(change) - _SLIP * slope, 0)
    change *= 2 * blurred(lit.astype(np.float32), 1.5).clip(0, 0.5)  # gaps only show stray light
    found = Damage.of(np.exp(change))
    marked = found.crack | found.inactive
    changed = connected_to(marked | found.unsure, marked)
    halo = cv2.dilate(changed.astype(np.float32), np.ones((_HALO, _HALO)))
    return Damage.of(np.exp(change * blurred(halo, _HALO / 6)))


def _registered_cells(before: Shot, after: Shot) -> Iterator[tuple[Image, Image]]:
    """At the size that training uses, with vertical busbars."""
    try:
        pair = register(before, after, CELL_SIDE)
    except FrameError as error:
        raise DataError(f"{after.result.source}: {error}") from error
    earlier, later = pair.window.inside(pair.before), pair.window.inside(pair.after)
    if not find_busbars(earlier.mean(axis=0))[0]:
        earlier, later = earlier.swapaxes(1, 2), later.swapaxes(1, 2)
    size = [round(side * CELL_SIDE / pair.window.side) for side in earlier.shape[:0:-1]]
    for one, other in zip(earlier, later, strict=True):
        now = cv2.resize(other, size)
        yield _polished(cv2.resize(one, size), now), now


def _polished(before: Image, after: Image) -> Image:
    """`register` may be a pixel off, which its own tolerance allows; a mask would show busbars.

    One more fit by ECC, at full size and with a homography.
    """
    flat = [np.clip(one / (blurred(one, 6) + 0.02), 0.6, 1.3) for one in (after, before)]
    matrix: Image = np.eye(3, dtype=np.float32)
    stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 25, 1e-4)
    try:
        for sigma in (3, 1):
            wanted, given = (blurred(one, sigma) for one in flat)
            matrix = cv2.findTransformECC(wanted, given, matrix, cv2.MOTION_HOMOGRAPHY, stop)[1]
    except cv2.error:  # it did not converge, as on a dead cell
        return before
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(before, matrix, after.shape[::-1], None, flags, cv2.BORDER_REFLECT)


def _mask(damage: Damage) -> Image:
    regions = [damage.crack, damage.inactive, damage.unsure]
    return np.select(regions, [BITS["crack"], BITS["inactive"], UNSURE]).astype(np.uint8)
