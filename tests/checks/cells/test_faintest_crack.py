"""No blind PASS: real cracks in frames that are made darker or more blurred, step by step."""

import cv2
import numpy as np
import pytest
from edge_el_tools.simulation.cells import cell_design
from modules import CRACKED, SOUND, module_cells
from real_data import data_path

from edge_el import Inspector, read_frame
from edge_el.demo.elpv import elpv_cells
from edge_el.demo.simulated_module import assemble_module

SHAPE, MULTI = (2, 4), 35


def degraded(cells, light=1.0, blur=0.0, scale=1.0):
    """With one count of noise."""
    frame = assemble_module(cells, *SHAPE, turn_degrees=1)[0].astype(np.float32)
    frame = cv2.GaussianBlur(frame, (0, 0), blur) if blur else frame
    frame = cv2.resize(frame, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    noise = np.random.default_rng(0).standard_normal(frame.shape, np.float32)
    return np.clip(frame * light + noise + 0.5, 0, 255).astype(np.uint8)


@pytest.fixture(scope="module", params=["b0", "open"])
def inspector(request):
    return Inspector(layout=SHAPE, model=request.param)


@pytest.fixture(scope="module")
def smooth_cells():
    rng = np.random.default_rng(3)
    design = cell_design(rng, "multi_busbar", 300)
    return [cv2.convertScaleAbs(design.cell(rng), alpha=170) for _ in range(8)]


@pytest.fixture(scope="module")
def one_cracked():
    """Eight cells of one real picture, of which the first has a crack right across it."""
    frame = read_frame(data_path("load_series/404/01_1000pa.jpg"))
    (result,) = Inspector(layout="6x10", model="lite0").inspect(frame)
    corners = {cell.name: np.float32(cell.corners) for cell in result.cells}
    square = np.float32([(0, 0), (300, 0), (300, 300), (0, 300)])
    return [
        cv2.warpPerspective(
            frame.pixels, cv2.getPerspectiveTransform(corners[name], square), (300, 300)
        )
        for name in ("B4", "A2", "A4", "A6", "B3", "B5", "C2", "C4")
    ]


@pytest.mark.parametrize(
    "step",
    [{"light": light} for light in (1, 0.3, 0.15, 0.1, 0.07, 0.05, 0.03)]
    + [{"blur": blur} for blur in (1.5, 2.5, 3.5, 5, 7)],
    ids=str,
)
def test_a_module_with_one_really_cracked_cell_never_passes(inspector, one_cracked, step):
    assert inspector.inspect(degraded(one_cracked, **step))[0].verdict != "pass"


@pytest.mark.parametrize("light", [0.15, 0.1, 0.05])
def test_nor_does_it_pass_where_jpeg_has_wiped_the_noise_away(inspector, one_cracked, light):
    saved = cv2.imencode(".jpg", degraded(one_cracked, light), [cv2.IMWRITE_JPEG_QUALITY, 80])[1]
    assert inspector.inspect(cv2.imdecode(saved, cv2.IMREAD_GRAYSCALE))[0].verdict != "pass"


def test_a_dark_jpeg_of_a_cracked_module_does_not_pass():
    for model in ("b0", "open"):
        dark, exposed = (
            Inspector(model=model).inspect(read_frame(data_path(f"cases/{name}.jpg")))[0]
            for name in ("el_underexposed_a", "el_underexposed_a_ref")
        )
        assert dark.verdict != "pass"
        assert [cell.name for cell in exposed.cells if cell.rejected] == ["B2"]


@pytest.mark.parametrize(
    ("step", "advice"), [({"light": 0.025}, "raise the exposure"), ({"blur": 5}, "focus on")]
)
def test_a_blind_pass_is_an_error_that_says_what_to_change(smooth_cells, step, advice):
    unlimited = {"imaging": {"max_blur": None, "min_signal_to_noise": None}}
    inspector = Inspector(unlimited, layout=SHAPE)
    good, poor = (inspector.inspect(degraded(smooth_cells, **one))[0] for one in ({}, step))
    assert (good.verdict, poor.verdict) == ("pass", "error")
    assert poor.faintest_crack > 2 * good.faintest_crack
    assert poor.reasons[0].partition("); ")[2].startswith(advice)


@pytest.mark.parametrize("scale", [1, 0.2], ids=["300 px", "the 60 px of a 640x512 camera"])
def test_a_sound_multicrystalline_module_passes(inspector, scale):
    sound = [cell for cell in elpv_cells() if cell.module == MULTI and not cell.probability]
    assert {cell.wafer for cell in sound} == {"multi"}
    cells = [cv2.imread(str(cell.path), 0) for cell in sound[:8]]
    (result,) = inspector.inspect(degraded(cells, 0.5, scale=scale))
    assert result.verdict == "pass"
    assert not [one for cell in result.cells for one in cell.defects if one.kind == "crack"]


def test_the_test_is_seeded_and_leaves_the_frame_alone(inspector):
    frame = degraded(module_cells(SOUND)[:8])
    given = frame.copy()
    first, second = (inspector.inspect(given)[0] for _ in range(2))
    assert 0 < first.faintest_crack == second.faintest_crack < 1
    assert np.array_equal(frame, given)


def test_the_limit_is_the_users_and_never_hides_a_fail():
    def verdict(cells, limit):
        config = {"recipe": {"max_faintest_crack": limit}}
        return Inspector(config, layout=SHAPE).inspect(degraded(cells))[0].verdict

    sound, cracked = module_cells(SOUND)[:8], module_cells(CRACKED)[24:32]
    assert [verdict(sound, limit) for limit in (0.01, 0.9, None)] == ["error", "pass", "pass"]
    assert verdict(cracked, 0.01) == "fail"


@pytest.mark.parametrize("blur", [2.5, 3, 3.5])
@pytest.mark.parametrize("name", ["404/00_0pa-before-initiate", "691/00_0pa-no-initiate"])
def test_a_short_crack_that_blur_has_faded_does_not_pass(name, blur):
    pixels = read_frame(data_path(f"load_series/{name}.jpg")).pixels[300:2400, 900:4200]
    (result,) = Inspector().inspect(cv2.GaussianBlur(pixels, (0, 0), blur))
    assert result.layout.cols == 10 and result.verdict != "pass"
