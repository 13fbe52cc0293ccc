"""Runs the steps that `__init__.py` lists."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.config.imaging import ImagingConfig
from edge_el.errors import FrameError
from edge_el.frame import sample, sample_step
from edge_el.imaging.calibration import Calibration
from edge_el.imaging.correction import Corrector
from edge_el.imaging.measured import JoinedFrame, MeasuredFrame
from edge_el.imaging.quality import frame_fault
from edge_el.imaging.rig import Rig
from edge_el.runtime.cores import Cores
from edge_el.stitching.arrangement import arrange
from edge_el.stitching.blending import Canvas
from edge_el.stitching.gains import fit_gains
from edge_el.stitching.seam_checks import Seams
from edge_el.stitching.thumbnails import Thumbnail, make_thumbnails
from edge_el.stitching.tiles import Tiles, check_tiles, pairs_of

_MAX_GAIN = 2.5  # against the usual tile's, either way
_NO_GAIN = 0.015  # in log brightness: less than this is left as it is
_HEADROOM = 40_000  # for the brightest thumbnail pixel, in the joined frame's 16 bits


class Stitcher:
    """Safe to share between threads."""

    def __init__(
        self, config: ImagingConfig, cameras: Sequence[Calibration] = (), rig: Rig | None = None
    ) -> None:
        """`cameras` is empty, or has one for all tiles, or one for each."""
        self._config, self._rig = config, rig
        plain = config.model_copy(update={"calibration": None})
        correctors = {camera: Corrector(plain, _for_a_tile(camera)) for camera in set(cameras)}
        self._correctors = [correctors[camera] for camera in cameras] or [Corrector(plain)]

    def join(
        self, tiles: Tiles, layout_is_known: bool = False, cores: Cores | None = None
    ) -> JoinedFrame:
        """Raises FrameError, which names the tile that is to blame."""
        return self.join_and_measure(tiles, layout_is_known, cores)[0]

    def join_and_measure(
        self, tiles: Tiles, layout_is_known: bool, cores: Cores | None = None
    ) -> tuple[JoinedFrame, Rig]:
        """Also gives the rig as it was for this part."""
        began, cores = time.perf_counter(), cores or Cores(1)
        check_tiles(tiles)
        rig = self._rig_for(tiles)
        corrected = cores.map(partial(self._correct, tiles), range(len(tiles.frames)))
        brightest = max(corrected, key=lambda tile: tile.levels.signal)
        if fault := frame_fault(brightest, self._config):
            raise FrameError(fault)
        thumbnails = make_thumbnails(corrected, cores)
        arrangement = arrange(tiles, thumbnails, rig, layout_is_known, cores)
        placement, pairs = arrangement.placement, pairs_of(tiles.grid)
        ceilings = [_ceiling(tile) for tile in corrected]
        gains = fit_gains(thumbnails, ceilings, arrangement, pairs, rig.gains if rig else None)
        _refuse_extreme_gains(tiles, gains)

        canvas = Canvas(tiles.grid, placement, thumbnails[0].factor)
        narrowest = min((canvas.placement.overlap(pair)[0] for pair in pairs), default=0)
        scaled = _in_16_bits(gains, thumbnails)
        pixels = canvas.paint([tile.pixels for tile in corrected], scaled, narrowest, cores)
        clipped = _clipped(canvas, corrected)
        names = [tiles.name(index) for index in range(len(corrected))]
        frame = JoinedFrame(
            pixels,
            tiles.source,
            clipped=clipped,
            path=tiles.path,
            curve=corrected[0].curve.scaled(math.exp(-np.median(scaled[:, 0]))),
            seams=Seams(canvas, names, arrangement.unproven),
            joining_ms=(time.perf_counter() - began) * 1000,
        )
        return frame, Rig(tiles.grid, placement.sizes, placement.terms, gains, arrangement.misfit)

    def _rig_for(self, tiles: Tiles) -> Rig | None:
        rig = self._rig
        if rig and rig.grid != tiles.grid:
            given, made = (f"{rows}x{cols}" for rows, cols in (tiles.grid, rig.grid))
            raise FrameError(f"there are {given} tiles but imaging.calibration was made for {made}")
        for index, (width, height) in enumerate(rig.sizes.tolist() if rig else ()):
            if tiles.frames[index].pixels.shape != (height, width):
                raise FrameError(
                    f"{tiles.name(index)} is not of the {width}x{height} pixels for which "
                    "imaging.calibration was made; run edge-el calibrate with these settings"
                )
        return rig

    def _correct(self, tiles: Tiles, index: int) -> MeasuredFrame:
        try:
            tile = self._correctors[index % len(self._correctors)].correct(tiles.frames[index])
        except FrameError as error:
            raise FrameError(f"{tiles.name(index)}: {error}") from error
        is_native = tile.pixels.dtype in (np.uint8, np.uint16)
        return replace(tile, pixels=np.ascontiguousarray(tile.pixels, None if is_native else "f"))


def _for_a_tile(camera: Calibration) -> Calibration:
    """A straightened frame's border is drawn out from its edge, and would match no neighbour."""
    return replace(camera, lens=camera.lens and replace(camera.lens, crops=True))


def _ceiling(tile: MeasuredFrame) -> float:
    """The level at which a tile saturates, if much of it does."""
    if tile.clipped.mean() < 0.01:
        return math.inf
    return float(np.median(sample(tile.pixels)[tile.clipped]))


def _refuse_extreme_gains(tiles: Tiles, gains: NDArray[Any]) -> None:
    relative = gains[:, 0] - np.median(gains[:, 0])
    worst = int(np.abs(relative).argmax())
    if abs(relative[worst]) > math.log(_MAX_GAIN):
        raise FrameError(
            f"{tiles.name(worst)} is {math.exp(relative[worst]):.2g} times as bright as the "
            "others; give the cameras like exposures, and keep the current on for all of them"
        )


def _in_16_bits(gains: NDArray[Any], thumbnails: Sequence[Thumbnail]) -> NDArray[Any]:
    """(tiles, GAIN_TERMS) of log gain, with a factor that fills the range of 16 bits.

    It is a power of two, which keeps whole counts whole.
    """
    gains = gains * (np.abs(gains).sum(axis=1).max() > _NO_GAIN)
    most = np.exp(-gains[:, 0] + np.maximum(-gains[:, 1] - gains[:, 2], 0))
    top = max(one.level.max() * one.bright * g for one, g in zip(thumbnails, most, strict=True))
    gains[:, 0] -= math.log(2) * math.floor(math.log2(_HEADROOM / top))
    return np.asarray(gains)


def _clipped(canvas: Canvas, tiles: Sequence[MeasuredFrame]) -> NDArray[np.bool_]:
    """Which of the joined frame's samples were saturated in the tile that they come from."""
    step = sample_step(canvas.shape)
    y, x = (np.arange(step // 2, side, step) + 0.5 for side in canvas.shape)
    clipped = np.zeros((len(y), len(x)), bool)
    saturated = [index for index, tile in enumerate(tiles) if tile.clipped.any()]
    if not saturated:
        return clipped
    points = np.stack(np.meshgrid(x, y), axis=-1)
    owners = canvas.owners(points)
    for index in saturated:
        tile, own = tiles[index], owners == index
        places = canvas.placement.to_tile(index, points[own]) // sample_step(tile.pixels.shape)
        cols, rows = places.astype(int).clip(0, np.array(tile.clipped.shape[::-1]) - 1).T
        clipped[own] = tile.clipped[rows, cols]
    return clipped
