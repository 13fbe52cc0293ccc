"""Tiles from a simulated rig, joined and compared with the frame that they were taken of."""

import cv2
import numpy as np
import pytest
from edge_el_tools.simulation.rigs import PERFECT, ROUGH, UNEVEN, Flaws
from modules import module_cells
from real_data import data_path
from tile_sets import GAP, MONO, MULTI, SIDE, SISTER_WAFERS, as_tiles, module, pictures

from edge_el import FrameError, read_frame
from edge_el.config.imaging import ImagingConfig
from edge_el.demo.simulated_module import assemble_module
from edge_el.imaging.calibration import Calibration
from edge_el.imaging.lens import Lens
from edge_el.inspector import FullInspector
from edge_el.layout import find_grids
from edge_el.runtime.cores import Cores
from edge_el.stitching.stitcher import Stitcher

join = Stitcher(ImagingConfig()).join


@pytest.fixture(scope="module")
def judge():
    inspector = FullInspector(model="lite0")

    def judge(tiles):
        (result,) = inspector.inspect(inspector.join(tiles))
        return result

    judge.whole = lambda pixels: inspector.inspect(pixels)[0]
    return judge


def cells_with(result, *kinds):
    return {cell.name for cell in result.cells if any(d.kind in kinds for d in cell.defects)}


def test_a_plain_cut_comes_back_pixel_for_pixel():
    frame = module()
    joined = join(
        as_tiles([frame[:300, :420], frame[:300, 330:], frame[240:, :420], frame[240:, 330:]])
    )
    assert np.array_equal(joined.pixels, frame * (joined.pixels.max() // frame.max()))


@pytest.mark.parametrize("seed", range(12))
def test_any_overlap_gives_the_modules_size_and_brightness(seed):
    rng = np.random.default_rng(seed)
    frame = module((MULTI, MONO, SISTER_WAFERS)[seed % 3])
    grid = ((2, 2), (1, 3), (2, 3))[rng.integers(3)]
    overlap = tuple(rng.uniform(0.05, 0.3, 2))
    joined = join(as_tiles(pictures(frame, grid, overlap, seed=seed), grid)).pixels
    assert joined.shape == pytest.approx(frame.shape, rel=0.05)  # a cell is 14 % or more
    before, after = (
        cv2.resize(one.astype(float), (7, 5), interpolation=cv2.INTER_AREA)[1:-1, 1:-1]
        for one in (frame, joined)
    )
    assert np.log(after / before).std() < 0.03


@pytest.mark.parametrize("number", [MULTI, MONO, SISTER_WAFERS])
@pytest.mark.parametrize("shared", [0, 1])
def test_a_cut_along_the_gaps_with_none_or_one_whole_cell_shared(number, shared):
    frame, pitch = module(number, cols=8, margin=0), SIDE + GAP
    halves = [frame[:, : 4 * pitch], frame[:, (4 - shared) * pitch :] * 0.8]
    joined = join(as_tiles([half.astype(np.float32) for half in halves], (1, 2)))
    assert joined.pixels.shape == pytest.approx(frame.shape, abs=3)


def test_cells_that_are_all_alike_are_refused_and_not_miscounted():
    frame, _ = assemble_module(module_cells(MULTI)[:1] * 40, 4, 10, cell_size=(SIDE, SIDE))
    with pytest.raises(FrameError, match="cannot be counted: the cells look too much alike"):
        join(as_tiles(pictures(frame, (1, 2), (0.25, 0), UNEVEN), (1, 2)))


@pytest.mark.parametrize(
    ("overlap", "flaws"), [((0.12, 0.25), ROUGH), ((0.05, 0.05), UNEVEN), ((0, 0), UNEVEN)]
)
def test_a_seam_is_not_a_crack(judge, overlap, flaws):
    frame = module(38, rows=3, cols=5)  # the seams run through the middle of cells
    whole, joined = judge.whole(frame), judge(as_tiles(pictures(frame, (2, 2), overlap, flaws)))
    assert (joined.verdict, joined.layout.rows, joined.layout.cols) == ("pass", 3, 5)
    assert cells_with(joined, "crack", "break") <= cells_with(whole, "crack", "break")
    assert joined.timing_ms["total"] > joined.timing_ms["stitching"] > 0


@pytest.mark.parametrize("overlap", [(0.2, 0.2), (0, 0)])
@pytest.mark.parametrize("level", [0, 0.45])
def test_a_dark_string_that_fills_half_of_each_tile_stays_dark(judge, overlap, level):
    frame = module(levels=((2, level),))
    whole, joined = judge.whole(frame), judge(as_tiles(pictures(frame, (2, 2), overlap, UNEVEN)))
    assert joined.verdict == "fail"
    for before, after in zip(whole.cells[12:18], joined.cells[12:18], strict=True):
        assert after.measures["brightness"] == pytest.approx(
            before.measures["brightness"], abs=0.06
        )


def test_a_seam_within_dead_strings_is_placed_by_the_pitch(judge):
    frame = module(rows=6, levels=((2, 0), (3, 0)))
    result = judge(as_tiles(pictures(frame, overlap=(0.2, 0.12))))
    assert (result.verdict, result.layout.rows, result.layout.cols) == ("fail", 6, 6)
    assert cells_with(result, "dead_cell") == {row + col for row in "CD" for col in "123456"}


@pytest.mark.parametrize("number", [MULTI, MONO])
@pytest.mark.parametrize("index", [0, 4])
def test_a_tile_of_another_part_is_named(number, index):
    tiles = pictures(module(number), (2, 3))
    tiles[index] = pictures(module(number, first=30), (2, 3))[index]
    with pytest.raises(FrameError, match=rf"^tile t{index + 1}.png \(row ., column .\) does not"):
        join(as_tiles(tiles, (2, 3)))


def test_a_tile_of_another_part_is_named_where_tiles_abut_inside_cells():
    own, other = (
        pictures(module(first=first, rows=3, cols=5), overlap=(0, 0), flaws=UNEVEN)
        for first in (0, 30)
    )
    with pytest.raises(FrameError, match=r"^tile t4.png \(row 2, column 2\) does not match"):
        join(as_tiles([*own[:3], other[3]]))


@pytest.mark.parametrize("flaws", [UNEVEN, ROUGH])
@pytest.mark.parametrize("number", [MULTI, 38])
def test_a_stale_tile_in_one_row_that_overlaps_by_a_cell_adds_no_column(number, flaws):
    own, other = (module(number, first=first) for first in (0, 30))
    overlap = (2 * (SIDE + GAP) / (own.shape[1] + SIDE + GAP), 0)
    left, right = (pictures(frame, (1, 2), overlap, flaws) for frame in (own, other))
    assert not join(as_tiles(left, (1, 2))).seams.unproven
    with pytest.raises(FrameError, match="stale"):
        join(as_tiles([left[0], right[1]], (1, 2)))


@pytest.mark.parametrize("exposure", [0, 1], ids=["copy", "second exposure"])
def test_a_repeated_tile_is_named(exposure):
    tiles = pictures()
    tiles[2] = pictures(exposure=exposure)[1]
    with pytest.raises(FrameError, match=r"repeated: tile t3.png .* the same as tile t2.png"):
        join(as_tiles(tiles))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda tile: tile * 0 + 60, "t2.png .* shows no lit cell"),
        (lambda tile: tile // 4, "t2.png .* is 0.2. times as bright"),
        (lambda tile: tile[:40], "t2.png .* needs 64 a side"),
        (lambda tile: (tile >> 4).astype(np.uint8), "t2.png .* differ in depth"),
        (lambda tile: tile[::-1, ::-1], "t2.png .* does not match"),
    ],
)
def test_an_unfit_tile_is_named(spoil, words):
    tiles = pictures(flaws=Flaws(noise=0.01))
    tiles[1] = spoil(tiles[1])
    with pytest.raises(FrameError, match=words):
        join(as_tiles(tiles))


