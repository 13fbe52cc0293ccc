"""The one config file that every command reads."""

from __future__ import annotations

from pathlib import Path

from edge_el.config.inspection import InspectionConfig
from edge_el.config.reader import read_config
from edge_el.config.station import StationConfig


class Config(InspectionConfig, StationConfig):
    pass


def load_config(path: str | Path) -> Config:
    """Raises ConfigError, which names each wrong key with its line and the likely fix."""
    return read_config(Path(path), Config)
