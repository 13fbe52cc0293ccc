import json
import zipfile

import numpy as np
import openpyxl
import pytest
from real_data import data_path

from edge_el.cli import main
from edge_el.errors import DataError
from edge_el.files.tables import read_table
from edge_el.iv.reading import read_sweeps

pytestmark = pytest.mark.quick

VOLTS = np.linspace(0, 40, 60)
AMPS = 9 * (1 - np.exp((VOLTS - 40) / 2))
COLUMNS = [("Voltage\n(V)", "Current (A)"), *np.column_stack([VOLTS, AMPS]).tolist()]


def workbook(path, **sheets):
    book = openpyxl.Workbook()  # its first sheet stays empty
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in data for data in members.values())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in members.items():
            archive.writestr(name, data.replace(old, new, 1))
    return path


def test_every_sheet_s_curves_are_read_and_a_spoilt_one_is_an_error(tmp_path, capsys):
    path = workbook(
        tmp_path / "flash.xlsx",
        Info=[("Operator", 'the 6" line'), ("Light", 1000, 25)],
        Columns=[(), ("Module 7",), *((None, *row) for row in COLUMNS)],
        Rows=[("U [V]", *VOLTS), ("I [mA]", *(500 * AMPS))],
        Spoilt=[*COLUMNS[:20], (13, "high"), *COLUMNS[20:]],
    )
    assert main(["iv", str(path), "--json"]) == 3
    columns, rows, spoilt = map(json.loads, capsys.readouterr().out.splitlines())
    assert (columns["isc_a"], rows["isc_a"], rows["voc_v"]) == pytest.approx((9, 4.5, 40), 1e-3)
    assert columns["place"] == "sheet Columns, Voltage (V) and Current (A), lines 4 to 63"
    assert "sheets without a curve left out: Info" in rows["notes"]
    assert "'high' is not a number (sheet Spoilt, line 21)" in spoilt["error"]


def test_the_content_counts_and_neither_the_name_nor_the_stated_size(tmp_path):
    book = rewritten(workbook(tmp_path / "a.csv", A=COLUMNS), b'ref="A1:B61"', b'ref="A1:A9"')
    np.savetxt(tmp_path / "b.xls", COLUMNS[1:], delimiter="\t")
    for path in (book, tmp_path / "b.xls"):
        (sweep,) = read_sweeps(path)
        assert len(sweep.curve.voltage) == 60


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"<sheetData>", b"<sheetData", "may be damaged"),
        (b'<row r="61"', b'<row r="9999999999"', "limit of 20,000 cells"),
        (b"<sheetData>", None, "packed or unpacked"),
    ],
)
def test_a_broken_or_swollen_workbook_is_refused(tmp_path, monkeypatch, old, new, cause):
    monkeypatch.setattr("edge_el.files.workbooks.MAX_CELLS", 20_000)
    path = rewritten(workbook(tmp_path / "a.xlsx", A=COLUMNS), old, new or old + b" " * 2**26)
    with pytest.raises(DataError, match=cause):
        read_sweeps(path)


def test_an_old_workbook_is_refused_by_name(tmp_path):
    (tmp_path / "a.xls").write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600))
    with pytest.raises(DataError, match=r"an \.xls or \.ods file; save it as"):
        read_sweeps(tmp_path / "a.xls")


def test_any_table_may_be_a_workbook_of_one_sheet(tmp_path):
    rows = [("Image", "Rs"), ('a, 6".png', 1.234)]
    (row,) = read_table(workbook(tmp_path / "a.xlsx", A=rows), ["image", "rs"])
    assert (row["image"], row.number("rs")) == rows[1]
    with pytest.raises(DataError, match=r"several sheets \(A, B\)"):
        read_table(workbook(tmp_path / "a.xlsx", A=rows, B=rows), ["image"])


@pytest.mark.parametrize(
    ("name", "powers"),
    [("iv_curves_in_rows_a.csv", [445.4, 422.9]), ("iv_units_in_cells_a.csv", [264.1])],
)
def test_tracers_files_in_rows_and_with_units(name, powers, capsys):
    assert main(["iv", str(data_path(f"cases/{name}")), "--json"]) == 0
    found = [json.loads(line)["pmp_w"] for line in capsys.readouterr().out.splitlines()]
    assert found == pytest.approx(powers, 0.005)
