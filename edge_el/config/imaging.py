"""Keys of frame correction and frame quality."""

from __future__ import annotations

from edge_el.config.base import ConfigPath, Section


class ImagingConfig(Section):
    calibration: ConfigPath | None = None
    """A file written by `edge-el calibrate`."""
