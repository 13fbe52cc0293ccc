"""Findings in a line engineer's words: "C4: 2 cracks, 61 mm, 4 % inactive", worst cell first."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

import cv2
import numpy as np

from edge_el.checks.electrical.power_loss import power_loss_words
from edge_el.grading.measures import defects_of
from edge_el.grading.rules import Breach
from edge_el.kinds import KINDS
from edge_el.result import DEAD_CELL, Cell, Defect, Result, Thermal, row_letters

MODULE_LINE = "Module: "  # starts a line that is about no single cell
_SMALLEST_SHARE = 0.005  # less would be shown as 0 %
_SMALLEST_POWER_LOSS, _SMALLEST_WORST_LOSS = 0.01, 0.05
_CELLS_IN_A_SUMMARY = 2
_MM2 = "mm\N{SUPERSCRIPT TWO}"
# A module's totals: the words after one, and after any other number.
_TOTALS = {
    "max_defective_share": ("of the cells look defective",) * 2,
    "max_defective_cells": ("cell looks defective", "cells look defective"),
    "max_cracked_cells": ("cracked cell", "cracked cells"),
    "max_cracks": ("crack", "cracks"),
    "max_crack_length": ("cell width of cracks", "cell widths of cracks"),
    "max_crack_length_mm": ("mm of cracks",) * 2,
    "max_branched_cracks": ("branching crack", "branching cracks"),
    "max_through_cracks": ("crack from edge to edge", "cracks from edge to edge"),
    "max_breaks": ("break", "breaks"),
    "max_break_area_mm2": (f"{_MM2} broken off",) * 2,
    "max_inactive_share": ("inactive",) * 2,
    "max_inactive_area_mm2": (f"{_MM2} inactive",) * 2,
    "max_dark_areas": ("dark area", "dark areas"),
    "max_broken_fingers": ("broken finger", "broken fingers"),
    "max_cells_with_broken_fingers": ("cell with broken fingers", "cells with broken fingers"),
    "max_solder_faults": ("band of cold solder", "bands of cold solder"),
    "max_solder_area_mm2": (f"{_MM2} of cold solder",) * 2,
    "max_scratches": ("scratch", "scratches"),
    "max_spots": ("dark spot", "dark spots"),
    "max_spot_area_mm2": (f"{_MM2} of dark spots",) * 2,
    "max_mismatched_cells": ("mismatched cell", "mismatched cells"),
    "max_dark_cells": ("dark cell", "dark cells"),
    "max_weak_busbars": ("weak busbar", "weak busbars"),
    "max_power_loss": ("estimated power loss",) * 2,
}
_COUNTED_KINDS = ("scratch", "finger", "speckle")
_DEAD = "dead, it gives no light"
_SMALLEST_BLOCK = 4  # dead cells that are named as one thing


def plain_lines(result: Result, most_cells: int | None = None) -> list[str]:
    """What to show people: a line for each cell, worst first, and then the module's own.

    A result without findings, such as an `error`, gives its reasons.
    """
    return shortened(result.findings or result.reasons, most_cells)


def power_lines(result: Result) -> list[str]:
    """The estimated power loss with what it assumes, if it is worth a line."""
    share, span, basis = result.power_loss, result.power_loss_range, result.power_loss_basis
    if share is None:
        return [f"Power loss not estimated: {basis}"] if basis else []
    if share < _SMALLEST_POWER_LOSS and (not span or span[1] < _SMALLEST_WORST_LOSS):
        return []
    return [f"Power loss {power_loss_words(share, span)}, {basis}"]


def page_lines(result: Result, most_cells: int | None = None) -> list[str]:
    """The findings, and then the figures that a part has whether it passes or not."""
    lines = plain_lines(result, most_cells) + power_lines(result)
    return [*lines, result.summary] if result.thermal and result.summary else lines


def hot_spot_words(found: Thermal) -> str:
    """A clause to follow the class; empty without temperatures."""
    if found.delta_t_k is None or found.hot_spot is None:
        return ""
    x, y = found.hot_spot
    return f", hottest area {found.delta_t_k:.1f} K above the median at x {x:.0f}, y {y:.0f}"


def shortened(lines: Sequence[str], most_cells: int | None) -> list[str]:
    """The lines on the module are always kept."""
    cells = [line for line in lines if not line.startswith(MODULE_LINE)]
    if most_cells is not None and len(cells) > most_cells:
        cells[most_cells:] = [f"and {len(cells) - most_cells} more"]
    return cells + [line for line in lines if line.startswith(MODULE_LINE)]


def findings_lines(cells: Sequence[Cell], breaches: Sequence[Breach]) -> list[str]:
    """Cells with a part in a breach come first, and the module's broken limits last."""
    broken: defaultdict[str, set[str]] = defaultdict(set)
    for breach in breaches:
        for cell in breach.cells:
            broken[cell.name].add(breach.measure)

    def rank(cell: Cell) -> tuple[object, ...]:
        is_dead, is_cracked = (bool(defects_of(cell, kind)) for kind in (DEAD_CELL, "crack"))
        return is_dead, cell.name in broken, is_cracked, severity(cell)

    lines, in_blocks = _dead_blocks(cells)
    worded = [(cell, cell_line(cell, broken.get(cell.name, ()))) for cell in cells]
    listed = [(cell, line) for cell, line in worded if line and cell.name not in in_blocks]
    lines += [line for _, line in sorted(listed, key=lambda one: rank(one[0]), reverse=True)]
    return lines + [
        MODULE_LINE + _total(breach.measure, breach.value or 0, breach.limit or 0)
        for breach in breaches
        if breach.is_of_the_module
    ]


