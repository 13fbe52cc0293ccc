"""The share of a module's power that its cracks, dark areas, dim cells and dead cells cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edge_el.checks.base import Module
from edge_el.checks.electrical.circuit import (
    CURRENTS,
    THERMAL_VOLTAGE,
    Circuit,
    Values,
    maximum_power,
    module_circuit,
)
from edge_el.checks.electrical.patches import LIT_PATCH, cell_voltages, patch_light
from edge_el.checks.geometry.pictures import ranked
from edge_el.config.electrical import WiringConfig
from edge_el.result import Cell

# Fitted, on the two series that docs/power.md names.
_DARKEST_PATCH = 0.15  # of its cell's light: a black area was found to hang on this much resistance
_CRACK_LEAK = 0.025  # of the photocurrent at Voc, for each cell width of crack
# Stated limits.
_MOST_GLARE = 0.45  # of a lit cell's level; this much only under a tone curve
_UNSEEN = 0.01  # the range's allowance, each way, for slight damage and for false marks
_DIM = 0.8  # of the neighbours' light; sound cells scatter down to it
_MOST_DIM_CELLS = 0.25
_FEWEST_PIXELS = 24  # along a cell
_NARROWEST_CELL = 4.5  # long side over short
_SOUND_RANK = 75  # the percentile of the cells that stands for a sound one
_DARKEST_SOUND, _CORNER_PATCHES = 0.35, 4  # no more of its patches are darker than this
_DAMAGE = {"crack", "break", "dark_area", "solder"}


class PowerLoss(NamedTuple):
    share: float | None  # None if the picture cannot support a figure
    range: tuple[float, float] | None
    basis: str  # what was assumed, or why there is no figure, in plain words
    cells: Sequence[Cell]  # each with its part of `share` as the measure `power_loss`


class _Case(NamedTuple):
    """One reading of what a picture leaves open."""

    glare: float  # the share of the darkest place's light that is only glare
    black: float  # the light that a patch darker than _DARKEST_PATCH is taken to have
    contrast: float  # the share of a patch's log darkness that resistance causes
    crack_leak: float
    dim_leak: float  # 1 if the light that a dim cell lacks is lost in a shunt


_LIKELY = _Case(1, _DARKEST_PATCH, 1, _CRACK_LEAK, 0)
_BEST = _Case(0, _DARKEST_PATCH, 0.5, _CRACK_LEAK / 4, 0)
# A leak costs power, but also lets current past a cut-off area, so either may be the worse.
_WORST = (_Case(1, 1e-5, 1, 0, 1), _Case(1, 1e-5, 1, 2 * _CRACK_LEAK, 1))


class _Seen:
    """What one picture shows of each cell. A sound cell's level is 1."""

    def __init__(self, module: Module, cells: Sequence[Cell]) -> None:
        self._module = module
        _, levels, expected, self.dead = module.brightness
        self.brightness = np.where(levels < _DIM * expected, levels / expected, 1).astype(float)
        self.damaged = np.array([any(one.kind in _DAMAGE for one in c.defects) for c in cells])
        self.crack_length = np.array(  # in cell widths
            [sum(one.length or 0 for one in c.defects if one.kind == "crack") for c in cells], float
        )

    @cached_property
    def patches(self) -> Values:
        """(cells, PATCHES)"""
        small, _, expected, _ = self._module.brightness
        return np.asarray(patch_light(small, self._module.wafers.boxes) / expected[:, None])

    @cached_property
    def glare(self) -> float:
        """The level of the darkest places in the module, since glare can be no brighter."""
        small, _, expected, _ = self._module.brightness
        darkest = ranked((small[:, 1:-1:2, 1:-1:2] / expected[:, None, None]).ravel(), 0.002)
        return float(np.clip(min(darkest, self.patches.min()), 0, _MOST_GLARE))


def power_loss_of(
    module: Module, cells: Sequence[Cell], wiring: WiringConfig, sees_cracks: bool = True
) -> PowerLoss:
    """Against the same module with sound cells. `cells` are its judged cells, in the same order.

    `sees_cracks` is false for a picture in which the test cracks were not found.
    """
    return _estimate(module, cells, None, wiring, sees_cracks)


def power_loss_between(
    before: Module,
    cells_before: Sequence[Cell],
    after: Module,
    cells_after: Sequence[Cell],
    wiring: WiringConfig,
) -> PowerLoss:
    """Against the earlier picture, so that a cell's grain and old damage cost nothing.

    All four have their cells in one order. How each cell's picture is turned does not matter.
    """
    earlier = _Seen(before, cells_before)
    if reason := _why_no_figure(before, earlier):
        return PowerLoss(None, None, f"in the earlier picture, {reason}", cells_after)
    return _estimate(after, cells_after, earlier, wiring, True)


def power_loss_words(share: float, span: Sequence[float] | None) -> str:
    """Such as "about 4 % (1 to 25 %)". No picture supports tenths of a percent."""
    figure = f"about {100 * share:.0f} %" if share >= 0.01 else "under 1 %"
    if span is None:
        return figure
    low, high = (round(100 * end, 6) for end in span)
    return f"{figure} ({math.floor(low)} to {math.ceil(high)} %)"


