import cv2
import numpy as np
import pytest

from edge_el.checks.cells.deviation import shared_by_design, usual_of, views_of

pytestmark = pytest.mark.quick


def line(*points):
    return cv2.polylines(np.zeros((112, 112), np.uint8), [np.array(points)], False, 1, 2)


def mirrored(pixels):
    return pixels | pixels[:, ::-1]


ARC = line((3, 22), (10, 10), (22, 3))


def deviation_at(marked, own, shared, noise=0.02, seed=0):
    """The first cell shows `own` and `shared`; the others, turned in turns, `shared` alone."""
    rng = np.random.default_rng(seed)
    dark = [own | shared, *(np.rot90(shared, 2 * (index % 2)) for index in range(11))]
    gains = rng.uniform(0.5, 2, 12)
    cells = [
        np.float32(gain * (1 - 0.4 * one + rng.normal(0, noise, one.shape)))
        for gain, one in zip(gains, dark, strict=True)
    ]
    views = views_of(cells)
    return np.quantile(usual_of(views).fine.deviation(views.fine)[0][marked > 0], 0.8)


@pytest.mark.parametrize("seed", range(5))
def test_lines_beside_the_corners_of_every_cell_are_its_design(seed):
    assert deviation_at(ARC, ARC, mirrored(ARC), seed=seed) < 2


@pytest.mark.parametrize("crack", [ARC, line((30, 0), (36, 20)), line((30, 40), (45, 70))])
def test_a_crack_in_the_same_spot_of_every_cell_is_not(crack):
    assert deviation_at(crack, crack, crack) > 8


def test_the_same_mark_counts_for_less_among_cells_that_differ_more():
    quiet, noisy = (deviation_at(ARC, ARC, 0 * ARC, noise) for noise in (0.02, 0.1))
    assert quiet / noisy == pytest.approx(5, rel=0.3)


def test_a_suspicion_is_shared_only_if_its_mirror_image_has_it_too():
    places = np.full((12, 14, 14), -5, np.float32)
    places[:, 0, 3] = places[:, 1, 1] = places[:, 1, -2] = 4
    shared = shared_by_design(places)
    assert (shared[0, 3], shared[1, 1], shared[-2, 1]) == (-5, 4, 4)
