"""What changed between two pictures of a module, in words and as JSON."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from edge_el.checks.electrical.power_loss import PowerLoss, power_loss_words
from edge_el.comparison.changes import CRACKS
from edge_el.comparison.registration import Pair
from edge_el.comparison.shot import Array, Shot
from edge_el.grading.measures import defects_of
from edge_el.grading.wording import counted, percent
from edge_el.kinds import kind_of
from edge_el.result import DEAD_CELL, SCHEMA, Cell, Defect, Result

ChangeVerdict = Literal["unchanged", "changed", "error"]
_SHOWS_FINE_CRACKS = 100  # pixels along a cell; below it, drawn cracks of contrast 0.2 are missed


@dataclass(frozen=True, eq=False)
class Comparison:
    before: Shot | None  # either is None if there was no frame
    after: Shot | None
    reasons: tuple[str, ...] = ()  # why it is an `error`
    # Named and placed as in the earlier picture. A cell's `defects` are its changes, and it is
    # `rejected` if it has any.
    cells: tuple[Cell, ...] = ()
    pair: Pair | None = None
    ratios: Sequence[Array] = ()  # of each cell, as in `CellChange`
    power: PowerLoss | None = None  # against the earlier picture
    timing_ms: dict[str, float] = field(default_factory=dict)

    @property
    def verdict(self) -> ChangeVerdict:
        return "error" if self.reasons else "changed" if self.changed else "unchanged"

    @property
    def changed(self) -> list[Cell]:
        """Worst first."""
        return sorted((cell for cell in self.cells if cell.rejected), key=_harm, reverse=True)

    @property
    def findings(self) -> list[str]:
        return [change_line(cell) for cell in self.changed]

    @property
    def summary(self) -> str:
        if self.reasons:
            return self.reasons[0]
        if not self.changed:
            return "No cell has changed."
        totals = ", ".join(_words([one for cell in self.cells for one in cell.defects], True))
        return f"{len(self.changed)} of {counted(len(self.cells), 'cell')} changed: {totals}."

    @property
    def notes(self) -> list[str]:
        """Lines on the pair as a whole."""
        if not self.pair:
            return []
        turn = self.pair.turn
        how = [f"turned by {turn.degrees} degrees"] * bool(turn.degrees) + [
            "mirrored"
        ] * turn.mirrored
        notes = [f"The later picture is {' and '.join(how)}."] * bool(how)
        if (side := self.pair.window.side) < _SHOWS_FINE_CRACKS:
            notes.append(f"With only {side} px along a cell, fine cracks cannot be seen.")
        if not self.pair.recognised:
            notes.append("The cell has too little texture to check that it is the same one.")
        if self.changed and self.power:
            notes.append(f"Power loss {self.power_words or 'not given'}; {self.power.basis}.")
        return notes

    @property
    def power_words(self) -> str:
        power = self.power
        return (
            power_loss_words(power.share, power.range) if power and power.share is not None else ""
        )

    @property
    def totals(self) -> dict[str, float]:
        """The crack length is in cell widths, and the share is the module's."""
        cracks = [one for cell in self.cells for one in defects_of(cell, *CRACKS)]
        dark = [one for cell in self.cells for one in defects_of(cell, "dark_area", DEAD_CELL)]
        return {
            "changed_cells": len(self.changed),
            "new_crack_length": round(sum(one.length or 0 for one in cracks), 3),
            "new_dark_share": round(sum(one.area or 0 for one in dark) / len(self.cells), 5),
        }

    def to_dict(self) -> dict[str, Any]:
        pair = self.pair
        loss, span, basis = self.power[:3] if self.power else (None, None, None)
        registration = pair and {
            "turned_degrees": pair.turn.degrees,
            "mirrored": pair.turn.mirrored,
            "likeness": round(pair.likeness, 3),
            "recognised": pair.recognised,
        }
        return {
            "schema": SCHEMA,
            "verdict": self.verdict,
            "summary": self.summary,
            "findings": self.findings,
            "notes": self.notes,
            "reasons": list(self.reasons),
            "totals": self.totals if self.cells else None,
            "power_loss": loss and round(loss, 3),
            "power_loss_range": span and [round(end, 3) for end in span],
            "power_loss_basis": basis,
            "registration": registration,
            "layout": pair and dict(zip(("rows", "cols"), pair.shape, strict=True)),
            "cells": list(self._cell_documents()),
            "timing_ms": {stage: round(ms, 1) for stage, ms in self.timing_ms.items()},
        }

    def _cell_documents(self) -> Iterator[dict[str, Any]]:
        if not (self.pair and self.before and self.after):
            return
        documents = Result("", "pass", cells=self.cells).to_dict()["cells"]
        for own, earlier, partner in zip(
            documents, self.before.result.cells, self.pair.partners, strict=True
        ):
            later = self.after.result.cells[partner]
            yield {key: own[key] for key in ("name", "row", "col", "corners")} | {
                "changed": own["rejected"],
                "changes": own["defects"],
                "brightness": own["measures"]["brightness"],
                "name_after": later.name,
                "crack_class_before": earlier.crack_class,
                "crack_class": later.crack_class,
            }


def change_line(cell: Cell) -> str:
    """Such as "C4: 2 new cracks (61 mm), 1 new dark area (4 % of the cell)"."""
    words = list(_words([one for one in cell.defects if one.area != 1 or one.kind == DEAD_CELL]))
    if any(one.area == 1 and one.kind != DEAD_CELL for one in cell.defects):
        words.append(f"{percent(cell.measures['brightness'])} as bright as before")
    return f"{cell.name}: {', '.join(words)}"


def _words(changes: Sequence[Defect], counts_only: bool = False) -> Iterator[str]:
    for key in (DEAD_CELL, *CRACKS, "dark_area", "finger", "speckle", "dimmed", "brightened"):
        if found := [change for change in changes if change.kind == key]:
            kind, new = kind_of(key), "new " * (key not in ("grown_crack", "dimmed", "brightened"))
            words = counted(len(found), new + kind.name, new + kind.plural)
            if key in CRACKS and found[0].length_mm is not None:
                words += f" ({sum(one.length_mm or 0 for one in found):.0f} mm)"
            elif key in CRACKS:
                words += f" ({sum(one.length or 0 for one in found):.2f} cell widths)"
            elif key == "dark_area" and not counts_only:
                words += f" ({percent(sum(one.area or 0 for one in found))} of the cell)"
            yield words


def _harm(cell: Cell) -> float:
    """As in an inspection, a crack across the cell ranks with the loss of a tenth of its light."""
    length = sum(one.length or 0 for one in cell.defects)
    dark = sum(one.area or 0 for one in defects_of(cell, "dark_area", "speckle", "finger"))
    return max(1 - cell.measures["brightness"], dark) + length / 10
