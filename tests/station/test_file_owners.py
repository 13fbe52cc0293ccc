import pytest

from edge_el.station.file_owners import FileOwners

pytestmark = pytest.mark.quick


def after_triggers(*part_ids, strict=False):
    owners = FileOwners(strict)
    for part_id in part_ids:
        owners.note_trigger(part_id)
    return owners


@pytest.mark.parametrize(
    ("late", "awaited", "path"),
    [
        ("PART-A", "PART-B", "PART-A.png"),
        ("PART-A", "PART-B", "el_part_a_2026-03-01.tif"),
        ("PART-A", "PART-B", "2026-03-01/PART-A/front.png"),
        ("PART-A", "", "PART-A.png"),
        ("0012345", "0012346", "EL0012345.png"),
        ("Zelle 7/ä", "Zelle 8/ä", "Zelle 7_a\u0308.png"),
        ("M1-2", "M1", "M1-2.png"),
        ("1", "2", "1_cam2.png"),
        ("11", "12", "11_2026-03-12_10-12-33.png"),
    ],
)
def test_a_late_file_does_not_answer_the_next_trigger(late, awaited, path):
    assert late in after_triggers(late, awaited).objection(path, awaited)


@pytest.mark.parametrize(
    ("late", "awaited", "path"),
    [
        ("PART-A", "PART-B", "PART-B.png"),
        ("PART-A", "PART-B", "image0007.png"),
        ("PART-A", "PART-A", "PART-A.png"),
        ("M1", "M12", "M12.png"),
        ("M1", "M1-2", "M1-2.png"),
        ("12", "13", "2026-03-12_10-12-33.png"),
        ("", "7", "a.png"),
    ],
)
def test_its_own_file_and_one_without_an_id_do(late, awaited, path):
    assert after_triggers(late, awaited).objection(path, awaited) is None


@pytest.mark.parametrize("ids", [("PART-A", "PART-B"), ("1", "2")])
def test_nor_does_a_second_file_of_a_part_that_has_its_verdict(ids):
    owners = after_triggers(*ids)
    assert owners.objection(f"{ids[0]}.png", ids[0]) is None
    assert owners.objection(f"{ids[0]}.png", ids[1])


def test_counted_ids_do_not_stop_a_tester_whose_names_hold_other_numbers():
    owners = FileOwners(False)
    for number in range(1, 200):
        owners.note_trigger(str(number))
        assert owners.objection(f"cam_1_{number + 3}_{number % 7}.png", str(number)) is None


def test_nor_does_a_time_out_when_the_tester_counts_files_by_itself():
    owners = after_triggers("7")
    assert owners.objection("6.png", "7") is None
    owners.note_trigger("8")
    owners.note_trigger("9")
    assert owners.objection("8.png", "9") is None


def test_in_strict_mode_the_name_must_carry_the_id():
    owners = after_triggers("M1", strict=True)
    for path in ("image.png", "M12.png", "M2.png"):
        assert "camera.match_part_id" in owners.objection(path, "M1")
    assert owners.objection("el_m1.png", "M1") is None
