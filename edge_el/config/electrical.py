"""Keys of the busbar check and the resistance and power estimate."""

from __future__ import annotations

from edge_el.config.base import ConfigPath, Section


class BusbarsConfig(Section):
    enabled: bool = True
    """Report the strength of each busbar."""


class ElectricalConfig(Section):
    model: ConfigPath | None = None
    """The folder of an estimator bundle."""
