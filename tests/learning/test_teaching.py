import base64
import hashlib
import json
import struct
from types import SimpleNamespace

import numpy as np
import pytest

from edge_el.checks.cells.reference import load_reference
from edge_el.errors import DataError, ModelError
from edge_el.inference.cell_model import CellOutputs
from edge_el.inference.decision import Decision
from edge_el.learning import teaching

pytestmark = pytest.mark.quick
UNTAUGHT = Decision(weights={"network": 1}, threshold=0.05, reject_score=0.99)
WIDTHS = np.geomspace(3, 0.1, 64)


def learn(modules, false_reject):
    return teaching.learn(SimpleNamespace(checksum="abc"), UNTAUGHT, modules, false_reject, 60)


def good_modules(count, rng, mean_logit=-2.0, cells=60):
    return [
        CellOutputs(
            rng.gumbel(mean_logit, 0.4, cells),
            (WIDTHS * (rng.normal(0, 0.3, 64) + rng.normal(0, 1, (cells, 64)))).astype(np.float32),
        )
        for _ in range(count)
    ]


def fails(reference, module):
    too_high = module.scores.max() > reference.reject_score
    return too_high or reference.novelty(module.embeddings).max() > 1


def test_new_good_modules_fail_no_more_than_was_chosen():
    rng, rates = np.random.default_rng(0), []
    for chosen in (0.02, 0.3):
        taught = [learn(good_modules(8, rng), chosen).reference for _ in range(8)]
        rates.append(np.mean([fails(r, m) for r in taught for m in good_modules(100, rng)]))
    assert rates[0] <= 0.02 < 0.08 < rates[1] <= 0.3


def test_a_cell_is_novel_by_what_good_cells_do_not_do():
    reference = learn(good_modules(6, np.random.default_rng(0)), 0.05).reference
    usual, unusual = reference.novelty(6 * np.eye(64, dtype=np.float32)[[0, 63]])
    assert usual < 1 < unusual


def test_a_line_whose_good_cells_all_score_high_gets_higher_limits():
    rng = np.random.default_rng(0)
    reference = learn(good_modules(6, rng, mean_logit=1), 0.05).reference
    scores = good_modules(1, rng, mean_logit=1)[0].scores
    assert np.mean(scores >= reference.threshold) < 0.2
    assert scores.max() < reference.reject_score


def test_a_bad_cell_among_the_good_is_named_and_not_learnt():
    modules = good_modules(4, np.random.default_rng(0))
    clean = learn(modules, 0.05).reference
    modules[1].logits[5], modules[2].embeddings[7, 60] = 6, 40
    lesson = learn(modules, 0.05)
    assert np.flatnonzero(lesson.odd).tolist() == [65, 127]
    assert lesson.reference.reject_score == pytest.approx(clean.reject_score, abs=0.03)
    assert fails(lesson.reference, modules[1]) and fails(lesson.reference, modules[2])


@pytest.mark.parametrize(("count", "cells"), [(0, 60), (2, 60), (29, 1)])
def test_too_few_parts_are_refused(count, cells):
    with pytest.raises(DataError, match="at least 3 different good parts with 30 cells"):
        learn(good_modules(count, np.random.default_rng(0), cells=cells), 0.05)


@pytest.fixture
def version_1(tmp_path):
    rows = [base64.b64encode(struct.pack("<2f", *row)).decode() for row in ((1, 1), (0.6, 0))]
    stored = {"model": "abc", "normal": rows, "novelty_limit": 2.0, "reject_score": 0.8}
    text = json.dumps(stored | {"threshold": 0.5}, separators=(",", ":"))
    head = f'{{"format":1,"checksum":"{hashlib.sha256(text.encode()).hexdigest()}",'
    (tmp_path / "taught.json").write_text(head + text[1:])
    return tmp_path / "taught.json"


def test_a_version_1_reference_opens_and_saves_as_it_was(version_1):
    reference = load_reference(version_1)
    assert reference.novelty(np.array([[6, 1], [1, 4]])) == pytest.approx([2, 1.5])
    assert (reference.threshold, reference.reject_score) == (0.5, 0.8)
    reference.save(version_1, {})
    assert load_reference(version_1).checksum == reference.checksum


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format":1', '"format":4', "has format 4.*upgrade"),
        ("0.8", "0.9", "edited, damaged"),
        ('"normal":[', '"normal":[3,', "edited, damaged"),
        ('"model"', '"mode"', "edited, damaged"),
    ],
)
def test_a_bad_reference_is_refused_by_name(version_1, old, new, message):
    version_1.write_text(version_1.read_text().replace(old, new))
    with pytest.raises(ModelError, match=rf"taught\.json.*{message}"):
        load_reference(version_1)
