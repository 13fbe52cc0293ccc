"""Searching, counting and pruning results, with their pictures and reviews."""

import csv
import io
import json
import shutil
import time
from contextlib import closing
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from archive_rig import Desk, made_result
from station_rig import until

from edge_el.archive.csv_table import csv_lines
from edge_el.archive.journal_queries import latest_verdicts
from edge_el.archive.records import Search, read_moment
from edge_el.archive.stored_result import stored_result
from edge_el.cli import main
from edge_el.config import load_config
from edge_el.errors import ConfigError
from edge_el.files.pictures import read_frame

NOISE = np.random.default_rng(0).integers(0, 4096, (64, 96), np.uint16)  # 12 kB as PNG


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder = tmp_path_factory.mktemp("line")
    (folder / "station.yaml").write_text("state_dir: .")
    with closing(Desk(folder, review={"borderline_score": 0.5})) as desk:
        for part_id, clock, result in [
            ("M60-Ä1", "01T00:29:59.999", made_result(product="m60", grade="A")),
            ("M60-Ä10", "01T00:30:00.000", made_result([(0, 1), (1, 2)], product="m60")),
            ("00123", "01T08:30:00.000", made_result([(1, 2)], "dead_cell", product="m60")),
            ("1E5", "01T18:29:00.000", made_result(score=0.7, product="m72", grade="B")),
            ("=1+1", "01T18:30:00.000", made_result([(0, 0)], product="m72")),
        ]:
            desk.add(result, part_id=part_id, time=f"2026-03-{clock}Z", pixels=NOISE)
        yield desk


@pytest.fixture
def results(line, capsys):
    def run(*words):
        assert main(["results", "--config", str(line.folder / "station.yaml"), *words]) == 0
        return capsys.readouterr().out

    return run


@pytest.fixture
def in_india(monkeypatch):
    monkeypatch.setenv("TZ", "IST-5:30")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    ("words", "sequences"),
    [
        ("--search 0-ä1", [1, 2]),
        ("--part M60-Ä1", [1]),
        ("--part M60", []),
        ("--search %", []),
        ("--product m72", [4, 5]),
        ("--grade B", [4]),
        ("--defect crack", [2, 5]),
        ("--defect dead", []),
        ("--cause Dead_Cell", [3]),
        ("--since 2026-03-01T00:29:59.999Z --until 2026-03-01T18:29Z", [1, 2, 3]),
        ("--since 2026-03-01T18:29:01Z", [5]),
    ],
)
def test_filters(results, words, sequences):
    lines = results("--json", *words.split()).splitlines()
    assert [json.loads(line)["sequence"] for line in lines] == sequences


def test_the_list_falls_back_on_parts_of_ids_and_gives_the_picture(results):
    *_, failed, total = results("--part", "m60").splitlines()
    assert total == "1 pass, 1 fail, 0 error"
    assert np.array_equal(read_frame(Path(failed.split()[-1])).pixels, NOISE)


def test_the_queue_has_failed_and_borderline_parts(line):
    found, _ = line.find(Search(review="waiting", since=read_moment("2026-01-01")), None, 9)
    assert [(part["sequence"], bool(part["picture"])) for part in found] == [
        (sequence, True) for sequence in (5, 4, 3, 2)
    ]


def test_days_and_shifts_are_local_and_the_night_belongs_to_the_day_it_began(line, in_india):
    found = line.statistics(Search())
    assert {day: +counts for day, counts in found.days.items()} == {
        "2026-03-01": {"pass": 2, "fail": 2},
        "2026-03-02": {"fail": 1},
    }
    assert {shift: +counts for shift, counts in found.shifts.items()} == {
        ("2026-02-28", "night"): {"pass": 1},
        ("2026-03-01", "early"): {"fail": 1},
        ("2026-03-01", "late"): {"fail": 1},
        ("2026-03-01", "night"): {"pass": 1, "fail": 1},
    }
    assert found.causes == {"crack": 2, "dead_cell": 1}
    assert found.places == {("m60", 2, 3): {(0, 1): 1, (1, 2): 2}, ("m72", 2, 3): {(0, 0): 1}}


def test_the_yield_after_a_restart_is_that_of_the_local_day(line, in_india):
    assert latest_verdicts(line.folder, date(2026, 3, 2)) == {"fail": 1}
    assert latest_verdicts(line.folder, date(2026, 3, 3)) == {}


def test_shifts_as_people_write_them(tmp_path):
    (file := tmp_path / "s.yaml").write_text("review: {shifts: {A: 6:00, B: 18:30, C: 00:15}}")
    assert load_config(file).review.starts == {"A": 360, "B": 1110, "C": 15}
    file.write_text("review: {shifts: {A: 6}}")
    with pytest.raises(ConfigError, match="quarter of an hour"):
        load_config(file)


