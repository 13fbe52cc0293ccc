"""Judging a part whose product is not known: each module goes to the product that has its grid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol

from edge_el.config.imaging import ImagingConfig
from edge_el.config.inspection import InspectionConfig
from edge_el.errors import FrameError
from edge_el.frame import Frame
from edge_el.imaging.found_modules import FoundModules
from edge_el.layout import Grid
from edge_el.products.choice import ProductGrids
from edge_el.result import Result
from edge_el.runtime.stopwatch import Stopwatch


class ProductStages(Protocol):
    """One product's stages, in two halves: up to the grids, and from there on."""

    imaging: ImagingConfig

    def find_modules(
        self, frame: Frame, layout: tuple[int, int] | str, clock: Stopwatch
    ) -> FoundModules: ...

    def judge_module(self, found: FoundModules, grid: Grid, clock: Stopwatch) -> Result: ...

    def unjudged_module(self, found: FoundModules, grid: Grid, error: Exception) -> Result: ...


class ProductByGrid:
    def __init__(
        self, config: InspectionConfig, products: Mapping[str, ProductStages], layout_is_given: bool
    ) -> None:
        """`products` is empty in thermal mode, which has no grids."""
        self._products = products
        self._grids = ProductGrids(config)
        self._layouts = [config.layout] if layout_is_given else self._grids.layouts
        # Products with the same imaging would find the same grids, so one searches for them all.
        self._searchers: dict[ImagingConfig, ProductStages] = {}
        for stages in self._products.values():
            self._searchers.setdefault(stages.imaging, stages)

    def judge(self, frame: Frame, clock: Stopwatch) -> list[Result]:
        errors = []
        for searcher in self._searchers.values():
            try:
                found = self._search(searcher, frame, clock)
            except FrameError as error:
                errors.append(error)
                continue
            return [
                self._judge_module(frame, searcher, found, index, clock)
                for index in range(len(found.grids))
            ]
        raise errors[0] if errors else FrameError("no product was named, and no part_ids fit")

    def _search(self, searcher: ProductStages, frame: Frame, clock: Stopwatch) -> FoundModules:
        """An unclear grid is tried as each product's. It counts if just one of them is clear."""
        if len(self._layouts) == 1:
            return searcher.find_modules(frame, self._layouts[0], clock)
        found = searcher.find_modules(frame, "auto", clock)
        if all(grid.doubt for grid in found.grids):
            with clock.stage("layout"):
                shapes = [layout for layout in self._layouts if not isinstance(layout, str)]
                tries = [found.grids_as(shape) for shape in shapes]
            clear = [grids for grids in tries if grids and not any(one.doubt for one in grids)]
            if len(clear) == 1 and len(clear[0]) >= len(found.grids):
                return replace(found, grids=clear[0])
        return found

    def _judge_module(
        self,
        frame: Frame,
        searcher: ProductStages,
        found: FoundModules,
        index: int,
        clock: Stopwatch,
    ) -> Result:
        grid, name = found.grids[index], None
        try:
            name = self._grids.product_of(grid)
            stages = self._products[name]
            if stages.imaging != searcher.imaging:
                layout = "cell" if self._layouts == ["cell"] else (grid.rows, grid.cols)
                own = stages.find_modules(frame, layout, clock)
                if len(own.grids) != len(found.grids):
                    raise FrameError(f"the imaging of {name} finds other modules; name the product")
                found = own
            result = stages.judge_module(found, found.grids[index], clock)
        except FrameError as error:
            result = searcher.unjudged_module(found, grid, error)
        return replace(result, product=name)
