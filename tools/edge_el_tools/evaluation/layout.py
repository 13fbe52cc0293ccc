"""Compare the grids that were found in a scene with its true ones."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from edge_el.layout import Grid, find_grids
from edge_el_tools.simulation.frames.modules import RealCells
from edge_el_tools.simulation.frames.retouching import out_of_focus
from edge_el_tools.simulation.frames.scenes import DIM_SECOND, Scene, random_scene
from edge_el_tools.simulation.textures import Image

HARD_CASES = ("dim-second-module", "paired-halves", "shingled", "out-of-focus")
_WHOLE_MODULES = ("full cells", "half-cut", "full cells", "strip")
_MISPLACED = 0.25  # of a cell: the right counts in the wrong place are wrong
_ANY_PLACE = 2.5

Call = Literal["right", "doubtful", "wrong"]


@dataclass(frozen=True)
class Score:
    call: Call  # "wrong" is a wrong grid that carries no doubt
    corner_error: float | None  # median, in cells; only where the call is right
    busbars_right: bool | None  # None where the scene's count is unknown
    ms: float
    traits: frozenset[str]


def scene_for_testing(
    seed: int, real_cells: RealCells | None, hard_case: str | None = None, glow: bool = False
) -> Scene:
    """A usual frame, or one of HARD_CASES."""
    kind = _WHOLE_MODULES[seed % len(_WHOLE_MODULES)]
    if hard_case == "dim-second-module":
        return random_scene(seed, real_cells, kind, DIM_SECOND, glow)
    if hard_case == "out-of-focus":
        return out_of_focus(random_scene(seed, real_cells, kind, glow=glow), seed)
    return random_scene(seed, real_cells, hard_case and hard_case.replace("-", " "), glow=glow)


def score(scene: Scene, layout_given: bool = False) -> Score:
    """A dead edge string cannot be seen, so it is always given its layout, as shingles are."""
    given = scene.corners and (layout_given or scene.traits & {"dead edge string", "shingled"})
    shape = scene.corners[0].shape[:2] if given else None
    started = time.process_time()
    grids = find_grids(scene.pixels, shape)
    ms = 1000 * (time.process_time() - started)
    if any(grid.doubt for grid in grids) or (scene.corners and not grids):
        return Score("doubtful" if scene.corners else "right", None, None, ms, scene.traits)
    errors = [min((_error(grid, true) for grid in grids), default=np.inf) for true in scene.corners]
    # Nothing shows on which side a dead edge string lies, so there only the counts can be right.
    allowed = _ANY_PLACE if "dead edge string" in scene.traits else _MISPLACED
    if len(grids) != len(scene.corners) or max(errors, default=0) > allowed:
        return Score("wrong", None, None, ms, scene.traits)
    if not grids:
        return Score("right", None, None, ms, scene.traits)
    expected = scene.busbars, scene.busbar_direction if scene.busbars else None
    found = grids[0].busbars, grids[0].busbar_direction
    busbars = None if scene.busbars is None else found == expected
    return Score("right", max(errors), busbars, ms, scene.traits)


def summarise(scores: Sequence[Score]) -> dict[str, Any]:
    calls = Counter(one.call for one in scores)
    errors = [one.corner_error for one in scores if one.corner_error is not None]
    busbars = [one.busbars_right for one in scores if one.busbars_right is not None]
    return {
        "frames": len(scores),
        **{call: calls[call] for call in ("right", "doubtful", "wrong")},
        "corner_error": float(np.median(errors)) if errors else None,
        "busbars_right": float(np.mean(busbars)) if busbars else None,
        "ms": float(np.median([one.ms for one in scores])),
    }


def _error(grid: Grid, true: Image) -> float:
    if grid.corners.shape != true.shape:
        return np.inf
    side = np.linalg.norm(true - np.roll(true, 1, axis=2), axis=3).max(axis=2, keepdims=True)
    return float(np.median(np.linalg.norm(grid.corners - true, axis=3) / side))