def _estimate(
    module: Module,
    cells: Sequence[Cell],
    earlier: _Seen | None,
    wiring: WiringConfig,
    sees_cracks: bool,
) -> PowerLoss:
    seen, grid = _Seen(module, cells), module.grid
    if reason := _why_no_figure(module, seen, sees_cracks):
        return PowerLoss(None, None, reason, cells)
    circuit = module_circuit(grid.rows, grid.cols, _aspect(module), wiring)
    basis = _wiring_words(circuit) + ", against the earlier picture" * bool(earlier)
    if not (seen.damaged | seen.dead | (seen.brightness < 1)).any():
        return PowerLoss(0.0, (0.0, _UNSEEN), basis, _with_parts(cells, np.zeros(len(cells))))
    likely = _curves(seen, earlier, _LIKELY)

    def loss(curves: tuple[Values, Values], dead_cells: str) -> float:
        was_dead = earlier.dead if earlier else np.zeros_like(seen.dead)
        now, then = (
            maximum_power(circuit, voltages * ~dead[:, None], dead & (dead_cells == "open"))
            for voltages, dead in zip(curves, (seen.dead, was_dead), strict=True)
        )
        return max(1 - now / then, 0.0) if then > 0 else 0.0

    state, is_told = wiring.dead_cells, "dead_cells" in wiring.model_fields_set
    share = loss(likely, state)
    ends = [share, loss(_curves(seen, earlier, _BEST), state if is_told else "shorted")]
    ends += [loss(_curves(seen, earlier, case), state) for case in _WORST]
    if seen.dead.any():
        other = "shorted" if state == "open" else "open"
        basis += f", with dead cells taken as {state}; "
        basis += f"{100 * loss(likely, other):.0f} % if they are {other}"
    span = (max(min(ends) - _UNSEEN, 0.0), min(max(ends) + _UNSEEN, 1.0))
    # The module's loss is split in proportion to what each cell would lose alone.
    now, then = ((voltages * CURRENTS)[:, CURRENTS >= 0].max(axis=1) for voltages in likely)
    alone = np.where(seen.dead, 1, 1 - now / then).clip(0, 1)
    return PowerLoss(share, span, basis, _with_parts(cells, share * alone / (alone.sum() or 1)))


def _why_no_figure(module: Module, seen: _Seen, sees_cracks: bool = True) -> str | None:
    if _aspect(module) > _NARROWEST_CELL:
        return "shingled and thin-film modules are not modelled"
    if (pixels := max(module.grid.cell_size)) < _FEWEST_PIXELS:
        return f"a cell has {pixels:.0f} pixels, and it takes {_FEWEST_PIXELS} to see dark areas"
    if not sees_cracks:
        return "the picture is too noisy or blurred to show the cracks"
    dim = np.count_nonzero((seen.brightness < 1) & ~seen.dead)
    if dim > max(_MOST_DIM_CELLS * len(seen.dead), 2):
        return (
            f"{dim} cells are dim, as at a low current or with PID, and their light does not tell "
            "their power; image the module at about Isc, or flash it"
        )
    return None


def _curves(seen: _Seen, earlier: _Seen | None, case: _Case) -> tuple[Values, Values]:
    """Each cell's voltages at CURRENTS, as it is and as it was: two of (cells, CURRENTS).

    Only cells with marked damage have their patches read, since grain is dark too. Without an
    earlier picture, a cell was once like the module's better cells.
    """
    own = _relative_light(seen, case)
    sound = np.percentile(own, _SOUND_RANK, axis=0)
    sound[_CORNER_PATCHES:] = sound[_CORNER_PATCHES:].clip(_DARKEST_SOUND)  # if all are damaged
    damaged = seen.damaged | earlier.damaged if earlier else seen.damaged

    def voltages(light: Values, of: _Seen) -> Values:
        light = np.where(damaged[:, None], light, sound)
        leaks = case.crack_leak * of.crack_length + case.dim_leak * (1 - of.brightness) * ~of.dead
        differs = damaged | (leaks > 0)
        curves = cell_voltages(np.vstack([sound, light[differs]]), np.append(0, leaks[differs]))
        each = curves[np.cumsum(differs) * differs]
        return np.asarray(each + THERMAL_VOLTAGE * np.log(of.brightness)[:, None])

    if earlier:
        return voltages(own, seen), voltages(_relative_light(earlier, case), earlier)
    new = cell_voltages(sound[None], np.zeros(1))
    return voltages(np.minimum(own, sound), seen), np.broadcast_to(new, (len(own), len(CURRENTS)))


def _relative_light(seen: _Seen, case: _Case) -> Values:
    """(cells, PATCHES), without glare, where each cell's lit part has 1."""
    light = (seen.patches - case.glare * seen.glare).clip(1e-6)
    light /= light[:, [LIT_PATCH]]
    return np.where(light < _DARKEST_PATCH, case.black, light) ** case.contrast


def _with_parts(cells: Sequence[Cell], parts: Values) -> list[Cell]:
    return [
        replace(cell, measures={**cell.measures, "power_loss": part})
        for cell, part in zip(cells, parts.tolist(), strict=True)
    ]


def _aspect(module: Module) -> float:
    return max(module.grid.cell_size) / min(module.grid.cell_size)


def _wiring_words(circuit: Circuit) -> str:
    diodes = len(circuit.substrings) * circuit.has_diodes
    halves = " and parallel halves" * (len(circuit.substrings[0]) > 1)
    return f"estimated for {diodes or 'no'} bypass diode{'s' * (diodes != 1)}{halves}"
