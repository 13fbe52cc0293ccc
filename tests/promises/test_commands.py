"""The releases' command lines, exit codes and JSON keys keep their meaning."""

import numpy as np
import observe
import pytest
from released import (
    BUNDLE,
    FIRST,
    INPUT,
    PICTURES,
    RELEASES,
    broken,
    broken_since,
    key_types,
    recorded,
    recorded_by_all,
)

COMMANDS = recorded_by_all("commands")
JSON_KEYS = recorded_by_all("json-keys")
JSON_OUTPUTS = observe.json_outputs(RELEASES[-1])


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_accepted_and_keeps_its_default(command):
    parser = observe.parser_of(command)
    for release, then in COMMANDS[command].items():
        for line in then["lines"]:
            try:
                parser.parse_args(line.split())
            except SystemExit:
                pytest.fail(f"refused: {command} {line}")
        assert not broken(then["defaults"], observe.flag_defaults(parser), place=release)


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("--version", 0),
        ("", 2),
        ("inspect sound-module.png --config CONFIG", 0),
        ("inspect sound-cell.png --cell --config CONFIG", 0),
        ("inspect sound-module.png faulty-module.png --config CONFIG", 1),
        ("inspect faulty-module.png black.png --config CONFIG", 3),
        ("inspect sound-module.png --layout 4x3 --config CONFIG", 3),
        ("inspect sound-module.png --layout many", 2),
        ("inspect sound-module.png --model absent", 2),
        ("inspect sound-module.png --config absent.yaml", 2),
        ("inspect sound-module.png --no-such-flag", 2),
        ("thermal thermal.png", 0),
        ("thermal thermal.png black.png", 3),
        ("iv ../curve-1.csv", 0),
        ("iv ../curve-1.csv absent.csv", 3),
        ("doctor --config absent.yaml", 2),
        ("inspect sound-module.png --product absent --config CONFIG", 2),
        ("resistance sound-module.png black.png --currents 9 1 --voltages 8 7", 3),
        ("resistance sound-module.png black.png --currents 1 9 --voltages 8 7", 2),
        ("users add --config CONFIG", 2),
    ],
)
def test_exit_codes(line, status, tmp_path, monkeypatch):
    monkeypatch.chdir(PICTURES)
    config = observe.dark_area_config(tmp_path)
    words = [config if word == "CONFIG" else word for word in line.split()]
    assert observe.run("edge-el", *words)[0] == status


def test_exit_codes_of_doctor_and_run(make_station):
    station = make_station(model={"name": str(BUNDLE)})
    assert observe.run("edge-el", "doctor", "--config", station.config)[0] == 0
    station.incoming.rmdir()
    assert observe.run("edge-el", "doctor", "--config", station.config)[0] == 1
    assert make_station(model={"name": "absent"}).cli("run").returncode == 2


def test_pictures_and_pages_keep_their_file_names(tmp_path):
    outputs = ["--overlay", tmp_path, "--report", tmp_path / "report.html"]
    observe.run("edge-el", "inspect", PICTURES / "sound-module.png", "--model", BUNDLE, *outputs)
    observe.run("edge-el", "iv", INPUT / "curve-1.csv", "--plot", tmp_path)
    names = {path.name for path in tmp_path.iterdir()}
    assert names >= {"sound-module.overlay.png", "report.html", "curve-1.iv.png"}


@pytest.mark.parametrize("output", JSON_KEYS)
def test_json_keys_keep_their_types(output, tmp_path):
    now = key_types(JSON_OUTPUTS[output](tmp_path))
    assert not broken_since(JSON_KEYS[output], now)


def test_the_keys_of_a_result_keep_their_meaning(tmp_path):
    sound, faulty, black = JSON_OUTPUTS["inspect"](tmp_path)
    layout = {"rows": 3, "cols": 4, "busbars": 3, "busbar_direction": "horizontal"}
    common = {"schema": 1, "module": 0, "layout": layout}
    expected = [
        common | {"source": "sound-module.png", "verdict": "pass", "reasons": []},
        common | {"source": "faulty-module.png", "verdict": "fail"},
        {"source": "black.png", "verdict": "error", "layout": None, "cells": []},
    ]
    assert not broken(expected, [sound, faulty, black])

    cells = {(cell["row"], cell["col"]): cell for cell in faulty["cells"]}
    assert list(cells) == list(np.ndindex(3, 4))
    clockwise = np.array([(0, 0), (96, 0), (96, 96), (0, 96)])
    for (row, col), cell in cells.items():
        corners = clockwise + 32 + 96 * np.array([col, row])
        assert np.array(cell["corners"]) == pytest.approx(corners, abs=3)
    assert [place for place, cell in cells.items() if cell["rejected"]] == [(1, 2), (2, 0)]
    assert any(reason.startswith("cell (row 2, col 0): ") for reason in faulty["reasons"])
    assert any("(recipe.cell.max_inactive_share)" in reason for reason in faulty["reasons"])

    kinds = {place: {d["kind"]: d for d in cell["defects"]} for place, cell in cells.items()}
    assert "dead_cell" in kinds[1, 2]
    assert kinds[2, 0]["dark_area"]["area"] == pytest.approx(0.4, abs=0.07)  # a share of the cell
    assert cells[2, 0]["measures"]["inactive_share"] == pytest.approx(0.4, abs=0.07)
    assert cells[0, 0]["measures"]["brightness"] == pytest.approx(1, abs=0.1)
    assert kinds[0, 1]["crack"]["length"] == pytest.approx(0.94, abs=0.25)  # in cell widths
    outline = np.array(kinds[0, 1]["crack"]["outline"])  # in the frame's pixels
    assert ((outline > (128, 32)) & (outline < (224, 128))).all()


def test_the_figures_of_a_curve_keep_their_units(tmp_path):
    assert observe.curve_figures(tmp_path) == pytest.approx(
        recorded(FIRST, "curve-figures"), rel=0.01
    )
