"""History, records and the queue, served from a journal of made-up results. No browser."""

import csv
import html
import re
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timezone
from pathlib import Path

import numpy as np
import pytest
from archive_rig import Desk, made_result
from web_client import PASSWORD, Client

from edge_el.archive.journal_file import utc_text
from edge_el.result import BrokenLimit, Defect
from edge_el.web import hand_outs, logins
from edge_el.web.accounts import Accounts

pytestmark = pytest.mark.quick
PIXELS = np.random.default_rng(0).integers(0, 255, (64, 96), np.uint8)
KNOWN_BAD = {"name": "known-bad", "expected": "fail", "ok": True}
FAILED = [(0, 1)]


def now():
    return utc_text(datetime.now(timezone.utc))


def page(client, path):
    reply = client.get(path)
    assert reply.status == 200
    return reply.data.decode()


def words(markup):
    body = re.sub("<script.*?</script>|<[^>]*>", " ", markup[markup.index("<body") :])
    return " ".join(html.unescape(body).split())


def spotted(result):
    spot = Defect("speckle", area=0.001, outline=((1, 1), (2, 2), (1, 2)))
    cells = tuple(replace(cell, defects=(*cell.defects, spot)) for cell in result.cells)
    return replace(result, cells=cells)


@pytest.fixture
def desk(tmp_path, owned):
    return owned(Desk(tmp_path)).serve()


@pytest.fixture(scope="module")
def accounts(tmp_path_factory):
    """The file, since hashing a password is slow."""
    folder = tmp_path_factory.mktemp("accounts")
    Accounts(folder).set_password("Ana", PASSWORD)
    return (folder / "accounts.v1.json").read_bytes()


@pytest.mark.parametrize("query", ["", "since=2026-03-01T11:00&verdict=fail&verdict=error"])
def test_every_bar_leads_to_just_its_parts_in_the_list_and_the_csv(desk, query):
    for n in range(18):
        result = spotted(made_result(FAILED * (n % 3 > 0), ("crack", "dead_cell")[n % 4 == 0]))
        desk.add(result, time=f"2026-03-0{1 + n // 8}T{3 * (n % 8):02}:00:00.000Z")
    desk.add(made_result(FAILED), reference=KNOWN_BAD)
    client = Client(desk)
    history = page(client, f"/history?{query}")
    bars = re.findall(r'"tight"><a href="(.*?)">(.*?)</a>(.*?)</tr>', history, re.DOTALL)
    assert {"crack", "dead cell", "All night"} < {name for _, name, _ in bars}
    assert "dark spot" not in {name for _, name, _ in bars}
    for link, name, row in bars:
        count, target = int(re.findall(r">(\d+)</td>", row)[0]), page(client, html.unescape(link))
        table = page(client, html.unescape(re.search(r'"(/api/parts.csv.*?)"', target)[1]))
        assert (target.count('href="/parts/'), table.count("\n") - 1) == (count, count), name
        assert f"Results {count} " in words(target)


def test_a_date_needs_no_time_of_day(desk):
    desk.add(made_result(), time=utc_text(datetime(2026, 3, 1, 12)))
    found = {
        "since=2026-03-01&since_time=&until=2026-03-01&until_time=": 1,
        "until=2026-03-01&until_time=12:00": 0,
        "since=2026-03-01&since_time=12:01": 0,
    }
    assert {query: len(Client(desk).parts(query)) for query in found} == found
    assert 'name="until" type="date" value="2026-03-01"' in page(
        Client(desk), "/history?until=2026-03-01"
    )


def test_a_reference_part_can_be_found_but_counts_nowhere_even_after_a_restart(tmp_path, owned):
    with closing(Desk(tmp_path).serve()) as desk:
        desk.add(made_result(), part_id="M-1", time=now())
        desk.add(made_result(FAILED), part_id="REF-1", time=now(), reference=KNOWN_BAD)
        desk.add(made_result(), part_id="REF-1", time=now(), reference=KNOWN_BAD | {"ok": False})
        live = page(Client(desk), "/")
        assert ("WRONG" in live, "banner pass" in live) == (True, False)
    client = Client(owned(Desk(tmp_path)).serve())
    for shown in (words(live), words(page(client, "/"))):
        assert "Results today 1 Passed 1 Failed 0" in shown
        assert re.search("REF-1 reference part: wrong answer .* FAIL REF-1 .* PASS M-1", shown)
    figures = client.get("/api/statistics").json
    assert (figures["verdicts"]["fail"], figures["defects"], figures["references"]) == (0, {}, 2)
    assert (len(client.parts("search=ref")), client.parts("review=waiting")) == (2, [])


def test_live_shows_no_pass_while_the_station_cannot_judge(desk):
    desk.add(made_result(faintest_crack=0.12))
    desk.report["faintest_crack"] = 0.12
    live = page(Client(desk), "/")
    assert ("banner pass" in live, "<img" in live, "12 % contrast" in live) == (True, False, True)
    desk.report |= {"state": "fault", "problems": {"camera": "it is unplugged"}}
    live = page(Client(desk), "/")
    assert ("banner pass" in live, "NOT JUDGING" in live) == (False, True)


