"""A frame as a worse camera, or another loading of the part, would give it. All is simulated."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.frame import Frame, Gamma
from edge_el.imaging.levels import measure_levels
from edge_el.imaging.light import curve_of

# The steps by which the margin is sought: the share of the light that is lost, the added noise as
# a share of the cells' light, and the standard deviation of the blur in pixels.
STEPS = {
    "darker": (0.25, 0.5, 0.7, 0.85, 0.95),
    "noisier": (0.01, 0.02, 0.04, 0.08, 0.16),
    "blurred": (0.5, 1.0, 2.0, 4.0, 8.0),
}
# What a reloading changes, at most. Stated, and not measured on a line.
_SHIFT = 0.01  # of the frame's shorter side
_GAIN = 0.03
_FRESH_NOISE = 0.5  # of the frame's own, which cannot be drawn again

Light = NDArray[Any]  # (height, width), with white at 1


class Stressed:
    """Each change is made in linear light, and the frame keeps its bit depth and tone curve."""

    def __init__(self, frame: Frame, gamma: Gamma | Literal["auto"]) -> None:
        self._frame, self._curve = frame, curve_of(frame, gamma)
        self._light = self._curve.to_light(frame.pixels)
        self._levels = measure_levels(self._light)
        self._rng = np.random.default_rng(0)
        self.by: dict[str, Callable[[float], Frame]] = {
            "darker": self._darker,
            "noisier": self._noisier,
            "blurred": self._blurred,
        }

    def reloaded(self, corners: NDArray[Any]) -> Frame:
        """Shifted and turned a little, but not so far that these (n, 2) points leave the frame."""
        size = np.array(self._light.shape[::-1])
        room = min(corners.min(), (size - corners).min()) if corners.size else math.inf
        reach = min(_SHIFT * size.min(), max(room / 3, 0.5))  # pixels, for shift and turn alike
        x, y, turn, gain = self._rng.uniform(-1, 1, 4)
        degrees = math.degrees(turn * reach / (np.linalg.norm(size) / 2))
        matrix = cv2.getRotationMatrix2D((size / 2).tolist(), degrees, 1)
        matrix[:, 2] += (x * reach, y * reach)
        moved = cv2.warpAffine(
            self._light, matrix, size.tolist(), None, cv2.INTER_CUBIC, cv2.BORDER_REPLICATE
        )
        return self._as_frame(
            moved * np.float32(1 + _GAIN * gain), _FRESH_NOISE * self._levels.noise
        )

    def _darker(self, lost: float) -> Frame:
        """The sensor's offset and noise stay as they were, as when read noise rules."""
        # A single cell has no dark ground, and its darkest part is no offset.
        offset = min(self._levels.dark, 0.1 * self._levels.bright)
        dimmed = self._light * np.float32(1 - lost) + np.float32(lost * offset)
        return self._as_frame(dimmed, self._levels.noise * math.sqrt(1 - (1 - lost) ** 2))

    def _noisier(self, share: float) -> Frame:
        return self._as_frame(self._light, share * self._levels.bright)

    def _blurred(self, sigma: float) -> Frame:
        """A lens blurs the light and not the noise, so the noise that is smoothed away returns."""
        soft = cv2.GaussianBlur(self._light, (0, 0), sigma)
        lost = self._levels.noise**2 - measure_levels(soft).noise ** 2
        return self._as_frame(soft, math.sqrt(max(lost, 0)))

    def _as_frame(self, light: Light, noise: float) -> Frame:
        grain = self._rng.standard_normal(light.shape, np.float32) * np.float32(noise)
        values, kind = self._curve.from_light(light + grain), self._frame.pixels.dtype
        if kind.kind != "f":
            values = np.rint(values).clip(0, self._frame.full_scale or np.iinfo(kind).max)
        return replace(self._frame, pixels=values.astype(kind))
