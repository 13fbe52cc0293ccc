"""A simulated line with a kind of fault that the network was never shown: a bright spot."""

import json

import cv2
import numpy as np
import pytest
from edge_el_tools.simulation.cells import cell_design
from edge_el_tools.simulation.textures import axes

from edge_el import Inspector
from edge_el.checks.cells.reference import load_reference
from edge_el.cli import main
from edge_el.learning.fitting import Example
from edge_el.learning.gain import Skill, held_out_logits

MODEL = "lite0"
DESIGN = cell_design(np.random.default_rng(3), "multi_busbar")


def made_cell(seed, bright_spot):
    rng = np.random.default_rng(seed)
    pixels = DESIGN.cell(rng)
    y, x = axes(pixels.shape)
    radius = np.hypot(y - rng.uniform(0.25, 0.75) * len(pixels), x - rng.uniform(40, 210))
    pixels = pixels * (1 + 0.45 * bright_spot * np.exp(-((radius / 10) ** 2)))
    return np.clip(160 * pixels + rng.normal(0, 2, pixels.shape), 0, 255).astype(np.uint8)


def teach(root, out, *more):
    return main(
        ["teach", str(root), "--cell", "--model", MODEL, "--out", str(out), *map(str, more)]
    )


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    root = tmp_path_factory.mktemp("line") / "cells"
    (root / "bad").mkdir(parents=True)
    for seed in range(75):
        folder = root / "bad" if seed < 15 else root
        cv2.imwrite(str(folder / f"{seed}.png"), made_cell(seed, seed < 15))
    assert teach(root, root.parent / "taught.json", "--bad", root / "bad") == 0
    return root, root.parent / "taught.json"


def test_a_new_kind_of_fault_is_learnt_and_shown_in_its_place(line):
    def verdicts(model, bright_spot):
        inspector = Inspector({"model": {"name": MODEL, **model}}, layout="cell")
        return [inspector.inspect(made_cell(seed, bright_spot))[0] for seed in range(100, 120)]

    def failed(results):
        return [result for result in results if result.verdict == "fail"]

    assert len(failed(verdicts({}, True))) <= 8
    caught = failed(verdicts({"taught": line[1]}, True))
    assert len(caught) >= 17
    # A cell that fails for its novelty alone is marked as a whole.
    marks = [one.cells[0].defects[-1] for one in caught if one.cells[0].defective]
    assert len(marks) >= 14
    assert all(mark.area < 0.3 for mark in marks)
    assert len(failed(verdicts({"taught": line[1]}, False))) <= 2


def test_the_file_has_format_3_and_notices_an_edit(line, tmp_path):
    document = json.loads(line[1].read_text())
    assert document["format"] == 3
    assert 57 <= document["about"]["parts"] <= 60  # the bad ones lie in the same folder
    document["correction"][0] = document["correction"][1]
    (tmp_path / "edited.json").write_text(json.dumps(document))
    with pytest.raises(Exception, match="was edited"):
        load_reference(tmp_path / "edited.json")


def test_a_worse_lesson_does_not_replace_a_better_one(line, tmp_path, capsys):
    root, out = line[0], tmp_path / "taught.json"
    out.write_bytes(line[1].read_bytes())
    good = sorted(root.glob("*.png"))
    assert teach(root, out, "--bad", root / "bad", "--false-reject", "2%") == 0
    assert "cross-validated" in capsys.readouterr().out
    before = out.read_bytes()
    words = ["teach", *map(str, good[:50]), "--cell", "--model", MODEL, "--out", str(out)]
    assert main(words) == 1
    assert "this lesson has none" in capsys.readouterr().out
    # Good cells, called bad: the lesson is worse, or even lets the test cracks pass.
    assert main([*words, "--bad", *map(str, good[50:])]) in (1, 3)
    assert out.read_bytes() == before
    assert main([*words, "--replace"]) == 0
    assert load_reference(out).correction is None


def test_too_few_bad_parts_and_a_model_without_maps_are_refused(line, tmp_path, capsys):
    root, out = line[0], tmp_path / "taught.json"
    assert teach(root / "20.png", out, "--bad", root / "bad" / "1.png") == 3
    assert "at least 5 different bad parts, and got 1" in capsys.readouterr().err
    assert teach(root / "20.png", out, "--bad", root / "bad", "--model", "b0-v1") == 2
    assert "needs a model with maps" in capsys.readouterr().err


def examples_of_noise(shift, cells_a_part, seed):
    rng, examples = np.random.default_rng(seed), []
    for part in range(120):
        bad = part < 30
        features = rng.normal(0, 1, (cells_a_part if bad else 1, 4, 4, 8))
        features[0, 1:3, 1:3, 0] += shift * bad
        places = rng.normal(-3, 0.3, features.shape[:3]).astype(np.float32)
        examples.append(Example(places, features.astype(np.float16), bad, part))
    return examples


@pytest.mark.parametrize("cells_a_part", [1, 10])
def test_cross_validation_finds_a_signal_and_invents_none(cells_a_part):
    def skill(shift, seed=0):
        examples = examples_of_noise(shift, cells_a_part, seed)
        return Skill.of(held_out_logits(examples), examples)

    assert skill(5).caught > 0.9
    assert np.mean([skill(0, seed).auc for seed in range(4)]) == pytest.approx(0.5, abs=0.1)
