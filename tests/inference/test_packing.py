import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_el.inference.cell_model import CellInput, CellStreams
from edge_el.inference.packing import HALVES, QUARTERS, WHOLE, packs_of, slots_for
from edge_el.kinds import MAP_KINDS

pytestmark = pytest.mark.quick

SHAPES = st.lists(st.tuples(st.integers(24, 300), st.integers(24, 300)), min_size=1, max_size=9)


class DarknessEngine:
    """Answers with how dark its input is in each place, so that answers can be traced to cells."""

    def __init__(self):
        self.passes = 0
        self.offset = 0

    def run(self, planes):
        self.passes += 1
        dark = self.offset - 10 * planes[0, 0]
        places = dark.reshape(14, 16, 14, 16).max(axis=(1, 3))[None, None]
        fine = dark[::2, ::2]
        corners = [fine[y::2, x::2] for y, x in np.ndindex(2, 2)]
        return [places, places.repeat(3, axis=1), np.stack(corners * len(MAP_KINDS))[None]]


def streams(packing=True):
    return CellStreams(
        DarknessEngine(), CellInput(size=224, input_form="grey", outputs="maps", packing=packing), 1
    )


@pytest.mark.parametrize(
    ("shape", "slots"),
    [
        ((300, 300), WHOLE),
        ((97, 97), WHOLE),
        ((150, 300), HALVES),
        ((300, 100), HALVES),
        ((60, 60), QUARTERS),
        ((30, 60), QUARTERS),
    ],
)
def test_a_cells_shape_decides_how_many_share_a_pass(shape, slots):
    assert slots_for(shape) == slots


@given(SHAPES)
@settings(max_examples=50, derandomize=True, deadline=None)
def test_each_cell_is_in_one_pack(shapes):
    packs = packs_of(shapes, packing=True)
    assert sorted(index for pack in packs for index in pack.members) == list(range(len(shapes)))
    assert all(0 < len(pack.members) <= pack.slots.cells for pack in packs)


@given(SHAPES, st.integers(0, 99))
@settings(max_examples=25, derandomize=True, deadline=None)
def test_each_cell_gets_its_own_answer_the_right_way_round(shapes, seed):
    spots = np.random.default_rng(seed).uniform(0.2, 0.8, (len(shapes), 2))
    cells = [np.ones(shape, np.float32) for shape in shapes]
    for cell, spot in zip(cells, spots, strict=True):
        y, x = (
            np.abs((np.arange(n) + 0.5) / n - at) < 0.08
            for n, at in zip(cell.shape, spot, strict=True)
        )
        cell[np.ix_(y, x)] = 0
    outputs = streams().run(cells)
    assert outputs.features.shape == (len(cells), 14, 14, 3)
    for maps, places, spot in zip(outputs.maps, outputs.places, spots, strict=True):
        for found, tolerance in ((maps[0], 0.035), (places, 0.11)):
            middle = (np.argwhere(found > 0).mean(axis=0) + 0.5) / found.shape
            assert middle == pytest.approx(spot, abs=tolerance)


@pytest.mark.parametrize(
    ("trained", "asked", "shape", "passes"),
    [
        (True, True, (60, 60), 3),
        (True, True, (200, 100), 5),
        (True, False, (60, 60), 9),
        (False, True, (60, 60), 9),
    ],
)
def test_cells_share_passes_only_if_the_model_learnt_to(trained, asked, shape, passes):
    model = streams(trained)
    model.engine.offset = -50  # every cell is clearly sound
    model.run([np.ones(shape)] * 9, packing=asked)
    assert model.engine.passes == passes


def test_a_doubtful_cell_is_judged_again_by_itself():
    model = streams()
    sound, doubtful = np.ones((60, 60), np.float32), np.ones((60, 60), np.float32)
    doubtful[20:40, 20:40] = 0.5
    model.engine.offset = 0.5 - model.run([doubtful], packing=False).places.max()
    model.engine.passes = 0
    alone = model.run([doubtful], packing=False)
    packed = model.run([sound, doubtful, sound, sound], second_look=(-2, 5.5))
    assert model.engine.passes == 1 + 2
    assert packed.logits[1] == alone.logits[0]
    assert np.array_equal(packed.maps[1], alone.maps[0])
