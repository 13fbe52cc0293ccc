"""What a judged module measured against each limit, whether or not it broke it."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pydantic import ValidationError

from edge_el.config.inspection import InspectionConfig
from edge_el.config.recipe import Recipe
from edge_el.errors import ConfigError
from edge_el.grading.measures import MEASURES
from edge_el.grading.rules import cell_breaches, refuse_limits_that_need_maps
from edge_el.inspector import FullInspector
from edge_el.result import Result
from edge_el.stages.el import ElStages

_SCOPES = ("cell", "module")
# The limits that are not on cells. A part past the first is an `error`, not a `fail`.
FAINTEST_CRACK = "recipe.max_faintest_crack"
_OF_THE_RESULT: dict[str, Callable[[Result], float | None]] = {
    FAINTEST_CRACK: lambda result: result.faintest_crack,
    "recipe.max_delta_t_k": lambda result: result.thermal.delta_t_k if result.thermal else None,
}


class Reading(NamedTuple):
    key: str
    value: float  # the module's worst
    limit: float
    cells: tuple[str, ...] = ()

    @property
    def share(self) -> float:
        """How far the value has gone from a flawless part's towards the limit, which is at 1."""
        gone, room = self.value, self.limit
        if self.key.endswith("min_brightness"):  # a flawless cell has 1
            gone, room = 1 - self.value, 1 - self.limit
        elif sign_of(self.key) < 0:
            gone, room = self.limit, self.value
        return gone / room if room > 0 else math.inf if gone > 0 else 0


def sign_of(key: str) -> int:
    """Times this, a larger value is always worse, and a larger limit laxer."""
    return -1 if ".min_" in key else 1


def limits_in_force(recipe: Recipe, model_limits: Mapping[str, float]) -> dict[str, float]:
    """By their full keys, with the model's numbers where the recipe says `model`."""
    limits = {
        key: model_limits.get(key.rpartition(".")[2]) if limit == "model" else limit
        for key, limit in _settings(recipe).items()
    }
    return {key: limit for key, limit in limits.items() if limit is not None}


def readings(result: Result, recipe: Recipe, model_limits: Mapping[str, float]) -> list[Reading]:
    """One for each limit that is in force and can fail the part."""
    limits = limits_in_force(recipe, model_limits)
    return [
        Reading(key, value, limits[key], cells)
        for key, (value, cells) in _worst(result, recipe, model_limits).items()
        if key in limits and key != FAINTEST_CRACK
    ]


def passes_from(
    result: Result, key: str, recipe: Recipe, model_limits: Mapping[str, float]
) -> float:
    """The tightest value of one limit, times its sign, at which this module would pass.

    It is infinite if something else stops the module.
    """
    stopped_by = {one.key for one in result.broken_limits}
    stopped_by |= {FAINTEST_CRACK} if result.too_faint else set()
    if stopped_by - {key} or (result.verdict == "error" and not result.too_faint):
        return math.inf
    try:
        worst = _worst(result, with_limits(recipe, {key: 0}), model_limits).get(key)
    except ValueError as error:  # nothing was measured for it
        raise ConfigError(f"--sweep: {error}") from None
    return sign_of(key) * worst[0] if worst else -math.inf


def with_limits(recipe: Recipe, limits: Mapping[str, float]) -> Recipe:
    """Unchecked, so that a limit may be infinite."""
    for key, limit in limits.items():
        *scopes, name = key.split(".")[1:]
        change: dict[str, Any] = {name: limit}
        for scope in scopes:
            change = {scope: getattr(recipe, scope).model_copy(update=change)}
        recipe = recipe.model_copy(update=change)
    return recipe


def sweep_key(text: str, inspector: FullInspector) -> str:
    """The full key that a user means. Raises ConfigError if it is none, or is not measured."""
    config = inspector.config
    keys = _settings(config.recipe)
    ending = f".{text.strip().lower()}"
    meant = [key for key in keys if f".{key}".endswith(ending)]
    if len(meant) > 1:
        raise ConfigError(f"--sweep {text} may be {' or '.join(meant)}; say which")
    if ".grades." in ending:
        raise ConfigError(
            "--sweep: a grade's limit changes no verdict; name one of the recipe's own"
        )
    if not meant:
        names = {key.rpartition(".")[2] for key in keys}
        close = difflib.get_close_matches(ending.rpartition(".")[2], names) or ["max_score"]
        raise ConfigError(f"--sweep {text!r} is no limit of the recipe, as {' or '.join(close)} is")
    (key,) = meant
    if (config.mode == "thermal") != key.endswith("max_delta_t_k"):
        raise ConfigError(f"--sweep: {key} does not apply in mode {config.mode}")
    for product in (
        [inspector.fixed_product] if inspector.fixed_product else config.products or [""]
    ):
        own, stages = (
            config.for_product(product) if product else config,
            inspector.stages_of(product),
        )
        recipe = with_limits(own.recipe, {key: 1})
        try:  # the config's own checks know what each limit needs
            keys_of_it = {name: getattr(own, name) for name in InspectionConfig.model_fields}
            InspectionConfig.model_validate(keys_of_it | {"recipe": recipe})
        except ValidationError as error:
            needs = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise ConfigError(f"--sweep {key}: {needs}") from None
        if isinstance(stages, ElStages) and not stages.classifier.draws_marks:
            refuse_limits_that_need_maps(recipe)
    return key


def is_count(key: str) -> bool:
    """Whether the recipe takes only whole numbers for it."""
    setting: Any = 0.5
    for step in reversed(key.split(".")[1:]):
        setting = {step: setting}
    try:
        Recipe.model_validate(setting)
    except ValidationError:
        return True
    return False


def _settings(recipe: Recipe) -> dict[str, Any]:
    """What the recipe says under the full key of each limit: a number, "model" or None."""
    settings = {f"recipe.{s}.{name}": limit for s in _SCOPES for name, limit in getattr(recipe, s)}
    return settings | {
        f"recipe.{n}": limit for n, limit in recipe if f"recipe.{n}" in _OF_THE_RESULT
    }


def _worst(
    result: Result, recipe: Recipe, model_limits: Mapping[str, float]
) -> dict[str, tuple[float, tuple[str, ...]]]:
    """For each limit that is set, the worst value and its cells.

    The grading itself is asked, with limits that nothing can keep, so no rule is repeated here.
    """
    worst: dict[str, tuple[float, tuple[str, ...]]] = {}
    for key, measure in _OF_THE_RESULT.items():
        if (value := measure(result)) is not None:
            worst[key] = value, ()
    if result.verdict == "error" or not result.cells:
        return worst
    numeric = limits_in_force(recipe, {})
    strictest = with_limits(recipe, {key: -sign_of(key) * math.inf for key in numeric})
    of_the_model = {name: -math.inf if name in MEASURES else v for name, v in model_limits.items()}
    for breach in cell_breaches(result.cells, strictest, of_the_model):
        key, value, sign = breach.key, breach.value, sign_of(breach.key)
        if value is not None and (key not in worst or sign * value > sign * worst[key][0]):
            worst[key] = float(value), tuple(cell.name for cell in breach.cells[:1] if value)
    return worst
