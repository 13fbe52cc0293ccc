import cv2
import numpy as np
import pytest
from edge_el_tools.simulation.blemishes import any_grain
from edge_el_tools.simulation.camera import Camera
from edge_el_tools.simulation.cells import cell_design
from edge_el_tools.simulation.redrawing import grain_contrast
from edge_el_tools.training.drawing import wafers_of, with_a_blemish, with_faults
from edge_el_tools.training.pictures import Picture
from edge_el_tools.training.sample import DRAWN, Sample


def sound(pixels):
    return Sample(pixels, np.zeros(pixels.shape, np.uint8), DRAWN, 0.0)


def picture(light, probability=0):
    return Picture(cv2.convertScaleAbs(light, alpha=180), None, (0, 0, 256, 256), probability)


def test_a_blemish_shows_and_may_raise_doubt_but_is_never_damage():
    rng, doubts = np.random.default_rng(0), []
    for _ in range(80):
        design = cell_design(rng)
        before = sound(design.cell(rng))
        after = with_a_blemish(before, design.busbars, rng)
        shade = after.pixels / before.pixels
        assert shade.min() > 0.1
        assert np.ptp(shade) > 0.005
        assert not after.mask.any()
        doubts.append(after.probability)
    assert min(doubts) == 0 < max(doubts) < 0.5


@pytest.mark.parametrize(
    ("kind", "is_damage"),
    [("impact", True), ("ribbon_crack", True)]
    + [(kind, False) for kind in ("poor_printing", "shunt", "scuff")],
)
def test_cracks_make_a_cell_defective_and_lesser_faults_do_not(kind, is_damage):
    rng, busbars = np.random.default_rng(0), np.array([43.0, 128, 213])
    plain = sound(np.ones((256, 256), np.float32))
    drawn = [with_faults(plain, busbars, [kind], Camera(), rng) for _ in range(20)]
    assert {one.probability >= 0.5 for one in drawn if one.mask.any()} == {is_damage}


def test_a_fault_can_be_drawn_into_a_strip_of_thirty_pixels():
    strip, rng = sound(np.ones((256, 30), np.float32)), np.random.default_rng(0)
    assert with_faults(strip, np.empty(0), ["crack"] * 3, Camera(), rng).probability == 1


def test_grain_is_borrowed_only_from_sound_cells_that_would_leave_no_line():
    rng = np.random.default_rng(2)
    grainy = 1 + 0.25 * cv2.GaussianBlur(rng.normal(0, 1, (256, 256)), (0, 0), 1.5)
    with_a_gap = grainy.copy()
    with_a_gap[:, 20:50] = with_a_gap[20:50] = 0.05
    assert len(wafers_of([picture(grainy)])) == 1
    unfit = [picture(grainy, 1), picture(with_a_gap), picture(np.ones((256, 256)))]
    assert wafers_of(unfit) == []
    shades = [any_grain((128, 256), wafers_of([picture(grainy)]), rng) for _ in range(9)]
    assert np.median([grain_contrast(shade) for shade in shades]) > 0.03
