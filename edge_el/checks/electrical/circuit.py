"""A module's maximum power, from its cells in series, its bypass diodes and its parallel halves.

Currents are in units of a sound cell's photocurrent, so the cell's size drops out.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_el.config.electrical import WiringConfig

Values = NDArray[np.float64]
# The strings that one bypass diode spans, side by side. A string is its cells' flat indices.
Substring = Sequence[NDArray[np.intp]]

# An ordinary silicon cell at 25 °C, with a fill factor of 0.76.
THERMAL_VOLTAGE = 0.02569
DIODE_VOLTAGE = 1.1 * THERMAL_VOLTAGE  # the ideality factor times kT/q
OPEN_CIRCUIT_V = 0.65
SERIES_DROP_V = 0.045  # at the photocurrent
SHUNT_DROP_V = 400.0  # what it would take to push the photocurrent through the shunt
BYPASS_DROP_V = 0.4
# Below 0, because the stronger of two parallel halves drives the weaker one.
CURRENTS = np.concatenate([np.linspace(-1, 0, 10, endpoint=False), np.linspace(0, 1, 201)])

_BLOCKED_V = -1e6
_FEWEST_CELLS_WITH_DIODES = 18
_CUT_CELL_ASPECT = 1.5
_LONGEST_STRING_OF_WHOLE_CELLS = 15


class Circuit(NamedTuple):
    substrings: Sequence[Substring]  # in series
    has_diodes: bool


def module_circuit(rows: int, cols: int, cell_aspect: float, wiring: WiringConfig) -> Circuit:
    """Strings run along the grid's larger count. `cell_aspect` is long side over short."""
    strings = np.arange(rows * cols).reshape(rows, cols)
    strings = strings.T if rows > cols else strings
    count, length = strings.shape
    halved = wiring.parallel_halves
    if halved is None:
        is_cut = cell_aspect >= _CUT_CELL_ASPECT or length > _LONGEST_STRING_OF_WHOLE_CELLS
        halved = is_cut and length % 2 == 0 and strings.size >= 2 * _FEWEST_CELLS_WITH_DIODES
    diodes = wiring.bypass_diodes
    if diodes is None:
        diodes = (count + 1) // 2 if strings.size >= _FEWEST_CELLS_WITH_DIODES else 0
    halves = np.array_split(strings, 2, axis=1) if halved and length > 1 else [strings]
    groups = min(max(diodes, 1), halves[-1].size)
    return Circuit(list(zip(*(_split(half, groups) for half in halves), strict=True)), diodes > 0)


def maximum_power(circuit: Circuit, voltages: Values, is_open: NDArray[np.bool_]) -> float:
    """In volts times a sound string's photocurrent.

    `voltages` is (cells, CURRENTS), and 0 throughout for a cell that is only a wire. `is_open`
    marks the cells that pass no current.
    """
    currents = CURRENTS[CURRENTS >= 0]
    voltage = np.zeros_like(currents)
    for substring in circuit.substrings:
        curves = [voltages[string].sum(axis=0) for string in substring if not is_open[string].any()]
        across = _in_parallel(curves, currents * len(substring))
        voltage += np.maximum(across, -BYPASS_DROP_V) if circuit.has_diodes else across
    return float((currents * voltage.clip(0)).max() * len(circuit.substrings[0]))


def _in_parallel(strings: Sequence[Values], currents: Values) -> Values:
    """The voltage at which the strings together give each current; far below 0 if they cannot."""
    if not strings:
        return np.full_like(currents, _BLOCKED_V)
    if len(strings) == 1:
        return np.asarray(np.interp(currents, CURRENTS, strings[0], right=_BLOCKED_V))
    if not all(string.any() for string in strings):  # one has nothing but shorted cells
        return np.zeros_like(currents)
    voltages = np.sort(np.concatenate(strings))
    total = np.sum([np.interp(voltages, string[::-1], CURRENTS[::-1]) for string in strings], 0)
    return np.asarray(np.interp(currents, total[::-1], voltages[::-1], right=_BLOCKED_V))


def _split(strings: NDArray[np.intp], groups: int) -> list[NDArray[np.intp]]:
    """Whole strings to each diode, unless there are more diodes than strings."""
    parts = np.array_split(strings if groups <= len(strings) else strings.ravel(), groups)
    return [part.ravel() for part in parts]
