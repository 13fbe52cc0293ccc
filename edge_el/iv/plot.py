"""A picture of a curve with its fit, its slope and its power."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from edge_el.iv.analysis import Analysis
from edge_el.reports.chart import BLUE, GREY, INK, ORANGE, Axes, blank_page, write

_MAX_DOTS = 400


def draw_curve(analysis: Analysis, title: str) -> NDArray[np.uint8]:
    """A BGR page."""
    curve, slope, fit = analysis.curve, analysis.slope, analysis.fit
    page = blank_page(1160, 590)
    write(page, title[-120:], 70, 24)
    step = len(curve.voltage) // _MAX_DOTS + 1
    v, i = curve.voltage[::step], curve.current[::step]
    volts = ("Voltage (V)", -0.05 * curve.voc, 1.08 * curve.voc)
    smooth = np.linspace(*volts[1:], 300)

    amperes = ("Current (A)", -0.1 * curve.isc, 1.12 * curve.isc)
    axes = Axes(page, (70, 60, 490, 400), volts, amperes)
    axes.dots(v, i, GREY)
    axes.line(smooth, fit.current(smooth), BLUE)
    axes.line(smooth, slope.current - slope.siemens * (smooth - slope.voltage), ORANGE)
    axes.dots(analysis.vmp, analysis.pmp / analysis.vmp, INK, 5)

    watts = ("Power (W)", -0.1 * analysis.pmp, 1.12 * analysis.pmp)
    axes = Axes(page, (640, 60, 490, 400), volts, watts)
    axes.dots(v, v * i, GREY)
    axes.line(smooth, smooth * fit.current(smooth), BLUE)
    axes.dots(analysis.vmp, analysis.pmp, INK, 5)

    measured = (
        f"Measured (dots): Isc {curve.isc:.4g} A, Voc {curve.voc:.4g} V, "
        f"Pmp {analysis.pmp:.4g} W, fill factor {analysis.fill_factor:.3f}"
    )
    write(page, measured, 70, 526)
    write(page, f"Single-diode fit: Rs {fit.rs_ohm:.4g} ohm", 70, 548, BLUE)
    sloped = f"Slope at open circuit: {slope.siemens:.4g} S, or {1 / slope.siemens:.4g} ohm"
    write(page, sloped, 70, 570, ORANGE)
    return page
