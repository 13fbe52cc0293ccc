"""All that is reported on one pair of pictures, and the chart of a series of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge_el.comparison.masks import CHANGED_RATIO
from edge_el.comparison.pairing import Pairing
from edge_el.comparison.pictures import changes_html
from edge_el.comparison.result import Comparison
from edge_el.grading.wording import percent
from edge_el.reports import chart, look, module_record
from edge_el.reports.batch import Entry
from edge_el.reports.marks import Picture
from edge_el.reports.module_record import ModuleRecord
from edge_el.reports.views import module_views

SUMMARY_HEADINGS = ("Power loss", "Summary")
METHOD = (
    "Each cell is aligned with its earlier self. Differences of exposure, sharpness, tone curve and"
    " vignetting are taken out, and with them any change that is alike in all cells. An area or a"
    f" cell has changed if it lost {percent(1 - CHANGED_RATIO)} of its light, or gained as much."
    " Cells are named as in the earlier picture.",
    *module_record.METHOD,
)
_CHARTS = (  # the heading, the key in a document or its totals, and its factor
    ("Changed cells", "changed_cells", 1),
    ("New cracks, in cell widths", "new_crack_length", 1),
    ("New dark area, % of the module", "new_dark_share", 100),
    ("Estimated power loss, %", "power_loss", 100),
)
_PANEL = (460, 260)


@dataclass(frozen=True)
class PairRecord:
    name: str  # tells it from every other pair of the batch
    pairing: Pairing
    comparison: Comparison
    before: ModuleRecord | None
    after: ModuleRecord | None

    def to_dict(self) -> dict[str, Any]:
        def side(record: ModuleRecord | None, path: str | None) -> dict[str, Any] | None:
            if not record:
                return {"path": path} if path else None
            return {key: value for key, value in record.to_dict().items() if key != "cells"}

        return self.comparison.to_dict() | {
            "part_id": self.pairing.part,
            "stage": self.pairing.stage,
            "before": side(self.before, self.pairing.before),
            "after": side(self.after, self.pairing.after),
        }

    def entry(self, most_cells: int | None) -> Entry:
        found = self.comparison
        text = f"<p>{look.escape(found.summary)}</p>{look.bullets(found.notes)}"
        sides = [
            {"File": path, **(_words(record) if record else {})}
            for record, path in (
                (self.before, self.pairing.before),
                (self.after, self.pairing.after),
            )
        ]
        rows = ((key, *(one.get(key) or "" for one in sides)) for key in sides[0] | sides[1])
        table = look.table(("", "Before", "After"), (row for row in rows if any(row[1:])))
        shots = [shot for shot in (found.before, found.after) if shot]
        pictures = [module_views(shot.frame, [shot.result]).plain for shot in shots]
        caption = "Before and after, as they were taken" if len(shots) > 1 else ""
        whole = text + look.figure(pictures, caption) + changes_html(found, most_cells) + table
        row = (found.power_words, found.summary)
        brief = text + look.bullets(found.findings) + table
        return Entry(self.name, found.verdict, row, brief, whole if pictures else None)


def _words(record: ModuleRecord) -> Mapping[str, str | None]:
    return {"Inspection": look.badge(record.result.verdict), **record.words(), **record.info}


def draw_series(documents: Sequence[Mapping[str, Any]]) -> Picture:
    """One module's damage over its stages, from `PairRecord.to_dict`. An `error` has no point."""
    width, height = _PANEL
    page = chart.blank_page(2 * width, 2 * height)
    last = max(document["stage"] for document in documents)
    for index, (heading, key, factor) in enumerate(_CHARTS):
        values = [(one["stage"], (one["totals"] or {}).get(key, one.get(key))) for one in documents]
        stages, amounts = np.array([(0, 0), *(one for one in values if one[1] is not None)]).T
        amounts, heading = amounts * factor, heading + ": no figure" * (len(stages) == 1)
        box = (index % 2 * width + 50, index // 2 * height + 30, width - 70, height - 80)
        axes = chart.Axes(
            page,
            box,
            ("Stage", 0, last + 0.3),
            (heading, 0, max(1.1 * amounts.max(), 1)),
            whole_x=True,
        )
        axes.line(stages, amounts, chart.BLUE, 2)
        axes.dots(stages, amounts, chart.BLUE, 4)
    return page
