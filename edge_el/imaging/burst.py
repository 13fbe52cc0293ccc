"""The mean of several frames of one still scene, which has less noise."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from edge_el.errors import FrameError
from edge_el.files.text import printable
from edge_el.frame import Frame, ProcessedFrame, bands
from edge_el.imaging.clipping import clipped_pixels
from edge_el.imaging.light import curve_of


class Burst:
    """A running sum, so that a long burst needs no more memory than a short one."""

    def __init__(self, first: Frame) -> None:
        self.count = 1
        self._first = first
        self._total: NDArray[np.float32] | None = None
        self._clipped = np.zeros(0, np.int32)

    def add(self, frame: Frame) -> None:
        first = self._first
        kinds = {first.pixels.dtype.name, frame.pixels.dtype.name}
        if frame.pixels.shape != first.pixels.shape or kinds == {"uint8", "uint16"}:
            raise FrameError(f"{_described(frame)} cannot be averaged with {_described(first)}")
        if self._total is None:
            self._total = first.pixels.astype(np.float32)
            self._clipped = clipped_pixels(first).astype(np.int32)
        self._total += frame.pixels
        self._clipped += clipped_pixels(frame)
        self.count += 1

    def mean(self) -> Frame:
        if self._total is None:
            return self._first
        pixels = self._total / np.float32(self.count)
        first, clipped = self._first, 2 * self._clipped >= self.count
        return _made_from(first, pixels, clipped)


def average_frames(frames: Iterable[Frame]) -> Frame:
    """In the frames' own units. Raises FrameError if they differ in size or depth."""
    burst = None
    for frame in frames:
        if burst is None:
            burst = Burst(frame)
        else:
            burst.add(frame)
    if burst is None:
        raise FrameError("no frames to average")
    return burst.mean()


def subtract_background(lit: Frame, background: Frame) -> Frame:
    """Take away what the camera sees with the current off."""
    if lit.pixels.shape != background.pixels.shape:
        raise FrameError(f"{_described(background)} cannot be taken from {_described(lit)}")
    curve, pixels = curve_of(lit), np.empty(lit.pixels.shape, np.float32)
    for rows in bands(pixels.shape):
        on, off = lit.pixels[rows], background.pixels[rows]
        if curve.is_linear:
            pixels[rows] = np.subtract(on, off, dtype=np.float32).clip(0)
        else:  # it is light that adds up, not the values
            pixels[rows] = curve.from_light(curve.to_light(on) - curve.to_light(off))
    return _made_from(lit, pixels, clipped_pixels(lit))


def _made_from(frame: Frame, pixels: NDArray[np.float32], clipped: NDArray[np.bool_]) -> Frame:
    curve = curve_of(frame)  # which the new pixels' type no longer tells
    return ProcessedFrame(pixels, frame.source, None, clipped, coloured=frame.coloured, curve=curve)


def _described(frame: Frame) -> str:
    height, width = frame.pixels.shape
    return f"{printable(frame.source)} ({width}x{height}, {frame.pixels.dtype.name})"