def test_a_record_has_this_module_s_final_verdict_and_no_internal_words(desk):
    results = [made_result(FAILED), spotted(made_result(FAILED, faintest_crack=0.08))]
    part = desk.add(*results, part_id="组件-7.png", pixels=PIXELS)
    client, path = Client.with_token(desk, "Ana"), f"/api/parts/{part['id']}/review"
    client.call("POST", path, {"verdict": "fail", "comment": "withdrawn remark"})
    client.call("DELETE", path)
    client.call("POST", path, {"verdict": "pass", "comment": "only dust"})
    record = words(page(client, f"/parts/{part['id']}/record"))
    assert (
        "组件-7, module 2 of 2 PASS Final verdict PASS Ana overruled the machine's FAIL" in record
    )
    assert re.search(
        "at most 0 A2 : 1 .* 8 % contrast .* Tolerated findings .* A1 : 1 dark", record
    )
    assert not re.search("withdrawn|undid|only dust", record)
    record = page(client, f"/parts/{part['id']}/record?comments=1")
    assert ("only dust" in record, "withdrawn remark" in record) == (True, False)
    saved_as = client.get(f"/api/parts/{part['id']}/frame").headers["Content-Disposition"]
    assert saved_as.endswith("UTF-8''%E7%BB%84%E4%BB%B6-7-1.png")


def test_unjudged_cells_never_look_sound_and_a_damaged_picture_is_not_shown(desk):
    part = desk.add(replace(made_result(), verdict="error", reasons=("too dark",)), pixels=PIXELS)
    desk.add(made_result(faintest_crack=0.08))
    Path(part["picture"]).write_bytes(b"\x89PNG rubbish")
    client = Client(desk)
    for path in ("", "/record"):
        shown = page(client, f"/parts/{part['id']}{path}")
        assert re.search("could not judge .* too dark .* cannot be read", words(shown))
        assert not re.search("No findings|<img|within all limits", shown)
    rows = csv.DictReader(page(client, "/api/parts.csv").splitlines())
    assert [(r["defective_cells"], r["faintest_crack"]) for r in rows] == [("", ""), ("0", "0.08")]


def test_a_mistyped_address_is_a_page_for_people_and_json_for_programs(desk):
    people = Client(desk, Accept="text/html,*/*").get("/histroy")
    programs = Client(desk, Accept="*/*").get("/histroy")
    assert (people.status, b"no page at this address" in people.data) == (404, True)
    assert (programs.status, "/openapi.json" in programs.json["error"]) == (404, True)


def test_the_queue_has_passes_near_a_limit_whatever_their_scores(desk):
    near = (BrokenLimit("recipe.cell.max_inactive_share", 0.046, 0.05, ("B2",)),)
    for result in (made_result(score=0.9), made_result(score=0.01, near_limits=near)):
        desk.add(result, time=now(), pixels=PIXELS)
    client = Client(desk)
    assert [(p["sequence"], p["picture"][-3:]) for p in client.parts("review=waiting")] == [
        (2, "png")
    ]
    assert re.search("close to these: .* at most 5 % B2 : 4.6 %", words(page(client, "/review")))


def test_two_people_get_the_same_part_only_if_no_other_waits(desk, monkeypatch):
    def handed(client, query=""):
        return re.search(r"FAIL (M\d)( \w+ has it open)?", words(page(client, f"/review{query}")))[
            0
        ]

    for n in (1, 2):
        desk.add(made_result(FAILED), part_id=f"M{n}", time=now())
    ana, ben, cem = (Client.with_token(desk, name) for name in ("Ana", "Ben", "Cem"))
    assert [handed(one) for one in (ana, ben, ana, ben)] == ["FAIL M2", "FAIL M1"] * 2
    assert handed(ana, "?before=2") == "FAIL M2"
    monkeypatch.setattr(hand_outs, "HOLD_S", 0)
    assert handed(cem) == "FAIL M2 Ana has it open"
    handed(ben)  # and his hold runs out
    assert handed(cem) == "FAIL M1"


def test_a_login_outlasts_a_restart_and_a_wall_display_only_reads(tmp_path, accounts, monkeypatch):
    (tmp_path / "accounts.v1.json").write_bytes(accounts)
    with closing(Desk(tmp_path, status={"login_to_read": True}).serve()) as desk:
        wall = Client(desk)
        wall.log_in("Ana", display=True)
        assert wall.get("/").status == 200
        assert wall.call("POST", "/api/drift/accept").status == 403
        cookies = [wall.headers["Cookie"].partition("=")[2]]
    cookies += [logins.Logins(Accounts(tmp_path)).log_in("Ana", PASSWORD, "")[0]]
    stored = tmp_path / "sessions.v1.json"
    assert (stored.stat().st_mode & 0o777, cookies[1] in stored.read_text()) == (0o600, False)

    def after_a_restart():
        return [bool(logins.Logins(Accounts(tmp_path)).user_of(one, "")) for one in cookies]

    assert after_a_restart() == [True, True]
    tomorrow = logins.time.time() + 86_400
    monkeypatch.setattr(logins.time, "time", lambda: tomorrow)
    assert after_a_restart() == [True, False]
    logins.Logins(Accounts(tmp_path)).log_out(cookies[0])
    assert after_a_restart() == [False, False]
    stored.write_text('{"a": {"name": 1')
    assert after_a_restart() == [False, False]


def test_a_part_that_was_seen_before_shows_its_new_findings(desk):
    desk.add(made_result([(0, 0)]), part_id="M-1")
    desk.add(made_result(), part_id="M-10")
    again = desk.add(made_result([(0, 0), (1, 2)]), part_id="M-1")
    shown = words(page(Client(desk), f"/parts/{again['id']}"))
    assert re.search("Changes since .* FAIL New findings: B3 : 1 crack To compare", shown)
