from dataclasses import replace
from itertools import product

import cv2
import numpy as np
import pytest
from modules import module_cells
from pairs import SIDE, cracked, cut_off, picture, shot, turned

from edge_el.comparison import compare, register
from edge_el.comparison.comparing import compare_frames
from edge_el.comparison.pictures import later_as_earlier
from edge_el.config.inspection import InspectionConfig
from edge_el.result import Defect, Result

pytestmark = pytest.mark.quick
IMAGINED = Defect("crack", length=2.0)


@pytest.fixture(scope="module")
def before():
    return shot(*picture())


def later(damage=None, **view):
    return picture(damage, **{"turn_degrees": -2.0, "seed": 1, **view})


def kinds(found):
    return {cell.name: {one.kind for one in cell.defects} for cell in found.changed}


@pytest.mark.parametrize(("quarters", "mirrored"), list(product(range(4), (False, True))))
def test_a_crack_keeps_its_cell_and_place_however_the_picture_lies(before, quarters, mirrored):
    found = compare(before, shot(*turned(*later({1: cracked}, side=110), quarters, mirrored)))
    assert kinds(found) == {"A2": {"crack"}}
    assert (found.pair.turn.degrees, found.pair.turn.mirrored) == (90 * quarters, mirrored)
    for cell in (found.cells[1], later_as_earlier(found).result.cells[1]):
        corners = np.array(cell.corners, np.float32)
        own = cv2.getPerspectiveTransform(corners, np.float32([(0, 0), (1, 0), (1, 1), (0, 1)]))
        points = np.array([[point for one in cell.defects for point in one.outline]])
        x, y = cv2.perspectiveTransform(points, own)[0].T * 300
        assert np.abs(y - 30 - (x - 60) * 170 / 190).max() < 12
        assert corners[0].sum() < corners[1].sum() < corners[2].sum()  # it lies as the earlier one
    assert sum(one.length for one in found.cells[1].defects) == pytest.approx(0.85, abs=0.2)


def test_cells_are_aligned_to_a_fraction_of_a_pixel_from_a_rough_grid(before):
    pixels, corners = later()
    pixels, corners = cv2.resize(pixels, None, None, 0.8, 0.8, cv2.INTER_AREA), corners * 0.8
    rough = corners + np.random.default_rng(0).normal(0, 0.5, corners.shape)
    rough[0, :, :2, 1] -= 0.04 * 120
    rough[:, -1, 1:3, 0] -= 0.03 * 120
    misses = register(before, shot(pixels, rough)).after_quads - corners.reshape(-1, 4, 2)
    assert np.abs(misses).mean() < 0.15 < np.abs(rough - corners).mean()
    assert np.abs(misses).max() < 0.5


def vignetted(pixels):
    y, x = np.mgrid[-1 : 1 : len(pixels) * 1j, -1 : 1 : pixels.shape[1] * 1j]
    return pixels * (1 - 0.2 * (x**2 + y**2))


CAMERAS = {
    "dim": lambda pixels: pixels * 0.4,
    "gamma": lambda pixels: 255 * (pixels / 255) ** (1 / 2.2),
    "steep": lambda pixels: 255 * (pixels / 255) ** 1.8,
    "offset": lambda pixels: pixels * 0.6 + 60,
    "soft": lambda pixels: cv2.GaussianBlur(pixels, (0, 0), 1.5),
    "vignetted": vignetted,
}


@pytest.mark.parametrize("camera", CAMERAS)
def test_another_camera_is_no_change_and_hides_none(before, camera):
    pixels, corners = later({6: cracked})
    found = compare(before, shot(CAMERAS[camera](pixels).round().astype(np.uint8), corners))
    assert list(kinds(found)) == ["B3"]


def test_only_changes_cost_power(before):
    def loss(damage):
        pixels, corners = later(damage)
        after = shot(CAMERAS["gamma"](pixels).astype(np.uint8), corners, {3: (IMAGINED,)})
        found = compare(before, after).to_dict()
        assert found["power_loss_range"][0] <= found["power_loss"] <= found["power_loss_range"][1]
        return found["power_loss"]

    assert 0 == loss({}) < loss({0: cut_off}) < loss(dict.fromkeys(range(3), cut_off))


