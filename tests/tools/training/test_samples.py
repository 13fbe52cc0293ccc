import cv2
import numpy as np
import pytest
from edge_el_tools.data.masks import BITS, DAMAGE
from edge_el_tools.training import samples
from edge_el_tools.training.pictures import Picture, resized_mask
from edge_el_tools.training.recipe import DEFAULT_TEACHER
from edge_el_tools.training.samples import Samples
from edge_el_tools.training.teacher import DESCRIPTION_WIDTH, Teacher
from modules import CRACKED, module_cells

from edge_el.errors import DataError
from edge_el.inference.preprocess import prepare_cell

WHOLE = (0, 0, 256, 256)


@pytest.fixture
def real_only(monkeypatch):
    monkeypatch.setattr(samples, "SIMULATED_SHARE", 0)


def test_no_sample_breaks_an_input_or_calls_marked_damage_sound():
    cells = [cv2.resize(cell, (256, 256)) for cell in module_cells(CRACKED)[:9]]
    pictures = [Picture(cell, None, WHOLE, 0) for cell in [*cells, np.zeros_like(cells[0])]]
    source, rng = Samples([pictures]), np.random.default_rng(0)
    drawn = [source.draw(rng) for _ in range(200)]
    for sample in drawn:
        assert np.abs(prepare_cell(sample.pixels, 224, "grey_clahe_residual")).max() <= 1.0001
        assert (sample.probability >= 0.5) == bool((sample.mask & DAMAGE).any())
    seen = np.bitwise_or.reduce([np.bitwise_or.reduce(one.mask, axis=None) for one in drawn])
    assert all(seen & bit for bit in BITS.values())


@pytest.mark.parametrize("shape", [(256, 42), (42, 256), (20, 256), (256, 8)])
def test_narrow_strips_can_be_drawn_into(real_only, shape):
    pixels = cv2.resize(module_cells(CRACKED)[0], shape[::-1])
    masks = (None, np.zeros(shape, np.uint8))
    source = Samples([[Picture(pixels, mask, (0, 0, *shape[::-1]), 0) for mask in masks]])
    rng = np.random.default_rng(0)
    drawn = [source.draw(rng) for _ in range(150)]
    assert all(np.isfinite(sample.pixels).all() for sample in drawn)
    assert {sample.probability >= 0.5 for sample in drawn} == {True, False}


def test_a_label_without_a_mask_is_never_cleared(real_only):
    picture = Picture(cv2.resize(module_cells(CRACKED)[0], (256, 256)), None, WHOLE, 1)
    source, rng = Samples([[picture]], drawn_faults=0), np.random.default_rng(0)
    assert {source.draw(rng).probability for _ in range(40)} == {1}


def test_pixels_mask_and_descriptions_are_turned_and_cut_alike(real_only, monkeypatch):
    monkeypatch.setattr(samples, "_BLEMISHES", {})  # they erase the descriptions under them
    pixels, mask = np.full((256, 256), 200, np.uint8), np.zeros((256, 256), np.uint8)
    pixels[37:91, 146:220], mask[37:91, 146:220] = 20, BITS["inactive"] | DAMAGE
    described = np.ones((14, 14, 2), np.float16)
    described[2:5, 8:12] = -1
    source, rng = (
        Samples([[Picture(pixels, mask, WHOLE, 1)]], [described], drawn_faults=0),
        np.random.default_rng(1),
    )
    for sample in (source.draw(rng) for _ in range(30)):
        small = cv2.resize(sample.pixels, (14, 14), interpolation=cv2.INTER_AREA)
        marked = cv2.resize(sample.mask // DAMAGE * 1.0, (14, 14), interpolation=cv2.INTER_AREA)
        assert marked.any() == (sample.probability == 1)
        if marked.any():
            assert np.corrcoef(small[1:-1, 1:-1].ravel(), marked[1:-1, 1:-1].ravel())[0, 1] < -0.6
        if sample.descriptions is not None:
            assert np.corrcoef(sample.descriptions[..., 0].ravel(), marked.ravel())[0, 1] < -0.6


def test_a_hairline_survives_the_halving_of_its_mask():
    mask = np.zeros((256, 256), np.uint8)
    mask[:, 101:103] = BITS["crack"]
    assert resized_mask(mask, [112, 112]).any(axis=1).all()


def test_the_teacher_tells_a_damaged_patch_from_the_rest(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    sound = cv2.resize(module_cells(CRACKED)[0], (256, 256))
    holed = cv2.circle(sound.copy(), (82, 174), 8, 0, -1)
    first, second = Teacher(DEFAULT_TEACHER).describe([sound, holed], [(256, 256)] * 2)
    assert first.shape == (14, 14, DESCRIPTION_WIDTH)
    changed = np.linalg.norm((first - second).astype(float), axis=2)
    assert np.abs(np.subtract(np.unravel_index(changed.argmax(), (14, 14)), (9, 4))).max() <= 1
    with pytest.raises(DataError, match="--teacher none"):
        Teacher(str(tmp_path)).describe([sound], [(256, 256)])