def _dead_blocks(cells: Sequence[Cell]) -> tuple[list[str], set[str]]:
    """A line for each full rectangle of dead cells, which has one cause, and the cells in them.

    Strings run along the module's longer side.
    """
    dead = {(cell.row, cell.col): cell for cell in cells if defects_of(cell, DEAD_CELL)}
    if len(dead) < _SMALLEST_BLOCK:
        return [], set()
    rows, cols = cells[-1].row + 1, cells[-1].col + 1
    mask = np.array([place in dead for place in np.ndindex(rows, cols)], np.uint8)
    blocks = cv2.connectedComponentsWithStats(mask.reshape(rows, cols), connectivity=4)[2][1:]
    lines, names = [], set()
    for left, top, width, height, count in blocks.tolist():
        if count < max(width * height, _SMALLEST_BLOCK):
            continue
        block = [dead[top + row, left + col] for row, col in np.ndindex(height, width)]
        if width == cols >= rows > height:
            name = _strings(row_letters(top), row_letters(top + height - 1))
        elif height == rows > cols > width:
            name = _strings(str(left + 1), str(left + width))
        else:
            name = f"{block[0].name} to {block[-1].name}"
        lines.append(f"{name}: dead, its {count} cells give no light")
        names |= {cell.name for cell in block}
    return lines, names


def _strings(first: str, last: str) -> str:
    return f"String {first}" if first == last else f"Substring {first} to {last}"


def summary_sentence(lines: Sequence[str], opening: str = "", totals_first: bool = False) -> str:
    """The cause leads: the worst cell, or else the module's totals."""
    cells = [line for line in lines if not line.startswith(MODULE_LINE)]
    totals = [line.removeprefix(MODULE_LINE) for line in lines[len(cells) :]]
    clauses = cells[:_CELLS_IN_A_SUMMARY]
    if more := len(cells[_CELLS_IN_A_SUMMARY:]):
        clauses.append(f"findings in {counted(more, 'more cell')}")
    clauses = [opening, *(totals + clauses if totals_first else clauses + totals)]
    return "; ".join(filter(None, clauses)) + ("." if lines else ", with no findings.")


def cell_line(cell: Cell, broken_limits: Collection[str] = ()) -> str | None:
    """None for a cell with nothing to report. Some measures are named only if past a limit."""
    if defects_of(cell, DEAD_CELL):
        return f"{cell.name}: {_DEAD}"
    words = list(_damage(cell, broken_limits))
    unexplained = not words and (cell.defective or "max_score" in broken_limits)
    if cell.score is not None and (unexplained or _only_its_score_fails(cell, broken_limits)):
        words.append(f"looks defective (score {cell.score:.2f})")
    words += _lesser_findings(cell, broken_limits)
    return f"{cell.name}: {', '.join(words)}" if words else None


