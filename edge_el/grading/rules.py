"""The user's recipe applied to a module's findings. Each reason names the cell and the limit."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from edge_el.checks.thermal import NO_ANOMALY
from edge_el.config.recipe import CellLimits, Grade, ModuleLimits, Recipe, numeric_limits
from edge_el.errors import ConfigError, FrameError
from edge_el.grading.measures import MEASURES, defects_of
from edge_el.result import DEAD_CELL, Cell, Result, Thermal

_CELLS_NAMED = 6
# Of an upper limit, and times a lower one. They queue a part for review, and decide no verdict.
_NEAR_BELOW, _NEAR_ABOVE = 0.8, 1.1


@dataclass(frozen=True)
class Breach:
    reason: str
    cells: Sequence[Cell]
    key: str  # of the limit that was broken, such as "recipe.cell.max_cracks"
    value: float | None = None
    limit: float | None = None

    @property
    def measure(self) -> str:
        """Such as "max_cracks", whether the limit is a cell's or the module's."""
        return self.key.rpartition(".")[2]

    @property
    def is_of_the_module(self) -> bool:
        return self.key.startswith("recipe.module.")


def place(cell: Cell) -> str:
    """How `reasons` name a cell. Programs read this wording, so it stays."""
    return f"cell (row {cell.row}, col {cell.col})"


def refuse_limits_that_need_maps(recipe: Recipe) -> None:
    """For a model without maps, with which such a limit would pass every part."""
    for path, _ in numeric_limits(recipe):
        if MEASURES[path[-1]].needs_maps:
            raise ConfigError(
                f"recipe.{'.'.join(path)} needs a model with maps, such as b0, "
                "and defects.method auto or network"
            )


def cell_breaches(
    cells: Sequence[Cell], recipe: Recipe | Grade, model_limits: Mapping[str, float]
) -> list[Breach]:
    """Raises ValueError if a limit is set on something that was not measured."""
    dead = [cell for cell in cells if defects_of(cell, "dead_cell")]
    breaches = [
        Breach(f"{place(cell)}: dead, it gives no light", [cell], DEAD_CELL) for cell in dead
    ]
    limits = {
        key: one for key, one in _resolved(recipe.cell, model_limits).items() if one is not None
    }
    for cell in cells:
        if not defects_of(cell, "dead_cell"):  # every other limit would only repeat that
            breaches += _of_one_cell(cell, limits)
    return breaches + list(_of_the_module(cells, recipe))


def near_breaches(
    cells: Sequence[Cell], recipe: Recipe, model_limits: Mapping[str, float]
) -> list[Breach]:
    """Of a part that passes: the limits that it kept only just, each with its true value."""
    limits: dict[str, float | None] = {}
    tightened = {}
    for scope in ("cell", "module"):
        own = _resolved(getattr(recipe, scope), model_limits)
        limits |= {f"recipe.{scope}.{key}": limit for key, limit in own.items()}
        tighter = {key: _tighter(key, limit) for key, limit in own.items()}
        tightened[scope] = getattr(recipe, scope).model_copy(update=tighter)
    breaches = cell_breaches(cells, recipe.model_copy(update=tightened), {})
    return [replace(breach, limit=limits[breach.key]) for breach in breaches]


def _resolved(
    limits: CellLimits | ModuleLimits, model_limits: Mapping[str, float]
) -> dict[str, float | None]:
    return {key: model_limits.get(key) if one == "model" else one for key, one in limits}


def _tighter(key: str, limit: float | None) -> float | None:
    if not isinstance(limit, float):  # a count is either kept or broken
        return limit
    if key == "max_score":
        return limit / (2 - limit)  # half the odds
    return limit * _NEAR_ABOVE if key.startswith("min_") else limit * _NEAR_BELOW


def unless_power_is_unknown(result: Result, recipe: Recipe) -> Result:
    """Without a figure, a part may fail by other limits, but cannot keep one on power."""
    keys = [path for path, _ in numeric_limits(recipe) if path[-1] == "max_power_loss"]
    if result.verdict != "pass" or result.power_loss is not None or not keys:
        return result
    reason = f"recipe.{'.'.join(keys[0])} is set, but there is no figure: {result.power_loss_basis}"
    return replace(result, verdict="error", reasons=(reason,))


def thermal_breaches(finding: Thermal, recipe: Recipe) -> list[Breach]:
    listed = recipe.thermal_fail
    fails = finding.label != NO_ANOMALY if listed is None else finding.label in listed
    reason = f"thermal class {finding.label} (score {finding.score:.2f}) is in recipe.thermal_fail"
    breaches = [Breach(reason, (), "recipe.thermal_fail")] if fails else []
    if (limit := recipe.max_delta_t_k) is None:
        return breaches
    if finding.delta_t_k is None:
        raise FrameError(
            "recipe.max_delta_t_k is set, but the frame holds no temperatures; "
            "use a radiometric file, or set thermal.kelvin_per_count"
        )
    broken = _broken("hot spot's rise in K", finding.delta_t_k, "recipe.max_delta_t_k", limit)
    if broken:
        breaches.append(Breach(broken, (), "recipe.max_delta_t_k", finding.delta_t_k, limit))
    return breaches


def _of_one_cell(cell: Cell, limits: Mapping[str, float]) -> Iterator[Breach]:
    for key, limit in limits.items():
        noun, measure, _ = MEASURES[key]
        value, path = float(measure(cell)), f"recipe.cell.{key}"
        if broken := _broken(noun, value, path, limit):
            yield Breach(f"{place(cell)}: {broken}", [cell], path, value, limit)


def _of_the_module(cells: Sequence[Cell], recipe: Recipe | Grade) -> Iterator[Breach]:
    for key, limit in recipe.module:
        if key == "max_power_loss" and not any("power_loss" in cell.measures for cell in cells):
            continue  # see unless_power_is_unknown
        if limit is not None:
            noun, measure, _ = MEASURES[key]
            total = sum(map(measure, cells)) / (len(cells) if key.endswith("_share") else 1)
            path = f"recipe.module.{key}"
            if broken := _broken(noun, total, path, limit):
                # Sound cells have a little of these two, and must not be blamed for it.
                floors = {
                    "max_inactive_share": limit,
                    "max_power_loss": max(map(measure, cells)) / 5,
                }
                floor = floors.get(key, 0)
                worst = sorted((c for c in cells if measure(c) > floor), key=measure, reverse=True)
                more = f" and {len(worst) - _CELLS_NAMED} more" if len(worst) > _CELLS_NAMED else ""
                names = ", ".join(place(cell) for cell in worst[:_CELLS_NAMED])
                yield Breach(f"module: {broken}: {names}{more}", worst, path, total, limit)


def _broken(noun: str, value: float, key: str, limit: float) -> str | None:
    if math.isnan(value):  # it would compare as within any limit
        raise ValueError(f"{key} is set, but no {noun} was measured")
    is_floor = ".min_" in key
    if value >= limit if is_floor else value <= limit:
        return None
    digits = next((n for n in range(3, 8) if f"{value:.{n}g}" != f"{limit:.{n}g}"), 8)
    side = "below" if is_floor else "above"
    return f"{noun} {value:.{digits}g} is {side} the limit {limit:.{digits}g} ({key})"