@pytest.mark.parametrize(
    "spoil",
    [lambda tile: cv2.GaussianBlur(tile, (0, 0), 4), lambda tile: (tile * 2.4).clip(0, 4095)],
    ids=["blurred", "saturated"],
)
def test_one_bad_camera_of_several_is_an_error(judge, spoil):
    tiles = pictures(module(38), overlap=(0, 0), flaws=PERFECT)
    tiles[3] = spoil(tiles[3]).astype(np.uint16)
    result = judge(as_tiles(tiles))
    assert result.verdict == "error"
    assert result.summary.startswith("in tile t4.png (row 2, column 2), the frame is")


def test_a_strip_that_no_tile_shows_is_an_error(judge):
    frame = module(38, rows=3, cols=5)
    result = judge(
        as_tiles(
            [half[:, part] for half in np.vsplit(frame, 2) for part in (np.s_[:290], np.s_[312:])]
        )
    )
    assert result.verdict == "error"
    assert "Nothing is seen in both tile t1.png" in result.summary


def test_a_calibrated_wide_lens_is_straightened_before_the_tiles_are_matched():
    straight = pictures(overlap=(0.15, 0.15), flaws=UNEVEN)
    lens = Lens(straight[0].shape, -0.1)
    centres = np.moveaxis(np.indices(lens.shape)[::-1], 0, -1) + 0.5
    sources = (lens.from_input(centres) - 0.5).astype(np.float32)
    bent = [cv2.remap(tile, sources, None, cv2.INTER_CUBIC) for tile in straight]
    joined = Stitcher(ImagingConfig(), [Calibration(lens.shape, lens=lens)]).join(as_tiles(bent))
    (grid,) = find_grids(joined.pixels)
    assert (grid.rows, grid.cols, joined.seams.unproven) == (4, 6, [])
    assert np.ptp(grid.corners[0, :, 0, 1]) < 2  # the top edge is straight


def test_one_tile_is_its_own_frame_and_all_cores_give_the_same_frame():
    assert join(as_tiles([module()], (1, 1))).pixels.shape == module().shape
    tiles = as_tiles(pictures())
    assert np.array_equal(join(tiles).pixels, join(tiles, cores=Cores(3)).pixels)


def test_a_real_frame_keeps_its_counts(judge):
    frame = read_frame(data_path("frames/imgprocessor/EL_mod_pos1.jpg")).pixels[::2, ::2]
    result = judge(as_tiles(pictures(frame, (2, 3)), (2, 3)))
    assert (result.layout.rows, result.layout.cols) == (4, 9)
    assert result.verdict == judge.whole(frame).verdict
