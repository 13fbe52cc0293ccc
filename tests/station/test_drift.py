"""Drift on real cells, dimmed and blurred by simulation."""

import json
import math

import cv2
import numpy as np
import pytest
from modules import SOUND, module_cells
from station_rig import QUICK_MODEL, png, until

from edge_el.config import resolve_config
from edge_el.frame import Frame
from edge_el.result import Cell, Layout, Result
from edge_el.station.drift import NORMAL_PARTS, RECENT_PARTS, DriftWatch, measure
from edge_el.station.settings import Settings

CHANGES = {
    None: lambda pixels: pixels,
    "darker": lambda pixels: (pixels * 0.7).astype(np.uint8),
    "blurred": lambda pixels: cv2.GaussianBlur(pixels, (0, 0), 4),
}


def feed(watch, cells, score=0.1, product="", model="m"):
    for pixels in cells:
        height, width = pixels.shape
        cell = Cell(0, 0, ((0, 0), (width, 0), (width, height), (0, height)), score)
        result = Result("", "pass", (), Layout(1, 1), (cell,))
        watch.add(product, model, measure(Frame(pixels), result))


@pytest.fixture
def watch(tmp_path):
    feed(DriftWatch(tmp_path, str), module_cells(SOUND)[:NORMAL_PARTS])
    return DriftWatch(tmp_path, str)  # as after a restart


@pytest.fixture
def later():
    return module_cells(SOUND)[-RECENT_PARTS:]


@pytest.mark.parametrize("word", CHANGES)
def test_it_names_what_changed_and_nothing_else(watch, later, word):
    feed(watch, map(CHANGES[word], later))
    assert [one for one in ("darker", "blurred", "score") if one in (watch.problem or "")] == (
        [word] if word else []
    )


def test_scores_drift_unless_the_model_is_new_and_it_can_be_accepted(watch, later):
    feed(watch, later, score=0.4)
    assert "score higher" in watch.problem
    feed(watch, later[:1], product="another")
    assert watch.problem
    feed(watch, later, score=0.4, model="taught")
    assert watch.problem is None
    feed(watch, map(CHANGES["darker"], later), model="taught")
    watch.start_afresh()
    feed(watch, map(CHANGES["darker"], later))
    assert watch.problem is None


def test_a_normal_from_an_earlier_release_keeps_its_meaning(tmp_path, later):
    """Its light and focus still hold. Its scores came by other rules, and are learnt again."""
    stored = {"brightness": 5.1854, "focus": -4.5959, "scores": 3.0}
    settings = Settings(resolve_config({"model": "lite0-v1"}))
    normal = {name: [value] * NORMAL_PARTS for name, value in stored.items()}
    normal["model"] = settings.inspector.model_checksum
    (tmp_path / "drift.v1.json").write_text(json.dumps({"": normal}))
    watch = DriftWatch(tmp_path, settings.scorer)
    feed(watch, later[:1] * RECENT_PARTS, model=settings.scorer(None))
    assert (watch.problem, watch.ratios) == (None, {"brightness": 1, "focus": 1})


def test_scatter_and_a_few_odd_parts_are_no_drift(tmp_path):
    watch, rng = DriftWatch(tmp_path, str), np.random.default_rng(0)
    for _ in range(500):
        odd = math.log(0.2) * (rng.random() < 0.1)
        values = {"brightness": rng.normal(odd, 0.05), "focus": 0, "scores": rng.normal(0, 0.5)}
        watch.add("", "m", values)
        assert watch.problem is None


def test_a_station_says_so_in_health_and_goes_on(make_station, later):
    station = make_station(model=QUICK_MODEL).start()
    count = 0

    def shows(pixels, condition):
        nonlocal count
        count += 1
        station.drop(f"{count}.png", png(pixels) + bytes(count))
        station.wait_for(count)
        return condition()

    until(lambda: shows(later[0], lambda: station.health()["drift"]), "the normal to be learnt")
    assert station.health()["problems"] == {}
    until(lambda: shows(CHANGES["darker"](later[0]), lambda: station.problem("drift")), "drift")
    assert "darker" in station.problem("drift")
    assert station.request("/health")[0] == 200
    assert 'component="drift"} 1' in station.request("/metrics")[1]
    assert "darker" in station.request("/")[1]
