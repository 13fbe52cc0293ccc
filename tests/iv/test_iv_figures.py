import csv
import json

import numpy as np
import pytest
from real_data import data_path
from scipy.optimize import brentq, least_squares

from edge_el.errors import DataError
from edge_el.iv.analysis import analyse_curve
from edge_el.iv.curve import tidy_curve
from edge_el.iv.figures import current_groups, normalised_power
from edge_el.iv.reading import read_curve

VOLTS_PER_KELVIN = 8.617333262e-5


def analyse(voltage, current):
    return analyse_curve(tidy_curve(voltage, current))


def solved_current(v, photocurrent, saturation, a, rs, rsh):
    def miss(i, v):
        return photocurrent - saturation * np.expm1((v + i * rs) / a) - (v + i * rs) / rsh - i

    return np.array([brentq(miss, -60, 20, args=(one,), xtol=1e-14) for one in v])


def cell_curve(points=200, rs=0.005, top=0.65):
    v = np.linspace(-0.02, top, points)
    return v, solved_current(v, 9, 2e-9, 0.029, rs, 30)


@pytest.fixture(scope="module")
def pvlib_curves():
    found = []
    for number in (1, 2):
        curves = json.loads(data_path(f"iv/pvlib/precise_iv_curves{number}.json").read_text())
        with data_path(f"iv/pvlib/precise_iv_curves_parameter_sets{number}.csv").open() as file:
            for curve, row in zip(curves["IV Curves"], csv.DictReader(file), strict=True):
                exact = {key: float(value) for key, value in row.items()}
                exact |= {key: float(curve[key]) for key in ("v_oc", "i_sc", "p_mp", "Temperature")}
                found.append((np.array([curve["Voltages"], curve["Currents"]], float), exact))
    assert len(found) == 64
    return found


def test_pvlib_curves_give_their_exact_parameters(pvlib_curves):
    for points, exact in pvlib_curves:
        got = analyse(*points).to_dict()
        a = exact["n"] * exact["cells_in_series"] * VOLTS_PER_KELVIN * exact["Temperature"]
        assert got["isc_a"] == pytest.approx(exact["i_sc"], rel=1e-4)
        assert got["voc_v"] == pytest.approx(exact["v_oc"], rel=1e-4)
        assert got["pmp_w"] == pytest.approx(exact["p_mp"], rel=5e-4)
        assert got["photocurrent_a"] == pytest.approx(exact["photocurrent"], rel=1e-6)
        assert got["saturation_current_a"] == pytest.approx(exact["saturation_current"], rel=1e-6)
        assert got["rs_fit_ohm"] == pytest.approx(exact["resistance_series"], rel=1e-6)
        assert got["rsh_fit_ohm"] == pytest.approx(exact["resistance_shunt"], rel=1e-6)
        assert got["n_ns_vth_v"] == pytest.approx(a, rel=1e-6)
        shunt = 1 / exact["resistance_shunt"]
        diode = (exact["photocurrent"] - exact["v_oc"] * shunt) / a
        tangent = exact["resistance_series"] + 1 / (diode + shunt)
        # A line through the last points lies between the tangent and their widest chord.
        first = np.flatnonzero(points[1] >= 0.05 * exact["i_sc"])[-1]
        chord = (points[0, -1] - points[0, first]) / points[1, first]
        assert tangent < got["rs_slope_ohm"] < 1.001 * chord
        assert got["rs_slope_ohm"] < 1.13 * tangent or "slope is too low" in got["notes"][0]


def test_twenty_points_still_give_the_power(pvlib_curves):
    for points, exact in pvlib_curves:
        got = analyse(*points[:, np.r_[0:96:5, 99]])
        assert got.pmp == pytest.approx(exact["p_mp"], rel=0.005)
        assert got.curve.voc == pytest.approx(exact["v_oc"], rel=0.001)


def test_rtc_france_agrees_with_the_published_fit_and_with_scipy():
    got = analyse_curve(read_curve(data_path("iv/rtc_france_33C.csv")))
    assert got.fit.rs_ohm == pytest.approx(0.036377, rel=0.01)
    assert 1 / got.fit.shunt_s == pytest.approx(53.72, rel=0.03)
    assert got.fit.n_ns_vth_v / (VOLTS_PER_KELVIN * 306.15) == pytest.approx(1.4812, rel=0.01)
    v, i = got.curve.voltage, got.curve.current
    start = np.log([0.76, 3e-7, 0.039, 0.036, 54])
    best = least_squares(lambda p: solved_current(v, *np.exp(p)) - i, start, gtol=1e-14)
    assert got.fit.rs_ohm == pytest.approx(np.exp(best.x[3]), rel=1e-4)


