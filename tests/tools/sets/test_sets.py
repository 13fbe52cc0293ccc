import cv2
import numpy as np
from edge_el_tools import cli
from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.sets.assembled import assembled_modules
from real_data import data_path

from edge_el.files.picture_folders import image_names
from edge_el.qualification.labels import read_labels


def truths_of(folder):
    return read_labels(folder / "labels.csv", (), (), image_names)[0]


def test_every_set_is_built_with_labels_that_qualify_reads(tmp_path):
    assert cli.main(["sets", str(tmp_path), "--data", str(data_path("")), "--pairs", "1"]) == 0
    for side in ("test", "val"):
        for name in ("elpv", "scdd", "modern"):
            sound, faulty = truths_of(tmp_path / side / name)
            assert (sound.bad, faulty.bad, len(faulty.cells)) == (False, True, 3)
    test, val = (truths_of(tmp_path / side / "load_series") for side in ("test", "val"))
    assert ({one.lot for one in test}, {one.lot for one in val}) == ({"699"}, {"404", "691"})
    assert [(one.bad, len(one.cells)) for one in test] == [(False, 0)] + [(True, 30)] * 20
    assert {"A1", "B2", "F10"} < set(test[1].cells)
    assert sum(one.part == "691" for one in val) == 5
    modern = [cv2.imread(f"{tmp_path}/{side}/modern/sound-000.png") for side in ("test", "val")]
    assert not np.array_equal(*modern)


def test_the_named_cells_are_where_the_bad_ones_lie(tmp_path):
    plain = np.full((300, 300), 150, np.uint8)
    cv2.imwrite(f"{tmp_path}/sound.png", plain)
    cv2.imwrite(f"{tmp_path}/bad.png", cv2.circle(plain, (150, 150), 120, 0, -1))
    cells = [LabelledCell(tmp_path / f"{n}.png", p, "val") for n, p in (("sound", 0), ("bad", 1))]
    _, faulty = assembled_modules(cells, 1)
    x, y, width, height = cv2.boundingRect((faulty.picture > 100).view(np.uint8))
    lit = cv2.resize(
        faulty.picture[y : y + height, x : x + width], (10, 6), None, 0, 0, cv2.INTER_AREA
    )
    darkest = zip(*np.unravel_index(np.argsort(lit, None)[:3], lit.shape), strict=True)
    assert {f"{'ABCDEF'[row]}{col + 1}" for row, col in darkest} == set(faulty.cells)


def test_a_missing_data_folder_is_named(tmp_path, capsys):
    assert cli.main(["sets", str(tmp_path)]) == 2
    assert "--data" in capsys.readouterr().err
