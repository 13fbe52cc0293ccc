"""A cracked cell's class, after Köntges et al., Sol. Energy Mater. Sol. Cells 95:1131 (2011).

A: the crack leaves every part connected, so both of its sides are bright.
B: a part hangs on the crack's resistance, and is dim.
C: a part is cut off, and is black.

The paper tells B from C by eye, and by pictures at two currents. The two limits here are stated
ones, for a single picture.
"""

from __future__ import annotations

from edge_el.grading.measures import defects_of
from edge_el.result import Cell

_SMALLEST_PART = 0.005  # of the cell; findings would print less as 0 %
_MOSTLY_CUT_OFF = 0.5  # of the inactive area


def crack_class(cell: Cell) -> str | None:
    """The worst class in the cell. None without a crack or a break, however dark the cell is."""
    breaks = defects_of(cell, "break")
    if not breaks and not defects_of(cell, "crack"):
        return None
    inactive = cell.measures.get("inactive_share", 0)
    if cell.measures.get("cut_off_share", 0) >= max(_SMALLEST_PART, _MOSTLY_CUT_OFF * inactive):
        return "C"
    return "B" if max(inactive, sum(one.area or 0 for one in breaks)) >= _SMALLEST_PART else "A"
