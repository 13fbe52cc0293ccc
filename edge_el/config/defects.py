"""Keys of the defect-pixel and darkness checks."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from edge_el.config.base import Section


class DefectsConfig(Section):
    enabled: bool = True
    """Look for cracks, breaks and speckles. Dark and dead cells are always looked for."""
    contrast: Annotated[float, Field(ge=0.01, le=0.2)] = 0.03
    """How much darker than its sides a crack is on a smooth cell, as a share. Breaks and speckles
    need a multiple of it, and grain or noise raises it. `edge-el-tools tune` chooses it."""
    dark_level: Annotated[float, Field(gt=0, lt=1)] = 0.6
    """A cell below this share of its neighbours' brightness is reported as a `dark_cell`."""
    inactive_level: Annotated[float, Field(gt=0, lt=1)] = 0.45
    """An area below this share of a sound cell's brightness counts as inactive."""
