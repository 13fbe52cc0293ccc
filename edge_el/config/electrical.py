"""Keys of the busbar check and the resistance and power estimate."""

from __future__ import annotations

from edge_el.config.base import ConfigPath, Section, Share


class BusbarsConfig(Section):
    enabled: bool = True
    """Report the strength of each busbar."""
    min_strength: Share = 0.84
    """A busbar below this strength is weak. Its siblings in the same cell have 1."""


class ElectricalConfig(Section):
    model: ConfigPath | None = None
    """The folder of an estimator bundle, trained on your own cells. None is shipped."""
