"""A doubtful grid says what was doubtful and what to do."""

import numpy as np
import pytest
from modules import SOUND, module_frame

from edge_el.layout import find_grids
from edge_el.layout.count import choice
from edge_el.layout.count.axis_features import AXIS_FEATURES
from edge_el.layout.refine.doubts import unclear_grid


@pytest.fixture
def doubt_with_scores(monkeypatch):
    """The doubt on a 6x10 module, with these log odds for some counts in place of the network's.

    Which frames the network finds unclear changes with every fit; the messages must not.
    """

    def doubt(scores_by_shape, expected):
        def log_odds(inputs, _weights):
            column = list(AXIS_FEATURES).index("log_cells")
            cols, rows = (np.exp(axis[:, column]).round().tolist() for axis in inputs[:2])
            scores = np.full(inputs.possible.shape, -50.0)
            for (row_count, col_count), score in scores_by_shape.items():
                if row_count in rows and col_count in cols:
                    scores[1, cols.index(col_count), rows.index(row_count)] = score
            return scores

        monkeypatch.setattr(choice, "log_odds", log_odds)
        (grid,) = find_grids(module_frame(SOUND, cell_size=(60, 60), gap=1)[0], expected)
        return grid.doubt

    return doubt


def test_faint_gaps_are_named_when_the_best_guess_is_the_layout(doubt_with_scores):
    assert doubt_with_scores({(6, 10): -4}, (6, 10)) == (
        "no clear 6x10 cell grid was found: it looks like 6x10, but the gaps between cells are "
        "faint or uneven (confidence 50 %, and 70 % is needed); check the focus and the exposure, "
        "and that nothing covers or lights the module"
    )


@pytest.mark.parametrize(("rival", "lines"), [((6, 2), "columns"), ((2, 10), "rows")])
def test_two_close_counts_are_both_named(doubt_with_scores, rival, lines):
    doubt = doubt_with_scores({(6, 10): 10.2, rival: 10}, None)
    assert f"it could be 6x10 or {rival[0]}x{rival[1]}, as the gaps between the {lines}" in doubt
    assert "set the layout" in doubt


@pytest.mark.parametrize(
    ("expected", "asks_to_check"), [((6, 10), False), ((6, 20), False), ((6, 12), True)]
)
def test_the_layout_is_questioned_only_if_neither_count_is_it(expected, asks_to_check):
    message = unclear_grid((6, 10), expected, 0.6999, (6, 20))
    assert ("check that the layout suits" in message) == asks_to_check
    assert "confidence 69 %, and 70 % is needed" in message
