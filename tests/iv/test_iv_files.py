import contextlib
import json
import re
import subprocess
import sys

import cv2
import numpy as np
import pytest

from edge_el.cli import main
from edge_el.errors import DataError
from edge_el.iv.reading import read_sweeps

_JUNCTION = np.linspace(0.02, 0.648, 120)
AMPS = 9 - 2e-9 * np.expm1(_JUNCTION / 0.029) - _JUNCTION / 30
VOLTS = _JUNCTION - 0.005 * AMPS


def rows(form, volts=1, amps=1, comma=False):
    lines = [
        form.format(v=v * volts, i=i * amps, p=v * i) for v, i in zip(VOLTS, AMPS, strict=True)
    ]
    text = "\n".join(lines) + "\n"
    return text.replace(".", ",") if comma else text


def row(label, values, separator=",", unit=""):
    return separator.join([*label.split("|"), *(f"{value:.6f}{unit}" for value in values)]) + "\n"


def ranged(value, unit):
    return f"{1e3 * value:.3f} m{unit}" if abs(value) < 0.5 else f"{value:.6f}{unit}"


CLEAN = "voltage_V,current_A\n" + rows("{v:.6f},{i:.6f}")


def run_iv(tmp_path, capsys, text, *options, encoding="utf-8"):
    path = tmp_path / "curve.txt"
    path.write_bytes(text.encode(encoding))
    status = main(["iv", str(path), "--json", *options])
    return status, json.loads(capsys.readouterr().out)