def test_the_csv_for_excel_keeps_ids_as_text(results, in_india):
    text = results("--excel", "semicolon")
    assert text.startswith("\ufeffsequence;")
    rows = list(csv.DictReader(io.StringIO(text), delimiter=";"))
    assert [row["part_id"] for row in rows] == ["M60-Ä1", "M60-Ä10", '="00123"', '="1E5"', "'=1+1"]
    wanted = {"time": "2026-03-01 23:59:00", "max_score": "0,7", "product": "m72", "grade": "B"}
    assert wanted.items() <= rows[3].items()
    assert ",00123," in results("--csv")


def test_no_field_is_longer_than_excel_can_hold(line):
    record = line.find(Search(), None, 1)[0][0] | {"reasons": ["x" * 100] * 400}
    texts = ("".join(csv_lines([record], form)) for form in ("comma", None))
    [for_excel], [whole] = (csv.DictReader(io.StringIO(text)) for text in texts)
    assert (len(for_excel["reasons"]) <= 32_767, len(whole["reasons"])) == (True, 40_798)
    assert for_excel["reasons"].endswith("...")


def test_a_stored_result_is_the_result_again():
    document = json.loads(made_result([(0, 1)], product="m60").to_json())
    assert json.loads(stored_result(document).to_json()) == document


def test_pruning_spares_a_reviewed_part_and_health_says_when_they_are_many(tmp_path, owned):
    desk = owned(Desk(tmp_path, journal={"max_mb": 1, "frames_mb": 0.05, "reviewed_mb": 0.001}))
    reviewed = desk.add(made_result(), made_result([(0, 0)]), pixels=NOISE)
    unreviewed = desk.add(made_result([(0, 0)]), pixels=NOISE)
    assert desk.frames.problem is None
    review = desk.judge(reviewed, "pass")
    for _ in range(25):
        desk.add(made_result([(0, 0)], summary="x" * 50_000), pixels=NOISE)
    until(lambda: desk.record(unreviewed["id"]) is None, "the pruning")
    assert not Path(unreviewed["picture"]).exists()
    kept = desk.record(reviewed["id"])
    assert (kept["review"], len(desk.siblings(kept))) == (review, 2)
    assert np.array_equal(desk.frame(kept).pixels, NOISE)
    assert "journal.reviewed_mb" in desk.frames.problem
    shutil.rmtree(tmp_path / "reviewed")
    desk.frames.step(0)
    assert desk.frames.problem is None


def test_passes_share_the_budget_but_leave_failures_their_half(tmp_path, owned):
    def room(folder):
        return sum(-(-path.stat().st_size // 4096) * 4096 for path in tmp_path.glob(f"{folder}/*"))

    desk = owned(Desk(tmp_path, journal={"frames_mb": 0.1, "keep_passed": True}))
    for rejected in [[(0, 0)]] * 10 + [[]] * 20:
        last = desk.add(made_result(rejected), pixels=NOISE)
        assert room("frames") + room("passed") <= 100_000
    assert min(room("frames"), room("passed")) > 35_000
    assert np.corrcoef(desk.frame(last).pixels.ravel(), NOISE.ravel())[0, 1] > 0.99


def test_reviews_outlive_a_damaged_journal(tmp_path, owned):
    with closing(Desk(tmp_path)) as desk:
        record = desk.add(made_result(), made_result([(0, 0)]), pixels=NOISE)
        review = desk.judge(record, "pass")
        for _ in range(3):
            desk.add(made_result(summary="damage here" * 150))
    data = bytearray((tmp_path / "journal.sqlite").read_bytes())
    page = data.rindex(b"damage here") // 4096 * 4096
    data[page : page + 4096] = b"\xff" * 4096
    (tmp_path / "journal.sqlite").write_bytes(data)
    desk = owned(Desk(tmp_path))
    until(lambda: desk.journal.results_after(0, 9) is not None and desk.journal.damage)
    desk.add(made_result())
    found = until(lambda: desk.record(record["id"]))
    assert (found["review"], bool(found["picture"])) == (review, True)


def test_an_export_of_cells_follows_undos_and_keeps_what_it_had(tmp_path, owned):
    def exported():
        assert main(["results", "--config", str(config), "--cells", str(tmp_path / "out")]) == 0
        rows = csv.DictReader((tmp_path / "out/cells.csv").read_text().splitlines())
        return sorted((row["cell"], row["label"]) for row in rows)

    (config := tmp_path / "station.yaml").write_text("state_dir: .")
    desk = owned(Desk(tmp_path))
    confirmed, overruled = (desk.add(made_result([(0, 0), (0, 1)]), pixels=NOISE) for _ in "ab")
    desk.judge(confirmed, "fail", A2="sound", B3="finger")
    desk.judge(overruled, "pass")
    assert [label for _, label in exported()].count("good") == 7
    desk.undo_review(overruled, "Ana", None)
    shutil.rmtree(tmp_path / "reviewed")
    assert exported() == [("A1", "defective"), ("A2", "good"), ("B3", "defective")]
