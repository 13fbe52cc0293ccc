from pathlib import Path

import numpy as np
import pytest
from edge_el_tools.conversion.thresholds import cross_validated_threshold
from edge_el_tools.data.cell_data import LabelledCell

from edge_el.inference.decision import probability


def cells_of(truth, modules):
    return [
        LabelledCell(Path(f"{index}.png"), float(bad), "val", str(index % modules))
        for index, bad in enumerate(truth)
    ]


def test_the_threshold_leans_against_false_alarms_and_reports_held_out_accuracy():
    rng = np.random.default_rng(0)
    truth = rng.random(4000) < 0.5
    found = cross_validated_threshold(
        probability(rng.normal(2 * truth - 1, 1)), cells_of(truth, 40)
    )
    # Where defective cells are twice as dense as sound ones.
    assert found.threshold == pytest.approx(probability(np.log(2) / 2), abs=0.03)
    assert found.spread[0] <= found.threshold <= found.spread[1]
    assert (found.modules, found.accuracy) == (40, pytest.approx(0.827, abs=0.015))
