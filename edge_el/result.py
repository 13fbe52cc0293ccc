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
    """One finding in a cell. What does not apply to its kind is None."""

    kind: str
    """Such as "crack", "break" or "dead_cell"; see the [kinds of defect](defect-kinds.md)."""
    position: Point | None = None
    """x and y in the frame's pixels."""
    length: float | None = None
    """In cell widths."""
    area: float | None = None
    """As a share of the cell."""
    outline: tuple[Point, ...] = ()
    """A polygon in the frame's pixels; for a crack, an open line."""
    branched: bool | None = None
    """A crack that forks, or meets another."""
    through: bool | None = None
    """A crack that, alone or with others, runs from edge to edge."""
    length_mm: float | None = None
    """If the config gives `cell_mm`."""
    area_mm2: float | None = None
    """If the config gives `cell_mm`."""


@dataclass(frozen=True)
class Busbar:
    """How well one busbar feeds its cell."""

    strength: float
    """1 is as strong as the cell's other busbars."""
    weak: bool
    """It is below `busbars.min_strength`."""


@dataclass(frozen=True)
class Cell:
    """One cell of a module."""

    row: int
    """From 0 at the top."""
    col: int
    """From 0 at the left."""
    corners: tuple[Point, ...]
    """x and y in the frame's pixels, clockwise from the top left."""
    score: float | None = None
    """The probability that it is damaged."""
    defective: bool = False
    """Its score reaches the model's threshold. That alone need not fail the module."""
    defects: tuple[Defect, ...] = ()
    """All that was found in it, whether or not the recipe limits it."""
    busbars: tuple[Busbar, ...] = ()
    """Empty if they were not measured."""
    measures: Mapping[str, float] = field(default_factory=dict)
    """By name, such as "brightness" and "inactive_share"."""
    rejected: bool = False
    """It has a part in a broken limit of the recipe."""
    rejected_by: tuple[str, ...] = field(default=(), kw_only=True)
    """The keys of those limits, such as "recipe.cell.max_cracks", or "dead_cell"."""
    crack_class: str | None = field(default=None, kw_only=True)
    """The class of its cracks by Köntges et al.: "A", "B" or "C"."""

    @property
    def name(self) -> str:
        """Such as C4: a letter for the row and a number for the column, from the top left."""
        return f"{row_letters(self.row)}{self.col + 1}"


@dataclass(frozen=True)
class BrokenLimit:
    """A limit of the recipe that a module broke or, in `near_limits`, only just kept."""

    key: str
    """As in `Cell.rejected_by`."""
    value: float | None = None
    """What was measured. None for a dead cell and a thermal class."""
    limit: float | None = None
    """In the same unit."""
    cells: tuple[str, ...] = ()
    """The names of the cells behind it, worst first."""


@dataclass(frozen=True)
class Layout:
    """A module's grid, as it lies in the frame."""

    rows: int
    """Cells from top to bottom."""
    cols: int
    """Cells from left to right."""
    busbars: int | None = None
    """How many each cell has."""
    busbar_direction: str | None = None
    """Either "horizontal" or "vertical"."""
    confidence: float | None = None
    """From 0 to 1, that the numbers of rows and columns are right."""


@dataclass(frozen=True)
class Thermal:
    """What a thermal image shows of one module."""

    label: str
    """The class of its anomaly, or "No-Anomaly"."""
    score: float
    """The probability of that class."""
    delta_t_k: float | None = field(default=None, kw_only=True)
    """The hottest area's rise over the median, in kelvin, if the frame holds temperatures."""
    hot_spot: Point | None = field(default=None, kw_only=True)
    """The place of that area, in the frame's pixels."""
    corners: tuple[Point, ...] | None = field(default=None, kw_only=True)
    """The module's corners, if it was found in a scene."""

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
    """The name of the frame's file or camera."""
    verdict: Verdict
    """One of "pass", "fail" and "error". An error means that nothing is known of the module."""
    reasons: tuple[str, ...] = ()
    """The broken limits in words, or the cause of an error."""
    layout: Layout | None = None
    """None without a grid."""
    cells: tuple[Cell, ...] = ()
    """Row by row."""
    timing_ms: Mapping[str, float] = field(default_factory=dict)
    """Each stage of the whole frame, and "total"."""
    module: int = 0
    """Its place among the modules of its frame, from 0."""
    thermal: Thermal | None = None
    """Only in thermal mode."""
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Unique to this result."""
    path: str | None = field(default=None, kw_only=True)
    """The file as it was named, folders included."""
    product: str | None = field(default=None, kw_only=True)
    """Its name under the config's `products`."""
    grade: str | None = field(default=None, kw_only=True)
    """Only a passing part has one."""
    summary: str = field(default="", kw_only=True)
    """The findings in one plain sentence."""
    findings: tuple[str, ...] = field(default=(), kw_only=True)
    """A plain line for each cell, worst first."""
    power_loss: float | None = field(default=None, kw_only=True)
    """An [estimate](power.md), from 0 to 1."""
    power_loss_basis: str | None = field(default=None, kw_only=True)
    """What the estimate assumes, or why there is none."""
    power_loss_range: tuple[float, float] | None = field(default=None, kw_only=True)
    """Its low and high end."""
    broken_limits: tuple[BrokenLimit, ...] = field(default=(), kw_only=True)
    """Those of `reasons`, for programs."""
    near_limits: tuple[BrokenLimit, ...] = field(default=(), kw_only=True)
    """Those that a passing part only just kept."""
    faintest_crack: float | None = field(default=None, kw_only=True)
    """The lowest contrast, from 0 to 1, at which a test crack was found in this module."""
    too_faint: bool = field(default=False, kw_only=True)  # that is past its limit; not in the JSON
    model: str | None = field(default=None, kw_only=True)
    """The checksum of the model that judged it."""
    recipe: str | None = field(default=None, kw_only=True)
    """The checksum of the settings that judged it."""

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
        """The [JSON result](inspect.md#the-json-result), as plain values."""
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
        """The same, as one line of ASCII."""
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
