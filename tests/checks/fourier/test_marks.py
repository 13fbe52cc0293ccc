import cv2
import numpy as np
import pytest
from defect_cells import (
    BACK_CONTACT,
    MONO,
    MULTI,
    darkness,
    kinds,
    marks,
    shaded,
    sound_cells,
    with_line,
    with_piece,
)
from edge_el_tools.simulation.drawn_faults import photographed, single_cell
from edge_el_tools.simulation.redrawing import with_other_busbars, without_busbars

from edge_el.checks.base import Module
from edge_el.checks.fourier.check import DefectsCheck
from edge_el.checks.fourier.cracks import MAX_CRACKS
from edge_el.checks.fourier.lines import line_support
from edge_el.checks.geometry.marks import MAX_POINTS
from edge_el.config.defects import DefectsConfig
from edge_el.demo.simulated_module import assemble_module
from edge_el.imaging.cells import cut_cells
from edge_el.layout.grid import Grid

DIAGONAL = [(60, 70), (240, 220)]


@pytest.fixture
def cell():
    return sound_cells(MONO)[10]


@pytest.mark.parametrize("degrees", [10, 22, 34, 45, 56, 68, 80, 100, 112, 135, 158, 170])
def test_a_crack_at_any_angle_has_its_place_and_length(cell, degrees):
    reach = 90 * np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    centre = np.array([150, 105])
    (crack,) = marks(with_line(cell, [centre - reach, centre + reach]))
    assert crack.kind == "crack"
    assert crack.length == pytest.approx(0.6, abs=0.07)
    assert np.hypot(*(crack.position - centre)) < 8
    assert np.abs((crack.outline - centre) @ (reach[1], -reach[0]) / 90).max() < 4


