"""No blind PASS: a part passes only if the test cracks show that a crack would have been seen."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from edge_el.config.recipe import Recipe
from edge_el.imaging.levels import Levels
from edge_el.result import Result

LIMIT_KEY = "max_faintest_crack"
_MOST_ALLOWED = 0.8  # whatever the cells, the strongest test cracks must be found
# These only choose the advice. Around each, the test cracks begin to fade.
_GOOD_SIGNAL_TO_NOISE, _GOOD_BLUR, _GOOD_CELL_PIXELS = 20, 0.014, 80
_SHARP_PIXELS = 1.0  # no lens does better than this blur


class Sight(NamedTuple):
    """What limits a frame's view of a module."""

    cell_pixels: float
    blur: float  # in cell lengths
    levels: Levels
    allowance: float  # for grainy or small cells; the `model` limit is for smooth, large ones
    fades_cracks: bool  # the noise or blur is such that real cracks score lower than they should


def unless_blind(
    result: Result, recipe: Recipe, model_limits: Mapping[str, float], sight: Sight
) -> Result:
    """A FAIL stands, since what was seen is there however poor the picture."""
    if not (doubt := _doubt(result, recipe, model_limits, sight)):
        return result
    result = replace(result, too_faint=True)
    if result.verdict != "pass":
        return result
    reason = f"a crack could have been missed: {doubt}; {_advice(sight)}"
    return replace(result, verdict="error", reasons=(reason,))


def _doubt(
    result: Result, recipe: Recipe, model_limits: Mapping[str, float], sight: Sight
) -> str | None:
    limit, faintest = recipe.max_faintest_crack, result.faintest_crack
    if limit == "model":
        own = model_limits.get(LIMIT_KEY)
        limit = own and min(own * sight.allowance, _MOST_ALLOWED)
    if limit is None or faintest is None:
        return None
    if faintest > limit:
        seen = f"only from a contrast of {faintest:.2f}" if faintest < 1 else "at no contrast"
        return f"test cracks were found {seen} (recipe.{LIMIT_KEY} is {limit:.2f})"
    # The model's limits were fitted on fair pictures. In this one, a failing cell may fall short.
    if sight.fades_cracks and recipe.max_faintest_crack == recipe.cell.max_score == "model":
        for cell in result.cells:
            if cell.defective:
                return (
                    f"{cell.name} looks defective, and the picture is too poor to clear it "
                    f"(recipe.{LIMIT_KEY})"
                )
    return None


def _advice(sight: Sight) -> str:
    """Each thing that falls short, the worst first; all three if none stands out."""
    pixels, blur, levels, *_ = sight
    shortfalls = {
        "raise the exposure or the current": (
            _GOOD_SIGNAL_TO_NOISE * levels.noise / max(levels.signal, 1e-9)
        ),
        "focus on the glowing cells": blur / max(_GOOD_BLUR, _SHARP_PIXELS / pixels),
        f"give each cell more than its {pixels:.0f} pixels": _GOOD_CELL_PIXELS / pixels,
    }
    ranked = sorted(shortfalls, key=shortfalls.__getitem__, reverse=True)
    return ", or ".join([advice for advice in ranked if shortfalls[advice] > 1] or ranked)
