"""What an inspection found, and its JSON form (schema 1; keys are only ever added)."""

from __future__ import annotations

import json
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

SCHEMA = 1
ANOMALY = "anomaly"  # the kind of a defect that no check could name
DEAD_CELL = "dead_cell"  # a kind, and also the one cause of a rejection that has no recipe key

Verdict = Literal["pass", "fail", "error"]
Point = tuple[float, float]  # x, y in the input's pixels


@dataclass(frozen=True)
class Defect:
    kind: str  # such as "crack", "break" or "dead_cell"; docs/defects.md lists them
    position: Point | None = None
    length: float | None = None  # in cell widths
    area: float | None = None  # share of the cell
    outline: tuple[Point, ...] = ()  # a polygon; for a crack, an open polyline
    branched: bool | None = None  # a crack that forks, or meets another
    through: bool | None = None  # a crack that, alone or with others, runs from edge to edge
    length_mm: float | None = None  # these two if the config gives `cell_mm`
    area_mm2: float | None = None


@dataclass(frozen=True)
class Busbar:
    strength: float  # 1 is as strong as its siblings
    weak: bool


@dataclass(frozen=True)
class Cell:
    row: int
    col: int
    corners: tuple[Point, ...]  # clockwise from top left
    score: float | None = None  # the probability that it is damaged
    defective: bool = False  # its call at the model's threshold
    defects: tuple[Defect, ...] = ()
    busbars: tuple[Busbar, ...] = ()
    measures: Mapping[str, float] = field(default_factory=dict)  # such as "inactive_share"
    rejected: bool = False  # it has a part in a broken limit of the recipe
    # The keys of those limits, such as "recipe.cell.max_cracks", or DEAD_CELL.
    rejected_by: tuple[str, ...] = field(default=(), kw_only=True)
    crack_class: str | None = field(default=None, kw_only=True)  # "A", "B" or "C" (Köntges et al.)

    @property
    def name(self) -> str:
        """Such as C4: a letter for the row and a number for the column, from the top left."""
        return f"{row_letters(self.row)}{self.col + 1}"


@dataclass(frozen=True)
class BrokenLimit:
    key: str  # as in `Cell.rejected_by`
    value: float | None = None  # these two are None for a dead cell and a thermal class
    limit: float | None = None
    cells: tuple[str, ...] = ()  # their names, worst first


@dataclass(frozen=True)
class Layout:
    rows: int
    cols: int
    busbars: int | None = None
    busbar_direction: str | None = None  # "horizontal" or "vertical"
    confidence: float | None = None


@dataclass(frozen=True)
class Thermal:
    label: str
    score: float
    # Where the frame holds temperatures: the hottest area's rise over the median, and its place.
    delta_t_k: float | None = field(default=None, kw_only=True)
    hot_spot: Point | None = field(default=None, kw_only=True)
    corners: tuple[Point, ...] | None = field(default=None, kw_only=True)  # if found in a scene

    def to_dict(self) -> dict[str, Any]:
        return {
            "label": self.label,
            "score": round(self.score, 4),
            "delta_t_k": self.delta_t_k and round(self.delta_t_k, 2),
            "hot_spot": self.hot_spot and _points((self.hot_spot,))[0],
            "corners": self.corners and _points(self.corners),
        }