@pytest.mark.parametrize("flip", [np.fliplr, np.flipud, np.transpose])
def test_line_support_has_no_preferred_side(flip):
    shade = np.full((61, 61), 200, np.uint8)
    shade[np.arange(10, 50), np.arange(10, 50) // 3 + 20] = 160
    shade = cv2.blur(shade, (3, 3))
    plain, flipped = (
        line_support(np.ascontiguousarray(one), 4, 2).oblique for one in (shade, flip(shade))
    )
    assert plain.max() > plain.min() + 20
    assert np.array_equal(flip(plain), flipped)


def test_a_branched_crack_is_measured_once_along_each_branch(cell):
    found = marks(with_line(with_line(cell, DIAGONAL), [(120, 120), (200, 60)]))
    assert kinds(found) == ["crack", "crack"]
    assert sum(crack.length for crack in found) == pytest.approx((234 + 100) / 300, abs=0.1)


def test_a_broken_finger_is_no_crack(cell):
    assert marks(with_line(cell, [(120, 60), (120, 145)])) == ()


def test_a_break_has_its_place_and_area(cell):
    (piece,) = marks(with_piece(cell, [(100, 70), (200, 70), (150, 135)]))
    assert piece.kind == "break"
    assert piece.area == pytest.approx(100 * 65 / 2 / 300**2, rel=0.25)
    assert np.hypot(*np.subtract(piece.position, (150, 92))) < 6


def test_a_lost_corner_is_a_break_though_the_cut_corners_are_not(cell):
    assert kinds(marks(with_piece(cell, [(0, 0), (90, 0), (0, 90)]))) == ["break"]


@pytest.mark.parametrize("place", [(200, 100), (110, 151), (35, 200)], ids=["free", "bar", "rim"])
def test_a_speckle_has_its_place_and_area(cell, place):
    (spot,) = marks(shaded(cell, cv2.circle(np.zeros(cell.shape, np.uint8), place, 9, 1, -1), 0.6))
    assert spot.kind == "speckle"
    assert np.hypot(*np.subtract(spot.position, place)) < 4
    assert spot.area == pytest.approx(np.pi * 9**2 / 300**2, rel=0.5)


@pytest.mark.parametrize("busbars", [0, 2, 5, 9, 16])
@pytest.mark.parametrize("side", [80, 160, 300])
def test_any_busbars_either_way_are_no_defect_and_hide_no_crack(cell, busbars, side):
    upright, rng = cell.T.astype(np.float32), np.random.default_rng(busbars)
    drawn = (
        with_other_busbars(upright, rng, busbars)[0] if busbars else without_busbars(upright)
    ).T
    for turned in (drawn, drawn.T.copy()):
        sound, cracked = (
            cv2.resize(one, (side, side), interpolation=cv2.INTER_AREA)
            for one in (turned, with_line(turned, DIAGONAL, 0.4))
        )
        assert marks(sound) == ()
        assert sum(d.length or 0 for d in marks(cracked)) == pytest.approx(0.78, abs=0.2)


@pytest.mark.parametrize(("module", "allowed"), [(MONO, 1), (BACK_CONTACT, 1), (MULTI, 4)])
def test_grain_pads_and_cut_corners_are_seldom_marked(module, allowed):
    assert sum(bool(marks(cell)) for cell in sound_cells(module)) <= allowed


def test_noise_and_tilt_make_no_marks(cell):
    noisy = cell + np.random.default_rng(0).normal(0, 25, cell.shape).astype(np.float32)
    turn = cv2.getRotationMatrix2D((150, 150), 2, 0.93)
    assert marks(noisy) == ()
    assert marks(cv2.warpAffine(cell, turn, cell.shape, borderValue=20)) == ()


def test_the_signal_level_changes_nothing(cell):
    cracked = with_line(cell, DIAGONAL)
    (bright,), (dim,) = marks(cracked * 200), marks(cracked / 1000)
    assert np.allclose(bright.outline, dim.outline, atol=0.5)


def test_contrast_sets_the_faintest_crack(cell):
    faint = with_line(cell, DIAGONAL, 0.1)
    assert kinds(marks(faint)) == ["crack"]
    assert marks(faint, contrast=0.15) == ()


def test_outlines_are_in_the_frames_pixels_and_a_repeated_crack_stays(cell):
    cracked = np.uint8(with_line(cell, DIAGONAL))
    frame, corners = assemble_module([cracked] * 6, 2, 3, gap=40, turn_degrees=7)
    centres = corners.mean(axis=2, keepdims=True)
    grid = Grid(centres + (corners - centres) * 340 / 300)  # lines in the middle of wide gaps
    found = DefectsCheck(DefectsConfig()).run(Module(grid, cut_cells(frame, grid))).cells
    for findings, (origin, right, _, down) in zip(found, corners.reshape(-1, 4, 2), strict=True):
        (crack,) = findings.defects
        ends = origin + np.array(DIAGONAL) / 300 @ [right - origin, down - origin]
        assert np.abs(np.array(sorted(crack.outline))[[0, -1]] - ends).max() < 8


def test_a_shattered_cell_gives_a_bounded_report(cell):
    rng = np.random.default_rng(0)
    for _ in range(30):
        cell = with_line(cell, rng.integers(300, size=(2, 2)), 0.4)
    cracks = [defect for defect in marks(cell) if defect.kind == "crack"]
    assert len(cracks) == MAX_CRACKS
    assert max(len(crack.outline) for crack in cracks) <= MAX_POINTS


def test_a_dead_cell_shows_no_marks_in_its_noise():
    gains = np.array([[1, 0, 1], [1, 1, 1]])
    module = photographed(
        sound_cells(MONO)[:6], gains, np.random.default_rng(0), glow=0.2, black=0.25, noise=0.05
    )
    assert DefectsCheck(DefectsConfig()).run(module).cells[1].defects == ()


@pytest.mark.parametrize("seed", range(60))
def test_any_picture_gives_finite_findings_inside_it_and_is_left_unchanged(seed):
    rng = np.random.default_rng(seed)
    shape = rng.choice([8, 9, 30, 77, 151, 300], 2)
    blotches = rng.normal(rng.choice([0, 0.5]), 0.4, rng.integers(1, 25, 2)).astype(np.float32)
    pixels = cv2.resize(blotches, shape[::-1].tolist(), interpolation=int(rng.integers(3)))
    module = single_cell(pixels * (seed % 10 > 0))
    before = module.cells[0].pixels.copy()
    (marked,), (dark,) = DefectsCheck(DefectsConfig()).run(module).cells, darkness(module)
    assert np.array_equal(module.cells[0].pixels, before)
    assert 0 <= dark.measures["inactive_share"] <= 1
    assert np.isfinite(dark.measures["brightness"])
    for defect in marked.defects + dark.defects:
        points = np.array([defect.position, *defect.outline])
        assert ((points > -0.01) & (points < shape[::-1] + 0.01)).all()
        assert 0 < (defect.length or defect.area) < 50
