"""Which product a part is, and what it is then judged by."""

import json

import cv2
import pytest
from modules import SOUND, module_cells

from edge_el import ConfigError, Frame, Inspector, cli
from edge_el.config import load_config
from edge_el.demo.simulated_module import assemble_module
from edge_el.imaging import light
from edge_el.products.choice import fits_any

NO_SCORES = {"max_score": None, "max_crack_length": None, "max_break_share": None}
RECIPE = {"cell": NO_SCORES | {"max_solder_share": None}, "module": {"max_defective_share": None}}
PRODUCTS = {
    "m6": {"layout": "2x3", "cell_mm": [156, 156], "part_ids": ["M6-*", "SIX?"]},
    "m12": {"layout": "3x4", "recipe": {"grades": {"A": {}}}},
}


def frame(rows, cols, name="frame.png", change=lambda index, cell: cell):
    cells = [change(*pair) for pair in enumerate(module_cells(SOUND)[: rows * cols])]
    return Frame(assemble_module(cells, rows, cols, cell_size=(120, 120))[0], name)


def make(products=PRODUCTS, **options):
    return Inspector({"model": "lite0", "recipe": RECIPE, "products": products}, **options)


@pytest.fixture(scope="module")
def mixed():
    return make()


def outcome(results):
    (result,) = results
    return result.verdict, result.product, result.grade


def test_a_name_comes_before_the_id_and_the_id_before_the_grid(mixed):
    assert outcome(mixed.inspect(frame(2, 3))) == ("pass", "m6", None)
    assert outcome(mixed.inspect(frame(3, 4))) == ("pass", "m12", "A")
    assert outcome(mixed.inspect(frame(3, 4, "six1.png"))) == ("error", "m6", None)
    assert outcome(mixed.inspect(frame(3, 4), part_id="m6-17")) == ("error", "m6", None)
    assert outcome(mixed.inspect(frame(3, 4, "M6-1.png"), product="M12")) == ("pass", "m12", "A")
    assert outcome(mixed.inspect(frame(3, 4), product="m99")) == ("error", None, None)


@pytest.mark.parametrize("products", [PRODUCTS, {"m12": PRODUCTS["m12"]}])
def test_a_dead_edge_string_or_a_foreign_grid_never_passes(products):
    judge = make(products)
    dead_row = frame(3, 4, change=lambda index, cell: cell * 0 + 8 if index < 4 else cell)
    assert {result.verdict for result in judge.inspect(dead_row)} <= {"fail", "error"}
    (result,) = judge.inspect(frame(3, 5))
    assert result.verdict == "error" and "3x5, fits no product" in result.summary


@pytest.mark.parametrize(
    ("pattern", "fitting", "other"),
    [
        ("[X]*", "[x]7", "[Y]7"),
        ("M[0-9]*", "M7-1", "MX"),
        ("[X][0-9]", "[X]7", "[X]A"),
        ("[!A]]*", "[!A]]1", "A]"),
        ("a[*", "A[1", "A1"),
        ("Z\u00e4-*", "Za\u0308-1 ", "Za-1"),
    ],
)
def test_a_pattern_fits_the_id_that_it_spells(pattern, fitting, other):
    assert fits_any(fitting, [pattern]) and not fits_any(other, [pattern])


def test_products_with_one_grid_must_be_told_apart():
    (result,) = make({"a": {"layout": "2x3"}, "b": {"layout": "2x3"}}).inspect(frame(2, 3))
    assert result.verdict == "error" and "fits a, b alike" in result.summary


def test_the_grid_is_found_again_only_for_other_imaging(monkeypatch):
    searches, find = [], light.find_grids
    monkeypatch.setattr(light, "find_grids", lambda *a: searches.append(a[1]) or find(*a))
    make().inspect(frame(3, 4))
    assert searches == [None]
    other = make(PRODUCTS | {"m12": {"layout": "3x4", "imaging": {"remove_hot_pixels": False}}})
    assert outcome(other.inspect(frame(3, 4))) == ("pass", "m12", None)
    assert searches == [None, None, (3, 4)]
    fussy = make(PRODUCTS | {"m12": {"layout": "3x4", "imaging": {"min_signal_to_noise": 1e6}}})
    (result,) = fussy.inspect(frame(3, 4))
    assert (result.verdict, result.product) == ("error", "m12") and "noise" in result.summary


def test_products_share_a_model_and_flags_win_over_theirs():
    first, second = make()._products.values()
    assert first.classifier.model is second.classifier.model
    assert outcome(make(product="m12", layout="2x3").inspect(frame(2, 3))) == ("pass", "m12", "A")
    assert outcome(make(layout="2x3").inspect(frame(2, 3))) == ("pass", "m6", None)
    assert make({"a": {"model": "absent"}}, model="lite0").model_checksum == first.model_checksum