def test_each_kind_of_change_is_named_and_measured(before):
    damage = {0: cut_off, 5: lambda cell: cell * 0.6, 7: lambda cell: cell * 0 + 8, 10: cracked}
    after = shot(*later(damage), defects={7: (Defect("dead_cell", area=1.0),)})
    found = compare(replace(before, config=InspectionConfig(cell_mm=(156, 156))), after)
    assert kinds(found) == {
        "A1": {"dark_area"},
        "B2": {"dimmed"},
        "B4": {"dead_cell"},
        "C3": {"crack"},
    }
    assert found.findings[0].startswith("B4") and " mm)" in found.findings[-1] + found.findings[-2]
    cells = found.to_dict()["cells"]
    assert cells[0]["changes"][0]["area"] == pytest.approx(0.1, abs=0.02)
    assert cells[5]["brightness"] == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize(("kept", "share"), [({5, 6, 9, 10}, 0.7), ({0, 1, 2, 3}, 0.1)])
def test_most_cells_dimmed_is_not_the_others_brightened(before, kept, share):
    damage = dict.fromkeys(set(range(12)) - kept, lambda cell: cell * share)
    found = compare(before, shot(*later(damage)))
    assert {i for i, cell in enumerate(found.cells) if cell.rejected} == set(damage)
    assert all("dimmed" in own for own in kinds(found).values())


def test_a_crack_that_meets_an_old_one_has_grown():
    def short(cell):
        return cracked(cell, end=(130, 93))

    pixels, corners = picture({2: short})
    ends = [tuple(corners[0, 2, 0] + np.multiply(end, SIDE / 300)) for end in ((60, 30), (130, 93))]
    earlier = shot(pixels, corners, {2: (Defect("crack", ends[0], 0.3, outline=tuple(ends)),)})
    found = compare(earlier, shot(*later({2: cracked})))
    assert "grown_crack" in kinds(found)["A3"]
    assert found.totals["new_crack_length"] == pytest.approx(0.53, abs=0.15)


def test_pictures_in_the_wrong_order_are_not_unchanged(before):
    found = compare(shot(*later({1: cracked, 4: cut_off})), before)
    assert kinds(found) == {"A2": {"brightened"}, "B1": {"brightened"}}


def test_a_cell_that_shifted_is_no_change():
    pixels, corners = picture(turn_degrees=0)
    (left, top), (right, bottom) = corners[1, 1, ::2].astype(int)
    shifted = pixels.copy()
    shifted[top:bottom, left:right] = 8
    shifted[top + 2 : bottom + 2, left + 3 : right + 3] = pixels[top:bottom, left:right]
    assert compare(shot(pixels, corners), shot(shifted, corners)).verdict == "unchanged"


@pytest.mark.parametrize("other", [{"first": 12}, {"module": 2}])
def test_other_cells_are_an_error_even_from_the_same_module(before, other):
    found = compare(before, shot(*later(**other)))
    assert (found.verdict, found.to_dict()["cells"]) == ("error", [])
    assert "same module" in found.summary


def test_another_grid_or_an_unfit_picture_is_an_error(before):
    pixels, corners = later()
    assert "3x4" in compare(before, shot(pixels, corners[:2])).summary
    unfit = replace(before, result=Result("", "error", ("too dark",)))
    assert compare(before, unfit).reasons == ("the later picture: too dark",)


def test_a_picture_that_shows_no_test_crack_is_never_unchanged(before):
    def verdict(faintest, damage=None):
        after = shot(*later(damage))
        poor = replace(after.result, verdict="error", reasons=("noisy",), faintest_crack=faintest)
        return compare(before, replace(after, result=poor)).verdict

    assert [verdict(0.5), verdict(1), verdict(1, {0: cut_off})] == ["unchanged", "error", "changed"]


def test_a_lone_cell_is_known_by_its_grain():
    def lone(module, change=np.array):
        box = np.array([[[(0, 0), (300, 0), (300, 300), (0, 300)]]], float)
        return shot(change(module_cells(module)[0]).astype(np.uint8), box)

    assert compare(lone(2), lone(2, np.rot90)).verdict == "unchanged"
    assert compare(lone(2), lone(2, cracked)).verdict == "changed"
    assert compare(lone(2), lone(5)).verdict == "error"


def test_modules_of_one_frame_find_their_partners(before):
    second, second_later = shot(*picture(first=12)), shot(*later({0: cracked}, first=12))
    found = compare_frames([before, second], [second_later, shot(*later())])
    assert [one.verdict for one in found] == ["unchanged", "changed"]
    found = compare_frames([before, second], [second_later])
    assert [one.verdict for one in found] == ["changed", "error"]
