"""Everything that is measured at each place of each cell. Nothing here decides.

The bounds in this file define the terms, to which a bundle's weights were fitted. So they never
change: add a new term instead.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from edge_el.checks.cells.deviation import (
    MIN_SIBLINGS,
    Usual,
    Views,
    shared_by_design,
    usual_of,
    views_of,
)
from edge_el.checks.cells.lone_lines import Line, lone_lines
from edge_el.checks.cells.regions import Region, find_regions, line_region, places_under
from edge_el.checks.geometry.pictures import Picture, ranked
from edge_el.inference.cell_model import MAP_STEPS, CellOutputs, CellStreams
from edge_el.inference.decision import TERMS, Term, place_peaks
from edge_el.kinds import MAP_KINDS

_PLAIN_DEVIATION = 4.0  # spreads: from here up, a place is plainly not what its siblings have
_MOST_DOUBLINGS = 3.0  # past eight times the typical, more says nothing new
_PLAIN_LINE = 2.5  # times the darkest line of a typical sibling
_MAP_LOGITS = (-4, 6)
_USUAL_LOGIT = -2.0  # the network is above this only where it suspects something
_RIM, _CORNER = 0.14, 0.38  # of the side: from an edge, and from both edges of a corner together


@dataclass(frozen=True, eq=False)
class Evidence:
    network: CellOutputs  # without its maps, which `regions` sum up
    terms: Picture  # (cells, rows, columns, len(TERMS))
    regions: Sequence[Sequence[Region]]
    # These two need siblings. (cells, rows, columns): the deviation over a typical cell's highest.
    oddness: Picture | None = None
    usual: Usual | None = None  # what the cells were compared with

    def of_cells(self, cells: Sequence[int]) -> Evidence:
        chosen = list(cells)
        oddness = None if self.oddness is None else self.oddness[chosen]
        regions = [self.regions[index] for index in chosen]
        return Evidence(self.network[chosen], self.terms[chosen], regions, oddness, self.usual)


class _Comparison(NamedTuple):
    usual: Usual
    fine: Picture  # (cells, 112, 112) deviations
    coarse: Picture  # (cells, 28, 28)
    lines: Sequence[Line]


@dataclass(frozen=True)
class Gatherer:
    """Gathers the evidence with one model."""

    model: CellStreams
    packing: bool = True
    second_look: tuple[float, float] | None = None
    # Regions that are less sure than this in their map are not worth tracing. None: trace none.
    mark_thresholds: Mapping[str, float] | None = None
    compares: bool = True
    describes: bool = True  # gives the features, which only teaching needs

    def of_module(
        self,
        cells: Sequence[Picture],
        shape: tuple[int, int],
        lit: Picture,
        taught: Usual | None = None,
    ) -> Evidence:
        """`cells` lie row by row in a grid of this shape, and `lit` says which give light.

        `taught` stands in for the siblings if there are too few.
        """

        def compare() -> _Comparison | None:
            has_siblings = lit.sum() >= MIN_SIBLINGS
            if not (self.compares and (has_siblings or taught)):
                return None
            views = views_of(cells)
            usual = usual_of(Views(*(one[lit] for one in views))) if has_siblings else taught
            assert usual is not None
            lines = [line for line in lone_lines(views.fine, usual.fine, shape) if lit[line.cell]]
            return _compared(views, usual, lines)

        evidence = self._gather(cells, compare)
        if evidence.usual and lit.sum() >= MIN_SIBLINGS:
            suspicion = shared_by_design(evidence.terms[lit, ..., TERMS.index("network")])
            evidence.terms[..., TERMS.index("design")] = _design(suspicion)
        return evidence

    def beside(self, cells: Sequence[Picture], usual: Usual | None) -> Evidence:
        """Of a few further cells, in the company of a module's. No regions are traced."""
        quick = replace(self, mark_thresholds=None, second_look=None)
        return quick._gather(cells, lambda: usual and _compared(views_of(cells), usual, ()))

    def _gather(
        self, cells: Sequence[Picture], compare: Callable[[], _Comparison | None]
    ) -> Evidence:
        regions: list[list[Region]] = [[] for _ in cells]
        extents = np.zeros(len(cells), np.float32)

        def read(index: int, maps: Picture) -> None:
            extents[index] = np.count_nonzero(maps[MAP_KINDS.index("crack")] > 0) / maps.shape[-1]
            if self.mark_thresholds is not None:
                regions[index] = find_regions(maps, self.mark_thresholds)

        network, compared = self.model.cores.run(
            lambda: self.model.run(cells, self.packing, self.second_look, read, self.describes),
            compare,
        )
        places = network.logits[:, None, None] if network.places is None else network.places
        terms = np.zeros((*places.shape, len(TERMS)), np.float32)
        named = dict(zip(TERMS, np.moveaxis(terms, -1, 0), strict=True))
        named["constant"][:], named["network"][:] = 1, places
        if network.maps is None or network.peaks is None:
            return Evidence(network, terms, regions)
        _add_maps(named, network.peaks, extents)
        side, network = network.maps.shape[-1], replace(network, maps=None)
        if compared is None:
            return Evidence(network, terms, regions)
        oddness = _add_deviations(named, compared)
        for line in compared.lines:
            if strength := _doublings(line.strength / _PLAIN_LINE):
                region = line_region(line.ends, side)
                regions[line.cell].append(region)
                named["lone_line"][line.cell][places_under(region, places.shape[1:])] = strength
        return Evidence(network, terms, regions, oddness, compared.usual)


