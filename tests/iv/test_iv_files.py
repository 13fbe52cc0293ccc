import json
import re
import subprocess
import sys

import cv2
import numpy as np
import pytest

from edge_el.cli import main

_JUNCTION = np.linspace(0.02, 0.648, 120)
AMPS = 9 - 2e-9 * np.expm1(_JUNCTION / 0.029) - _JUNCTION / 30
VOLTS = _JUNCTION - 0.005 * AMPS


def rows(form, volts=1, amps=1, comma=False):
    lines = [
        form.format(v=v * volts, i=i * amps, p=v * i) for v, i in zip(VOLTS, AMPS, strict=True)
    ]
    text = "\n".join(lines) + "\n"
    return text.replace(".", ",") if comma else text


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
    "two sweeps": CLEAN + CLEAN,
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
        (rows("1,{i:.3f},{v:.3f}", 1e3, 1e3), "--columns 3 2 --units mV mA"),
        ("n,Ch2 (mA),Ch1\n" + rows("1,{i:.3f},{v:.6f}", amps=1e3), "--columns ch1 ch2"),
        ("V,J (mA/cm²)\n" + rows("{v:.6f},{i:.6f}", amps=4), "--area-cm2 250"),
    ],
    ids=["numbers", "names", "density"],
)
def test_options_say_what_the_file_does_not(tmp_path, capsys, text, options):
    _, got = run_iv(tmp_path, capsys, text, *options.split())
    assert (got["isc_a"], got["voc_v"]) == pytest.approx((8.9985, 0.6445), rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("V,I\n", "no rows"),
        ("V,I\n" + rows("{v:.6f} V,{i:.6f} A"), "units belong in the heading"),
        ("V,I\n0,1\n1,0\n", "too few"),
        (rows("1,{v:.6f},{i:.6f}"), "--columns"),
        ("V,J (mA/cm2)\n" + rows("{v:.6f},{i:.6f}"), "--area-cm2"),
        ("V,I\n" + rows("{v:.6f},{i:.6f}", comma=True), "line 2: more values than headings"),
        (CLEAN + "0.3,8.9x\n" + rows("{v:.6f},{i:.6f}"), "line 122: '8.9x' is not a number"),
        (CLEAN + "V (mV),I (mA)\n" + rows("{v:.6f},{i:.6f}"), "line 122"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_file_gets_a_message_and_status_3(tmp_path, capsys, text, message):
    status, got = run_iv(tmp_path, capsys, text)
    assert status == 3
    assert message in got["error"] and "pmp_w" not in got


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
