"""edge-el resistance"""

from __future__ import annotations

import argparse
import json
import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.checks.electrical.circuit import module_circuit
from edge_el.checks.electrical.two_currents import CellFigures, Reading, cell_figures, cell_light
from edge_el.cli.arguments import add_layout_options, positive_float
from edge_el.config import resolve_config
from edge_el.config.inspection import InspectionConfig
from edge_el.errors import ConfigError
from edge_el.files.pictures import read_frame
from edge_el.imaging.correction import Corrector
from edge_el.imaging.measured import MeasuredFrame
from edge_el.imaging.pair import matched_pair
from edge_el.layout.grid import Grid
from edge_el.products.choice import product_named
from edge_el.reports.overlay import write_picture
from edge_el.reports.resistance_map import draw_resistance_map
from edge_el.result import SCHEMA, Cell
from edge_el.stages.seeing import grids_in

_MIN_CURRENT_RATIO = 3
_CELL_KEYS = ("voltage_v", "low_voltage_v", "rs_ohm", "low_current_light")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Both frames must be linear, and the module must not move between them. "
        "Exit status: 0 analysed, 2 bad usage or config, 3 the pair could not be analysed."
    )
    add = parser.add_argument
    add("high", metavar="HIGH", help="the frame at about Isc")
    add("low", metavar="LOW", help="the frame at about a tenth of it")
    pair: dict[str, Any] = {"nargs": 2, "type": positive_float, "metavar": ("HIGH", "LOW")}
    add("--currents", required=True, help="through the module, in A", **pair)
    add("--voltages", required=True, help="at the module's terminals, in V", **pair)
    add("--exposures", default=(1, 1), help="time x gain, in any unit (default: equal)", **pair)
    add("--temperature", type=float, default=25, metavar="C", help="of the cells (default: 25)")
    add_layout_options(parser)
    add("--config", type=Path, metavar="FILE", help="a station file, for calibration and wiring")
    add("--product", metavar="NAME", help="one of the config's products")
    add("--json", action="store_true", help="print one JSON object, with every cell")
    add("--map", type=Path, metavar="FILE.png", help="draw each cell's figures")


def run(args: argparse.Namespace) -> int:
    _check_usage(args)
    config: InspectionConfig = resolve_config(args.config, args.layout, None)
    if args.product:
        product = config.for_product(product_named(config, args.product))
        config = resolve_config(product, args.layout, None)
    frames = [read_frame(path) for path in (args.high, args.low)]
    high, low = map(Corrector(config.imaging).correct, frames)
    grid = matched_pair(
        high, low, config.imaging, partial(grids_in, layout=config.layout, curve=high.curve)
    )
    aspect = max(grid.cell_size) / min(grid.cell_size)
    halves = len(module_circuit(grid.rows, grid.cols, aspect, config.wiring).substrings[0])
    at_high, at_low = (
        Reading(cell_light(_light(frame), grid) / exposure, current / halves, voltage * halves)
        for frame, exposure, current, voltage in zip(
            (high, low), args.exposures, args.currents, args.voltages, strict=True
        )
    )
    figures = cell_figures(at_high, at_low, args.temperature)
    document = {
        "schema": SCHEMA,
        "paths": [args.high, args.low],
        "layout": {"rows": grid.rows, "cols": grid.cols},
        "rs_ohm": _rounded(np.nansum(figures.rs_ohm) / halves**2),
        "notes": _notes(figures, high.curve.known and low.curve.known, args.exposures),
        "cells": _cells(figures, grid),
    }
    print(json.dumps(document) if args.json else _in_words(document), flush=True)
    if args.map:
        args.map.parent.mkdir(parents=True, exist_ok=True)
        write_picture(args.map, draw_resistance_map(figures, grid.rows, grid.cols))
    return 0


def _light(frame: MeasuredFrame) -> NDArray[Any]:
    """In the frame's own units, which the two exposures share."""
    curve = frame.curve
    return frame.pixels if curve.is_linear else curve.to_light(frame.pixels) * curve.white


def _check_usage(args: argparse.Namespace) -> None:
    if args.currents[0] < _MIN_CURRENT_RATIO * args.currents[1]:
        raise ConfigError(
            f"--currents: the first must be {_MIN_CURRENT_RATIO} times the second or more"
        )
    if args.voltages[0] <= args.voltages[1]:
        raise ConfigError("--voltages: give the one at the high current first")
    if not -50 <= args.temperature <= 150:
        raise ConfigError("--temperature: give it in degrees Celsius, from -50 to 150")
    inputs = {Path(path).resolve() for path in (args.high, args.low)}
    if args.map and (args.map.suffix.lower() != ".png" or args.map.resolve() in inputs):
        raise ConfigError(f"--map {args.map}: name a .png file that is not one of the frames")


def _notes(figures: CellFigures, curve_is_known: bool, exposures: tuple[float, float]) -> list[str]:
    notes = []
    if not curve_is_known and exposures[0] != exposures[1]:
        notes.append(
            "8-bit frames often have a gamma curve, which unequal exposures hide; "
            "the figures hold only if these are linear, or if imaging.gamma is set"
        )
    if "dead" in figures.kinds:
        notes.append("dead cells are taken as shorted, at 0 V")
    if figures.unlit_at_low_current:
        notes.append(
            "some cells give no light at the low current, so their low voltage is an upper bound "
            "and all resistances read low; raise the low current"
        )
    return notes


def _cells(figures: CellFigures, grid: Grid) -> list[dict[str, Any]]:
    return [
        {"name": Cell(row, col, ()).name, "row": row, "col": col, "kind": figures.kinds[index]}
        | {key: _rounded(getattr(figures, key)[index]) for key in _CELL_KEYS}
        for index, (row, col) in enumerate(np.ndindex(grid.rows, grid.cols))
    ]


def _rounded(value: float) -> float | None:
    return None if math.isnan(value) else float(f"{value:.4g}")


def _in_words(document: dict[str, Any]) -> str:
    cells = document["cells"]
    faulty = [cell for cell in cells if cell["kind"] != "sound"]
    lines = [
        f"Series resistance of the module: {document['rs_ohm']:.3g} ohm; "
        f"{len(faulty)} of {len(cells)} cells stand out"
    ]
    for cell in faulty:
        line = f"  {cell['name']}: {cell['kind'].replace('shunted', 'shunted or PID')}"
        if cell["kind"] != "dead":
            line += (
                f" ({cell['voltage_v']:.3f} V, {1000 * cell['rs_ohm']:.1f} milliohm, "
                f"{100 * cell['low_current_light']:.0f} % of its light kept at the low current)"
            )
        lines.append(line)
    return "\n".join(lines + [f"Note: {note}" for note in document["notes"]])
