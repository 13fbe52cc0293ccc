"""Everything that `edge-el iv` says about one curve."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from edge_el.iv.curve import Curve
from edge_el.iv.diode import DiodeFit, fit_single_diode
from edge_el.iv.figures import Slope, maximum_power, open_circuit_slope

SCHEMA = 1
_COARSE = 0.1  # of Isc, at the middle of the points that gave the slope
_POOR_FIT = 0.005  # root-mean-square error, as a share of Isc


@dataclass(frozen=True)
class Analysis:
    curve: Curve
    pmp: float
    vmp: float
    slope: Slope
    fit: DiodeFit

    @property
    def fill_factor(self) -> float:
        return self.pmp / (self.curve.isc * self.curve.voc)

    @property
    def notes(self) -> list[str]:
        notes = list(self.curve.notes)
        if self.slope.current > _COARSE * self.curve.isc:
            notes.append("few or noisy points near open circuit, so the slope is too low")
        if self.fit.rmse_a > _POOR_FIT * self.curve.isc:
            notes.append("one diode fits this curve poorly (steps or noise), so distrust the fit")
        return notes

    def to_dict(self) -> dict[str, Any]:
        return {
            "isc_a": self.curve.isc,
            "voc_v": self.curve.voc,
            "pmp_w": self.pmp,
            "vmp_v": self.vmp,
            "imp_a": self.pmp / self.vmp,
            "fill_factor": self.fill_factor,
            "slope_s": self.slope.siemens,
            "rs_slope_ohm": 1 / self.slope.siemens,
            "rs_fit_ohm": self.fit.rs_ohm,
            "rsh_fit_ohm": 1 / self.fit.shunt_s if self.fit.shunt_s else None,
            "photocurrent_a": self.fit.photocurrent_a,
            "saturation_current_a": self.fit.saturation_current_a,
            "n_ns_vth_v": self.fit.n_ns_vth_v,
            "fit_rmse_a": self.fit.rmse_a,
            "points": len(self.curve.voltage),
            "notes": self.notes,
        }


def analyse_curve(curve: Curve) -> Analysis:
    return Analysis(
        curve, *maximum_power(curve), open_circuit_slope(curve), fit_single_diode(curve)
    )
