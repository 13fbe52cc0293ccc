"""Keys that only the service reads."""

from __future__ import annotations

from edge_el.config.base import ConfigPath, Section


class StationConfig(Section):
    station: str = "station"
    state_dir: ConfigPath | None = None
