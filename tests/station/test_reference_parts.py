"""Parts with a known verdict."""

import time
from dataclasses import replace

import pytest
from station_rig import until

from edge_el import ConfigError
from edge_el.archive.answered import Answered
from edge_el.config import resolve_config
from edge_el.result import Result
from edge_el.station.reference_parts import ReferenceParts

KNOWN = {
    "known-bad": {"part_ids": "REF-BAD*", "expect": "FAIL", "every_h": 8},
    "known-good": {"part_ids": ["REF-GOOD", "[G]*"], "expect": "pass"},
}
NOON = 1772366400  # 2026-03-01T12:00Z


@pytest.fixture
def restart(tmp_path, monkeypatch):
    def start(hours=0):
        monkeypatch.setattr(time, "time", lambda: NOON + 3600 * hours)
        return ReferenceParts(resolve_config({"reference_parts": KNOWN}).reference_parts, tmp_path)

    return start


def run(references, part_id, verdict, source="frame.png"):
    part = Answered(1, "2026-03-01T12:00:00.000Z", part_id, [Result(source, verdict)], None, 0)
    references.add(replace(part, reference=references.check(part)))
    return references.check(part)


def states(references):
    return [part["state"] for part in references.listed()]


def test_the_id_counts_or_else_the_files_name(restart):
    references = restart()
    assert run(references, "ref-good", "pass") == {
        "name": "known-good",
        "expected": "pass",
        "ok": True,
    }
    assert run(references, "day/REF-GOOD.png", "pass", "REF-GOOD.png")["ok"]
    assert run(references, "", "pass", "[G]1.png")["ok"]
    assert run(references, "M1", "pass", "REF-GOOD.png") is None


@pytest.mark.parametrize("wrong", ["pass", "error"])
def test_a_wrong_answer_stands_until_that_part_is_run_rightly(restart, wrong):
    assert not run(restart(), "REF-BAD-1", wrong)["ok"]
    references = restart(100)
    run(references, "REF-GOOD", "pass")
    assert f"known-bad got {wrong.upper()}" in references.problem
    run(references, "REF-BAD-1", "fail")
    assert (restart().problem, states(restart())) == (None, ["ok", "ok"])


def test_it_is_overdue_at_first_after_its_period_and_if_the_clock_went_back(restart):
    assert states(restart()) == ["overdue", "unchecked"]
    run(restart(), "REF-BAD", "fail")
    assert restart().listed()[0]["due"] == "2026-03-01T20:00:00.000Z"
    assert [states(restart(hours))[0] for hours in (7.9, 8.1, -9)] == ["ok", "overdue", "overdue"]
    assert "known-bad is overdue" in restart(9).problem


@pytest.mark.parametrize("text", ["", "[]", '{"known-bad": {"time": "soon", "verdict": "fail"}}'])
def test_a_damaged_file_counts_as_no_run(restart, tmp_path, text):
    (tmp_path / "reference_parts.v1.json").write_text(text)
    assert states(restart())[0] == "overdue"


def test_a_run_is_saved_once_the_disk_takes_it(restart, tmp_path):
    (blocked := tmp_path / "reference_parts.v1.json").mkdir()
    references = restart()
    run(references, "REF-BAD", "pass")
    blocked.rmdir()
    references.save()
    assert states(restart())[0] == "wrong"


@pytest.mark.parametrize("keys", [{"part_ids": "A"}, {"part_ids": [], "expect": "pass"}])
def test_one_that_could_never_be_checked_is_refused(keys):
    with pytest.raises(ConfigError, match=r"reference_parts\.a"):
        resolve_config({"reference_parts": {"a": keys}})


def test_on_a_station_it_shows_everywhere_and_stays_out_of_the_yield(
    make_station, broker, subscriber, pictures
):
    station = make_station(reference_parts=KNOWN, mqtt=broker.section).start()
    for count, name in enumerate(("M1.png", "REF-BAD.png"), 1):
        station.drop(name, pictures.good)
        results = subscriber.wait_for(count)
    wrong = {"name": "known-bad", "expected": "fail", "ok": False}
    assert [result.get("reference") for result in results] == [None, wrong]
    until(lambda: any("known-bad got PASS" in text for text in subscriber.payloads("health")))
    until(lambda: station.health()["faintest_crack"] == results[-1]["faintest_crack"])
    assert station.health()["parts"]["pass"] == 1
    station.kill()
    assert "known-bad got PASS" in station.start().request("/")[1]
    assert 'reference_ok{station="line1",part="known-bad"} 0' in station.request("/metrics")[1]
    station.drop("REF-BAD-2.png", pictures.bad)
    until(lambda: not station.problem("reference"))