@dataclass(frozen=True)
class Result:
    """The verdict on one module, or on a frame in which none could be judged."""

    source: str
    verdict: Verdict
    reasons: tuple[str, ...] = ()
    layout: Layout | None = None
    cells: tuple[Cell, ...] = ()
    timing_ms: Mapping[str, float] = field(default_factory=dict)
    module: int = 0  # its place among the modules of its frame
    thermal: Thermal | None = None
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    path: str | None = field(default=None, kw_only=True)  # the file as named, folders included
    product: str | None = field(default=None, kw_only=True)  # its name under `products`
    grade: str | None = field(default=None, kw_only=True)  # only a passing part has one
    summary: str = field(default="", kw_only=True)  # the findings in one plain sentence
    findings: tuple[str, ...] = field(default=(), kw_only=True)  # plain lines, worst cell first
    power_loss: float | None = field(default=None, kw_only=True)  # an estimate, 0 to 1
    power_loss_basis: str | None = field(default=None, kw_only=True)  # what it assumes, in words
    power_loss_range: tuple[float, float] | None = field(default=None, kw_only=True)
    broken_limits: tuple[BrokenLimit, ...] = field(default=(), kw_only=True)  # as in `reasons`
    near_limits: tuple[BrokenLimit, ...] = field(default=(), kw_only=True)  # kept, but only just
    # The lowest contrast, 0 to 1, at which a test crack was found in this module.
    faintest_crack: float | None = field(default=None, kw_only=True)
    too_faint: bool = field(default=False, kw_only=True)  # that is past its limit; not in the JSON
    model: str | None = field(default=None, kw_only=True)  # the checksums of what judged it
    recipe: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        """A result that is turned into an `error` must not keep the words of its old verdict."""
        if self.verdict != "pass":
            object.__setattr__(self, "grade", None)
            object.__setattr__(self, "near_limits", ())
        if self.verdict == "error":
            object.__setattr__(self, "findings", ())
            object.__setattr__(self, "power_loss", None)
            object.__setattr__(self, "power_loss_basis", None)
            object.__setattr__(self, "power_loss_range", None)
            object.__setattr__(self, "broken_limits", ())
        if self.verdict == "error" or not self.summary:
            object.__setattr__(self, "summary", "".join(self.reasons[:1]))

    def to_dict(self) -> dict[str, Any]:
        timing = {"layout": 0.0, "classifier": 0.0, "total": 0.0, **self.timing_ms}
        document = {
            "schema": SCHEMA,
            "id": self.id,
            "source": self.source,
            "path": self.path,
            "module": self.module,
            "verdict": self.verdict,
            "product": self.product,
            "grade": self.grade,
            "summary": self.summary,
            "findings": list(self.findings),
            "reasons": list(self.reasons),
            "broken_limits": [_limit_document(broken) for broken in self.broken_limits],
            "near_limits": [_limit_document(near) for near in self.near_limits],
            "faintest_crack": self.faintest_crack and round(self.faintest_crack, 3),
            "model": self.model,
            "recipe": self.recipe,
            "power_loss_range": self.power_loss_range
            and [round(end, 3) for end in self.power_loss_range],
            "power_loss": self.power_loss and round(self.power_loss, 3),
            "power_loss_basis": self.power_loss_basis,
            "layout": self.layout and _plain(self.layout),
            "cells": [_cell_document(cell) for cell in self.cells],
            "timing_ms": {stage: round(ms, 1) for stage, ms in timing.items()},
        }
        if self.thermal:
            document["thermal"] = self.thermal.to_dict()
        return document

    def to_json(self) -> str:
        """One line of ASCII."""
        return json.dumps(self.to_dict(), allow_nan=False)


def worst_verdict(results: list[Result]) -> Verdict:
    """The one verdict for a frame: it passes only if it has modules and all of them do."""
    verdicts = {result.verdict for result in results}
    if not verdicts or "error" in verdicts:
        return "error"
    return "fail" if "fail" in verdicts else "pass"


def row_letters(row: int) -> str:
    """A to Z and then AA, AB, as a spreadsheet names its columns."""
    earlier, last = divmod(row, 26)
    return (row_letters(earlier - 1) if earlier else "") + chr(ord("A") + last)


def _cell_document(cell: Cell) -> dict[str, Any]:
    return {
        "name": cell.name,
        "row": cell.row,
        "col": cell.col,
        "corners": _points(cell.corners),
        "score": None if cell.score is None else round(cell.score, 4),
        "defective": cell.defective,
        "rejected": cell.rejected,
        "rejected_by": list(cell.rejected_by),
        "crack_class": cell.crack_class,
        "defects": [_defect_document(defect) for defect in cell.defects],
        "busbars": [_plain(busbar) for busbar in cell.busbars],
        "measures": {name: float(f"{value:.4g}") for name, value in cell.measures.items()},
    }


def _limit_document(broken: BrokenLimit) -> dict[str, Any]:
    value = broken.value and float(f"{broken.value:.6g}")
    return {"key": broken.key, "value": value, "limit": broken.limit, "cells": list(broken.cells)}


def _defect_document(defect: Defect) -> dict[str, Any]:
    document = _plain(defect) | {"outline": _points(defect.outline)}
    if defect.position:
        document["position"] = _points((defect.position,))[0]
    return document


def _points(points: tuple[Point, ...]) -> list[list[float]]:
    return [[round(float(x), 1), round(float(y), 1)] for x, y in points]


def _plain(record: object) -> dict[str, Any]:
    return {
        name: round(value, 4) if isinstance(value, float) else value
        for name, value in vars(record).items()
        if value is not None
    }
