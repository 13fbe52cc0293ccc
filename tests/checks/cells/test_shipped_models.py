"""The default model and recipe on faults drawn by these tests, not by training's simulator."""

import cv2
import numpy as np
import pytest
from edge_el_tools.simulation.cells import cell_design
from modules import CRACKED, SOUND, module_cells
from real_data import data_path

from edge_el import ConfigError, Inspector, read_frame
from edge_el.demo.simulated_module import assemble_module

SHAPE = (3, 4)


@pytest.fixture(scope="module")
def inspector():
    return Inspector(layout=SHAPE)


def judged(inspector, cells):
    (result,) = inspector.inspect(assemble_module(cells, *SHAPE, turn_degrees=1)[0])
    return result


def shaded(cell, depth, lines=(), area=None):
    shade = np.zeros(cell.shape, np.uint8)
    cv2.polylines(shade, [np.array(line) for line in lines], False, 255, 2, cv2.LINE_AA)
    if area:
        cv2.fillPoly(shade, [np.array(area)], 255)
    return (cell * (1 - depth / 255 * cv2.GaussianBlur(shade, (0, 0), 1))).astype(np.uint8)


def rejected(result):
    return [index for index, cell in enumerate(result.cells) if cell.rejected]


@pytest.mark.parametrize(
    ("kinds", "fault"),
    [
        ({"crack"}, {"depth": 0.45, "lines": [[(5, 290), (120, 170), (270, 30)]]}),
        ({"crack"}, {"depth": 0.5, "lines": [[(70, 0), (72, 299)]]}),
        ({"crack"}, {"depth": 0.5, "lines": [[(0, 108), (299, 111)]]}),
        ({"break"}, {"depth": 0.85, "area": [(0, 0), (75, 0), (0, 70)]}),
        (
            {"break", "dark_area"},
            {"depth": 0.9, "area": [(90, 90), (210, 90), (210, 210), (90, 210)]},
        ),
    ],
    ids=["diagonal", "across the busbars", "along them", "lost corner", "16 % black"],
)
def test_plain_damage_in_one_cell_fails_the_module_and_is_marked(inspector, kinds, fault):
    cells = list(module_cells(SOUND)[:12])
    cells[6] = shaded(cells[6], **fault)
    result = judged(inspector, cells)
    assert (result.verdict, rejected(result)) == ("fail", [6])
    assert kinds & {defect.kind for defect in result.cells[6].defects}


def test_a_crack_in_the_same_spot_of_every_cell_fails(inspector):
    crack = [[(2, 50), (25, 68), (50, 92)]]
    result = judged(inspector, [shaded(cell, 0.5, crack) for cell in module_cells(SOUND)[:12]])
    assert result.verdict == "fail"
    assert len(rejected(result)) >= 10


def test_lines_beside_cut_corners_are_design_and_a_crack_among_them_is_not(inspector):
    rng = np.random.default_rng(5)
    designs = (cell_design(rng, "back_contact") for _ in range(20))
    design = next(one for one in designs if one.pattern.shape == (256, 256))
    arc = np.array([(8, 62), (20, 38), (38, 20), (62, 8)])
    arcs = [np.abs(arc - corner) for corner in ((0, 0), (255, 0), (0, 255), (255, 255))]
    cells = [
        shaded(170 * design.cell(rng) + rng.normal(0, 2, (256, 256)).clip(-4), 0.45, arcs)
        for _ in range(12)
    ]
    assert judged(inspector, cells).verdict == "pass"
    cells[3] = shaded(cells[3], 0.3, [[(100, 3), (253, 150)]])
    assert rejected(judged(inspector, cells)) == [3]


@pytest.mark.parametrize(("noise", "verdicts"), [(0.08, {"pass"}), (0.15, {"pass", "error"})])
def test_noise_is_not_taken_for_damage(inspector, noise, verdicts):
    """The stronger noise may hide the test cracks."""
    frame = assemble_module(module_cells(SOUND)[:12], *SHAPE)[0].astype(np.float32)
    grain = cv2.GaussianBlur(np.random.default_rng(0).normal(0, 1, frame.shape), (0, 0), 0.8)
    (result,) = inspector.inspect(frame + noise * frame.mean() * grain / grain.std() + 100)
    assert result.verdict in verdicts
    assert all(cell.score is not None and not cell.defective for cell in result.cells)


def test_every_rejected_cell_shows_where_inside_itself(inspector):
    result = judged(inspector, module_cells(CRACKED)[24:36])
    assert rejected(result)
    for cell in (result.cells[index] for index in rejected(result)):
        assert any(defect.kind != "finger" and (defect.area or 0) < 1 for defect in cell.defects)
        for defect in cell.defects:
            assert cv2.pointPolygonTest(np.float32(cell.corners), defect.position, True) > -3


@pytest.mark.parametrize("method", ["network", "fourier"])
def test_the_cracks_of_another_labs_minimodule_are_traced(method):
    inspector = Inspector({"defects": {"method": method}})
    sound, cracked = (
        inspector.inspect(read_frame(data_path(f"frames/pvimage/MMEL{number}.JPG")))[0]
        for number in (1, 2)
    )
    assert (sound.verdict, cracked.verdict) == ("pass", "fail")
    for cell in cracked.cells:
        assert sum(defect.length for defect in cell.defects if defect.kind == "crack") > 0.5
    assert method == "fourier" or any(defect.branched for defect in cracked.cells[2].defects)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"model": "b0-v1", "defects": {"method": "network"}}, "b0-v1 has no maps"),
        ({"model": "b0-v1", "recipe": {"cell": {"max_scratches": 0}}}, "needs a model with maps"),
    ],
)
def test_what_needs_maps_is_refused_without_them(config, message):
    with pytest.raises(ConfigError, match=message):
        Inspector(config)


def test_a_model_without_maps_gets_its_marks_by_the_fourier_method():
    cell = shaded(module_cells(SOUND)[0], 0.45, [[(5, 290), (120, 170), (270, 30)]])
    (result,) = Inspector(model="lite0-v1", layout="cell").inspect(cell)
    assert "crack" in {defect.kind for defect in result.cells[0].defects}


def test_printed_marks_of_the_product_are_no_dark_spots(inspector):
    def spots(cells):
        result = judged(inspector, cells)
        return [c.name for c in result.cells for one in c.defects if one.kind == "speckle"]

    def dotted(cell, at, radius, depth):
        dot = cv2.circle(np.zeros(cell.shape, np.float32), at, radius, 1, -1)
        return (cell * (1 - depth * cv2.GaussianBlur(dot, (0, 0), 1))).astype(np.uint8)

    rng = np.random.default_rng(3)
    design = cell_design(rng, "multi_busbar", 300)
    cells = [dotted(170 * design.cell(rng), (52, 40), 3, 0.2) for _ in range(12)]
    assert spots(cells) == []
    cells[7] = dotted(cells[7], (183, 70), 4, 0.8)
    assert spots(cells) == ["B4"]
