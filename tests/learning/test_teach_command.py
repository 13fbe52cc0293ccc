import json
import re
import subprocess
import sys

import cv2
import numpy as np
import pytest

from edge_el import Inspector
from edge_el.cli import main
from edge_el.demo.elpv import elpv_cells
from edge_el.demo.simulated_module import assemble_module
from edge_el.inference.bundle import load_bundle
from edge_el.inference.cell_model import TASK

SOUND = [cv2.imread(str(c.path), 0) for c in elpv_cells() if c.module == 38 and not c.probability]


def frame_of(cells):
    return assemble_module(cells, 2, 5, turn_degrees=1)[0]


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """A station taught in a process of its own, on four good frames and four that it must skip."""
    root = tmp_path_factory.mktemp("line")
    (root / "good").mkdir()
    frames = {f"part{n}": frame_of(SOUND[10 * n : 10 * n + 10]) for n in range(4)}
    frames["twin"], frames["black"] = frames["part0"], frames["part0"] * 0
    frames["dead"] = frame_of([*SOUND[:2], SOUND[2] * 0 + 8, *SOUND[3:10]])
    for name, frame in frames.items():
        cv2.imwrite(str(root / "good" / f"{name}.png"), frame)
    (root / "good" / "cut.png").write_bytes(b"\x89PNG")
    (root / "line.yaml").write_text("layout: 2x5\nmodel: {taught: state/taught.json}\n")
    script = (
        "import sys; from edge_el.cli import main; status = main(sys.argv[1:]); "
        "assert not {'torch', 'sklearn', 'scipy'} & set(sys.modules); sys.exit(status)"
    )
    words = ["teach", root / "good", "--config", root / "line.yaml", "--false-reject", "2%"]
    done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return root, done


def test_frames_that_are_not_good_are_left_out_with_their_reasons(line):
    _, done = line
    assert "Learnt from 4 parts with 40 cells, aiming to fail 2%" in done.stdout
    reasons = {"twin": "repeats", "black": "too dark", "dead": "dead, it", "cut": "cut.png"}
    for name, reason in reasons.items():
        assert any(f"{name}.png: " in row and reason in row for row in done.stderr.splitlines())


def test_a_taught_station_passes_its_like_and_fails_a_cell_unlike_any(line):
    inspector, cells = Inspector(line[0] / "line.yaml"), list(SOUND[40:50])
    (good,) = inspector.inspect(frame_of(cells))
    assert good.verdict == "pass"
    assert all(0 < cell.measures["novelty"] <= 1 for cell in good.cells)

    y, x = np.indices(cells[7].shape)
    belt_marks = 1 - 0.25 * (np.hypot(x % 50 - 25, y % 50 - 25) < 12)
    cells[7] = (cells[7] * belt_marks).astype(np.uint8)
    (marked,) = inspector.inspect(frame_of(cells))
    assert any(reason.startswith("cell (row 1, col 2): novelty") for reason in marked.reasons)
    assert inspector.model_checksum != Inspector().model_checksum


def test_another_model_does_not_take_the_reference(line, capsys):
    words = ["inspect", str(line[0] / "good"), "--config", str(line[0] / "line.yaml")]
    assert main([*words, "--model", "lite0"]) == 2
    assert "taught with another model" in capsys.readouterr().err


def test_a_failed_lesson_keeps_the_old_reference_and_no_other_file_is_replaced(line, capsys):
    root = line[0]
    words = ["teach", str(root / "good" / "part0.png"), "--config", str(root / "line.yaml")]
    before = (root / "state" / "taught.json").read_bytes()
    assert main(words) == 3
    assert "got 1 with 10; add frames" in capsys.readouterr().err
    assert (root / "state" / "taught.json").read_bytes() == before
    assert main([*words, "--out", str(root / "line.yaml")]) == 2
    assert "teach did not write it" in capsys.readouterr().err


@pytest.mark.parametrize("share", ["5", "0", "nan", "80%", "few"])
def test_a_rate_that_is_no_share_is_refused(share, capsys):
    with pytest.raises(SystemExit):
        main(["teach", "frames", "--false-reject", share])
    assert "write 0.02 or 2%" in capsys.readouterr().err


def test_a_cracked_part_among_the_good_ones_is_not_learnt_unless_asked(line, tmp_path, capsys):
    cracked = [
        cv2.imread(str(c.path), 0) for c in elpv_cells() if c.module == 8 and c.probability == 1
    ]
    cv2.imwrite(str(tmp_path / "cracked.png"), frame_of(cracked[:10]))
    (tmp_path / "loose.yaml").write_text("recipe: {cell: {max_inactive_share: null, max_score: 1}}")
    frames = [*map(str, sorted((line[0] / "good").glob("part*"))), str(tmp_path / "cracked.png")]
    words = ["teach", *frames, "--layout", "2x5", "--config", str(tmp_path / "loose.yaml")]
    assert main([*words, "--out", str(tmp_path / "taught.json")]) == 0
    told = capsys.readouterr()
    assert "cracked.png: the untaught model clearly fails it" in told.err
    assert "Learnt from 4 parts" in told.out
    taught = Inspector({"model": {"taught": tmp_path / "taught.json"}}, layout="2x5")
    assert "defect score" in " ".join(taught.inspect(frame_of(cracked[10:20]))[0].reasons)

    assert main([*words, "--keep-failed", "--out", str(tmp_path / "all.json")]) == 0
    told = capsys.readouterr().out
    assert "Learnt from 5 parts" in told
    assert sum(map(int, re.findall(r"\((\d+)\); check", told))) == told.count(": score ") > 5


def test_a_taught_station_is_held_to_its_own_sight(line):
    taught = json.loads((line[0] / "state" / "taught.json").read_text())["decision"]["limits"]
    shipped = load_bundle("b0", TASK).settings["decision"]["limits"]
    assert taught["max_faintest_crack"] < shipped["max_faintest_crack"]


def test_another_model_learns_the_lesson_from_the_file_alone(line, tmp_path, capsys):
    out = tmp_path / "lite0.json"
    words = ["teach", line[0] / "state" / "taught.json", "--model", "lite0", "--out", out]
    assert main(list(map(str, words))) == 0
    assert "Learnt from 4 parts with 40 cells" in capsys.readouterr().out
    inspector = Inspector({"model": {"name": "lite0", "taught": out}}, layout="2x5")
    (good,) = inspector.inspect(frame_of(SOUND[40:50]))
    assert good.verdict == "pass"
    assert all(0 < cell.measures["novelty"] <= 1 for cell in good.cells)


def test_a_lesson_that_would_let_cracks_pass_is_refused(tmp_path, capsys):
    cracked = [
        cv2.imread(str(c.path), 0) for c in elpv_cells() if c.module == 8 and c.probability == 1
    ]
    for part in range(3):
        cells = [*cracked[6 * part : 6 * part + 6], *SOUND[4 * part : 4 * part + 4]]
        cv2.imwrite(str(tmp_path / f"{part}.png"), frame_of(cells))
    (loose := tmp_path / "loose.yaml").write_text("recipe: {cell: {max_inactive_share: null}}")
    words = ["teach", tmp_path, "--config", loose, "--keep-failed", "--out", tmp_path / "t.json"]
    assert main([*map(str, words), "--layout", "2x5"]) == 3
    assert "would let cracked parts pass" in capsys.readouterr().err
    assert not (tmp_path / "t.json").exists()
