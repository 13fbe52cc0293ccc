"""All that is reported on one inspected module, as JSON, as a row of CSV and as a page."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

from edge_el.checks.electrical.power_loss import power_loss_words
from edge_el.frame import Frame
from edge_el.grading.wording import percent
from edge_el.reports import look
from edge_el.reports.batch import Entry
from edge_el.reports.explanation import explain, limits_table
from edge_el.reports.image_facts import HISTOGRAM_KEYS, QUALITY_KEYS, ImageFacts
from edge_el.reports.marks import pens_in
from edge_el.reports.views import module_views
from edge_el.result import Result

CRACK_CLASSES = ("A", "B", "C")
SUMMARY_HEADINGS = ("Cells rejected", "Cracked: A, B, C", "Power loss", "Summary")
# New columns go at the end, since scripts count them.
CSV_COLUMNS = (
    *("path", "source", "module", "verdict", "product", "grade", "summary", "findings", "reasons"),
    *("rows", "cols", "defective_cells", "rejected_cells", "rejected_names"),
    *(f"crack_class_{name.lower()}" for name in CRACK_CLASSES),
    *("power_loss", "power_loss_low", "power_loss_high", "power_loss_basis", "faintest_crack"),
    *QUALITY_KEYS,
    *(f"histogram_{key}" for key in HISTOGRAM_KEYS),
    *("thermal_label", "delta_t_k", "model", "recipe", "version", "id"),
)
METHOD = (
    "Crack classes follow Köntges et al. (2011). A: no part of the cell is inactive. B: a part is"
    " inactive, but glows. C: a part is black. A cell has its worst class, judged from one picture"
    " at one current, so a part that is only a little dimmer leaves it in class A.",
    "The faintest crack is the lowest contrast at which a test crack, put into this very picture,"
    " was found. A fainter real one may have been missed.",
    "The histogram is of the cells' linear light, with 1 as the camera's full scale. The power loss"
    " is an estimate from the picture, and no measurement.",
    "IEC TS 60904-13 is followed in what is reported: signal to noise, sharpness, and statistics of"
    " the histogram. Signal to noise and sharpness are estimated from the one picture, and not by"
    " that specification's procedures. This report does not claim conformity with it.",
)


@dataclass(frozen=True)
class ModuleRecord:
    name: str  # tells it from every other module of the batch
    result: Result
    facts: ImageFacts | None
    info: Mapping[str, str]  # the user's own

    def to_dict(self) -> dict[str, Any]:
        return self.result.to_dict() | {
            "version": _version(),
            "info": dict(self.info),
            "crack_classes": self.crack_classes,
            "image_quality": self.facts and self.facts.quality,
            "histogram": self.facts and self.facts.histogram,
        }

    @property
    def crack_classes(self) -> dict[str, int] | None:
        """How many cells have each."""
        classes = [cell.crack_class for cell in self.result.cells]
        return {name: classes.count(name) for name in CRACK_CLASSES} if self._has_cells else None

    def csv_values(self) -> list[object]:
        """By CSV_COLUMNS. What was not judged is None, and never 0."""
        values = self.to_dict()
        thermal = values.get("thermal", {})
        values |= (values["layout"] or {}) | (values["image_quality"] or {})
        values |= {f"histogram_{k}": v for k, v in (values["histogram"] or {}).items()}
        values |= {f"crack_class_{k.lower()}": v for k, v in (self.crack_classes or {}).items()}
        values |= {key: "; ".join(values[key]) for key in ("findings", "reasons")}
        values |= {"thermal_label": thermal.get("label"), "delta_t_k": thermal.get("delta_t_k")}
        values["power_loss_low"], values["power_loss_high"] = (
            values["power_loss_range"] or [None] * 2
        )
        if self._has_cells:
            rejected = [cell.name for cell in self.result.cells if cell.rejected]
            values |= {"rejected_cells": len(rejected), "rejected_names": " ".join(rejected)}
            values["defective_cells"] = sum(cell.defective for cell in self.result.cells)
        return [values.get(column) for column in CSV_COLUMNS]

    def words(self) -> dict[str, str | None]:
        """What judged it, and on how good a picture."""
        result, classes = self.result, self.crack_classes
        faintest = result.faintest_crack
        cracked = ", ".join(f"class {name}: {count}" for name, count in (classes or {}).items())
        return {
            "File": result.path,
            "Product": result.product,
            "Grade": result.grade,
            "Cells": f"{result.layout.rows}x{result.layout.cols}" if result.layout else None,
            "Cracked cells": cracked,
            "Faintest crack": f"contrast {percent(faintest)}" if faintest else None,
            **(self.facts.words() if self.facts else {}),
            "Model checksum": result.model,
            "Recipe checksum": result.recipe,
        }

    def entry(self, frame: Frame | None) -> Entry:
        result, told = self.result, explain(self.result)
        notes = result.reasons if result.verdict == "error" else told.notes
        text = look.bullets(notes) + look.facts(self.info) + look.facts(self.words())
        cells = {cell.name: cell for cell in result.cells}

        def line(name: str, words: str) -> str:
            found = cells[name].crack_class
            return f"{name}: {words}" + f"; class {found}" * bool(found)

        rejected = [(cells[name], line(name, words)) for name, words in told.rejected.items()]
        limits = "<h3>Broken limits</h3>" + limits_table(result, result.broken_limits, len(cells))
        heading = limits * bool(result.broken_limits) + "<h3>Rejected cells</h3>" * bool(rejected)
        tolerated = "; ".join(f"{name}: {words}" for name, words in told.tolerated.items())
        end = f"<h3>Within the limits</h3><p>{look.escape(tolerated)}</p>" * bool(tolerated)
        brief, whole = text + heading + look.bullets(words for _, words in rejected) + end, None
        if frame:
            plain, marked = module_views(frame, [result])
            pictures = look.figure([plain], "Unmarked") + look.figure([marked], "With the findings")
            whole = f'{text}<div class="pair">{pictures}</div>{look.legend(pens_in([result]))}'
            whole += heading + look.close_ups(frame, rejected) + end
        counts, loss = self.crack_classes, result.power_loss
        row = (
            f"{len(rejected)} of {len(cells)}" if self._has_cells else "",
            ", ".join(map(str, counts.values())) if counts else "",
            "" if loss is None else power_loss_words(loss, result.power_loss_range),
            result.summary,
        )
        return Entry(self.name, result.verdict, row, brief, whole)

    @property
    def _has_cells(self) -> bool:
        return bool(self.result.cells) and self.result.verdict != "error"


@cache
def _version() -> str:
    return version("edge-el")
