from dataclasses import replace

import numpy as np
import pytest
from defect_cells import MONO, MULTI, darkness, sound_cells, with_piece
from edge_el_tools.evaluation.power_loss import load_series, losses, minimodule
from edge_el_tools.simulation.drawn_faults import photographed
from modules import SOUND, module_frame
from pvlib.pvsystem import v_from_i
from real_data import data_path

from edge_el import Inspector
from edge_el.checks.electrical import circuit
from edge_el.checks.electrical.patches import cell_voltages
from edge_el.checks.electrical.power_loss import power_loss_between, power_loss_of, power_loss_words
from edge_el.cli.summary import summary
from edge_el.config.electrical import WiringConfig
from edge_el.result import Cell, Defect

PATCHES = 200
WIRING = WiringConfig()


def loss(rows, cols, lost, shorted=(), aspect=1, **wiring):
    """`lost` gives the cut-off share of some cells, by their flat index."""
    wired = circuit.module_circuit(rows, cols, aspect, WiringConfig(**wiring))
    cut_off, none = np.zeros(rows * cols), np.zeros(rows * cols)
    cut_off[list(lost)] = list(lost.values())
    light = np.where(np.arange(0.5, PATCHES) / PATCHES < cut_off[:, None], 1e-9, 1)
    voltages, is_open = cell_voltages(light, none), cut_off == 1
    voltages[list(shorted)] = is_open[list(shorted)] = 0
    sound = circuit.maximum_power(wired, cell_voltages(np.ones_like(light), none), none > 0)
    return 1 - circuit.maximum_power(wired, voltages, is_open) / sound


def test_the_known_shape():
    assert loss(6, 10, {7: 0.03}) < 0.002
    assert loss(6, 10, {7: 1}) == pytest.approx(0.34, abs=0.01)
    assert loss(6, 10, {7: 1}, shorted=[7]) == pytest.approx(1 / 60, abs=0.001)
    losses = [loss(6, 10, {7: share}) for share in np.linspace(0, 1, 21)]
    assert np.diff(losses).min() > -1e-9


def test_a_diode_spans_two_strings_however_the_module_lies():
    assert loss(6, 10, {0: 1, 19: 1}) == loss(10, 6, {0: 1, 55: 1}) == loss(6, 10, {0: 1})
    assert loss(6, 10, {0: 1, 20: 1}) == pytest.approx(0.69, abs=0.02)
    assert loss(6, 10, {0: 1, 20: 1, 40: 1}) == 1


def test_the_other_half_of_a_half_cut_module_goes_on_working():
    both_halves = dict.fromkeys(range(0, 144, 24), 1)  # one cell in each string of one half
    assert loss(6, 24, both_halves, aspect=2) == pytest.approx(0.5, abs=0.01)
    assert loss(6, 24, both_halves, aspect=2, parallel_halves=False) == 1


def test_stated_wiring_replaces_the_default():
    assert loss(6, 10, {7: 1}, bypass_diodes=0) == loss(3, 3, {0: 1}) == loss(1, 1, {0: 1}) == 1
    assert loss(6, 10, {7: 1}, bypass_diodes=6) == pytest.approx(0.18, abs=0.01)
    assert loss(6, 10, {7: 1}, bypass_diodes=200) < 0.04


def pvlib_power(active, halves):
    """Six strings and three diodes, from pvlib's exact single-diode cells."""
    currents, volts = np.linspace(-1, 2, 1500), np.linspace(-0.4, 16, 1500)
    saturation = np.exp(-circuit.OPEN_CIRCUIT_V / circuit.DIODE_VOLTAGE)
    curves = {
        area: v_from_i(
            currents,
            area,
            area * saturation,
            circuit.SERIES_DROP_V / area,
            circuit.SHUNT_DROP_V,
            circuit.DIODE_VOLTAGE,
        )
        for area in np.unique(active)
    }
    module = 0
    for pair in np.split(active, 3):
        strings = [sum(curves[a] for a in half.flat) for half in np.split(pair, halves, axis=1)]
        total = sum(np.interp(volts, string[::-1], currents[::-1]) for string in strings)
        module += np.interp(currents, total[::-1], volts[::-1])
    return (currents * module).max()


@pytest.mark.parametrize(("cols", "halves"), [(10, 1), (24, 2)])
def test_the_circuit_agrees_with_pvlib(cols, halves):
    random = np.random.default_rng(0)
    sound = pvlib_power(np.ones((6, cols)), halves)
    worst = 0
    for _ in range(25):
        cells = random.choice(6 * cols, random.integers(1, 6), replace=False)
        lost = dict(zip(cells, np.round(random.uniform(0, 0.95, len(cells)) ** 2, 2), strict=True))
        active = np.ones(6 * cols)
        active[cells] -= list(lost.values())
        expected = 1 - pvlib_power(active.reshape(6, cols), halves) / sound
        worst = max(worst, abs(loss(6, cols, lost) - expected))
    assert worst < 0.003


