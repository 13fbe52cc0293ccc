import json

from edge_el_tools import cli
from edge_el_tools.cli import evaluate_recipes
from edge_el_tools.cli.evaluate_recipes import shipped_recipes

from edge_el.config import load_config
from edge_el.config.recipe import CellLimits, ModuleLimits


def test_the_shipped_recipes_are_valid_and_end_in_a_grade_for_every_passing_part():
    recipes = {path.stem: load_config(path).recipe for path in shipped_recipes()}
    assert list(recipes) == ["before-lamination", "end-of-line", "field-returns"]
    for recipe in recipes.values():
        for last in list(recipe.grades.values())[-1:]:
            assert all(limit is None for _, limit in (*last.cell, *last.module))


def test_each_recipe_is_counted_on_the_same_frames(tmp_path, monkeypatch, capsys):
    cells = evaluate_recipes.load_cells("elpv", "by_module", None)
    few = [c for c in cells if c.group == "38" or (c.group == "8" and c.probability == 1)]
    monkeypatch.setattr(evaluate_recipes, "load_cells", lambda *_: few)
    monkeypatch.chdir(tmp_path)
    none = {"cell": dict.fromkeys(CellLimits.model_fields), "grades": {"A": {}}}
    none["module"] = dict.fromkeys(ModuleLimits.model_fields)
    (tmp_path / "none").write_text(json.dumps({"recipe": none}))
    (tmp_path / "all").write_text("recipe: {cell: {max_score: 0}}")
    words = ["evaluate", "recipes", "none", "all", "--model", "lite0", "--draws", "1", "--json"]
    assert cli.main(words) == 0
    figures = json.loads(capsys.readouterr().out)
    for kind in ("sound", "faulty"):
        assert figures["none"][kind] == {
            "verdicts": {"pass": 1},
            "grades": {"A": 1},
            "broken_limits": {},
        }
        assert figures["all"][kind]["verdicts"] == {"fail": 1}
        assert figures["all"][kind]["broken_limits"]["max_score"] == 1
