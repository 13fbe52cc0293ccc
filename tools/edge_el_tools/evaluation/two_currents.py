"""Cell voltages and resistances from two currents, beside the truth of simulated modules.

python -m edge_el_tools.evaluation.two_currents SEED
"""

from __future__ import annotations

import sys

import numpy as np

from edge_el.checks.electrical.two_currents import CellFigures, Reading, cell_figures, cell_light
from edge_el.stages.seeing import grids_in
from edge_el_tools.simulation.electrical.two_currents import FAULTS, Exposure, module_at, photograph

PLANTED = [*FAULTS, *["sound"] * 9] * 4  # 6x10 cells
CURRENTS_A = (8, 0.8)
_PEAK_COUNTS = 30_000


def measure(module: list[Exposure]) -> CellFigures:
    """Both frames have one exposure, so the dim one is noisy."""
    random, gain = np.random.default_rng(1), _PEAK_COUNTS / module[0].light.max()
    frames = [photograph(at.light, 10, gain, random) for at in module]
    (grid,) = grids_in(frames[0], (6, 10))
    high, low = (
        Reading(cell_light(frame, grid), current_a, float(at.voltage_v.sum()))
        for frame, current_a, at in zip(frames, CURRENTS_A, module, strict=True)
    )
    return cell_figures(high, low)


def report(module: list[Exposure]) -> None:
    found, (high, low) = measure(module), module
    errors = found.rs_ohm / high.rs_ohm - 1
    for fault in FAULTS:
        own = errors[np.array(PLANTED) == fault]
        print(f"  {fault}: {len(own)} cells, rs_ohm {own.min():+.1%} to {own.max():+.1%}")
    right = sum(kind == FAULTS[fault] for kind, fault in zip(found.kinds, PLANTED, strict=True))
    volts = np.abs([found.voltage_v - high.voltage_v, found.low_voltage_v - low.voltage_v]).max()
    print(f"  within 10 %: {(abs(errors) < 0.1).sum()}; right kind: {right}")
    print(f"  largest error of a voltage: {1000 * volts:.1f} mV")
    print(f"  the module's rs_ohm: {found.rs_ohm.sum() / high.rs_ohm.sum() - 1:+.1%}")


if __name__ == "__main__":
    for wafers in ("mono", "multi"):
        print(wafers)
        report(module_at(CURRENTS_A, PLANTED, wafers == "multi", int(sys.argv[1])))
