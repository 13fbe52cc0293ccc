import math

import numpy as np
import pytest

from edge_el.qualification import figures
from edge_el.qualification.parts import parts_of
from edge_el.qualification.sweep import sweep
from edge_el.qualification.trial import Answer, Trial
from edge_el.qualification.truth import Truth

pytestmark = pytest.mark.quick
KEY = "recipe.cell.max_score"


def trial(name, bad, verdict, grade=None, rejected=(), causes=(), value=math.inf, **truth):
    truth = Truth(name, bad, **{("grade" if k == "true_grade" else k): v for k, v in truth.items()})
    answer = Answer(verdict, grade, rejected)
    return Trial(truth, answer, "", frozenset(), causes, (), {}, passes_from=value)


def scored(good, bad, limit=0.5, lots=1):
    return parts_of(
        trial(f"{n}", is_bad, "pass" if value <= limit else "fail", value=value, lot=f"{n % lots}")
        for n, (is_bad, value) in enumerate([(False, v) for v in good] + [(True, v) for v in bad])
    )


def counts(figure):
    return figure["count"], figure["of"]


def test_errors_are_false_rejects_but_neither_escapes_nor_proof():
    found = figures.mistake_figures(
        parts_of(
            [
                trial("a", False, "pass"),
                trial("b", False, "error"),
                trial("c", False, "fail", causes=("x", "y")),
                trial("d", False, "fail", causes=("x",)),
                trial("e", True, "pass", kinds=("crack",)),
                trial("f", True, "fail", kinds=("crack", "break")),
                trial("g", True, "error", kinds=("crack",)),
            ]
        )
    )
    assert (counts(found["false_rejects"]), counts(found["escapes"])) == ((3, 4), (1, 2))
    assert found["errors"] == {"good": 1, "bad": 1}
    assert found["causes"]["x"] == {"count": 2, "alone": 1}
    assert counts(found["escapes_by_kind"]["crack"]) == (1, 2)


def test_a_part_counts_once_and_by_its_worst_picture():
    parts = parts_of(
        [
            trial("1", True, "fail", rejected=("A1", "B2"), part="M"),
            trial("2", True, "fail", rejected=("A1",), part="M"),
            trial("3", True, "pass", part="N"),
            trial("4", True, "fail", rejected=("C3",), part="N"),
            trial("5", False, "pass", "A", part="O"),
            trial("6", False, "pass", "B", part="O"),
        ]
    )
    assert counts(figures.mistake_figures(parts)["escapes"]) == (1, 2)
    same = figures.repeatability(parts)["real"]
    assert (counts(same["verdicts"]), counts(same["grades"])) == ((2, 3), (0, 1))
    assert same["cells"] == {"ever_rejected": 3, "always_rejected": 1}
    assert [one["part"] for one in same["unsteady"]] == ["N", "O"]


def test_grades_and_named_cells():
    parts = parts_of(
        [
            trial("1", False, "pass", "A", true_grade="a"),
            trial("2", False, "pass", "B", true_grade="A"),
            trial("3", False, "fail", true_grade="B"),
            trial("4", True, "fail", rejected=("A1", "A2"), cells=("A1", "B1")),
            trial("5", True, "fail", rejected=("A2",), cells=("A1",)),
        ]
    )
    assert figures.grade_figures(parts, ["A", "B"]) == {
        "A": {"A": 1, "B": 1, "fail": 0},
        "B": {"A": 0, "B": 0, "fail": 1},
        "bad": {"A": 0, "B": 0, "fail": 2},
    }
    expected = {"named": 3, "rejected": 1, "others_rejected": 2, "failed_on_other_cells": 1}
    assert figures.cell_figures(parts) == expected


def test_a_sweep_finds_the_gap():
    found = sweep(KEY, scored(np.linspace(0.3, 0.7, 20), np.linspace(0.9, 1, 20)), 0.5, {}, False)
    assert found["suggested"]["limit"] == 0.8
    assert found["cross_validated"]["beats_present"]
    escapes = [point["escapes"]["count"] for point in found["curve"]]
    assert escapes == sorted(escapes) and (escapes[0], escapes[-1]) == (0, 20)


def test_a_floor_is_swept_from_the_other_side():
    found = sweep("recipe.cell.min_brightness", scored([-0.9, -0.8], [-0.4, -0.3]), None, {}, False)
    assert found["suggested"]["limit"] == 0.6
    assert [point["same_between"] for point in found["curve"]][1:3] == [[0.3, 0.4], [0.4, 0.8]]
    limits = [point["limit"] for point in found["curve"]]
    assert limits == sorted(limits) and limits[0] >= 0 and limits[-1] <= 1


def test_a_target_tips_the_suggestion():
    parts = scored([0.1] * 10 + [0.5] * 10, [0.3] + [0.9] * 19)
    assert counts(sweep(KEY, parts, None, {}, False)["suggested"]["escapes"]) == (1, 20)
    strict = sweep(KEY, parts, None, {"escapes": 0.02}, False)
    assert counts(strict["suggested"]["escapes"]) == (0, 20)


def test_cross_validation_does_not_flatter_a_limit_that_tells_nothing():
    fitted, checked = [], []
    for seed in range(12):
        found = sweep(KEY, scored(*np.random.default_rng(seed).random((2, 15))), None, {}, False)
        for sums, key in ((fitted, "suggested"), (checked, "cross_validated")):
            sums.append(found[key]["escapes"]["rate"] + found[key]["false_rejects"]["rate"])
    assert np.mean(fitted) < 0.85 and np.mean(checked) > 0.92  # by chance, the two add up to 1


def test_lots_stay_together_in_the_folds():
    found = sweep(KEY, scored([0.1] * 9, [0.9] * 9, lots=3), None, {}, False)
    assert found["cross_validated"]["folds"] == 3
