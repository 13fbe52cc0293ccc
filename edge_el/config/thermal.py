"""Keys of thermal mode."""

from __future__ import annotations

from edge_el.config.base import Section


class ThermalConfig(Section):
    model: str = "thermal"
    """The shipped model, or the folder of a bundle."""
