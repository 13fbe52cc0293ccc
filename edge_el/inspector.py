"""One frame in, one result for each module out. Every command and the library call this.

`Inspector` is the public face. What it does with a frame is one of the lists in `stages/`, which
the config's `mode` picks. Each product has its own.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from edge_el.config import ConfigSource, resolve_config
from edge_el.config.inspection import InspectionConfig
from edge_el.config.record import recipe_record
from edge_el.errors import ConfigError, FrameError, ModelError
from edge_el.files.pictures import frame_from_array
from edge_el.frame import Frame
from edge_el.grading.results import (
    error_result,
)
from edge_el.imaging.measured import JoinedFrame
from edge_el.inference.licence import licence_of
from edge_el.products.by_grid import ProductByGrid
from edge_el.products.choice import product_named, product_of_part_id
from edge_el.result import Result
from edge_el.runtime.stopwatch import Stopwatch
from edge_el.stages.base import SharedFiles, Stages
from edge_el.stages.el import ElStages
from edge_el.stages.thermal import ThermalStages
from edge_el.stitching.tiles import Tiles


class Inspector:
    """Loads the models once, then judges any number of frames, one at a time.

    `config` is the path of a station file, or its keys as a mapping. `layout` ("6x10", (6, 10),
    "cell" or "auto") and `model` (a shipped name or a bundle's folder) override it, and its
    products. With `product`, every frame is taken to be that one of the config's `products`.
    Raises ConfigError or ModelError.
    """

    def __init__(
        self,
        config: ConfigSource = None,
        *,
        layout: str | tuple[int, int] | None = None,
        model: str | os.PathLike[str] | None = None,
        product: str | None = None,
    ) -> None:
        self.config = resolve_config(config, layout, model)
        # Each core already has a stream of cells. These libraries' own threads would spin on it.
        cv2.setNumThreads(1)
        threadpool_limits(1, "blas")
        self._product = None if product is None else product_named(self.config, product)
        shared = SharedFiles()
        configs = {
            name: resolve_config(self.config.for_product(name), layout, model)
            for name in self.config.products
            if self._product in (None, name)
        }
        self._products = {name: _product_stages(name, own, shared) for name, own in configs.items()}
        if self._products:
            self._stages = next(iter(self._products.values()))
            with_grids = {n: one for n, one in self._products.items() if isinstance(one, ElStages)}
            self._otherwise = ProductByGrid(self.config, with_grids, layout is not None).judge
        else:
            self._stages = _STAGES[self.config.mode](self.config, shared)
            self._otherwise = self._stages.judge
        self.model_checksum = self._stages.model_checksum
        self._recipes = {
            name: recipe_record(own)[0] for name, own in (("", self.config), *configs.items())
        }

    def inspect(
        self, frame: Frame | NDArray[Any], *, product: str | None = None, part_id: str | None = None
    ) -> list[Result]:
        """Judge each module in the frame. Never empty: what cannot be judged is an `error`.

        Without `product`, the products' patterns are tried on `part_id`, or else on the file's name
        without its ending. If none fits, the grid that is found tells the product.
        """
        source, path = (frame.source, frame.path) if isinstance(frame, Frame) else ("", None)
        clock = Stopwatch()
        chosen = None
        try:
            chosen = self._chosen_product(product, part_id or PurePath(source).stem)
            with clock.stage("imaging"):
                frame = _as_frame(frame)
            results = (self._products[chosen].judge if chosen else self._otherwise)(frame, clock)
        except Exception as error:
            results = [error_result(error)]
        timing = clock.finish()
        if isinstance(frame, JoinedFrame):
            timing |= {"stitching": frame.joining_ms, "total": timing["total"] + frame.joining_ms}
        return [
            replace(
                self._stamped(result, chosen or result.product),
                source=source,
                path=path,
                module=index,
                timing_ms=timing,
            )
            for index, result in enumerate(results)
        ]

    def warm_up(self) -> None:
        """Pay the engines' first-run costs now, and let a model that cannot run raise."""
        pixels = np.random.default_rng(0).uniform(0.5, 0.7, (80, 48)).astype(np.float32)
        for stages in self._products.values() or [self._stages]:
            stages.warm_up(pixels)

    def _stamped(self, result: Result, product: str | None) -> Result:
        model = self._products.get(product or "", self._stages).model_checksum
        return replace(result, product=product, model=model, recipe=self._recipes[product or ""])

    def _chosen_product(self, named: str | None, part_id: str) -> str | None:
        if not named:
            return self._product or (product_of_part_id(self.config, part_id) if part_id else None)
        name = product_named(self.config, named)
        if name not in self._products:
            raise ConfigError(f"this inspector was made for {self._product} alone, not for {name}")
        return name


class FullInspector(Inspector):
    """An `Inspector` with what edge-el's own commands need besides. Private, like its module."""

    @property
    def fixed_product(self) -> str | None:
        """The one product that it was made for, if any."""
        return self._product

    def stages_of(self, product: str | None = None) -> Stages:
        return self._products.get(product or "", self._stages)

    def join(
        self, tiles: Tiles, product: str | None = None, part_id: str | None = None
    ) -> JoinedFrame:
        """One frame for `inspect`, which takes the same arguments. Raises FrameError."""
        try:
            chosen = self._chosen_product(product, part_id or PurePath(tiles.source).stem)
            stages = self.stages_of(chosen)
            if not isinstance(stages, ElStages):
                raise FrameError("tiles cannot be joined in thermal mode")
            return stages.join(tiles, layout_applies=bool(chosen) or not self._products)
        except Exception as error:
            raise FrameError(error_result(error).reasons[0]) from error

    def licences(self) -> dict[str, str]:
        """By the name of each model that judges."""
        bundles = (stages.bundle for stages in self._products.values() or [self._stages])
        return {bundle.folder.absolute().name: licence_of(bundle) for bundle in bundles}


_STAGES: dict[str, Callable[[InspectionConfig, SharedFiles], Stages]] = {
    "el": ElStages,
    "thermal": ThermalStages,
}


def _product_stages(name: str, config: InspectionConfig, shared: SharedFiles) -> Stages:
    try:
        return _STAGES[config.mode](config, shared)
    except (ConfigError, ModelError) as error:
        raise type(error)(f"product {name}: {error}") from error


def _as_frame(given: Frame | NDArray[Any]) -> Frame:
    if isinstance(given, Frame):
        pixels = given.pixels
        is_finite = pixels.dtype.kind != "f" or np.isfinite(pixels.sum())
        if pixels.ndim == 2 and pixels.size and is_finite:
            return given
        return frame_from_array(pixels, given.source)  # mends it, or says what is wrong
    if not isinstance(given, np.ndarray):
        raise FrameError(
            f"expected a Frame or an array, not {type(given).__name__}; use read_frame"
        )
    return frame_from_array(given)