def judged(gains=None, source=MONO, dark=(), cracks=(), **camera):
    """A module with a quarter of each `dark` cell black, and its cells as the checks leave them."""
    gains = np.ones((6, 10)) if gains is None else gains
    stock = sound_cells(source, 60)
    tiles = [stock[index % len(stock)] for index in range(gains.size)]
    for index in dark:
        tiles[index] = with_piece(tiles[index], [(0, 20), (60, 20), (60, 35), (0, 35)], 1)
    module = photographed(tiles, gains, np.random.default_rng(0), **camera)
    cells = [
        Cell(*divmod(at, 10), (), defects=one.defects) for at, one in enumerate(darkness(module))
    ]
    for index in cracks:
        cells[index] = replace(cells[index], defects=(Defect("crack", length=1.0),))
    return module, cells


def test_grain_and_vignetting_cost_nothing():
    found = power_loss_of(*judged(source=MULTI, vignetting=0.4, glow=0.1), WIRING)
    assert found.share < 0.002
    assert found.range[0] < 0.002 and found.range[1] < 0.03


def test_a_black_area_costs_the_same_under_glare_and_the_range_reaches_a_cut_off_one():
    clear, veiled = (power_loss_of(*judged(dark=[23], glow=glow), WIRING) for glow in (0, 0.3))
    assert veiled.share == pytest.approx(clear.share, abs=0.002)
    assert clear.range[0] <= clear.share < loss(6, 10, {23: 0.2}) < clear.range[1]
    assert clear.cells[23].measures["power_loss"] == pytest.approx(clear.share)


def test_old_damage_costs_nothing_against_the_earlier_picture():
    before, after = judged(dark=[23]), judged(dark=[23], cracks=range(20), vignetting=0.3)
    assert power_loss_between(*before, *before, WIRING).share == 0
    old, both = (power_loss_of(*one, WIRING).share for one in (before, after))
    assert both > old + 0.005
    assert power_loss_between(*before, *after, WIRING).share == pytest.approx(both - old, abs=0.003)


def test_there_is_no_figure_at_a_low_current_or_where_cracks_cannot_be_seen():
    chessboard = np.where(np.indices((6, 10)).sum(axis=0) % 2, 1, 0.5)
    low, blind = power_loss_of(*judged(chessboard), WIRING), power_loss_of(*judged(), WIRING, False)
    assert low[:2] == blind[:2] == (None, None)
    assert "30 cells are dim" in low.basis and "cracks" in blind.basis


def test_the_words_have_whole_percents_and_a_range_that_is_rounded_outwards():
    assert power_loss_words(0.0437, (0.0172, 0.2411)) == "about 4 % (1 to 25 %)"
    assert power_loss_words(0, (0, 0.01)) == "under 1 % (0 to 1 %)"


@pytest.mark.parametrize(
    ("series", "folder", "options", "points"),
    [
        (load_series, "load_series", {"steps": slice(0, 16, 5)}, 2),
        (minimodule, "cells_with_iv", {}, 4),
        (minimodule, "cells_with_iv", {"as_grey": True}, 4),
    ],
)
def test_real_losses_are_near_the_flashed_ones(series, folder, options, points):
    for found in losses(series(data_path(folder), **options)):
        assert found.alone.power_loss == pytest.approx(found.measured, abs=points / 100)
        assert found.against_the_first == pytest.approx(found.measured, abs=points / 100)
        assert found.alone.power_loss_range[0] <= found.measured <= found.alone.power_loss_range[1]


def test_a_result_says_what_it_assumed_and_a_recipe_can_limit_it():
    recipe = {"module": {"max_power_loss": 0.1}}
    products = {"plain": {}, "shorting": {"wiring": {"dead_cells": "shorted"}}}
    config = {"layout": "6x10", "model": "lite0", "recipe": recipe, "products": products}
    inspector, (frame, _) = Inspector(config), module_frame(SOUND, [13], cell_size=(100, 100))

    (result,) = inspector.inspect(frame, product="plain")
    assert result.to_dict()["power_loss"] == pytest.approx(0.34, abs=0.02)
    assert "dead cells taken as open; 2 % if they are shorted" in summary(result)
    assert result.reasons[-1].endswith("(recipe.module.max_power_loss): cell (row 1, col 3)")
    assert result.findings[-1].endswith("% estimated power loss (limit 10 %)")

    (result,) = inspector.inspect(frame, product="shorting")
    assert result.power_loss == pytest.approx(0.02, abs=0.005)
    assert "max_power_loss" not in " ".join(result.reasons)
    assert inspector.inspect(frame * 0)[0].to_dict()["power_loss"] is None


def test_without_a_figure_a_part_can_fail_but_not_keep_a_limit_on_power():
    def judge(**limits):
        cell = {"max_score": None, "min_brightness": None, **limits}
        module = {"max_power_loss": 0.1, "max_defective_share": None}
        config = {"layout": "6x10", "model": "lite0", "recipe": {"cell": cell, "module": module}}
        return Inspector(config).inspect(frame)[0]

    frame, corners = module_frame(SOUND, cell_size=(100, 100))
    frame = frame.copy()
    for (left, top), _, (right, bottom), _ in corners.reshape(-1, 4, 2)[::3].astype(int):
        frame[top:bottom, left:right] = frame[top:bottom, left:right] * 0.6
    unknown, failed = judge(), judge(min_brightness=0.75)
    assert unknown.verdict == "error"
    assert "max_power_loss is set, but there is no figure: 20 cells are dim" in unknown.reasons[0]
    assert (failed.verdict, failed.power_loss, failed.power_loss_range) == ("fail", None, None)
    assert "Power loss not estimated: 20 cells are dim" in summary(failed)
