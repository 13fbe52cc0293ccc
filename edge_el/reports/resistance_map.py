"""The figures from two currents as maps of the module, one coloured tile a cell."""

from __future__ import annotations

import cv2
import numpy as np

from edge_el.checks.electrical.two_currents import CellFigures, Values
from edge_el.reports.marks import Colour, Picture
from edge_el.result import row_letters

_TILE_WIDTH, _TILE_HEIGHT, _LEFT, _TOP = 66, 34, 36, 58
_BLACK, _WHITE, _DEAD = (20, 20, 20), (255, 255, 255), (130, 130, 130)


def draw_resistance_map(figures: CellFigures, rows: int, cols: int) -> Picture:
    """An 8-bit BGR picture. Tiles go from white to red as a cell differs from the usual one."""
    volts, ohms, light = figures.voltage_v, figures.rs_ohm, figures.low_current_light
    panels = [
        ("Voltage at the high current, mV", 1000 * volts, abs(volts - np.nanmedian(volts)) / 0.05),
        (
            "Series resistance, milliohm (red: resistive)",
            1000 * ohms,
            ohms / np.nanmedian(ohms) - 1,
        ),
        ("Light kept at the low current, % (red: shunt or PID)", 100 * light, 1 - light),
    ]
    return np.vstack(
        [
            _panel(title, values.reshape(rows, cols), redness.reshape(rows, cols))
            for title, values, redness in panels
        ]
    )


def _panel(title: str, values: Values, redness: Values) -> Picture:
    rows, cols = values.shape
    shape = (_TOP + rows * _TILE_HEIGHT + 10, max(_LEFT + cols * _TILE_WIDTH + 10, 520), 3)
    panel = np.full(shape, _BLACK, np.uint8)

    def write(text: str, x: int, y: int, colour: Colour) -> None:
        cv2.putText(panel, text, (x, y), cv2.FONT_HERSHEY_SIMPLEX, 0.55, colour, 1, cv2.LINE_AA)

    write(title, 8, 24, _WHITE)
    for (row, col), value in np.ndenumerate(values):
        x, y = _LEFT + col * _TILE_WIDTH, _TOP + row * _TILE_HEIGHT
        tile = panel[y : y + _TILE_HEIGHT - 2, x : x + _TILE_WIDTH - 2]
        if np.isnan(value):
            tile[:] = _DEAD
        else:
            pale = 245 - round(170 * float(np.clip(redness[row, col], 0, 1)))
            tile[:] = (pale, pale, 245)
        text = "dead" if np.isnan(value) else f"{value:.{1 if value < 20 else 0}f}"
        write(text, x + 12, y + 22, _BLACK)
        if row == 0:
            write(str(col + 1), x + 24, y - 8, _WHITE)
        if col == 0:
            write(row_letters(row), 8, y + 22, _WHITE)
    return panel
