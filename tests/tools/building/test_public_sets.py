import csv

import numpy as np
import pytest
from edge_el_tools.building import load_series, scdd
from edge_el_tools.building.build_file import BuildFile, find_build_file
from edge_el_tools.building.public_sets import input_hashes, prepared
from edge_el_tools.data.cell_data import load_cells
from real_data import data_path

from edge_el.config.reader import read_config
from edge_el.errors import DataError


def test_every_missing_input_is_named_with_where_to_get_it(tmp_path):
    with pytest.raises(DataError) as refusal:
        input_hashes(["real-cells", "load-series", "scdd"], tmp_path)
    lines = str(refusal.value).splitlines()[1:]
    sources = ["pvimage", "pvinspect", "pvcracks", "darts_fair_workflows", "escdd"]
    assert [line.rpartition("/")[2] for line in lines] == sources
    assert all(str(tmp_path) in line for line in lines)


def test_the_load_series_is_found_under_its_authors_names_too(tmp_path):
    folder = tmp_path / load_series.FOLDER / "20180724"
    folder.mkdir(parents=True)
    for row in csv.DictReader(data_path("load_series/frames.csv").read_text().splitlines()):
        name = f"{row['time']}_AXITEC_AL295-M_2617127550{row['module']}_s_A_V.jpg"
        (folder / name).symlink_to(data_path("load_series") / row["file"])
    assert input_hashes(["load-series"], tmp_path) == input_hashes(["load-series"], data_path(""))


def test_scdd_in_its_authors_layout_gives_the_cells_of_the_fixed_table(tmp_path):
    known = {
        cell.path.name: cell for cell in load_cells(str(data_path("scdd")), "by_module", None)[::12]
    }
    root = tmp_path / scdd.FOLDER
    for kind in ("images", "masks"):
        (root / f"el_{kind}_train").mkdir(parents=True)
        for name in known:
            for copy in (name, f"flip_{name}"):
                (root / f"el_{kind}_train" / copy).symlink_to(data_path("scdd") / kind / name)
    classes = (
        data_path("scdd/classes.csv").read_text().replace("value,name,kind", "Label,Desc,Class")
    )
    (root / "ListOfClassesAndColorCodes_20221008.csv").write_text(classes)
    build = read_config(find_build_file("b0"), BuildFile)
    cells = load_cells(prepared("scdd", build, tmp_path, tmp_path / "sets"), "by_module", None)
    assert 0.9 * len(known) <= len(cells) <= len(known)
    offsets = [np.abs(np.subtract(cell.box, known[cell.path.name].box)).max() for cell in cells]
    assert np.percentile(offsets, 90) <= 8
    assert np.mean([cell.defective == known[cell.path.name].defective for cell in cells]) > 0.95
