import pytest

from edge_el.config.recipe import CellLimits, ModuleLimits, Recipe
from edge_el.grading.rules import cell_breaches, thermal_breaches
from edge_el.result import Busbar, Cell, Defect, Thermal

pytestmark = pytest.mark.quick

MEASURES = {"inactive_share": 0.0, "brightness": 1.0, "rs_ohm": 0.005, "power": 4.0}
MEASURES |= {"inactive_mm2": 0.0, "power_loss": 0.0}
NO_LIMITS = {
    "cell": dict.fromkeys(CellLimits.model_fields),
    "module": dict.fromkeys(ModuleLimits.model_fields),
}
CRACKS = {"defects": (Defect("crack", length=0.4), Defect("crack", length=0.3))}
FORKED = {"defects": (Defect("crack", branched=True), Defect("crack", through=True))}
WEAK = {"busbars": (Busbar(0.4, True), Busbar(1.0, False))}


def two(kind):
    return {"defects": (Defect(kind, area=0.02, area_mm2=20), Defect(kind, area=0.01, area_mm2=10))}


# Scope, key, what the faulty cell of four shows, a limit that it just meets, one that it breaks.
COUNTS = {
    "max_breaks": "break",
    "max_broken_fingers": "finger",
    "max_solder_faults": "solder",
    "max_scratches": "scratch",
    "max_spots": "speckle",
    "max_dark_areas": "dark_area",
}
AREAS = {
    "max_break_area_mm2": "break",
    "max_solder_area_mm2": "solder",
    "max_spot_area_mm2": "speckle",
}
CRACKS_IN_MM = {"defects": (Defect("crack", length_mm=40), Defect("crack", length_mm=21))}
CASES = [
    *[(scope, key, two(kind), 30, 29) for scope in NO_LIMITS for key, kind in AREAS.items()],
    *[(scope, "max_crack_length_mm", CRACKS_IN_MM, 61, 60.9) for scope in NO_LIMITS],
    *[(scope, "max_inactive_area_mm2", {"inactive_mm2": 500}, 500, 499) for scope in NO_LIMITS],
    ("module", "max_mismatched_cells", {"defects": (Defect("mismatch"),)}, 1, 0),
    *[(scope, key, two(kind), 2, 1) for scope in NO_LIMITS for key, kind in COUNTS.items()],
    *[(scope, "max_branched_cracks", FORKED, 1, 0) for scope in NO_LIMITS],
    *[(scope, "max_through_cracks", FORKED, 1, 0) for scope in NO_LIMITS],
    ("cell", "max_break_share", two("break"), 0.031, 0.029),
    ("cell", "max_solder_share", two("solder"), 0.031, 0.029),
    ("module", "max_cells_with_broken_fingers", two("finger"), 1, 0),
    ("cell", "max_score", {"score": 0.8}, 0.8, 0.79),
    ("cell", "max_cracks", CRACKS, 2, 1),
    ("cell", "max_crack_length", CRACKS, 0.71, 0.69),
    ("cell", "max_inactive_share", {"inactive_share": 0.1}, 0.1, 0.09),
    ("cell", "min_brightness", {"brightness": 0.5}, 0.5, 0.51),
    ("cell", "max_weak_busbars", WEAK, 1, 0),
    ("cell", "max_novelty", {"novelty": 1.5}, 1.5, 1),
    ("cell", "max_rs_ohm", {"rs_ohm": 0.01}, 0.01, 0.009),
    ("cell", "min_power", {"power": 3}, 3, 3.1),
    ("module", "max_defective_share", {"defective": True}, 0.25, 0.24),
    ("module", "max_defective_cells", {"defective": True}, 1, 0),
    ("module", "max_cracked_cells", CRACKS, 1, 0),
    ("module", "max_cracks", CRACKS, 2, 1),
    ("module", "max_crack_length", CRACKS, 0.71, 0.69),
    ("module", "max_inactive_share", {"inactive_share": 0.5}, 0.125, 0.12),
    ("module", "max_dark_cells", {"defects": (Defect("dark_cell"),)}, 1, 0),
    ("module", "max_weak_busbars", WEAK, 1, 0),
    ("module", "max_power_loss", {"power_loss": 0.1}, 0.1, 0.09),
]


def four_cells(faults):
    fields = {key: value for key, value in faults.items() if key in Cell.__dataclass_fields__}
    measures = MEASURES | {key: value for key, value in faults.items() if key not in fields}
    sound = [Cell(0, col, (), 0.1, measures=MEASURES) for col in range(3)]
    return [*sound, Cell(0, 3, (), **{"score": 0.1, **fields}, measures=measures)]


def only(scope, key, limit):
    return Recipe.model_validate(NO_LIMITS | {scope: NO_LIMITS[scope] | {key: limit}})


def test_every_limit_has_a_case():
    assert {case[:2] for case in CASES} == {(s, key) for s in NO_LIMITS for key in NO_LIMITS[s]}


@pytest.mark.parametrize(("scope", "key", "faults", "met", "broken"), CASES)
def test_a_limit_names_itself_and_the_cell(scope, key, faults, met, broken):
    assert cell_breaches(four_cells(faults), only(scope, key, met), {}) == []
    (breach,) = cell_breaches(four_cells(faults), only(scope, key, broken), {})
    assert f"recipe.{scope}.{key}" in breach.reason
    assert "row 0, col 3" in breach.reason
    assert [cell.col for cell in breach.cells] == [3]


def test_the_default_score_limit_is_the_models():
    cells = four_cells({"score": 0.8})
    assert [len(cell_breaches(cells, Recipe(), {"max_score": limit})) for limit in (0.7, 0.9)] == [
        1,
        0,
    ]


def test_the_models_limits_hold_for_every_mark_that_is_shown():
    limits = {"max_score": 0.9, "max_crack_length": 0.4}
    (breach,) = cell_breaches(four_cells(CRACKS), Recipe(), limits)
    assert "crack length 0.7 is above the limit 0.4" in breach.reason


def test_no_recipe_lets_a_dead_cell_pass():
    cells = four_cells({"defects": (Defect("dead_cell"),)})
    (breach,) = cell_breaches(cells, Recipe.model_validate(NO_LIMITS), {})
    assert "row 0, col 3): dead" in breach.reason


def test_a_limit_on_a_missing_measure_is_no_pass():
    with pytest.raises(ValueError, match="no inactive share was measured"):
        cell_breaches([Cell(0, 0, (), 0.1)], Recipe(), {})


def test_thermal_classes_fail_as_listed():
    def fails(label, listed):
        return bool(thermal_breaches(Thermal(label, 0.9), Recipe(thermal_fail=listed)))

    assert [fails(label, None) for label in ("No-Anomaly", "Soiling")] == [False, True]
    assert [fails(label, ("Diode",)) for label in ("Soiling", "Diode")] == [False, True]
