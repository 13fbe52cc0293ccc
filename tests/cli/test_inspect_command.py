import csv
import json
import os
from pathlib import Path

import cv2
import numpy as np
import pytest
from imaging_scenes import real_cell
from modules import CRACKED, SOUND, module_cells, module_frame

from edge_el.cli import main


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("frames")
    for name, number in (("sound.png", SOUND), ("cracked.PNG", CRACKED)):
        cv2.imwrite(str(folder / name), module_frame(number, cell_size=(200, 200))[0])
    cv2.imwrite(str(folder / "black.png"), np.zeros((300, 500), np.uint8))
    (folder / "broken.png").write_bytes((folder / "sound.png").read_bytes()[:5000])
    (folder / "notes.txt").write_text("not an image")
    return folder


def inspect(*words):
    return main(["inspect", *map(str, words)])


@pytest.mark.parametrize(
    ("name", "status", "word"),
    [
        ("sound.png", 0, "PASS"),
        ("cracked.PNG", 1, "FAIL"),
        ("black.png", 3, "ERROR"),
        ("absent.png", 3, "ERROR"),
    ],
)
def test_exit_status_and_summary(folder, capsys, name, status, word):
    assert inspect(folder / name, "--layout", "6x10") == status
    assert capsys.readouterr().out.split()[:2] == [word, name]


def test_a_folder_gives_json_lines_overlays_and_a_report(folder, tmp_path, capsys):
    assert inspect(folder, "--json", "--overlay", tmp_path, "--report", tmp_path / "r.html") == 3
    results = map(json.loads, capsys.readouterr().out.splitlines())
    assert {result["source"]: result["verdict"] for result in results} == {
        "black.png": "error",
        "broken.png": "error",
        "cracked.PNG": "fail",
        "sound.png": "pass",
    }

    def red_pixels(name):
        frame_part = cv2.imread(str(tmp_path / f"{name}.overlay.png"))[150:]
        return (frame_part == (50, 50, 235)).all(axis=2).sum()

    assert red_pixels("sound") == 0 < red_pixels("cracked")
    assert "broken.png" in (tmp_path / "r.html").read_text()


def test_the_recipe_in_a_config_decides(folder, tmp_path, capsys):
    (tmp_path / "c.yaml").write_text("recipe: {cell: {max_score: 0}}")
    assert inspect(folder / "sound.png", "--config", tmp_path / "c.yaml") == 1
    assert "recipe.cell.max_score" in capsys.readouterr().out


@pytest.mark.parametrize(
    "words", [["--layout", "6"], ["--model", "none"], ["--config", "none.yaml"]]
)
def test_bad_usage_exits_2_with_a_message(folder, capsys, words):
    assert inspect(folder, *words) == 2
    printed = capsys.readouterr()
    assert (printed.out, words[1] in printed.err) == ("", True)


def test_odd_and_repeated_names_keep_their_own_pictures(tmp_path, capsys):
    data = cv2.imencode(".png", module_cells(SOUND)[0])[1].tobytes()
    for sub in "ab":
        (tmp_path / "in" / sub).mkdir(parents=True)
        (tmp_path / "in" / sub / "Zelle ü\nPASS \x1b[2J.png").write_bytes(data)
    inspect(tmp_path / "in", "--cell", "--overlay", tmp_path / "out", "--views", tmp_path / "views")
    assert "Zelle ü\\nPASS \\x1b[2J.png" in capsys.readouterr().out
    assert [len(list((tmp_path / name).iterdir())) for name in ("out", "views")] == [2, 2]


def test_the_demo_inspects_both_modules(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "edge-el/demo/result" in printed
    serial = [line for line in printed.splitlines() if line.startswith("  serial")]
    assert ("PASS" in serial[0], "FAIL" in serial[1]) == (True, True)
    for name, verdict in (("sound", "pass"), ("cracked", "fail")):
        assert json.loads((tmp_path / f"{name}.json").read_text())["verdict"] == verdict
        assert cv2.imread(str(tmp_path / f"{name}.overlay.png")).shape[1] > 1000


def test_files_of_one_name_are_told_apart(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for folder in "ab":
        (tmp_path / folder).mkdir()
    cv2.imwrite("a/x.png", real_cell())
    (tmp_path / "b" / "x.png").touch()
    main(["inspect", "./a", "b/x.png", "--cell", "--json"])
    results = map(json.loads, capsys.readouterr().out.splitlines())
    assert [(r["source"], r["path"]) for r in results] == [
        ("x.png", "./a/x.png"),
        ("x.png", "b/x.png"),
    ]
    cv2.imwrite("b/x.tif", real_cell())
    main(["inspect", "a", "b", "--cell", "--overlay", "out", "--report", "r.html"])
    printed = capsys.readouterr().out
    assert " a/x.png" in printed and "ERROR  b/x.png" in printed
    assert all(f">{name}</a>" in Path("r.html").read_text() for name in ("a/x.png", "b/x.png"))
    assert sorted(os.listdir("out")) == ["a-x.overlay.png", "b-x.tif.overlay.png"]


def test_json_csv_and_report_carry_the_same_facts(folder, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = "Batch 7\nSerial;Current (A);model\nCRACKED;9,1;X-400\nother;1;\n"
    Path("conditions.csv").write_text(table, "utf-16")
    info = ["--info", "client==Müller, Inc.", "--info", "conditions.csv"]
    files = [folder / "cracked.PNG", folder / "black.png"]
    assert inspect(*files, *info, "--json", "--csv", "r.csv", "--report", "r.html") == 3
    printed = capsys.readouterr()
    assert "has no row for" in printed.err and "black.png" in printed.err
    found = json.loads(printed.out.splitlines()[0])
    assert found["info"] == {"client": "=Müller, Inc.", "Current (A)": "9,1", "model": "X-400"}
    row, unjudged = csv.DictReader(Path("r.csv").read_text("utf-8").splitlines())
    assert (row["client"], row["info_model"]) == ("'=Müller, Inc.", "X-400")
    assert (unjudged["verdict"], unjudged["rejected_cells"]) == ("error", "")
    rejected = [cell["name"] for cell in found["cells"] if cell["rejected"]]
    assert row["rejected_names"].split() == rejected
    assert float(row["signal_to_noise"]) == found["image_quality"]["signal_to_noise"]
    assert float(row["histogram_kurtosis"]) == found["histogram"]["kurtosis"]
    assert int(row["crack_class_a"]) == found["crack_classes"]["A"]
    page = Path("r.html").read_text("utf-8")
    assert all(
        row[key] == found[key] and row[key] in page for key in ("model", "recipe", "version")
    )
    assert all(f"<figcaption>{name}: " in page for name in rejected) and "X-400" in page


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--info client", "KEY=VALUE"),
        ("--info a=1 --info a=2", "two values"),
        ("--info twice.csv", "line 3"),
        ("--info none.csv", "no column called file"),
        ("--info good.csv --csv good.csv", "an input"),
        ("--csv r --report r", "same file"),
    ],
)
def test_mistakes_in_the_record_stop_before_any_work(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    tables = {"good": "file,a\nx,1\n", "twice": "file,a\nx,1\nX,2\n", "none": "a,b\n1,2\n"}
    for name, text in tables.items():
        Path(f"{name}.csv").write_text(text)
    assert inspect("x.png", *words.split()) == 2
    assert cause in capsys.readouterr().err
