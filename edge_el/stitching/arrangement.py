"""Places the tiles, or names the one that does not fit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.errors import FrameError
from edge_el.imaging.rig import Rig
from edge_el.runtime.cores import Cores
from edge_el.stitching import blind_seams
from edge_el.stitching.alignment import Overlap
from edge_el.stitching.blind_seams import Sides
from edge_el.stitching.overlaps import (
    MIN_OVERLAP,
    find_overlaps,
    is_same_view,
    overlap_near,
)
from edge_el.stitching.placement import Placement, Slopes, Ties, fit_placement
from edge_el.stitching.thumbnails import Thumbnail, bright_level
from edge_el.stitching.tiles import Pair, Tiles, pairs_of, repeated

# How far off each kind of tie may be, in a thumbnail's pixels: across the seam, and along it.
_MATCHED, _SMOOTH = 0.03, 0.5  # a whole overlap, either way: with grain, and without
_RUNS_ON = (0.03, 0.03)
_BY_LINES = (2.0, 0.7)
_LIKE_THE_OTHERS = (30.0, 30.0)
_MAX_MISS = 2.0
# These are shares of a tile's length.
_MAX_SPREAD = 0.07  # between the overlaps of one seam
_LEAST_OVERLAP, _DARK_SEAM = 0.04, 0.04
_ABUTTING = 0.025  # the overlap or gap of tiles that are meant to abut
_TOLERANCE = 1.9  # of a misfit, over the usual one, which counts as at least 1
_BLIND_TOLERANCE = 1.25  # the same, where the place is only a guess
_AGREEMENT = 1.35  # between the misfits of the pairs of a seam
_UNLIT = 0.15  # of the bright level

FIX_THE_RIG = "fix the rig's geometry with edge-el calibrate --tiles"


@dataclass(frozen=True, eq=False)
class Arrangement:
    placement: Placement
    matched: list[Ties]  # of the pairs that show the same grain
    unproven: list[Pair]  # those that are placed by the grid's lines or the calibration alone
    misfit: float  # the usual one of the matched pairs


def arrange(
    tiles: Tiles, thumbnails: Sequence[Thumbnail], rig: Rig | None, may_guess: bool, cores: Cores
) -> Arrangement:
    """`rig` is the calibrated one, if any. Raises FrameError.

    `may_guess` between overlaps that are whole cells apart, if a wrong count will be noticed.
    """
    return _Arranger(tiles, thumbnails, may_guess).arrange(rig, cores)


class _Arranger:
    def __init__(self, tiles: Tiles, thumbnails: Sequence[Thumbnail], may_guess: bool) -> None:
        self._tiles, self._thumbnails, self._may_guess = tiles, thumbnails, may_guess
        self._factor = thumbnails[0].factor
        self._sizes = np.array([one.pixels.shape[::-1] for one in thumbnails])
        self._pairs = pairs_of(tiles.grid)
        self._overlaps: dict[Pair, Overlap] = {}
        self._unclear: dict[Pair, list[Overlap]] = {}  # several places fit
        self._running_on: set[Pair] = set()

    def arrange(self, rig: Rig | None, cores: Cores) -> Arrangement:
        known = Placement(rig.sizes, rig.placement) if rig else None
        self._refuse_unlit_tiles()
        if not known:
            self._search(cores)
        searched = set(self._overlaps)
        guesses: list[Ties] = []
        slopes: list[Slopes] = []
        if self._unmatched():
            self._refuse_repeats()
            if not known:
                guesses, slopes = self._evidence_without_grain()
            rough = known or fit_placement(self._sizes, [*self._matched(), *guesses], slopes)
            tolerated = _TOLERANCE * (rig.misfit if rig else self._usual_misfit())
            self._refuse_misfits(
                [pair for pair in self._unmatched() if not self._fits(pair, rough, tolerated)]
            )
        while True:
            matched = self._matched()
            proven = {pair for pair, overlap in self._overlaps.items() if overlap.is_alike}
            needed = [ties for ties in guesses if ties.pair not in proven]
            placement = fit_placement(self._sizes, [*matched, *needed], slopes, known)
            worst = max(
                (one for one in matched if one.pair in proven), key=placement.miss, default=None
            )
            if worst is None or placement.miss(worst) < _MAX_MISS * self._factor:
                unproven = [pair for pair in self._pairs if pair not in proven]
                return Arrangement(placement, matched, unproven, self._usual_misfit())
            # One that was only looked for near its place may have slipped, but not by a cell.
            if worst.pair in searched or self._overlaps[worst.pair].fits_perfectly:
                raise FrameError(
                    f"{self._tiles.names(worst.pair)} match where the other tiles do not allow "
                    f"it; keep the part still while the cameras expose, or {FIX_THE_RIG}"
                )
            del self._overlaps[worst.pair]

    def _search(self, cores: Cores) -> None:
        each = cores.map(lambda pair: find_overlaps(*self._sides(pair)), self._pairs)
        for pair, places in zip(self._pairs, each, strict=True):
            sides = self._sides(pair)
            if len(places) > 1:
                self._unclear[pair] = places
            elif places and (places[0].fits_perfectly or not blind_seams.runs_on(*sides)):
                self._overlaps[pair] = places[0]
        for pair, overlap in list(self._overlaps.items()):
            if overlap.may_be_none and not self._is_confirmed(pair, overlap):
                del self._overlaps[pair]
                if len(self._seam_of(pair)) == 1:
                    self._unclear[pair] = [overlap, replace(overlap, width=0)]
        # A mere fair fit is that of look-alike cells, unless it is the rule in this rig.
        for axis in (0, 1):
            pairs = [pair for pair in self._pairs if pair.axis == axis]
            found = [pair for pair in pairs if pair in self._overlaps]
            for pair in found if 2 * len(found) <= len(pairs) else ():
                if not self._overlaps[pair].fits_well:
                    del self._overlaps[pair]
        # The pairs of a seam overlap alike, so one that differs much from the surest is a cell off.
        for pair, overlap in list(self._overlaps.items()):
            seam = (self._overlaps[one] for one in self._seam_of(pair) if one in self._overlaps)
            surest = min(seam, key=lambda one: one.misfit)
            if abs(overlap.width - surest.width) > _MAX_SPREAD * self._length(pair):
                del self._overlaps[pair]

    def _is_confirmed(self, pair: Pair, overlap: Overlap) -> bool:
        """Cells that look alike by chance do not do so all along a seam."""
        others = [
            self._overlaps.get(other)
            or overlap_near(*self._sides(other), overlap.width, overlap.sideways)
            for other in self._seam_of(pair)
            if other != pair
        ]
        misfits = [one.misfit for one in others if one and one.is_lit]
        return bool(misfits) and np.median(misfits).item() < _AGREEMENT * overlap.misfit

    def _seam_of(self, pair: Pair) -> list[Pair]:
        return [one for one in self._pairs if (one.axis, one.seam) == (pair.axis, pair.seam)]

    def _length(self, pair: Pair) -> float:
        """Of its tiles, across the seam."""
        return float(self._sizes[[pair.first, pair.second], pair.axis].min() / self._factor)

    def _sides(self, pair: Pair) -> Sides:
        first, second = self._thumbnails[pair.first], self._thumbnails[pair.second]
        return first.along(pair.axis), second.along(pair.axis)

    def _unmatched(self) -> list[Pair]:
        return [pair for pair in self._pairs if pair not in self._overlaps]

    def _matched(self) -> list[Ties]:
        ties = []
        for pair, overlap in self._overlaps.items():
            sigma = _MATCHED / overlap.score if overlap.is_alike else _SMOOTH
            firmness = overlap.firmness / np.einsum("nii->", overlap.firmness) / sigma**2
            in_first, in_second = (
                (points + 0.5) * self._factor for points in (overlap.in_left, overlap.in_right)
            )
            ties.append(self._ties(pair, in_first, in_second, firmness))
        return ties

    def _ties(
        self, pair: Pair, in_first: NDArray[Any], in_second: NDArray[Any], firmness: NDArray[Any]
    ) -> Ties:
        """From the pair as it lies side by side to the tiles as they are."""
        order = slice(None, None, -1 if pair.axis else 1)
        firmness = firmness[:, order, order].astype(np.float64) / self._factor**2
        return Ties(pair, in_first[:, order], in_second[:, order], firmness)

    def _guess(
        self, pair: Pair, width: float, sideways: float, sigmas: tuple[float, float]
    ) -> Ties:
        """Ties along the second tile's edge, for an overlap of this width."""
        left, right = self._sides(pair)
        in_second = np.linspace(0.1, 0.9, 5)[:, None] * (0, len(right.pixels))
        shift = (left.pixels.shape[1] - width * self._factor, sideways * self._factor)
        firmness = np.tile(np.diag(1 / np.square(sigmas)), (5, 1, 1))
        return self._ties(pair, in_second + shift, in_second, firmness)

    def _evidence_without_grain(self) -> tuple[list[Ties], list[Slopes]]:
        guesses, by_lines = [], False
        for pairs in {(p.axis, p.seam): self._seam_of(p) for p in self._unmatched()}.values():
            if found := [self._overlaps[pair] for pair in pairs if pair in self._overlaps]:
                width, sideways = np.median([(one.width, one.sideways) for one in found], axis=0)
                guesses += [self._guess(pair, width, sideways, _LIKE_THE_OTHERS) for pair in pairs]
                continue
            running_on = {p for p in pairs if blind_seams.runs_on(*self._sides(p))}
            if any(pair in self._unclear for pair in pairs):
                running_on = set()
            self._running_on |= running_on
            width = 0.0 if running_on else self._width_of_blind_seam(pairs)
            for pair in pairs:
                if pair in running_on:
                    guesses.append(self._guess(pair, 0, 0, _RUNS_ON))
                else:
                    sideways = blind_seams.sideways_shift(*self._sides(pair))
                    guesses.append(self._guess(pair, width, sideways, _BY_LINES))
                    by_lines = True
        return guesses, self._slopes() if by_lines else []

    def _width_of_blind_seam(self, pairs: list[Pair]) -> float:
        sides = [self._sides(pair) for pair in pairs]
        length = self._length(pairs[0])
        if unclear := [self._unclear[pair] for pair in pairs if pair in self._unclear]:
            cause = "the cells look too much alike"
            widths = [
                place.width
                for place in unclear[0]
                if all(any(abs(one.width - place.width) < 8 for one in its) for its in unclear)
            ]
        elif blind_seams.dark_width(sides) > _DARK_SEAM * length:
            cause, widths = "they are dark where they meet", blind_seams.widths_by_pitch(sides)
        else:
            cause, widths = "the cells are too smooth", self._widths_that_fit(pairs)
        shares = [one.width / self._length(pair) for pair, one in self._overlaps.items()]
        if len(widths) > 1 and self._may_guess and (shares or not unclear):
            usual = length * float(np.median(shares or [0]))
            widths = [min(widths, key=lambda width: abs(width - usual))]
        if len(widths) == 1:
            return widths[0] if widths[0] > MIN_OVERLAP else 0.0
        raise FrameError(
            f"cannot tell how far {self._tiles.names(pairs[0])} overlap, so the cells cannot be "
            f"counted: {cause}; {FIX_THE_RIG}"
        )

    def _widths_that_fit(self, pairs: list[Pair]) -> list[float]:
        """Smooth cells have no grain to search for, so the likely overlaps are tried one by one."""
        sides = [self._sides(pair) for pair in pairs]
        same_way = [one.width for pair, one in self._overlaps.items() if pair.axis == pairs[0].axis]
        usual, least = float(np.median(same_way or [0])), _LEAST_OVERLAP * self._length(pairs[0])
        widths: list[float] = []
        for width in (*blind_seams.widths_by_pitch(sides), usual):
            if width < least or any(abs(width - other) < 2 * least for other in widths):
                continue
            tried = (overlap_near(*one, width, blind_seams.sideways_shift(*one)) for one in sides)
            lit = [(one.misfit, one.width) for one in tried if one and one.is_lit]
            misfit, width = np.median(lit or [(np.inf, 0)], axis=0).tolist()
            if misfit < _BLIND_TOLERANCE * self._usual_misfit():
                widths.append(width)
        if not widths and usual > least:  # the rig's other tiles overlap, so these should
            self._refuse_misfits(pairs)
        if not widths and len(pairs) == 1 and not self._may_guess:
            # A stale tile overlaps nothing either, and here no other pair can tell.
            length = self._length(pairs[0])
            by_pitch = blind_seams.widths_by_pitch(sides, -length, length)
            if min(map(abs, by_pitch), default=0) > _ABUTTING * length:
                self._refuse_misfits(pairs)
            # An overlap of one whole cell keeps the pitch too, and would add a row of cells.
            if blind_seams.meet_inside_cells(*sides[0]):
                raise FrameError(
                    f"{self._tiles.names(pairs[0])} neither overlap nor run on, so one may be "
                    f"stale; if they abut, set layout, or {FIX_THE_RIG}"
                )
        return widths or [0.0]

    def _slopes(self) -> list[Slopes]:
        found = []
        for index, thumbnail in enumerate(self._thumbnails):
            for axis in (0, 1):
                points, slopes, weights = blind_seams.line_slopes(thumbnail.along(axis))
                points = points[:, :: -1 if axis else 1] * self._factor
                found.append(Slopes(index, axis, points, slopes, weights))
        return found

    def _fits(self, pair: Pair, rough: Placement, tolerated: float) -> bool:
        """Looks again where the pair must lie. False if the two show different things there."""
        left, right = self._sides(pair)
        width, sideways = (length / self._factor for length in rough.overlap(pair))
        if width < MIN_OVERLAP + 1:
            return not (self._is_seamless(pair, rough) and blind_seams.breaks_off(left, right))
        overlap = overlap_near(left, right, width, sideways)
        if overlap and (overlap.is_alike or overlap.is_lit) and overlap.misfit < tolerated:
            self._overlaps[pair] = overlap
        if overlap is None or not overlap.is_lit or width < 2 * MIN_OVERLAP:
            return True
        return overlap.misfit < tolerated

    def _usual_misfit(self) -> float:
        """Dust and compression raise the misfit of all of a rig's pairs."""
        misfits = [one.misfit for one in self._overlaps.values() if one.is_lit]
        return max(float(np.median(misfits or [1])), 1)

    def _is_seamless(self, pair: Pair, rough: Placement) -> bool:
        """Whether the two edges meet pixel for pixel, so that detail has to run on."""
        edges = self._guess(pair, 0, 0, (1, 1))
        return rough.miss(edges) < 0.3 * self._factor

    def _refuse_unlit_tiles(self) -> None:
        """A dead string may darken a whole row or column of tiles, but not one tile of several."""
        levels = np.reshape([bright_level(one.level) for one in self._thumbnails], self._tiles.grid)
        unlit = levels < _UNLIT
        in_a_line = np.zeros_like(unlit)
        for axis in (0, 1):
            in_a_line |= unlit.all(axis=axis, keepdims=True) & (unlit.shape[axis] > 1)
        for index in np.flatnonzero(unlit & ~in_a_line).tolist():
            raise FrameError(
                f"{self._tiles.name(index)} is missing its picture: it shows no lit cell; check "
                "its camera and lens cap, and that the current is on while it is exposed"
            )

    def _refuse_repeats(self) -> None:
        """A second exposure of one place, as when the part did not move on."""
        for first, second in combinations(range(len(self._thumbnails)), 2):
            if is_same_view(self._thumbnails[first], self._thumbnails[second]):
                raise repeated(self._tiles, first, second)

    def _refuse_misfits(self, misfits: list[Pair]) -> None:
        if not misfits:
            return
        counts = Counter(tile for pair in misfits for tile in (pair.first, pair.second))
        fitting = (*self._overlaps, *self._running_on)
        proven = {tile for pair in fitting for tile in (pair.first, pair.second)}
        suspects = [tile for tile in counts if tile not in proven] or list(counts)
        most = max(counts[tile] for tile in suspects)
        names = [self._tiles.name(tile) for tile in sorted(suspects) if counts[tile] == most]
        who = " or ".join(names[:6]) + (" or another" if len(names) > 6 else "")
        raise FrameError(
            f"{who} does not match the tiles beside it: it is stale, from another part, or out "
            "of order, or a camera has moved"
        )
