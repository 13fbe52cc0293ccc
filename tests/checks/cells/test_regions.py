import cv2
import numpy as np
import pytest

from edge_el.checks.cells.regions import anomaly_mark, find_regions, marks_of
from edge_el.checks.geometry.wafer import Box
from edge_el.kinds import MAP_KINDS

pytestmark = pytest.mark.quick

WHOLE = Box(0, 1, 0, 1)


def maps_with(kind, *lines, level=40, width=2):
    maps = np.full((len(MAP_KINDS), 112, 112), -60, np.int8)
    drawn = cv2.polylines(
        np.zeros((112, 112), np.uint8), [np.array(one) for one in lines], False, 1, width
    )
    maps[MAP_KINDS.index(kind)][drawn > 0] = level
    return maps


def cracks_in(*lines):
    return marks_of(find_regions(maps_with("crack", *lines), {}), WHOLE)


@pytest.mark.parametrize("seed", range(20))
def test_a_straight_crack_has_its_length_and_does_not_branch(seed):
    rng = np.random.default_rng(seed)
    angle, length = rng.uniform(0, np.pi), rng.uniform(15, 80)
    half = length / 2 * np.array([np.cos(angle), np.sin(angle)])
    (crack,) = cracks_in(np.rint([56 - half, 56 + half]).astype(int))
    assert cv2.arcLength(np.float32(crack.points * 112), False) == pytest.approx(length, abs=6)
    assert (crack.kind, crack.branched, crack.through) == ("crack", False, False)


@pytest.mark.parametrize(
    ("lines", "branched", "through"),
    [
        ([[(2, 30), (110, 70)]], False, True),
        ([[(2, 50), (60, 2)]], False, True),
        ([[(2, 12), (12, 2)]], False, False),
        ([[(2, 30), (50, 50), (70, 90)]], False, False),
        ([[(20, 20), (90, 90)], [(55, 55), (85, 30)]], True, False),
        ([[(2, 2), (110, 110)], [(30, 80), (80, 30)]], True, True),
        ([[(20, 20), (50, 30)], [(20, 80), (50, 90)]], False, False),
        ([[(2, 30), (52, 50)], [(57, 52), (110, 70)]], False, True),
    ],
)
def test_branches_and_cracks_from_edge_to_edge(lines, branched, through):
    assert {(crack.branched, crack.through) for crack in cracks_in(*lines)} == {(branched, through)}


def test_each_kind_has_its_name_and_its_share_of_the_wafer():
    names = {"inactive": "break", "spot": "speckle"}
    for kind in MAP_KINDS[1:]:
        maps = np.full((len(MAP_KINDS), 112, 112), -60, np.int8)
        maps[MAP_KINDS.index(kind), 28:56, 56:70] = 40
        (mark,) = marks_of(find_regions(maps, {}), Box(0.25, 0.75, 0, 1))
        assert (mark.kind, mark.area) == (names.get(kind, kind), pytest.approx(1 / 16))
        assert mark.points.min(axis=0) == pytest.approx((0.5, 0), abs=0.01)


def test_a_mark_needs_the_sureness_that_the_bundle_asks_for():
    maps = maps_with("crack", [(20, 20), (60, 60)], level=8)  # 0.73
    assert [len(find_regions(maps, {"crack": limit})) for limit in (0.7, 0.8)] == [1, 0]


def test_an_anomaly_lies_around_the_strongest_place():
    places = np.full((14, 14), -5, np.float32)
    places[3, 10], places[11, 2] = 3, 2.5
    mark = anomaly_mark(places, WHOLE)
    assert mark.points.mean(axis=0) == pytest.approx((10.5 / 14, 3.5 / 14), abs=0.03)
