"""Keys of the defect-pixel check."""

from __future__ import annotations

from edge_el.config.base import Section


class DefectsConfig(Section):
    enabled: bool = True
    """Look for cracks, breaks and speckles. Dark and dead cells are always looked for."""
