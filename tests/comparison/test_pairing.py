import pytest

from edge_el.comparison.pairing import paired

pytestmark = pytest.mark.quick


def pairs(**folders):
    named = [(name, [f"{name}/{file}" for file in files]) for name, files in folders.items()]
    return [(one.before, one.after, one.problem) for one in paired(named, has_endings=True)]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("M1.png", "m1.JPG"),
        ("M1_before.png", "after-M1.tif"),
        ("monday/M1.png", "friday/M1.png"),
        ("Zelle-\u00fc.png", "Zelle-u\u0308.png"),
        ("before.png", "before.png"),
    ],
)
def test_one_id_in_two_spellings(first, second):
    assert pairs(before=[first], after=[second]) == [(f"before/{first}", f"after/{second}", None)]


def test_every_part_without_a_partner_is_named():
    assert pairs(a=["M1.png", "M10.png"], b=["M1.png", "M2.png"], c=["M1.png"])[2:] == [
        ("a/M10.png", None, "no partner in b"),
        ("a/M10.png", None, "no partner in c"),
        (None, "b/M2.png", "no partner in a"),
    ]


def test_subfolders_tell_namesakes_apart_and_nothing_is_guessed():
    files = ["x/1.png", "y/1.png"]
    assert pairs(a=files, b=files[::-1]) == [(f"a/{one}", f"b/{one}", None) for one in files]
    ((*_, problem),) = pairs(a=["1.png"], b=["1.png", "1.jpg"])
    assert "b/1.png, b/1.jpg" in problem
