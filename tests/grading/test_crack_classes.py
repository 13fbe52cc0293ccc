import pytest

from edge_el.grading.crack_classes import crack_class
from edge_el.result import Cell, Defect

pytestmark = pytest.mark.quick
CRACK = Defect("crack", length=0.5)


@pytest.mark.parametrize(
    ("defects", "inactive", "cut_off", "expected"),
    [
        ((), 0, 0, None),
        ((Defect("dead_cell", area=1.0),), 1, 1, None),
        ((Defect("dark_area", area=0.1),), 0.1, 0.1, None),
        ((CRACK,), 0, 0, "A"),
        ((CRACK,), 0.002, 0.002, "A"),
        ((CRACK,), 0.1, 0.02, "B"),
        ((Defect("break", area=0.05),), 0, 0, "B"),
        ((CRACK,), 0.1, 0.09, "C"),
        ((Defect("break", area=0.05),), 0.05, 0.05, "C"),
    ],
)
def test_the_class_follows_what_the_crack_cuts_off(defects, inactive, cut_off, expected):
    measures = {"inactive_share": inactive, "cut_off_share": cut_off}
    assert crack_class(Cell(0, 0, (), defects=defects, measures=measures)) == expected
