"""Keys of frame correction and frame quality."""

from __future__ import annotations

from typing import Literal

from pydantic import PositiveFloat, field_validator

from edge_el.config.base import ConfigPath, Section, Share
from edge_el.frame import MAX_GAMMA, MIN_GAMMA


class ImagingConfig(Section):
    calibration: ConfigPath | None = None
    """A file written by `edge-el calibrate`."""
    gamma: Literal["auto", "srgb"] | float = "auto"
    """The camera's [tone curve](imaging.md#linear-light): `auto`, `srgb` or a number, where 1 is
    linear and 2.2 is usual. `auto` goes by the file's tags and colours."""
    remove_hot_pixels: bool = True
    """Replace lone pixels that are far brighter than all around them."""
    min_signal_to_noise: PositiveFloat | None = 3.0
    """Bright minus dark level, over the noise of one pixel. `null` turns a limit off."""
    max_saturated_share: Share | None = 0.25
    """The share of the module at the sensor's limit. Unless you write this key, more is allowed
    while the cells are only slightly overexposed."""
    max_blur: PositiveFloat | None = 0.025
    """The blur of the sharpest edges (a Gaussian's sigma), in cell lengths."""

    @field_validator("gamma", mode="before")
    @classmethod
    def _a_known_curve(cls, written: object) -> object:
        name = str(written).strip().lower()
        if name in ("auto", "srgb"):
            return name
        try:
            gamma = 1.0 if name == "linear" else float(name.replace(",", "."))
        except ValueError:
            gamma = 0.0
        if not MIN_GAMMA <= gamma <= MAX_GAMMA:
            raise ValueError(
                f"must be auto, srgb or a number from {MIN_GAMMA:g} to {MAX_GAMMA:g}; "
                "1 is linear, and 2.2 is usual"
            )
        return gamma