@pytest.mark.parametrize(("stage", "watts"), [(0, 33.85), (1, 32.73), (2, 30.43)])
def test_power_of_a_real_minimodule(stage, watts):
    got = analyse_curve(read_curve(data_path(f"iv/dtu/209_s{stage}_FM_1000.csv")))
    assert got.pmp == pytest.approx(watts, rel=0.001)
    assert any("distrust the fit" in note for note in got.notes) == (stage == 2)


@pytest.mark.parametrize("seed", range(24))
def test_noise_signs_order_and_repeats_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    rs = rng.uniform(0.002, 0.02)
    v, i = cell_curve(int(rng.integers(60, 400)), rs, rng.uniform(0.65, 0.7))
    clean = analyse(v, i)
    v, i = v + rng.normal(0, 3e-4, len(v)), i + rng.normal(0, 0.01, len(v))
    order = rng.permutation(np.r_[: len(v), : len(v) : 3])
    got = analyse(v[order] * (-1) ** seed, i[order] * (-1) ** (seed // 2))
    assert got.pmp == pytest.approx(clean.pmp, rel=0.003)
    assert got.curve.isc == pytest.approx(9, rel=0.003)
    assert got.curve.voc == pytest.approx(clean.curve.voc, rel=0.002)
    assert got.fit.rs_ohm == pytest.approx(rs, rel=0.08)
    assert got.slope.siemens == pytest.approx(1 / (rs + 0.029 / 9), rel=0.2)


@pytest.mark.parametrize(("place", "value"), [(60, 14), (150, 0), (0, 0), (199, 12), (180, 40)])
def test_a_spike_is_left_out(place, value):
    v, i = cell_curve()
    clean = analyse(v, i)
    i[place] = value
    got = analyse(v, i)
    assert (got.pmp, got.curve.isc) == pytest.approx((clean.pmp, clean.curve.isc), rel=1e-3)
    assert got.notes == ["stray points left out: 1"]


def test_a_shaded_module_gets_its_highest_peak_and_a_warning():
    v = np.linspace(0, 40, 400)
    i = 3 * (1 - np.exp((v - 40) / 1.2)) + 6 * np.maximum(1 - np.exp((v - 26) / 0.9), 0)
    got = analyse(v, i)
    assert got.pmp == pytest.approx((v * i).max(), rel=0.002)
    assert "distrust the fit" in got.notes[-1]


def test_a_cell_without_series_resistance_fits_to_none():
    v = np.linspace(0, 0.65, 100)
    assert analyse(v, 9 - 2e-9 * np.expm1(v / 0.029)).fit.rs_ohm == pytest.approx(0, abs=1e-7)


def test_ends_are_extrapolated_a_little_but_not_far():
    v, i = cell_curve()
    clean = analyse(v, i).curve
    short = analyse(v[(i > 1) & (v > 0.1)], i[(i > 1) & (v > 0.1)])
    assert (short.curve.isc, short.curve.voc) == pytest.approx((clean.isc, clean.voc), rel=1e-3)
    assert sum("extrapolated" in note for note in short.notes) == 2
    with pytest.raises(DataError, match="before open circuit"):
        analyse(v[i > 5], i[i > 5])
    with pytest.raises(DataError, match="before short circuit"):
        analyse(v[v > 0.4], i[v > 0.4])


def test_what_is_not_one_light_curve_is_refused():
    v, i = cell_curve()
    two = np.r_[v, v + 1e-4], np.r_[i, i / 2]
    for points in [(v, i - 9), (v, v), (v, v * 0), (v, v * 0 + 1), (v[:5], i[:5]), two]:
        with pytest.raises(DataError):
            analyse(*points)


@pytest.mark.filterwarnings("error")
def test_any_numbers_give_finite_figures_or_a_message():
    rng = np.random.default_rng(0)
    analysed = 0
    for _ in range(300):
        count = rng.integers(8, 40)
        v = np.sort(rng.uniform(-0.1, 1.1, count)).round(rng.integers(1, 4))
        i = 1 - np.abs(v) ** rng.uniform(0.5, 30) + rng.normal(0, 10 ** rng.uniform(-4, 0), count)
        try:
            json.dumps(analyse(v, i.round(rng.integers(1, 4))).to_dict(), allow_nan=False)
            analysed += 1
        except DataError:
            continue
    assert analysed > 50


def test_power_is_normalised_within_groups_of_equal_current():
    groups = current_groups([8.0, 2.0, 8.1, 2.02, 7.95, 1.99, 4.0])
    assert groups == [3, 1, 3, 1, 3, 1, 2]
    powers = normalised_power([3.0, 1.0, 3.5, 0.9, 4.0, 0.8, 2.0], groups)
    assert powers == pytest.approx([0, 1, 0.5, 0.5, 1, 0, None])
