import numpy as np
import pytest
from edge_el_tools.simulation.cells import cell_design
from edge_el_tools.simulation.faults import FAULTS, draw_fault
from edge_el_tools.simulation.redrawing import find_busbars
from edge_el_tools.simulation.surface import Surface


@pytest.mark.parametrize("kind", FAULTS)
def test_a_fault_takes_light_where_its_mask_says(kind):
    rng, drawn = np.random.default_rng(0), 0
    for _ in range(15):
        design = cell_design(rng)
        if fault := draw_fault(kind, Surface(design.cell(rng), design.busbars), rng):
            drawn += 1
            marked = np.any(list(fault.regions.values()), axis=0)
            assert np.abs(fault.loss).max() < 1
            assert np.abs(fault.loss[marked]).mean() > 2 * np.abs(fault.loss[~marked]).mean()
    assert drawn >= 8


def test_busbars_are_found_where_they_were_drawn_either_way_round():
    rng = np.random.default_rng(0)
    designs = [cell_design(rng, "ribbon") for _ in range(12)]
    found = [(one, *find_busbars(one.pattern.T)) for one in designs]
    assert not any(upright for _, upright, _ in found)
    regular = [(one, places) for one, _, places in found if len(places)]
    right = [np.abs(at - one.busbars[:, None]).min(axis=1).max() < 2 for one, at in regular]
    # Two belt marks can be darker than faint busbars.
    assert sum(right) >= max(9, len(right) - 1)
