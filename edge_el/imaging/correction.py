"""Take the camera's own marks out of a frame: dark, flat, bad pixels, hot pixels, then lens."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.config.imaging import ImagingConfig
from edge_el.errors import FrameError
from edge_el.frame import Frame, sample_step
from edge_el.imaging.calibration import Calibration, load_calibration
from edge_el.imaging.clipping import clipped_pixels
from edge_el.imaging.hot_pixels import remove_hot_pixels
from edge_el.imaging.levels import measure_levels
from edge_el.imaging.light import curve_of
from edge_el.imaging.measured import JoinedFrame, MeasuredFrame, measure_frame
from edge_el.imaging.rig import Rig

_REPAIR_RADIUS = 4
_REPAIR_SOURCES = 4


class Corrector:
    """Reads its calibration once, when made (ConfigError). Safe to share between threads."""

    def __init__(self, config: ImagingConfig, calibration: Calibration | None = None) -> None:
        """`calibration` is for a config that names none."""
        self._remove_hot_pixels, self._gamma = config.remove_hot_pixels, config.gamma
        self._calibration = (
            load_calibration(config.calibration) if config.calibration else calibration
        )
        self._lens = self._calibration.lens if self._calibration else None
        self._repairs = _plan_repairs(self._calibration) if self._calibration else None

    @property
    def calibration(self) -> Calibration | None:
        return self._calibration

    def correct(self, frame: Frame) -> MeasuredFrame:
        """Never changes `frame`. Raises FrameError if the calibration is another camera's.

        A calibration is in the camera's own values, so the tone curve stays on, and is named.
        """
        return replace(self._corrected(frame), curve=curve_of(frame, self._gamma))

    def _corrected(self, frame: Frame) -> MeasuredFrame:
        pixels = frame.pixels
        if isinstance(frame, JoinedFrame):
            return measure_frame(frame)
        if self._calibration and self._calibration.rig:
            return _without_the_rig(frame, self._calibration.rig)
        if self._calibration:
            pixels = self._correct_sensor(pixels, self._calibration)
        # Clipping shows only in the sensor's own values. Levels leave hot pixels out anyway.
        levels, clipped = measure_levels(pixels), clipped_pixels(frame)
        if self._remove_hot_pixels:
            pixels = remove_hot_pixels(pixels, levels)
        if self._lens:
            pixels, clipped = self._lens.straighten(pixels), self._straighten_mask(clipped, frame)
            levels = measure_levels(pixels)  # resampling has changed the noise and the grey levels
        return MeasuredFrame(pixels, frame.source, levels, clipped)

    def to_input(self, points: NDArray[Any]) -> NDArray[Any]:
        """Where these (..., 2) points of a corrected frame lie in the frame that was given."""
        return self._lens.to_input(points) if self._lens else points

    def _correct_sensor(self, pixels: NDArray[Any], calibration: Calibration) -> NDArray[Any]:
        if pixels.shape != calibration.shape:
            given, made = (
                f"{width}x{height}" for height, width in (pixels.shape, calibration.shape)
            )
            raise FrameError(
                f"the frame is {given} pixels but imaging.calibration was made for {made}; "
                "run edge-el calibrate with this camera and these settings"
            )
        if calibration.dark is None and calibration.gain is None and self._repairs is None:
            return pixels
        corrected = pixels.astype(np.float32, order="C")
        if calibration.dark is not None:
            corrected -= calibration.dark
            np.maximum(corrected, 0, out=corrected)
        if calibration.gain is not None:
            corrected *= calibration.gain
        if self._repairs is not None:
            bad, sources = self._repairs
            flat = corrected.reshape(-1)
            flat[bad] = flat[sources].mean(axis=1)
        return corrected

    def _straighten_mask(self, clipped: NDArray[np.bool_], frame: Frame) -> NDArray[np.bool_]:
        if not clipped.any():
            return clipped
        step = sample_step(frame.pixels.shape)
        places = np.moveaxis(np.indices(clipped.shape)[::-1], 0, -1)
        sources = (self.to_input((places + 0.5) * step) / step).astype(int)
        sources = sources.clip(0, np.array(clipped.shape[::-1]) - 1)
        return np.asarray(clipped[sources[..., 1], sources[..., 0]])


def _without_the_rig(frame: Frame, rig: Rig) -> MeasuredFrame:
    """A frame that was joined earlier, such as one from the archive, needs no correction."""
    if list(frame.pixels.shape[::-1]) in rig.sizes.tolist():
        tiles = "x".join(map(str, rig.grid))
        raise FrameError(
            f"this is one tile of the {tiles} for which imaging.calibration was made; "
            f"give the folder of the part's tiles, with --tiles {tiles}"
        )
    return measure_frame(frame)


def _plan_repairs(calibration: Calibration) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """Flat indices of the bad pixels, and of the nearest good ones for each."""
    bad = calibration.bad_pixels
    if bad is None or not len(bad):
        return None
    height, width = calibration.shape
    good = np.ones((height, width), bool)
    good[bad[:, 0], bad[:, 1]] = False
    targets = bad @ (width, 1)
    sources = np.repeat(targets[:, None], _REPAIR_SOURCES, axis=1)
    found = np.zeros(len(bad), int)
    offsets = np.argwhere(np.ones((2 * _REPAIR_RADIUS + 1,) * 2)) - _REPAIR_RADIUS
    for offset in sorted(offsets, key=lambda offset: offset @ offset):
        wanting = np.flatnonzero(found < _REPAIR_SOURCES)
        places = (bad[wanting] + offset).clip(0, (height - 1, width - 1))
        usable = good[places[:, 0], places[:, 1]]
        sources[wanting[usable], found[wanting[usable]]] = places[usable] @ (width, 1)
        found[wanting[usable]] += 1
    # Deep inside a large blemish there may be fewer; repeat the nearest.
    return targets, np.where(np.arange(_REPAIR_SOURCES) < found[:, None], sources, sources[:, :1])
