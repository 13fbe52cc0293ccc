"""The releases' Python names keep their parameters, attributes and exceptions."""

import json

import observe
import pytest
from released import BUNDLE, PICTURES, RELEASES, broken, broken_since, key_types, recorded
from station_rig import BY_DARK_AREA

import edge_el

pytestmark = pytest.mark.quick


def test_names_parameters_and_attributes_are_still_there():
    then = {release: recorded(release, "python-names") for release in RELEASES}
    assert not broken_since(then, observe.python_names())


def test_a_program_written_for_a_release_runs():
    inspector = edge_el.Inspector({"recipe": BY_DARK_AREA}, layout=(3, 4), model=BUNDLE)
    inspector.warm_up()
    frame = edge_el.read_frame(str(PICTURES / "faulty-module.png"))
    for given in (frame, frame.pixels, edge_el.Frame(frame.pixels, "camera", 255)):
        (result,) = inspector.inspect(given)
        assert isinstance(result, edge_el.Result)
        assert [(cell.row, cell.col) for cell in result.cells if cell.rejected] == [(1, 2), (2, 0)]
    assert (result.source, result.verdict) == ("camera", "fail")
    assert json.loads(result.to_json()) == result.to_dict()
    assert inspector.inspect("not a frame")[0].verdict == "error"


def test_failures_raise_the_same_exceptions():
    with pytest.raises(edge_el.FrameError):
        edge_el.read_frame(PICTURES / "absent.png")
    with pytest.raises(edge_el.ConfigError):
        edge_el.Inspector({"no_such_key": 1})
    with pytest.raises(edge_el.ModelError):
        edge_el.Inspector(model="absent")


def test_the_comparison_allows_additions_and_nothing_else():
    then = key_types([{"cells": [{"row": 1}]}])
    assert not broken(then, key_types([{"cells": [{"row": 1, "name": "B1"}], "grade": None}]))
    for changed in ({"cells": [{}]}, {"cells": [{"row": "B"}]}, {"cells": [{"row": None}]}):
        assert broken(then, key_types([changed]))
    assert broken({"port": 5020, "names": [1, 2]}, {"port": 502, "names": [1]}) == [
        "/port was 5020 and is 502",
        "/names was [1, 2] and is [1]",
    ]
