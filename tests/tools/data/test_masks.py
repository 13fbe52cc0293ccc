import cv2
import numpy as np
import pytest
from edge_el_tools.data.cell_data import load_cells
from edge_el_tools.data.cell_source import CellSource
from edge_el_tools.data.masks import BITS, DAMAGE, UNSURE, mask_classes
from PIL import Image
from real_data import data_path

from edge_el.errors import DataError


@pytest.fixture
def one_cell(tmp_path):
    def load(values=(1,), classes=None, table="image,mask\na.png,m.png\n", save=None):
        mask = np.zeros((40, 60), np.uint8)
        for index, value in enumerate(values):
            mask[5 + 10 * index : 9 + 10 * index, 30:] = value
        cv2.imwrite(str(tmp_path / "a.png"), np.full((40, 60), 150, np.uint8))
        (save or cv2.imwrite)(str(tmp_path / "m.png"), mask)
        (tmp_path / "cells.csv").write_text(table)
        if classes:
            (tmp_path / "classes.csv").write_text(classes)
        return load_cells(str(tmp_path), "by_module", None)[0]

    return load


def with_palette(path, mask):
    image = Image.fromarray(mask)
    image.putpalette([0, 0, 0, 200, 30, 30, 30, 200, 30])
    image.save(path)


@pytest.mark.parametrize(
    "save",
    [
        None,
        with_palette,
        lambda path, mask: cv2.imwrite(path, mask.astype(np.uint16)),
        lambda path, mask: cv2.imwrite(path, cv2.cvtColor(mask, cv2.COLOR_GRAY2BGRA)),
    ],
)
def test_a_mask_gives_its_label_however_it_was_saved(one_cell, save):
    cell = one_cell(save=save)
    assert cell.probability == 1
    assert set(np.unique(cell.mask.read()[0])) == {0, BITS["crack"] | DAMAGE}


def test_classes_are_known_by_the_trades_names(one_cell):
    cell = one_cell((255, 7), "Value;Name\n255;Broken Fingers\n7;glue\n")
    assert cell.probability == 0
    assert set(np.unique(cell.mask.read()[0])) == {0, BITS["finger"], UNSURE}


def test_only_the_box_counts_and_a_label_overrules_the_mask(one_cell):
    cell = one_cell(table="image,mask,left,top,right,bottom\na.png,m.png,0,0,30,40\n")
    assert (cell.probability, cell.read().shape) == (0, (40, 30))
    assert one_cell((0,), table="image,mask,label\na.png,m.png,bad\n").probability == 1


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"values": (200,)}, "holds the value 200; use 1 to 6"),
        ({"values": (2,), "classes": "value,name\n1,crack\n"}, "add a row for it"),
        ({"classes": "value,name\n1,rust\n"}, "names no kind"),
        ({"classes": "value,name\n1,crack\n1,spot\n"}, "line 3.*listed once"),
        ({"table": "image,mask\na.png,\n"}, "no label and no mask"),
        (
            {"table": "image,mask,left,top,right,bottom\na.png,m.png,0,0,90,40\n"},
            "beyond the image",
        ),
        ({"save": lambda path, mask: cv2.imwrite(path, mask[:20])}, "60x20 pixels, and its image"),
        ({"save": lambda path, mask: Image.fromarray(mask).save(path, "JPEG")}, "is a JPEG"),
        ({"save": lambda path, m: cv2.imwrite(path, cv2.merge([m, m, 0 * m]))}, "is in colour"),
    ],
)
def test_a_bad_mask_is_refused_by_its_cause(one_cell, given, message):
    with pytest.raises(DataError, match=message):
        cell = one_cell(**given)
        cell.mask.read(cell.read_whole().shape)


def test_scdd_reads_as_any_table_and_a_lab_can_be_left_out():
    folder = str(data_path("scdd"))
    test = [cell for cell in load_cells(folder, "by_module", None) if cell.split == "test"]
    assert (len(test), sum(cell.defective for cell in test)) == (95, 25)
    cells = CellSource(folder, "by_module", None, 0, leave_out="cfvs").load()
    assert all((cell.lab == "CFVS") == (cell.split == "test") for cell in cells)


def test_the_value_0_is_background_under_any_name(tmp_path):
    (tmp_path / "classes.csv").write_text("value,name\n0,Hintergrund\n1,crack\n")
    assert mask_classes(tmp_path).bits[0] == 0
