import json

import cv2
import pytest
from pairs import cracked, cut_off, picture

from edge_el.cli import main


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "before/M1.png": picture(),
        "after/M1.png": picture({1: cracked}, seed=1),
        "last/M1.png": picture({1: cracked, 6: cut_off}, seed=2),
        "before/M2.png": picture(first=12),
        "after/m2.png": picture(first=12, seed=1),
    }
    for name, (pixels, _) in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        cv2.imwrite(name, pixels)
    return tmp_path


def run(capsys, words):
    status = main(["compare", *words.split(), "--layout", "3x4", "--json"])
    return status, [json.loads(line) for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize(
    ("words", "status", "verdict"),
    [
        ("before/M2.png after/m2.png", 0, "unchanged"),
        ("before/M1.png after/M1.png", 1, "changed"),
        ("before/M1.png after/m2.png", 3, "error"),
        ("before/M1.png absent.png", 3, "error"),
    ],
)
def test_exit_status_and_verdict(lab, capsys, words, status, verdict):
    found_status, (document,) = run(capsys, words)
    assert (found_status, document["verdict"]) == (status, verdict)
    assert [document[side]["path"] for side in ("before", "after")] == words.split()


def test_folders_are_paired_and_reported(lab, capsys):
    (lab / "after/M3.png").write_text("no picture")
    status, found = run(capsys, "before after --overlay out --report r.html --info client=<Acme>")
    verdicts = {one["part_id"]: one["verdict"] for one in found}
    assert (status, verdicts) == (3, {"M1": "changed", "M2": "unchanged", "M3": "error"})
    assert [cell["name"] for cell in found[0]["cells"] if cell["changed"]] == ["A2"]
    assert {"kind", "position", "outline", "length"} <= set(found[0]["cells"][1]["changes"][0])
    names = {path.name for path in (lab / "out").iterdir()}
    assert names == {"after-M1.changes.png", "after-m2.changes.png"}
    page = (lab / "r.html").read_text()
    for text in ("&lt;Acme&gt;", "before/M1.png to after/M1.png", "<figcaption>A2: ", "no partner"):
        assert text in page


def test_a_series_counts_from_the_first_picture(lab, capsys):
    _, found = run(capsys, "before/M1.png after/M1.png last/M1.png --overlay out --report r.html")
    assert [(one["stage"], one["totals"]["changed_cells"]) for one in found] == [(1, 1), (2, 2)]
    assert cv2.imread("out/M1.series.png") is not None
    assert "each stage against the first" in (lab / "r.html").read_text()


def test_folders_of_tiles(lab, capsys):
    for stage in ("before", "after"):
        pixels = cv2.imread(f"{stage}/M1.png", 0)
        (folder := lab / "tiles" / stage / "M1").mkdir(parents=True)
        cv2.imwrite(str(folder / "1.png"), pixels[:, :440])
        cv2.imwrite(str(folder / "2.png"), pixels[:, -440:])
    for ending in ("", "/M1"):
        _, (found,) = run(capsys, f"tiles/before{ending} tiles/after{ending} --tiles 1x2")
        assert (found["part_id"], [line[:2] for line in found["findings"]]) == ("M1", ["A2"])


@pytest.mark.parametrize(
    "words", ["before after/M1.png", "before absent", "before after --report after/M1.png"]
)
def test_bad_usage_exits_2(lab, capsys, words):
    assert run(capsys, words) == (2, [])
