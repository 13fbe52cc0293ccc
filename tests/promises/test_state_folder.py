"""A release's state_dir opens whole: results, pictures, reviews, accounts and drift's normal."""

import csv
import io
import json
import shutil

import observe
import pytest
import stations
import web_calls
from released import HERE, PICTURES, RELEASES, SECOND, broken, recorded, since
from station_rig import until

each_release = pytest.mark.parametrize("release", RELEASES)
each_with_reviews = pytest.mark.parametrize("release", since(SECOND))
ADDED_BY_RESULTS = ("picture", "review", "reviews")


@pytest.fixture
def upgraded(make_station, release):
    """Makes a stopped station with the release's state_dir, and its files still in the folder."""

    def make(**keys):
        station = make_station(model=stations.SMALL_MODEL, **stations.journal_keys(release), **keys)
        shutil.copytree(HERE / release / "state", station.state)
        for name in stations.JOURNAL_PARTS:
            stations.drop_journal_part(station, name)
        return station

    return make


def exported_results(station, *options):
    return [json.loads(line) for line in observe.export(station, "--json", *options).splitlines()]


def assert_holds_the_journal(station, journal):
    then = list(journal["results"].values())
    assert not broken(then, exported_results(station)[: len(then)])
    assert not broken(journal["recipes"], json.loads(observe.export(station, "--recipes")))
    old_rows, new_rows = (
        list(csv.DictReader(io.StringIO(text)))
        for text in (journal["csv"], observe.export(station, "--csv"))
    )
    assert list(new_rows[0])[: len(old_rows[0])] == list(old_rows[0])
    assert not broken(old_rows, new_rows[: len(old_rows)])


@each_release
def test_a_journal_is_exported_whole_with_its_columns_in_place(upgraded, release):
    assert_holds_the_journal(upgraded(), recorded(release, "journal"))


@each_release
@pytest.mark.parametrize(
    ("options", "sequences"),
    [
        ("--verdict fail --verdict ERROR", [2, 3]),
        ("--part M-4.png", [4]),
        ("--search m-", [1, 2, 4]),
        ("--defect dead_cell", [2]),
        ("--last 2", [3, 4]),
        ("--since 2020-01-01 --until 2099-01-01", [1, 2, 3, 4]),
        ("--until 2020-01-01", []),
    ],
)
def test_a_journal_can_be_searched(upgraded, options, sequences):
    results = exported_results(upgraded(), *options.split())
    assert [result["sequence"] for result in results] == sequences


@each_release
def test_a_station_carries_on_where_the_release_stopped(upgraded, release, broker, subscriber):
    journal = recorded(release, "journal")
    results = list(journal["results"].values())
    reviews = [review for result in results for review in result.get("reviews", [])]
    station = upgraded(mqtt=broker.section).start()
    station.drop("M-5.png", (PICTURES / "sound-module.png").read_bytes())
    *owed, new = subscriber.wait_for(3)
    until(lambda: len(set(subscriber.payloads("review"))) == len(reviews), "the reviews it owes")
    station.stop()
    unsent = [
        {key: value for key, value in result.items() if key not in ADDED_BY_RESULTS}
        for result in results[stations.SENT_PARTS :]
    ]
    assert not broken(unsent, owed)
    assert not broken(reviews, [*map(json.loads, dict.fromkeys(subscriber.payloads("review")))])
    assert (new["sequence"], new["part_id"]) == (5, "M-5.png")
    assert len(exported_results(station)) == 5, "files that the release had judged came again"
    assert_holds_the_journal(station, journal)
    state = HERE / release / "state"
    kept = [path for path in state.glob("*/**/*") if path.is_file()]
    assert kept
    for frame in kept:
        assert (station.state / frame.relative_to(state)).read_bytes() == frame.read_bytes()


@each_with_reviews
def test_the_web_routes_answer_as_they_did_to_the_same_token_and_password(upgraded, release):
    now = web_calls.answers(upgraded().start(), recorded(release, "journal")["token"])
    assert not broken(recorded(release, "web-answers"), now)


@each_with_reviews
def test_drift_is_measured_against_the_normal_that_the_release_learnt(make_station, release):
    """A station that had lost it would learn these darker parts as its normal."""
    station = make_station(model=stations.SMALL_MODEL)
    station.state.mkdir()
    shutil.copy(HERE / release / "drift.v1.json", station.state)
    stations.show_cells_until(station.start(), 0.7, lambda: station.problem("drift"), most=200)
    ratios = station.health()["drift"]
    assert (ratios["brightness"], ratios["focus"]) == pytest.approx((0.7, 1), abs=0.07)
