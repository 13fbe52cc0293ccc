"""What the changes cost, by the circuit model of an inspection."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge_el.checks.base import Module
from edge_el.checks.electrical.power_loss import PowerLoss, power_loss_between
from edge_el.comparison.changes import CRACKS
from edge_el.comparison.masks import CellChange
from edge_el.comparison.shot import Shot
from edge_el.grading.measures import defects_of
from edge_el.imaging.cells import CellImage
from edge_el.result import Cell


def power_lost(
    before: Shot, later: Sequence[Cell], compared: Sequence[Cell], changes: Sequence[CellChange]
) -> PowerLoss:
    """All are in the earlier picture's order, and `compared` has the changes as its defects.

    The model sees a changed cell as the earlier camera would have, and any other as it was. So
    neither a second camera nor a second opinion of the network costs power.
    """
    then, now, cells = [], [], []
    for old, new, own, change in zip(before.result.cells, later, compared, changes, strict=True):
        then.append(image := CellImage(old.row, old.col, change.before, np.array(old.corners)))
        now.append(replace(image, as_saved=change.before * change.ratio) if own.defects else image)
        cells.append(_with_changes(new, own) if own.defects else old)
    earlier, grid = before.result.cells, before.grid
    return power_loss_between(
        Module(grid, then), earlier, Module(grid, now), cells, before.config.wiring
    )


def _with_changes(inspected: Cell, compared: Cell) -> Cell:
    """A crack's cost was fitted to the network's lengths, so those count where it found any."""
    cracks = [replace(one, kind="crack") for one in defects_of(compared, *CRACKS)]
    missed = [] if defects_of(inspected, "crack") else cracks
    return replace(
        inspected, defects=(*inspected.defects, *missed, *defects_of(compared, "dark_area"))
    )