def severity(cell: Cell) -> tuple[float, ...]:
    """Larger is worse. The light that a cell has lost counts most, then its cracks."""
    dimmed = 1 - cell.measures.get("brightness", 1) if _is_dim(cell) else 0
    broken = sum(defect.area or 0 for defect in defects_of(cell, "break"))
    cracks = sum(defect.length or 0 for defect in defects_of(cell, "crack"))
    lost = max(cell.measures.get("inactive_share", 0), dimmed, broken)
    is_dead = bool(defects_of(cell, DEAD_CELL))
    # A crack across the whole cell ranks with the loss of a tenth of its light.
    return is_dead, lost + cracks / 10, cell.score or 0, len(cell.defects)


def counted(count: float, one: str, several: str | None = None) -> str:
    return f"{count:g} {one if count == 1 else several or one + 's'}"


def percent(share: float) -> str:
    return f"{share * 100:.{0 if share >= _SMALLEST_SHARE else 1}f} %"


def _total(key: str, total: float, limit: float) -> str:
    """With as few decimals as tell the total from the limit that it broke."""
    scale, unit = (100, " %") if key.endswith(("_share", "_loss")) else (1, "")
    total, limit = total * scale, round(limit * scale, 6)
    fewest = (total < 10) + (total < 1)
    shown = next((round(total, n) for n in range(fewest, 6) if round(total, n) > limit), total)
    return f"{shown:.10g}{unit} {_TOTALS[key][shown != 1]} (limit {limit:.10g}{unit})"


def _damage(cell: Cell, broken_limits: Collection[str]) -> Iterator[str]:
    if cracks := defects_of(cell, "crack"):
        yield counted(len(cracks), "crack")
        if all(crack.length_mm is not None for crack in cracks):
            yield f"{sum(crack.length_mm or 0 for crack in cracks):.0f} mm"
        else:
            yield f"{sum(crack.length or 0 for crack in cracks):.2f} cell widths"
        if any(crack.branched for crack in cracks):
            yield "branching"
        if any(crack.through for crack in cracks):
            yield "edge to edge"
    if breaks := defects_of(cell, "break"):
        yield f"{counted(len(breaks), 'break')} ({_area(breaks)})"
    inactive = cell.measures.get("inactive_share", 0)
    if inactive >= _SMALLEST_SHARE or (inactive and any("inactive" in k for k in broken_limits)):
        yield f"{percent(inactive)} inactive"
    if _is_dim(cell) or "min_brightness" in broken_limits:
        yield f"{percent(cell.measures['brightness'])} as bright as its neighbours"
    if solder := defects_of(cell, "solder"):
        yield f"cold solder ({_area(solder)})"


def _lesser_findings(cell: Cell, broken_limits: Collection[str]) -> Iterator[str]:
    for kind in _COUNTED_KINDS:
        if found := defects_of(cell, kind):
            yield counted(len(found), KINDS[kind].name, KINDS[kind].plural)
    if weak := sum(busbar.weak for busbar in cell.busbars):
        yield counted(weak, "weak busbar")
    if "max_novelty" in broken_limits:
        yield "unlike the taught cells"
    if "max_rs_ohm" in broken_limits:
        yield f"series resistance about {cell.measures['rs_ohm']:.3g} ohm"
    if "min_power" in broken_limits:
        yield f"power about {cell.measures['power']:.3g}"


def _only_its_score_fails(cell: Cell, broken_limits: Collection[str]) -> bool:
    """Without a crack or a break beside it, a slight finding would not explain the verdict."""
    return set(broken_limits) == {"max_score"} and not defects_of(cell, "crack", "break")


def _is_dim(cell: Cell) -> bool:
    return "brightness" in cell.measures and bool(defects_of(cell, "dark_cell", "mismatch"))


def _area(defects: Sequence[Defect]) -> str:
    if all(defect.area_mm2 is not None for defect in defects):
        return f"{sum(defect.area_mm2 or 0 for defect in defects):.0f} {_MM2}"
    return f"{percent(sum(defect.area or 0 for defect in defects))} of the cell"
