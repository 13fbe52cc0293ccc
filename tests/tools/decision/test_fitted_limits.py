import numpy as np
import pytest
from edge_el_tools.data.cell_data import load_cells
from edge_el_tools.data.licences import LOAD_SERIES, SIMULATOR
from edge_el_tools.decision.fit import _favouring_the_harder
from edge_el_tools.decision.limits import SIZES, Cells, choose_limits
from edge_el_tools.decision.modules import SIMULATED, source_of
from edge_el_tools.training.stored_sets import MadeCell, write_set
from small_models import made_cell

IS_DRAWN = np.array([True, True, False, False])


@pytest.mark.parametrize(
    ("logits", "weights"),
    [([6, 7, 1, 8], [0.25, 0.25, 1, 1]), ([1, 8, 6, 7], [1, 1, 0.25, 0.25])],
    ids=["drawn faults are easier", "real damage is easier"],
)
def test_the_easier_damage_has_less_say_in_the_limits(logits, weights):
    assert _favouring_the_harder(np.ones(4), IS_DRAWN, np.array(logits)).tolist() == weights


def test_real_damage_alone_keeps_its_weight():
    damaged = np.array([0, 0, 1, 1])
    assert _favouring_the_harder(damaged, IS_DRAWN, np.arange(4)).tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("made_by", [SIMULATOR, LOAD_SERIES], ids=["simulated", "real"])
def test_a_stored_set_from_the_simulator_never_counts_as_real(tmp_path, made_by):
    rng = np.random.default_rng(0)
    cells = [MadeCell(made_cell(n % 2, rng), n % 2, "val", "") for n in range(4)]
    write_set(tmp_path, cells, [made_by])
    (source,) = {source_of(cell) for cell in load_cells(str(tmp_path), "by_module", None)}
    assert (source == SIMULATED) == (made_by is SIMULATOR)


def test_the_crack_limit_stays_where_test_cracks_can_reach_it():
    rng = np.random.default_rng(0)
    logits = np.concatenate([rng.normal(-3, 1.5, 2000), rng.normal(6, 1, 200)])
    is_sound = np.arange(len(logits)) < 2000
    damage = {(kind, size): logits for kind, sizes in SIZES.items() for size in (0, *sizes)}

    def crack_logit(blind):
        cells = Cells(logits, damage, is_sound / 2000, ~is_sound / 200, blind)
        return choose_limits(cells).damage["crack"][0]

    assert crack_logit(lambda logit: float(logit > 2)) <= 2 < crack_logit(lambda logit: 0)
