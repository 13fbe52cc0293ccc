import numpy as np
import pytest
from edge_el_tools.cli import main
from edge_el_tools.data.cell_data import load_cells
from edge_el_tools.simulation.cells import cell_design
from edge_el_tools.simulation.surface import Surface, where_lit
from edge_el_tools.simulation.textures import blurred, stroked
from edge_el_tools.simulation.transplants import Damage, transplanted
from edge_el_tools.training.pairs import damage_between
from edge_el_tools.training.pictures import read_picture
from real_data import data_path

SHAPE = (256, 256)
LINE = stroked(SHAPE, [np.array([(40, 60), (200, 190)])], 2)
DOT = stroked(SHAPE, [np.array([(124, 124), (130, 130)]), np.array([(124, 130), (130, 124)])], 2)


def faults(shape, depth, **hiding):
    damage, rng = Damage.of(1 - depth * blurred(shape, 0.7)), np.random.default_rng(0)
    surface = Surface(np.ones(SHAPE, np.float32), np.empty(0), **hiding)
    made = [where_lit(transplanted(damage, surface, rng), surface) for _ in range(20)]
    return [fault for fault in made if fault]


@pytest.mark.parametrize("seed", range(4))
def test_the_ratio_of_two_pictures_holds_the_crack_and_not_the_cell(seed):
    rng = np.random.default_rng(seed)
    design = cell_design(rng, "ribbon")
    cell = np.resize(design.cell(rng), SHAPE)
    before, again, after = (
        (cell * change + rng.normal(0, 0.01, SHAPE)).astype(np.float32)
        for change in (1, 0.8, 0.8 * (1 - 0.35 * blurred(LINE, 0.7)))
    )
    assert not damage_between(before, again).crack.any()
    crack = damage_between(before, after).crack
    assert crack[LINE > 0.9].mean() > 0.6
    assert not crack[blurred(LINE, 3) < 0.001].any()


def test_a_transplant_is_as_deep_as_its_new_cell_needs_and_its_mask_lies_on_it():
    made = faults(LINE, 0.3, faintest=0.25)
    assert len(made) >= 15
    for fault in made:
        assert np.percentile(fault.loss[fault.regions["crack"]], 70) >= 0.24


def test_nothing_is_transplanted_where_nobody_could_see_it():
    assert faults(DOT, 0.6)
    assert not faults(DOT, 0.6, hides_dots=True)
    assert not faults(LINE, 0.15, faintest=0.5)


def test_a_real_pair_labels_its_struck_cells_and_brings_their_damage_to_training(tmp_path):
    before, after = sorted(data_path("load_series/404").glob("*.jpg"))[:2]
    assert main(["pairs", str(before), str(after), "--out", str(tmp_path)]) == 0
    cells = load_cells(str(tmp_path), "by_module", None)
    damaged = [cell for cell in cells if cell.defective]
    assert 29 <= len(damaged) <= 32  # 30 were struck, and the blows reached a neighbour or two
    assert len(cells) - len(damaged) >= 55
    assert all(read_picture(cell).damage.crack.any() for cell in damaged)


def test_pictures_of_two_modules_make_no_set(tmp_path, capsys):
    one, other = (min(data_path(f"load_series/{name}").glob("*.jpg")) for name in ("404", "691"))
    assert main(["pairs", str(one), str(other), "--out", str(tmp_path)]) == 3
    assert "do not show the same module" in capsys.readouterr().err
