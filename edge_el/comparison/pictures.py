"""The changes, drawn on the later picture once that is turned to lie like the earlier one."""

from __future__ import annotations

from dataclasses import replace

import cv2
import numpy as np

from edge_el.comparison.changes import moved
from edge_el.comparison.result import Comparison, change_line
from edge_el.comparison.shot import Shot
from edge_el.frame import Frame
from edge_el.grading.wording import shortened
from edge_el.reports import look, marks
from edge_el.reports.marks import CHANGED, Picture, pens_in
from edge_el.reports.overlay import CELLS_IN_THE_BANNER, under_banner
from edge_el.reports.views import close_up, module_views
from edge_el.result import Cell, Result

_COLOURS = {"unchanged": marks.GREEN, "changed": marks.RED, "error": marks.AMBER}
_CLOSE_UP_SIDE = 260
_GREYS_FOR_NO_LIGHT = 400  # from the middle grey; a loss of a third is black


def later_as_earlier(comparison: Comparison) -> Shot:
    """The later frame, with a result whose cells are those of the comparison."""
    pair, after = comparison.pair, comparison.after
    assert pair and after
    turn = pair.turn
    pixels = np.ascontiguousarray(turn.apply(after.frame.pixels, (0, 1)))
    quads = pair.after_quads[..., ::-1] if turn.transposed else pair.after_quads
    is_flipped = (turn.left_to_right, turn.upside_down)
    quads = np.where(is_flipped, np.subtract(pixels.shape[::-1], quads), quads)
    cells = tuple(
        replace(
            cell,
            corners=tuple(map(tuple, quad.tolist())),
            defects=tuple(moved(list(cell.defects), np.array(cell.corners), quad)),
        )
        for cell, quad in zip(comparison.cells, quads, strict=True)
    )
    return Shot(Frame(pixels, curve=after.curve), Result(after.frame.source, "pass", cells=cells))


def draw_changes(comparison: Comparison, caption: str) -> Picture:
    """An overlay of a comparison that is no `error`: the two pictures, under a banner."""
    assert comparison.before
    later = later_as_earlier(comparison)
    lower = module_views(later.frame, [later.result], 2000, CHANGED).marked
    upper = module_views(comparison.before.frame, [_bare(comparison.before)], 2000).plain
    height = round(len(upper) * lower.shape[1] / upper.shape[1])
    upper = cv2.resize(upper, (lower.shape[1], height), interpolation=cv2.INTER_AREA)
    lines = [comparison.summary, *shortened(comparison.findings, CELLS_IN_THE_BANNER)]
    return under_banner(
        np.vstack([upper, lower]),
        (comparison.verdict.upper(), _COLOURS[comparison.verdict]),
        [(caption, marks.GREY), *((line, marks.WHITE) for line in lines)],
        pens_in([later.result], CHANGED),
    )


def changes_html(comparison: Comparison, most_cells: int | None = None) -> look.Html:
    """The marked module, and close-ups of its changed cells, worst first."""
    if not comparison.changed:
        return look.Html("")
    later = later_as_earlier(comparison)
    marked = module_views(later.frame, [later.result], flagged=CHANGED).marked
    page: str = look.figure([marked], "The later picture, with what has changed")
    page += look.legend(pens_in([later.result], CHANGED))
    if shown := comparison.changed[:most_cells]:
        figures = "".join(_close_ups(comparison, later, cell) for cell in shown)
        page += "<h3>Before, after, and their difference, in which lost light is dark</h3>"
        page += f'<div class="close-ups threes">{figures}</div>'
    if rest := comparison.findings[len(shown) :]:
        page += f"<p>Also {look.escape('; '.join(rest))}</p>"
    return look.Html(page)


def _close_ups(comparison: Comparison, later: Shot, cell: Cell) -> str:
    assert comparison.before
    index = comparison.cells.index(cell)
    before = close_up(comparison.before.frame, cell, _CLOSE_UP_SIDE).plain
    after = close_up(later.frame, later.result.cells[index], _CLOSE_UP_SIDE).plain
    ratio = comparison.ratios[index]
    grey = np.clip(128 + _GREYS_FOR_NO_LIGHT * (ratio - 1), 0, 255).astype(np.uint8)
    margin = round(0.055 * max(grey.shape))
    grey = np.pad(grey, margin, constant_values=128)
    after, grey = (cv2.resize(one, before.shape[1::-1]) for one in (after, grey))
    return look.figure([before, after, grey], change_line(cell))


def _bare(shot: Shot) -> Result:
    return Result(shot.frame.source, "pass", cells=shot.result.cells)
