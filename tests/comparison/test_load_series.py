"""Real modules. 699 took no part in choosing any threshold."""

from functools import cache

import cv2
import pytest
from real_data import data_path

from edge_el import Inspector, read_frame
from edge_el.comparison import Shot, compare


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    inspector = Inspector()

    @cache
    def seen(name, is_turned=False):
        (path,) = data_path("load_series").glob(f"{name}_*")
        if is_turned:  # and darker, and at 70 % of the size
            small = cv2.resize(cv2.imread(str(path)), None, None, 0.7, 0.7, cv2.INTER_AREA)
            path = tmp_path_factory.mktemp("turned") / "after.jpg"
            turned = cv2.rotate(small, cv2.ROTATE_90_CLOCKWISE)
            cv2.imwrite(str(path), cv2.convertScaleAbs(turned, alpha=0.6))
        frame = read_frame(path)
        return Shot(frame, inspector.inspect(frame)[0])

    return seen


@pytest.mark.parametrize("is_turned", [False, True])
def test_the_struck_cells_and_no_others(seen, is_turned):
    found = compare(seen("699/00"), seen("699/01", is_turned))
    others = [cell.name for cell in found.changed if (cell.row + cell.col) % 2]
    assert len(found.changed) - len(others) >= 29
    assert len(others) <= 1


@pytest.mark.parametrize("is_turned", [False, True])
def test_no_change_between_two_light_loads(seen, is_turned):
    found = compare(seen("699/01"), seen("699/02", is_turned))
    assert found.verdict != "error" and len(found.changed) <= 1


def test_two_modules_of_one_make_on_one_rig_are_told_apart(seen):
    assert "same module" in compare(seen("699/00"), seen("691/00")).summary