def test_sizes_in_mm_hold_either_way_round_and_can_be_limited():
    def third_cut_off(index, cell):
        cell = cell.copy()
        cell[:, 200:] //= 12 if index == 4 else 1
        return cell

    for size in ([182, 91], "91 x 182 mm"):
        limits = {"cell": {"max_inactive_share": None, "max_inactive_area_mm2": 4000}}
        judge = make({"m": {"layout": "2x3", "cell_mm": size, "recipe": limits}})
        (result,) = judge.inspect(frame(2, 3, change=third_cut_off))
        assert result.cells[4].measures["inactive_mm2"] == pytest.approx(182 * 91 / 3, rel=0.15)
        assert result.verdict == "fail" and result.findings[0].startswith("B2: ")


def test_dim_cells_are_mismatched_and_can_be_limited():
    dim = {3, 7, 14, 21, 26, 32, 38, 45, 51, 57}
    shown = frame(6, 10, change=lambda i, cell: (cell * 0.62).astype("u1") if i in dim else cell)
    limits = {"module": {"max_mismatched_cells": 5}}
    (result,) = make({"m": {"layout": "6x10", "recipe": limits}}).inspect(shown)
    kinds = [{defect.kind for defect in cell.defects} for cell in result.cells]
    assert {index for index, own in enumerate(kinds) if own & {"mismatch", "dark_cell"}} == dim
    assert result.verdict == "fail"
    assert result.findings[-1] == "Module: 10 mismatched cells (limit 5)"


def test_the_command_takes_a_product_and_refuses_an_unknown_one(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cv2.imwrite("a.png", frame(3, 4).pixels)
    keys = {"model": "lite0", "recipe": RECIPE, "products": PRODUCTS}
    (tmp_path / "line.yaml").write_text(json.dumps(keys))
    words = ["a.png", "--config", "line.yaml"]
    assert cli.main(["inspect", *words, "--product", "m12"]) == 0
    assert "(m12, grade A, 3x4" in capsys.readouterr().out
    assert cli.main(["inspect", *words, "--product", "m99"]) == 2
    assert cli.main(["teach", *words]) == 2
    assert capsys.readouterr().err.count("m6, m12") == 2


def read(tmp_path, text):
    (tmp_path / "line.yaml").write_text(text)
    return load_config(tmp_path / "line.yaml")


def test_a_product_replaces_keys_one_by_one_and_the_grades_whole(tmp_path):
    config = read(
        tmp_path,
        """
        model: {threads: 2}
        recipe:
          cell: {max_cracks: 1, max_breaks: 2, max_crack_length_mm: 30}
          grades: {A: {cell: {max_cracks: 0}}, B: {}}
        products:
          010:
            model: lite0
            cell_mm: 156
            recipe:
              cell: {max_cracks: null}
              grades:
                X:
          plain: {cell_mm: [182, 91]}
        """,
    )
    own, plain = config.for_product("010"), config.for_product("plain")
    assert (own.model.name, own.model.threads, own.cell_mm) == ("lite0", 2, (156, 156))
    assert (own.recipe.cell.max_cracks, own.recipe.cell.max_breaks) == (None, 2)
    assert list(own.recipe.grades) == ["X"] and plain.recipe == config.recipe
    assert [key for key, limit in plain.recipe.grades["A"].cell if limit is not None] == [
        "max_cracks"
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("products:\n  m:\n    layuot: 6x10", "line 3: products.m.layuot: .* did you mean layout"),
        ("products: {m: {max_blur: 1}}", r"mean products.NAME.imaging.max_blur\?"),
        ("recipe: {grades: {A: {max_cracks: 0}}}", "recipe.grades.NAME.cell.max_cracks"),
        ("recipe:\n  grades:\n    A:\n      cell:\n        max_cracks:", "line 5: .* has no value"),
        ("recipe: {grades: [A, B]}", "recipe.grades: expected indented"),
        ("products: {m: {}, M: {}}", "differ only in letter case"),
        ("products: {m: {cell_mm: [0.156, 0.156]}}", "products.m.cell_mm.0"),
        ("recipe: {grades: {A: {cell: {max_crack_length_mm: 5}}}}", "grades.A.* needs cell_mm"),
        ("recipe: {cell: {max_crack_length_mm: 5}}\nproducts: {m: {}}", "for m, .* needs cell_mm"),
        ("products: {m: {recipe: {cell: {max_spot_area_mm2: 5}}}}", "products.m.* needs cell_mm"),
    ],
)
def test_a_mistake_in_a_product_or_a_grade_is_named(tmp_path, text, message):
    with pytest.raises(ConfigError, match=message):
        read(tmp_path, text)
