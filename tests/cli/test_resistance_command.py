"""All modules here are simulated, cell by cell, as networks of resistors and diodes."""

import json
from functools import cache

import cv2
import numpy as np
import pytest
from edge_el_tools.evaluation.two_currents import CURRENTS_A, PLANTED, measure
from edge_el_tools.simulation.electrical.two_currents import FAULTS, module_at, photograph

from edge_el.cli import main

# The heat in the fingers around a point shunt does not show in the light.
SHOWS = np.array(PLANTED) != "shunt"


@cache
def module(multicrystalline=False):
    return module_at(CURRENTS_A, PLANTED, multicrystalline, seed=0)


def command(folder, *more, change=lambda index, pixels: pixels, longer=1, halves=1):
    random = np.random.default_rng(1)
    gain = 30_000 / module()[0].light.max()
    paths = [str(folder / name) for name in ("high.png", "low.png")]
    for index, (at, times) in enumerate(zip(module(), (1, longer), strict=True)):
        cv2.imwrite(paths[index], change(index, photograph(at.light, 10, gain * times, random)))
    volts = [str(at.voltage_v.sum() / halves) for at in module()]
    amps = [str(8 * halves), str(0.8 * halves)]
    options = ["--layout", "6x10", "--currents", *amps, "--voltages", *volts]
    return main(["resistance", *paths, *options, *map(str, more)])


@pytest.mark.parametrize(("longer", "halves"), [(1, 1), (8, 2)])
def test_voltages_resistances_and_kinds_match_the_network(longer, halves, tmp_path, capsys):
    config = tmp_path / "station.yaml"
    config.write_text(f"wiring: {{parallel_halves: {halves == 2}}}")
    options = ["--json", "--exposures", 1, longer, "--config", config]
    assert command(tmp_path, *options, longer=longer, halves=halves) == 0
    found, (high, low) = json.loads(capsys.readouterr().out), module()

    def column(key):
        return np.array([cell[key] for cell in found["cells"]])

    assert column("kind").tolist() == [FAULTS[fault] for fault in PLANTED]
    assert column("rs_ohm")[SHOWS] == pytest.approx(high.rs_ohm[SHOWS], rel=0.1)
    assert column("voltage_v") == pytest.approx(high.voltage_v, abs=0.01)
    assert column("low_voltage_v") == pytest.approx(low.voltage_v, abs=0.01)
    assert found["rs_ohm"] == pytest.approx(high.rs_ohm.sum() / halves**2, rel=0.05)


def test_the_grain_of_multicrystalline_cells_is_not_read_as_resistance():
    found, (high, _) = measure(module(True)), module(True)
    errors = np.abs(found.rs_ohm / high.rs_ohm - 1)
    assert errors[np.array(PLANTED) == "sound"].max() < 0.06
    # Poor fingers read up to a twelfth high without any grain, and grain may add little to that.
    plain = np.abs(measure(module()).rs_ohm / module()[0].rs_ohm - 1)
    assert (errors - plain)[SHOWS].max() < 0.05
    assert found.kinds == [FAULTS[fault] for fault in PLANTED]


def test_it_names_the_cells_and_draws_a_map(tmp_path, capsys):
    assert command(tmp_path, "--map", tmp_path / "maps" / "m.png") == 0
    printed = capsys.readouterr().out
    assert "A2: resistive (" in printed and "A6: shunted or PID (" in printed
    assert cv2.imread(str(tmp_path / "maps" / "m.png")).shape[0] > 600


UNFIT = {
    "not linear or were exposed": lambda _, p: (255 * (p / 32_000) ** 0.45).astype(np.uint8),
    "saturated, so not linear": lambda _, pixels: np.minimum(pixels, 16_383),
    "moved": lambda index, pixels: np.roll(pixels, 20 * index, axis=1),
    "differ in size": lambda index, pixels: pixels[index:],
}


@pytest.mark.parametrize("cause", UNFIT)
def test_an_unfit_pair_gets_a_message(cause, tmp_path, capsys):
    assert command(tmp_path, change=UNFIT[cause]) == 3
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["--currents", 0.8, 8], 2, "3 times"),
        (["--voltages", 35, 40], 2, "high current first"),
        (["--voltages", 4, 3.5], 3, "V a cell"),
        (["--voltages", 35.1, 35], 3, "negative resistance"),
    ],
)
def test_wrong_numbers_get_a_message(options, status, cause, tmp_path, capsys):
    assert command(tmp_path, *options) == status
    assert cause in capsys.readouterr().err
