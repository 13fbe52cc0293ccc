"""Why a stored result failed: its broken limits, and the kinds of defect behind them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from edge_el.kinds import DAMAGE_KINDS
from edge_el.result import ANOMALY, DEAD_CELL, Cell

_OLD_LIMIT = re.compile(r"(\S+) is (?:above|below) the limit (\S+) \((recipe\.[\w.]+)\)")
_OLD_PLACE = re.compile(r"\(row (\d+), col (\d+)\)")
_SCORE, _THERMAL_CLASS = "recipe.cell.max_score", "recipe.thermal_fail"
# The first of these words in a limit's key gives its cause, which is a kind where one fits.
_CAUSES = {
    "crack": "crack",
    "break": "break",
    "inactive": "dark_area",
    "dark_area": "dark_area",
    "finger": "finger",
    "solder": "solder",
    "scratch": "scratch",
    "spot": "speckle",
    "mismatch": "mismatch",
    "brightness": "dark_cell",
    "dark_cell": "dark_cell",
    "novelty": ANOMALY,
    "delta_t": "hot_spot",
    "defective": "many_suspect_cells",
    "rs_ohm": "series_resistance",
    "min_power": "low_power",
}
# What can stand behind a high score, worst first. Sound cells have the lesser kinds too.
_DAMAGE = (*(kind.key for kind in DAMAGE_KINDS), "dark_area", "dark_cell", "mismatch")


def place_name(row: int, col: int) -> str:
    return Cell(row, col, ()).name


def broken_limits_of(result: Mapping[str, Any]) -> list[dict[str, Any]]:
    """As `broken_limits`. Results from before that key have the same facts in `reasons`."""
    if result["verdict"] != "fail":
        return []
    return result.get("broken_limits") or [*filter(None, map(_from_reason, result["reasons"]))]


def causes_of(result: Mapping[str, Any]) -> list[str]:
    """One for each thing that made it fail. A finding that the recipe tolerates is none."""
    limits = broken_limits_of(result)
    causes = {_cause(limit["key"], result) for limit in limits if limit["key"] != _SCORE}
    scored = {name for limit in limits if limit["key"] == _SCORE for name in limit["cells"]}
    for limit in limits:
        if limit["key"] != _SCORE and not limit["key"].startswith("recipe.module."):
            scored -= set(limit["cells"])  # another limit has said what is wrong with the cell
    for cell in result["cells"] if scored else ():
        if place_name(cell["row"], cell["col"]) in scored:
            kinds = {defect["kind"] for defect in cell["defects"]}
            causes.add(next((kind for kind in _DAMAGE if kind in kinds), ANOMALY))
    return sorted(causes) or ["other"] * (result["verdict"] == "fail")


def thermal_kind(result: Mapping[str, Any]) -> str:
    return "_".join(result["thermal"]["label"].split())


def _cause(key: str, result: Mapping[str, Any]) -> str:
    if key == _THERMAL_CLASS:
        return thermal_kind(result)
    measure = key.rpartition(".")[2]
    named = (cause for word, cause in _CAUSES.items() if word in measure)
    return next(named, measure.removeprefix("max_"))


def _from_reason(reason: str) -> dict[str, Any] | None:
    cells = [place_name(int(row), int(col)) for row, col in _OLD_PLACE.findall(reason)]
    if found := _OLD_LIMIT.search(reason):
        return {"key": found[3], "value": float(found[1]), "limit": float(found[2]), "cells": cells}
    for ending, key in (("dead, it gives no light", DEAD_CELL), (_THERMAL_CLASS, _THERMAL_CLASS)):
        if reason.endswith(ending):
            return {"key": key, "value": None, "limit": None, "cells": cells}
    return None