def _compared(views: Views, usual: Usual, lines: Sequence[Line]) -> _Comparison:
    fine, coarse = usual.fine.deviation(views.fine), usual.coarse.deviation(views.coarse)
    return _Comparison(usual, fine, coarse, lines)


def _add_maps(terms: Mapping[Term, Picture], peaks: Picture, crack_extents: Picture) -> None:
    """The highest logit of a crack or a break in each place, and how long the cell's cracks are."""
    cracks, breaks = (peaks[:, MAP_KINDS.index(kind)] for kind in ("crack", "inactive"))
    terms["broken"][:] = np.clip(np.maximum(cracks, breaks) / MAP_STEPS, *_MAP_LOGITS)
    terms["crack_extent"][:] = (cracks > 0) * np.log1p(crack_extents)[:, None, None]


def _add_deviations(terms: Mapping[Term, Picture], compared: _Comparison) -> Picture:
    """All in doublings. Returns the fine deviation over a typical cell's highest.

    `unlike_siblings` falls below 0 where a place shows only what its siblings have. `stands_out`
    and `darker` rise above 0 where it is odder than all of a typical cell. So where the cells
    differ much, as multicrystalline ones do, these two say little. `odd_crack` is `stands_out`
    where the network has drawn a crack.
    """
    count, *shape = terms["network"].shape
    fine, coarse = (place_peaks(one, tuple(shape)) for one in (compared.fine, compared.coarse))
    # A cell that is grainy or noisy all over is not odd at any one place.
    roughness = ranked(fine.reshape(count, -1), 0.5)
    fine = fine / np.maximum(roughness, 1)[:, None, None]
    oddness = fine / compared.usual.fine.typical
    terms["has_siblings"][:] = 1
    terms["unlike_siblings"][:] = -_doublings(_PLAIN_DEVIATION / np.maximum(fine, coarse).clip(0.1))
    terms["stands_out"][:] = _doublings(oddness)
    terms["odd_crack"][:] = terms["stands_out"] * (terms["crack_extent"] > 0)
    terms["darker"][:] = _doublings(coarse / compared.usual.coarse.typical)
    return np.asarray(oddness)


def _design(suspicion: Picture) -> Picture:
    """Below 0 where the network suspects the same place of the rim in most cells and mirror images.

    A design's pads, cut corners and dark edges lie there. Further in, it is a fault of the process.
    """
    from_edge = np.minimum(*(np.arange(len(suspicion))[::way] + 0.5 for way in (1, -1)))
    from_edge = from_edge / len(suspicion)
    at_rim = np.minimum.outer(from_edge, from_edge) < _RIM
    at_rim |= np.add.outer(from_edge, from_edge) < _CORNER
    return np.asarray(-np.clip(suspicion - _USUAL_LOGIT, 0, None) * at_rim)


def _doublings(ratios: Any) -> Any:
    return np.log2(np.clip(ratios, 1, 2**_MOST_DOUBLINGS))
