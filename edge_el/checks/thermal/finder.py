"""Find the modules in a whole thermal frame, and the places where one may have been missed.

1. Patches with four straight sides are the first modules. A rack among them is split at its joints.
2. Each module leads to its neighbours in the rack, whose own outline a hot part may hide.
3. Whatever else looks like a module is unclear, so that no part of a frame passes for the whole.

The shares and ratios were chosen on simulated frames of validation crops.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.checks.thermal import rows
from edge_el.checks.thermal.outlines import (
    Corners,
    Image,
    Outline,
    fitted,
    may_be_racked,
    rack_parts,
    size_of,
)
from edge_el.checks.thermal.patches import find_patches

_WORKING_SIDES = (640, 1280)  # pixels; the second only if the modules are small
_MIN_LONE_WIDTH = 12  # pixels; ground has smaller rectangles by chance
_MODULE_SHAPES = (1.25, 2.7)  # long side over short, with room for perspective
_SAME_OUTLINE = 0.7  # of the area: the same module, cut at another level
_SMALLEST = 0.15  # of the usual module's area, with room for perspective
_ROUGH = 2.5  # times the usual module's roughness
_PROBES = 30  # places in an area at which sides are looked for
_MAX_OVERLAP = 0.25  # of an outline


class Found(NamedTuple):
    modules: list[Corners]  # in reading order
    unclear: list[Corners]


class _Likeness(NamedTuple):
    """What the usual module of this frame looks like."""

    corners: Corners
    level: float
    tolerance: float  # of the level
    floor: float  # the level of the coolest that may still be one
    roughness: float
    edge: float  # the slope across its faintest side

    def sides_of(self, outline: Outline) -> int:
        """How many show. Those of a module that hot cells make rough need only be as usual."""
        least = max(self.edge / 2, outline.roughness)
        return int((outline.are_clear | (np.abs(outline.edges) > least)).sum())


def find_modules(pixels: NDArray[Any]) -> Found:
    """Only those that lie wholly inside the frame. `pixels` is (height, width), in any unit."""
    whole = pixels.astype(np.float32)
    whole -= whole.min()
    step = float((whole == whole.round()).all())
    for side in _WORKING_SIDES:
        shrink = min(side / max(whole.shape), 1)
        size = [max(round(length * shrink), 1) for length in whole.shape[::-1]]
        found = _Search(cv2.resize(whole, size, interpolation=cv2.INTER_AREA), step).run()
        widths = [size_of(corners).min() for corners in found.modules]
        if shrink == 1 or (widths and np.median(widths) >= _MIN_LONE_WIDTH):
            break
    scale = (np.array(whole.shape[::-1]) / size).astype(np.float32)
    return Found(*([corners * scale for corners in some] for some in found))


class _Search:
    def __init__(self, pixels: NDArray[Any], step: float) -> None:
        """`step` is 1 for whole numbers, whose rounding draws edges on an even surface, else 0."""
        self.image: Image = np.asarray(cv2.GaussianBlur(pixels, (0, 0), 0.6), np.float32)
        gradient = (cv2.Sobel(self.image, -1, x, 1 - x, scale=1 / 8) for x in (0, 1))
        self.slope: Image = np.asarray(cv2.magnitude(*gradient), np.float32)
        self.coldest, warmest = np.percentile(self.image[::3, ::3], (1, 99)).tolist()
        self.span = warmest - self.coldest
        self.least_slope = max(self.span / 1000, step / 5)
        self.taken = np.zeros(pixels.shape, np.uint8)

    def run(self) -> Found:
        patches = find_patches(self.image, self.slope)
        modules = self._first_modules(patches.four_sided)
        if not modules:
            return Found([], [])
        usual = self._likeness(modules)
        unclear = self._add_neighbours(modules, usual)
        unclear += self._sharp_patches([*patches.four_sided, *patches.ragged], usual)
        unclear += self._surfaces_like(usual)
        return Found(rows.in_reading_order([module.corners for module in modules]), unclear)

    def _first_modules(self, patches: list[Corners]) -> list[Outline]:
        shaped = []
        for outline in map(self._fitted, patches):
            if outline.are_clear.sum() < 3:
                continue
            if parts := rack_parts(self.image, outline.corners, self.least_slope):
                shaped += [outline._replace(corners=part) for part in parts]
            elif outline.are_clear.sum() == 4 and _is_module_shaped(outline.corners):
                shaped.append(outline)
        found = _outermost(sorted(shaped, key=_area, reverse=True))
        corners = [outline.corners for outline in found]
        if len(racked := rows.in_rows(corners)) >= rows.FEWEST_IN_ROWS:
            pairs = zip(corners, rows.usual_outlines(corners, racked), strict=True)
            found = [self._near(usual) for own, usual in pairs if rows.are_alike(own, usual)]
        else:
            found = [one for one in found if size_of(one.corners).min() >= _MIN_LONE_WIDTH]
        if not found:
            return []
        like = self._likeness(found)
        # A shadow is cooler than the modules, and than all around it.
        found = [one for one in found if one.level > like.floor or (one.edges > 0).sum() > 2]
        found = [one for one in found if _area(one) > _SMALLEST * cv2.contourArea(like.corners)]
        return [outline for outline in found if self._take(outline.corners)]

    def _add_neighbours(self, modules: list[Outline], usual: _Likeness) -> list[Corners]:
        """Grows `modules`. Gives the places beside them where one half shows."""
        refused: list[Corners] = []
        cut: list[Corners] = []
        for module in modules:
            for place in rows.places_beside(module.corners):
                if self._share_taken(place) > 2 * _MAX_OVERLAP:
                    continue
                new = self._near(place)
                # Ground between two racks has sides too, so another temperature costs one.
                signs = usual.sides_of(new) - (abs(new.level - module.level) > usual.tolerance)
                is_rough = new.roughness > _ROUGH * usual.roughness
                if not self._is_in_view(new.corners):
                    cut.append(place)
                elif new.level > usual.floor and signs >= 3 and self._take(new.corners):
                    modules.append(new)
                elif new.level > module.level - usual.tolerance and signs >= 2 + is_rough:
                    refused.append(place)
        for place in cut:
            cv2.fillConvexPoly(self.taken, _pixels_of(place), (1,))
        return [place for place in refused if self._take(place)]

    def _sharp_patches(self, patches: list[Corners], usual: _Likeness) -> Iterator[Corners]:
        """Straight-sided ones of about a module's size or more, that are no shadows."""
        width = size_of(usual.corners).min()
        least_area = max(width, 1.2 * _MIN_LONE_WIDTH) ** 2
        for corners in sorted(patches, key=cv2.contourArea, reverse=True):
            is_large = cv2.contourArea(corners) > least_area and min(size_of(corners)) > 0.6 * width
            if is_large and self._share_taken(corners) < _MAX_OVERLAP:
                outline = self._fitted(corners)
                is_sharp = (outline.are_clear & (np.abs(outline.edges) > usual.edge / 2)).sum() >= 3
                if is_sharp and outline.level > usual.floor and self._take(corners):
                    yield corners

    def _surfaces_like(self, usual: _Likeness) -> Iterator[Corners]:
        """Free areas with room for a module, that are as warm and as smooth, and show sides."""
        is_like = np.abs(self.image - usual.level) < usual.tolerance
        is_like &= cv2.medianBlur(self.slope, 5) < _ROUGH * usual.roughness
        like = cv2.morphologyEx(is_like.view(np.uint8), cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
        shape = usual.corners - usual.corners.min(axis=0)
        stencil = np.zeros(np.ceil(shape.max(axis=0)[::-1]).astype(int), np.uint8)
        cv2.fillConvexPoly(stencil, _pixels_of(shape), (1,))
        if np.less(like.shape, stencil.shape).any():
            return
        free = np.asarray(like > self.taken, np.uint8)
        fits = cv2.matchTemplate(free, stencil, cv2.TM_CCORR) > 0.9 * stencil.sum()
        # Where much ground is like the modules, the side of any shadow would do for one.
        sides = 2 if free.sum() > 0.4 * (self.taken == 0).sum() else 1
        count, areas = cv2.connectedComponents(fits.view(np.uint8))
        for area in range(1, count):
            places = np.argwhere(areas == area)[:, ::-1].astype(np.float32)
            for place in places[:: len(places) // _PROBES + 1]:
                if usual.sides_of(self._fitted(shape + place)) >= sides:
                    yield shape + place
                    break

    def _likeness(self, modules: list[Outline]) -> _Likeness:
        levels = np.sort([module.level for module in modules])
        level = float(levels[len(levels) // 2])
        # Three standard deviations, judged by the warmer half, since the other may be shadows.
        spread = 4.5 * float(np.median(levels[len(levels) // 2 :] - level))
        tolerance = max(spread, 0.12 * self.span)
        return _Likeness(
            sorted(modules, key=_area)[len(modules) // 2].corners,
            level,
            tolerance,
            level - max((level - self.coldest) / 2, 1.5 * tolerance),
            float(np.median([module.roughness for module in modules])),
            float(np.median([np.abs(module.edges).min() for module in modules])),
        )

    def _fitted(self, corners: Corners) -> Outline:
        return fitted(self.image, corners, self.least_slope)

    def _near(self, expected: Corners) -> Outline:
        """Fitted, unless that gives it another size."""
        new = self._fitted(expected)
        return new if rows.are_alike(new.corners, expected) else new._replace(corners=expected)

    def _is_in_view(self, corners: Corners) -> bool:
        return bool((corners > 0).all() and (corners < self.image.shape[::-1]).all())

    def _share_taken(self, corners: Corners) -> float:
        """Of its part inside the frame; 1 if there is none."""
        points = _pixels_of(corners)
        (left, top), (right, bottom) = points.min(axis=0).clip(0), (points.max(axis=0) + 1).clip(0)
        window = self.taken[top:bottom, left:right]
        inside = np.zeros_like(window)
        if inside.size:
            cv2.fillConvexPoly(inside, (points - (left, top)).astype(np.int32), (1,))
        return float(window[inside > 0].mean()) if inside.any() else 1

    def _take(self, corners: Corners) -> bool:
        """Marks the place as explained, unless it is already."""
        if is_free := self._share_taken(corners) < _MAX_OVERLAP:
            cv2.fillConvexPoly(self.taken, _pixels_of(corners), (1,))
        return is_free


def _outermost(outlines: list[Outline]) -> list[Outline]:
    """From outlines in falling size: each module at its sharpest, and not the hot parts in it."""
    modules = []
    for outer, *inside in _nests(outlines):
        same = [outer, *(one for one in inside if _area(one) > _SAME_OUTLINE * _area(outer))]
        parts = _outermost(inside[len(same) - 1 :])
        whole = size_of(outer.corners)
        parts = [part for part in parts if may_be_racked(size_of(part.corners), whole)]
        fill_it = len(parts) >= 2 and sum(map(_area, parts)) > _area(outer) / 2
        if fill_it or len(rows.in_rows([part.corners for part in parts])) >= 3:
            modules += parts
        else:
            modules.append(max(same, key=lambda one: float(np.abs(one.edges).prod())))
    return modules


def _nests(outlines: list[Outline]) -> Iterator[list[Outline]]:
    """Each outermost outline, followed by the smaller ones whose centres it holds."""
    centres = np.reshape([outline.corners for outline in outlines], (-1, 4, 2)).mean(axis=1)
    is_free = np.ones(len(outlines), bool)
    for index, outer in enumerate(outlines):
        if not is_free[index]:
            continue
        is_free[index] = False
        is_near = (np.abs(centres - centres[index]) < np.ptp(outer.corners, axis=0)).all(axis=1)
        held = [
            other
            for other in np.flatnonzero(is_free & is_near).tolist()
            if cv2.pointPolygonTest(outer.corners, centres[other].tolist(), False) > 0
        ]
        is_free[held] = False
        yield [outer, *(outlines[other] for other in held)]


def _is_module_shaped(corners: Corners) -> bool:
    size = size_of(corners)
    return bool(_MODULE_SHAPES[0] * size.min() < size.max() < _MODULE_SHAPES[1] * size.min())


def _area(outline: Outline) -> float:
    return float(cv2.contourArea(outline.corners))


def _pixels_of(corners: Corners) -> NDArray[np.int32]:
    """The corner pixels just inside, so that neighbours share none."""
    inwards = np.sign(corners.mean(axis=0) - corners)
    return np.asarray(np.floor(corners + 0.5 * inwards), np.int32)
