"""The model for commercial use is made of permissive inputs alone, and judges real cells."""

import pytest
from edge_el_tools.building.build_file import BuildFile, find_build_file
from edge_el_tools.evaluation.cell_metrics import auc
from edge_el_tools.training.open_data import LABELS, SOURCES
from modules import CRACKED, module_frame
from real_data import data_path

from edge_el import Inspector, read_frame
from edge_el.config.reader import read_config
from edge_el.demo.elpv import elpv_cells
from edge_el.files.tables import read_table
from edge_el.inference.bundle import load_bundle
from edge_el.inference.cell_model import TASK, CellModel
from edge_el.inference.licence import licence_of

ALLOWED = {
    "EfficientNet-Lite0's ImageNet weights": "Apache-2.0",
    "DINOv2-small's weights": "Apache-2.0",
    "edge-el's simulator": "Apache-2.0",
    "pvimage's example frames (CWRU SDLE)": "Apache-2.0",
    "pvinspect's example frame": "Apache-2.0",
    "DTU's cells in pvcracks (Sandia National Laboratories)": "BSD-3-Clause",
    "The load series of the University of Central Florida": "BSD-3-Clause",
}
FOLDERS = {
    "pvimage": "frames/pvimage",
    "pvinspect": "frames/pvinspect",
    "pvcracks": "cells_with_iv",
}


def test_its_manifest_names_permissive_inputs_alone():
    bundle = load_bundle("open", TASK)
    about = bundle.about
    assert {one["name"]: one["licence"] for one in about["inputs"]} == ALLOWED
    assert [about["data"], *about["more_data"]] == ["simulated-cells", "real-cells", "load-series"]
    assert about["training"]["start"] == "auto"
    assert licence_of(bundle) == "Apache-2.0, commercial use allowed"


def test_each_real_frame_lies_under_the_licence_that_is_recorded_for_it():
    for row in read_table(LABELS, ["frame", "source"]):
        folder = FOLDERS[row["source"]]
        assert row["frame"].startswith(f"{folder}/")
        title = {"Apache-2.0": "Apache License", "BSD-3-Clause": "BSD 3-Clause License"}
        text = data_path(f"{folder}/LICENSE").read_text()
        assert text.lstrip().startswith(title[SOURCES[row["source"]].licence])


@pytest.mark.parametrize("name", ["b0", "lite0", "b0-v1", "lite0-v1"])
def test_the_other_models_say_that_they_are_not_for_commercial_use(name):
    assert licence_of(load_bundle(name, TASK)).endswith("not for commercial use")


def test_it_tells_real_defective_cells_from_sound_ones():
    cells = [c for c in elpv_cells() if c.split == "test" and c.probability in (0, 1)][::4]
    scores = CellModel("open").run([read_frame(cell.path).pixels for cell in cells]).scores
    assert auc(scores, [cell.probability == 1 for cell in cells]) > 0.78


def test_it_was_built_from_the_file_that_is_shipped():
    recorded = load_bundle("open", TASK).about["build"]["file"]
    assert BuildFile.model_validate(recorded) == read_config(find_build_file("open"), BuildFile)


def test_it_calls_the_struck_cells_of_the_module_that_was_left_out():
    (result,) = Inspector(model="open").inspect(read_frame(data_path("load_series/699/01_0pa.jpg")))
    wrong = [cell for cell in result.cells if cell.defective == (cell.row + cell.col) % 2]
    assert (result.verdict, len(result.cells)) == ("fail", 60)
    assert len(wrong) <= 4


def test_it_marks_the_crack_in_a_real_cell_that_it_has_never_seen():
    frame = read_frame(data_path("frames/imgprocessor/EL_cell_cracked.png"))
    (result,) = Inspector(model="open").inspect(frame)
    assert "crack" in {defect.kind for defect in result.cells[0].defects}


def test_it_fails_a_real_cracked_module():
    (result,) = Inspector(model="open").inspect(module_frame(CRACKED)[0])
    assert result.verdict == "fail"
    assert any("crack length" in reason for reason in result.reasons)