FILES = {
    "clean": CLEAN,
    "german": "Messung;17\nIsc;9,0;Uoc;0,64\n\nSpannung [mV];Strom [mA]\n"
    + rows("{v:.3f};{i:.3f}", 1e3, -1e3, comma=True),
    "units row": "Time\tCurrent\tVoltage\ns\tµA\tmV\n" + rows("1\t{i:.0f}\t{v:.3f}", 1e3, 1e6),
    "blanks": "Voltage and current of cell 7\n# Voltage (mV)  Current (A)\n"
    + rows("  {v:.3f}   {i:.6e}", 1e3),
    "blanks and commas": "U/mV I/mA\n" + rows("{v:.3f} {i:.4f}", 1e3, 1e3, comma=True),
    "quoted commas": '"U (V)","I (A)"\n'
    + rows('"{v:.6f}"|"{i:.6f}"', comma=True).replace("|", ","),
    "comma and blank": "V, I\n" + rows("{v:.6f}, {i:.6f}"),
    "no header": rows("{v:.6f},{i:.6f}"),
    "unknown header": "x,y\n" + rows("{v:.6f},{i:.6f}"),
    "one known heading": "Current,y\n" + rows("{i:.6f},{v:.6f}"),
    "only units": "mA;V\n" + rows("{i:.3f};{v:.6f}", amps=1e3),
    "other columns": "Date,Set V,Ref current (A),Power (W),I_mA,VoltageV,State\n"
    + rows("2026-01-05 10:00:00,1,0.15,{p:.4f},{i:.3f},{v:.6f},ok", amps=1e3),
    "thousands": "U (mV);I (mA)\n" + rows("{v:.4f};{i:,.3f}", 1e3, 1e3),
    "gaps and padding": CLEAN + "\n,\n0.3,NaN\n0.4,9.91e37\n0.5,\n0,0\n0,0\n",
    "footer": CLEAN + "\nIsc,Voc\n9.0,0.64\nEnd of data\n",
    "minus as brackets": re.sub(r"-([\d.]+)", r"(\1)", CLEAN),
    "minus behind": re.sub(r"-([\d.]+)", r"\1-", CLEAN),
    "numbered columns": CLEAN.replace("\n", "\n(1),(2)\n", 1),
    "summary above": "Figure,a,b\n"
    + "".join(f"{name},1.5,2.5\n" for name in ("Jsc [mA/cm2]", "Voc [V]", *"abcdefghi"))
    + CLEAN,
    "summary of many above": "Cell,Voc (V),Isc (A)\n" + "1,0.6,9.1\n" * 9 + CLEAN,
    "summary below": CLEAN + "Cell,Voc (V),Isc (A)\n" + "1,0.6,9.1\n" * 9,
    "pages": re.sub(r"((?:.*\n){50})", r"\1Page break\nvoltage_V,current_A\n", CLEAN),
    "dark columns first": "darkV,darkI,lightV,lightI\n"
    + "".join(f"{v:.6f},{9 - i:.6f},{v:.6f},{-i:.6f}\n" for v, i in zip(VOLTS, AMPS, strict=True)),
    "dark sweep first": "V,I\n"
    + "".join(f"{v:.6f},{i - 9:.6f}\n" for v, i in zip(VOLTS, AMPS, strict=True))
    + rows("{v:.6f},{i:.6f}"),
    "two units": "V,I (A),I (mA),J (mA/cm2)\n" + rows("{v:.6f},{i:.6f},{i:.6f}e3,{p:.3f}"),
    "shuffled": "V,I\n" + "\n".join(np.random.default_rng(0).permutation(CLEAN.split()[1:])),
    "values with units": "Voltage,Current\n" + rows("{v:.6f} V,{i:.6f} A"),
    "units and no header": rows("{i:.2f} mA;{v:.6f} V;{p:.2f} W", amps=1e3, comma=True),
    "units and blanks": "Time U I\n" + rows("1 s {v:.3f} mV {i:.6f} A", 1e3),
    "units that change": "U (V),I (mA)\n"
    + "".join(f"{ranged(v, 'V')},{ranged(i, 'A')}\n" for v, i in zip(VOLTS, AMPS, strict=True)),
    "a grade is no unit": "V I(mA) Grade\n" + rows("{v:.6f} {i:.3f} A", amps=1e3),
    "rows": "Cell 7 of 12\n" * 5 + row("VOpc", VOLTS) + row("IOpc", AMPS) + row("P", VOLTS * AMPS),
    "rows with units": row("String A|17|Strom|mA", 1e3 * AMPS, ";").replace(".", ",")
    + row("String A|17|Spannung|V", VOLTS, ";").replace(".", ","),
    "rows without labels": (row("", VOLTS, " ") + row("", AMPS, " ")),
    "rows of values with units": row("", AMPS, "\t", " A") + row("", 1e3 * VOLTS, "\t", " mV"),
    "settings above": "25,1000\n1,2\n3,4\n" + CLEAN,
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", FILES)
def test_files_as_tracers_write_them(tmp_path, capsys, name, encoding):
    status, got = run_iv(tmp_path, capsys, FILES[name], encoding=encoding)
    assert status == 0
    assert got["points"] == 120
    assert got["isc_a"] == pytest.approx(8.9985, rel=1e-4)
    assert got["voc_v"] == pytest.approx(0.6445, rel=1e-3)
    assert got["pmp_w"] == pytest.approx((VOLTS * AMPS).max(), rel=1e-3)
    assert got["fill_factor"] == pytest.approx(got["pmp_w"] / got["isc_a"] / got["voc_v"])
    assert got["rs_fit_ohm"] == pytest.approx(0.005, rel=1e-3)
    assert got["rs_slope_ohm"] == pytest.approx(0.005 + 0.029 / 9, rel=0.05)
    assert got["slope_s"] == pytest.approx(1 / got["rs_slope_ohm"])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (row("t", VOLTS + 1) + row("b", AMPS) + row("a", VOLTS), "--columns a b"),
        (rows("1,{i:.3f},{v:.3f}", 1e3, 1e3), "--columns 3 2 --units mV mA"),
        ("n,Ch2 (mA),Ch1\n" + rows("1,{i:.3f},{v:.6f}", amps=1e3), "--columns ch1 ch2"),
        ("V,J (mA/cm²)\n" + rows("{v:.6f},{i:.6f}", amps=4), "--area-cm2 250"),
        *(
            (f"V;Current ({unit})\n" + rows("{v:.6f};{i:.6f}", amps=4), "--area-cm2 250")
            for unit in ("mA/sq cm", "mA cm-2", "mA/cm^2", "mA/cmÂ²", "mA per square cm", "mA/cm")
        ),
    ],
    ids=lambda value: value[:28],
)
def test_options_say_what_the_file_does_not(tmp_path, capsys, text, options):
    _, got = run_iv(tmp_path, capsys, text, *options.split())
    assert (got["isc_a"], got["voc_v"]) == pytest.approx((8.9985, 0.6445), rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("V,I\n", "no rows"),
        ("V,I\n" + rows("{v:.6f} V,{i:.6f} A") + "0.7,-9 A", "line 122: '0.7' has no unit"),
        ("V,I\n" + rows("{v:.6f} V,{i:.6f} A") + "0.7 A,-9 A", "no unit of voltage"),
        ("V,I\n" + rows("{v:.6f} V,{i:.6f} mA/cm2"), "give the area"),
        (row("I", AMPS) + row("V", VOLTS) + row("I", AMPS), "lack their own row of voltage"),
        (row("V", VOLTS) + row("I", AMPS).replace(f"{AMPS[60]:.6f}", "?"), "2, value 61: '?'"),
        ("V,I\n0,1\n1,0\n", "too few"),
        (rows("1,{v:.6f},{i:.6f}"), "--columns"),
        ("V,J (mA/cm2)\n" + rows("{v:.6f},{i:.6f}"), "--area-cm2"),
        ("V,I\n" + rows("{v:.6f},{i:.6f}", comma=True), "line 2: more values than headings"),
        (CLEAN + "0.3,8.9x\n" + rows("{v:.6f},{i:.6f}"), "line 122: '8.9x' is not a number"),
        ("V,I (mA/cell)\n" + rows("{v:.6f},{i:.6f}"), "unit of I (mA/cell) is not known"),
        ("V,I\n" + rows("{v:.6f},0.1"), "no power; check the columns (V and I, lines 2 to 121)"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_file_gets_a_message_and_status_3(tmp_path, capsys, text, message):
    status, got = run_iv(tmp_path, capsys, text)
    assert status == 3
    assert message in got["error"] and "pmp_w" not in got


FIRST, SECOND = rows("{v:.6f},{i:.6f}"), rows("{v:.6f},{i:.6f}", 0.97, 0.96)


def beside(form):
    pairs = zip(FIRST.split(), SECOND.split(), strict=True)
    return "".join(form.format(a, b) + "\n" for a, b in pairs)


TWO_CURVES = {
    "repeated heading": f"V,I\n{FIRST}V,I\n{SECOND}",
    "no break": f"V,I\n{FIRST}{SECOND}",
    "no heading": f"{FIRST}\n{SECOND}",
    "there and back": f"V,I\n{FIRST}" + "\n".join(SECOND.split()[::-1]),
    "titles": f"Sweep,1\nV,I\n{FIRST}Isc,9.0\nSweep,2\nV,I\n{SECOND}",
    "comments": f"# V,I\n# first\n{FIRST}# second\n{SECOND}",
    "other units": f"V,I\n{FIRST}I (mA),V (mV)\n" + rows("{i:.4f},{v:.4f}", 970, 960),
    "side by side": "V1,I1,V2,I2\n" + beside("{},{}"),
    "named rows": "Cell,V,I\n" + beside("a,{}\nb,{}"),
}


@pytest.mark.parametrize("name", TWO_CURVES)
def test_each_curve_of_a_file_gets_its_own_result(tmp_path, capsys, name):
    path = tmp_path / "two.csv"
    path.write_text(TWO_CURVES[name])
    assert main(["iv", str(path), "--json"]) == 0
    records = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [(record["curve"], record["path"]) for record in records] == [
        (0, str(path)),
        (1, str(path)),
    ]
    power = (VOLTS * AMPS).max()
    assert [r["pmp_w"] for r in records] == pytest.approx([power, power * 0.97 * 0.96], rel=1e-3)
    assert [r["voc_v"] for r in records] == pytest.approx([0.6445, 0.6445 * 0.97], rel=1e-3)


def test_a_sweep_that_was_broken_off_is_an_error_beside_the_whole_one(tmp_path, capsys):
    (tmp_path / "two.csv").write_text(CLEAN + "\n".join(SECOND.split()[:80]))
    assert main(["iv", str(tmp_path / "two.csv"), "--json"]) == 3
    whole, broken = map(json.loads, capsys.readouterr().out.splitlines())
    assert whole["points"] == 120 and "lines 122 to 201" in broken["error"]


@pytest.mark.parametrize("row", ["#VALUE!,8.9", "0.3,#DIV/0!", "#WERT!,#WERT!", "0.3,Err:502"])
@pytest.mark.parametrize("place", [1, 50, 121])
def test_a_spreadsheet_s_error_is_counted(tmp_path, capsys, row, place):
    lines = CLEAN.split()
    _, got = run_iv(tmp_path, capsys, "\n".join([*lines[:place], row, *lines[place:]]))
    assert (got["points"], got["notes"]) == (120, ["rows without both values left out: 1"])


@pytest.mark.parametrize("place", [1, 50])
def test_a_word_in_place_of_a_voltage_is_counted(tmp_path, capsys, place):
    lines = CLEAN.split()
    text = "\n".join([*lines[:place], "about 0.3,8.9", *lines[place:]])
    assert run_iv(tmp_path, capsys, text)[1]["notes"] == ["rows without both values left out: 1"]


def test_an_area_without_a_density_is_said_to_have_no_effect(tmp_path, capsys):
    _, got = run_iv(tmp_path, capsys, CLEAN, "--area-cm2", "250")
    assert "--area-cm2 had no effect" in got["notes"][0]


@pytest.mark.parametrize("points", [60, 200, 1000])
@pytest.mark.parametrize("last_step_a", [0.4, 0.9, 2])
def test_voc_after_a_low_last_step(tmp_path, capsys, points, last_step_a):
    amps = np.linspace(-0.3, 8.9999, 100_000)[::-1]
    volts = sum(  # three strings; a bypass diode holds the shaded one at -0.5 V
        np.maximum(0.6 * np.log(np.maximum(light - amps, 1e-30) / 2e-9), -0.5)
        for light in (9, 9, last_step_a)
    )
    voc = np.interp(0, -amps, volts)
    grid = np.linspace(0, volts[-1], points)
    text = "".join(f"{v:.5f},{np.interp(v, volts, amps) - 1e-4 * (v - voc):.6f}\n" for v in grid)
    _, got = run_iv(tmp_path, capsys, "V,I\n" + text)
    assert got["voc_v"] == pytest.approx(voc, abs=grid[1] / 3 + 0.02)  # a third of a step


def test_damage_gives_curves_or_a_data_error(tmp_path):
    random = np.random.default_rng(0)
    scraps = ["", "\n", ",", "#", '"', "V,I\n", "\n#\n", "1e999", "Isc", " ", "-", "0,0\n" * 9]
    for text in (FILES | TWO_CURVES).values():
        for _ in range(4):
            at, length = random.integers(len(text) if random.random() < 0.5 else 60), 40
            damaged = text[:at] + random.choice(scraps) + text[at + random.integers(length) :]
            (tmp_path / "a.csv").write_text(damaged)
            with contextlib.suppress(DataError):
                assert read_sweeps(tmp_path / "a.csv")


def test_several_files_are_compared_and_drawn_despite_a_missing_one(tmp_path, capsys):
    paths = [tmp_path / folder / "cell.csv" for folder in "abc"]
    for path, volts in zip(paths, (1, 0.9), strict=False):
        path.parent.mkdir()
        path.write_text("V,I\n" + rows("{v:.6f},{i:.6f}", volts))
    assert main(["iv", *map(str, paths), "--json", "--plot", str(tmp_path / "plots")]) == 3
    records = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [record.get("normalised_power") for record in records] == [1, 0, None]
    for name in ("cell.iv.png", "cell-2.iv.png"):
        assert cv2.imread(str(tmp_path / "plots" / name)).std() > 10


def test_wrong_units_are_a_usage_error(tmp_path):
    assert main(["iv", str(tmp_path), "--units", "mA", "mV"]) == 2


def test_the_base_install_is_enough(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN)
    script = (
        "import sys; sys.modules.update(scipy=None, matplotlib=None, pvlib=None);"
        "from edge_el.cli import main; sys.exit(main(['iv', 'a.csv', '--plot', '.']))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0
    assert b"Single-diode Rs        0.005" in done.stdout
