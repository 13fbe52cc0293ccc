"""Reviews by several people, with retries and undos, and on a full disk."""

import random
import sqlite3
from pathlib import Path

import numpy as np
import pytest
from archive_rig import Desk, made_result

from edge_el.archive.journal_file import JournalFile
from edge_el.archive.records import RefusalError, Review
from edge_el.errors import DataError

pytestmark = pytest.mark.quick


@pytest.fixture
def desk(tmp_path, owned):
    return owned(Desk(tmp_path))


@pytest.fixture
def part(desk):
    return desk.add(made_result([(0, 0)]), pixels=np.zeros((64, 96), np.uint8))


def refusal(action, *arguments):
    with pytest.raises(RefusalError) as raised:
        action(*arguments)
    return raised.value


def test_a_review_that_its_writer_never_saw_is_not_replaced(desk, part):
    anas = desk.review(part, Review(verdict="fail", cells={"A1": "crack"}, replaces=None), "Ana")
    for unseen in (None, "another"):
        refused = refusal(desk.review, part, Review(verdict="pass", replaces=unseen), "Ben")
        assert (refused.status, refused.details) == (409, {"review": anas})
    bens = desk.review(part, Review(verdict="pass", replaces=anas["review_id"]), "Ben")
    unconditional = desk.review(part, Review(verdict="fail"), "mes")
    assert desk.record(part["id"])["reviews"] == [anas, bens, unconditional]


def test_only_the_same_review_by_the_same_person_is_a_retry(desk, part):
    review = Review(verdict="fail", comment="seen", replaces=None)
    first = desk.review(part, review, "Ana")
    assert desk.review(part, review, "Ana") == first
    assert refusal(desk.review, part, review, "Ben").status == 409
    assert refusal(desk.review, part, Review(verdict="fail", replaces=None), "Ana").status == 409
    assert desk.record(part["id"])["reviews"] == [first]


def test_an_undo_withdraws_one_s_own_review_and_only_once(desk, part):
    anas, bens = (desk.review(part, Review(verdict="pass", comment=n), n) for n in ("Ana", "Ben"))
    assert refusal(desk.undo_review, part, "Ana", bens["review_id"]).status == 403
    assert refusal(desk.undo_review, part, "Ana", "").status == 409
    undo = desk.undo_review(part, "Ana", None)
    assert (undo["undoes"], undo["comment"]) == (anas["review_id"], "Ben")
    assert desk.undo_review(part, "Ana", anas["review_id"]) == undo
    assert desk.record(part["id"])["review"] == bens
    assert desk.undo_review(part, "mes", None)["verdict"] is None


@pytest.mark.parametrize("seed", range(3))
def test_in_any_order_nothing_unseen_is_replaced_and_the_last_record_is_true(desk, part, seed):
    dice, seen, accepted = random.Random(seed), {"Ana": None, "Ben": None}, set()
    for step in range(40):
        who, before = dice.choice(list(seen)), desk.record(part["id"])["review"]
        action, tries = dice.choice(["look", "save", "undo"]), dice.choice([1, 2])
        review = Review(verdict="fail", comment=str(step), replaces=seen[who])
        if action == "look":
            seen[who] = before and before["review_id"]
        elif action == "undo" and before and before["by"] == who:
            accepted |= {
                desk.undo_review(part, who, before["review_id"])["review_id"] for _ in range(tries)
            }
        elif action == "save" and seen[who] == (before and before["review_id"]):
            accepted |= {desk.review(part, review, who)["review_id"] for _ in range(tries)}
            assert desk.record(part["id"])["review"]["comment"] == str(step)
        elif action == "save":
            assert refusal(desk.review, part, review, who).status == 409
        now = desk.record(part["id"])
        assert len({one["comment"] for one in now["reviews"] if not one["undoes"]}) == sum(
            not one["undoes"] for one in now["reviews"]
        )
        assert {one["review_id"] for one in now["reviews"]} == accepted
        for last in now["reviews"][-1:]:
            assert last["comment"] == (now["review"]["comment"] if now["review"] else "")


def test_a_review_that_a_full_disk_refuses_leaves_the_picture(desk, part, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    monkeypatch.setattr(JournalFile, "commit", full)
    with pytest.raises(DataError, match="disk is full"):
        desk.judge(part, "pass")
    assert desk.record(part["id"]) == part
    assert Path(part["picture"]).parent.name == "frames"
