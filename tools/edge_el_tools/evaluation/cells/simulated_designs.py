"""Designs and faults that no labelled set has. Training draws them too, so the figures flatter."""

from __future__ import annotations

from typing import Any

import numpy as np
from tqdm import tqdm

from edge_el.inspector import Inspector
from edge_el_tools.simulation.cells import cell_design
from edge_el_tools.simulation.faults import FAULTS, draw_fault
from edge_el_tools.simulation.surface import Surface

_CELLS = 40  # of each fault
_SOUND_CELLS = 200
_NOISE = 0.015
# The kinds under which a drawn fault may rightly be reported.
_REPORTED_AS = {
    "severed_fingers": ("crack", "break", "dark_area"),
    "broken_piece": ("break", "dark_area"),
    "black_area": ("break", "dark_area"),
    "chip": ("break", "dark_area"),
    "cold_solder": ("solder",),
    "scratch": ("scratch",),
    "object": ("speckle", "break"),
    "broken_fingers": ("finger",),
    "spots": ("speckle",),
}


def drawn_fault_figures(model: dict[str, str]) -> dict[str, Any]:
    """Single multi-busbar cells: the share that is stopped, and that names the fault."""
    inspector, rng = Inspector({"model": model}, layout="cell"), np.random.default_rng(12345)
    figures = {}
    for name in tqdm(("none", *FAULTS), "drawn faults", leave=False, disable=None):
        stopped, named = list[bool](), list[bool]()
        while len(stopped) < (_CELLS if name in FAULTS else _SOUND_CELLS):
            design = cell_design(rng, "multi_busbar")
            pixels = design.cell(rng)
            if name in FAULTS:
                if not (fault := draw_fault(name, Surface(pixels, design.busbars), rng)):
                    continue
                pixels = pixels * (1 - fault.loss)
            (result,) = inspector.inspect(pixels + rng.normal(0, _NOISE, pixels.shape))
            kinds = {defect.kind for cell in result.cells for defect in cell.defects}
            stopped.append(result.verdict != "pass")
            named.append(bool(kinds & set(_REPORTED_AS.get(name, ("crack",)))))
        figures[name] = {
            "cells": len(stopped),
            "stopped": float(np.mean(stopped)),
            "named": float(np.mean(named)) if name in FAULTS else None,
        }
    return figures
