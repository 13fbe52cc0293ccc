"""From a failed part to a taught station, in headless Chromium against the real service."""

import csv
import json
import os
import re
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from edge_el_tools.data.cell_data import load_cells
from headless_browser import Browser
from modules import SOUND, module_cells
from station_rig import command, free_port, needed_tool, png, until
from web_client import PASSWORD, Client

from edge_el.demo.simulated_module import assemble_module
from edge_el.web.accounts import Accounts

MARKUP = "<img src=x onerror=alert(1)>"
FITS = "document.documentElement.scrollWidth <= innerWidth"
LOADED = "[...document.images].every(image => image.naturalWidth > 0)"
ZOOM = "document.querySelector('#viewer g').transform.baseVal[0].matrix.a"
LOSE_A_REPLY = """{
    const real = fetch;
    fetch = async (...request) => { fetch = real; await real(...request); throw Error("lost"); };
}"""


def module(first, dimmed=None):
    """3x4 real sound cells. The one at index `dimmed` has lost 43 % of its area."""
    cells = [cell.copy() for cell in module_cells(SOUND)[first : first + 12]]
    if dimmed is not None:
        cells[dimmed][:, 170:] //= 12
    return png(assemble_module(cells, 3, 4)[0])


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    with closing(Browser(tmp_path_factory.mktemp("profile"))) as browser:
        yield browser


@pytest.fixture
def browser(chromium, owned):
    chromium.requested.clear()
    return owned(chromium.another())


def log_in(browser, name, then):
    browser.wait_for("Password")
    browser.fill("[name=name]", name)
    browser.fill("[name=password]", PASSWORD)
    browser.click("#login button")
    browser.wait_for(then)


def decide(browser, *keys, then):
    """The buttons that write wake up once the part has been in view for a moment."""
    until(lambda: browser.value("!!document.querySelector('[data-verdict]:enabled')"), "a button")
    browser.press(*keys)
    browser.wait_for(then)


def look_at(browser, name):
    """With EDGE_EL_SCREENSHOTS set to a folder, each screen is also saved there."""
    until(lambda: browser.value(LOADED), f"the pictures of {name}", 30)
    for width, height in ((390, 800), (1280, 800)):
        browser.resize(width, height)
        assert browser.value(FITS), f"{name} is wider than {width} pixels"
        if folder := os.environ.get("EDGE_EL_SCREENSHOTS"):
            browser.screenshot(Path(folder, f"{name}-{width}.png"))


def reviews_at(subscriber, count):
    """MQTT may repeat one."""
    until(lambda: len(set(subscriber.payloads("review"))) >= count, "the reviews on MQTT")
    reviews = map(json.loads, dict.fromkeys(subscriber.payloads("review")))
    return [(review["sequence"], review["verdict"], review["by"]) for review in reviews]


def test_the_whole_loop(browser, make_station, plc, broker, subscriber, tmp_path):
    station = make_station(
        layout="3x4",
        serial=plc.section,
        mqtt=broker.section,
        journal={"keep_passed": True},
        review={"borderline_score": 1},
    ).start()
    add_user = [*command(), "users", "add", "Ana", "--config", station.config]
    subprocess.run(add_user, input=f"{PASSWORD}\n", text=True, check=True)
    parts = {"G-1": module(0), "G-2": module(12), "G-3": module(24)}
    parts |= {"M-1042": module(36, dimmed=6), f"M-1043{MARKUP}": module(48, dimmed=6)}
    browser.open(station.url)
    for count, (name, picture) in enumerate(parts.items(), 1):
        station.drop(f"{name}.png", picture)
        # Not just its verdict: the picture of a clear pass is skipped while another one waits.
        until(lambda: len([*station.state.glob("*/0*")]) == count, "its picture")  # noqa: B023
    browser.wait_for(f"{MARKUP}\nPart 5")
    look_at(browser, "live")
    verdicts = plc.wait_for(5)

    browser.click("nav a[href='/review']")
    browser.wait_for("2 waiting")
    browser.click("#decision a.main")
    browser.wait_for("Password")
    look_at(browser, "login")
    log_in(browser, "ana", "Confirm FAIL")
    assert re.search(r"Inactive share.*at most 5 %\sB3:\s4\d.*Cell B3", browser.text(), re.DOTALL)
    look_at(browser, "review")

    fitted = browser.value(ZOOM)
    browser.press("+")
    assert browser.value(ZOOM) == pytest.approx(1.6 * fitted, rel=1e-3)
    browser.press("z", "m")
    assert browser.value("getComputedStyle(document.querySelector('.cell')).opacity") == "0"
    browser.press("m")
    browser.click("#contrast")
    assert "contrast(2." in browser.value("document.querySelector('#viewer img').style.filter")
    browser.press("ArrowUp")  # while the slider has the focus
    assert "Cell A3" in browser.text()
    browser.click("[data-name=A1]")
    assert "Cell A1" in browser.text()

    decide(browser, "p", then="1 waiting")  # by mistake
    decide(browser, "u", then="2 waiting")
    decide(browser, "2", "ArrowLeft", "0", "f", then="saved as FAIL")

    browser.resize(390, 800)
    at, fitted = browser.middle_of("#viewer"), browser.value(ZOOM)
    browser.touch(*([at | {"id": 0}, at | {"id": 1, "x": at["x"] + gap}] for gap in (40, 80)))
    until(lambda: browser.value(ZOOM) == pytest.approx(2 * fitted, rel=0.05), "the pinch")
    browser.touch([browser.middle_of("[data-mark=crack]")])
    decide(browser, then="B3 crack")
    browser.touch([browser.middle_of("[data-verdict=fail]")])
    browser.wait_for("Nothing to review")
    look_at(browser, "queue-empty")

    browser.click("nav a[href='/history']")
    browser.wait_for("Yield by shift")
    assert browser.value("document.querySelector('.map [title=B3]').innerText") == "2"
    look_at(browser, "history")
    browser.fill("[name=search]", "m-1043")
    assert browser.value("document.querySelector('a[href*=csv]').search").startswith(
        "?search=m-1043"
    )
    browser.click(".search button")
    browser.wait_for("Results\n1\n")  # with its style, which moves the link
    browser.click(".parts a")
    browser.wait_for("Ana undid a review")
    look_at(browser, "part")
    browser.click("a[href$=record]")
    browser.wait_for("EL inspection record")
    assert "B3: break, B2: sound" in browser.text()
    look_at(browser, "record")
    assert all(url.startswith((station.url, "data:")) for url in browser.requested)

    assert reviews_at(subscriber, 4) == [
        (5, "pass", "Ana"),
        (5, None, "Ana"),
        (5, "fail", "Ana"),
        (4, "fail", "Ana"),
    ]
    assert plc.verdicts() == verdicts
    assert station.journal() == subscriber.results()

    mes = Client.with_token(station)
    for part in mes.parts("verdict=pass"):
        assert part["picture"].endswith(".jpg")
        assert (
            mes.call("POST", f"/api/parts/{part['id']}/review", {"verdict": "pass"}).status == 200
        )
    station.stop()

    report, folder = tmp_path / "yield.html", tmp_path / "cells"
    assert station.cli("results", "--report", report).returncode == 0
    browser.open(report.as_uri())
    assert "60.0" in browser.text()
    look_at(browser, "report")
    assert not browser.complaints

    assert station.cli("results", "--cells", folder).returncode == 0
    rows = csv.DictReader((folder / "cells.csv").read_text().splitlines())
    marked = [(row["cell"], row["kind"]) for row in rows if row["basis"] == "cell"]
    assert marked == [("B3", "crack"), ("B2", "sound"), ("B3", "break")]
    cells = load_cells(str(folder), "by_module", None)
    right_over_left = {c: c.read()[:, -90:].mean() / c.read()[:, :90].mean() for c in cells}
    assert [cell.defective for cell in cells] == [right_over_left[cell] < 0.5 for cell in cells]
    assert len(cells) > 30


def test_two_reviewers_with_lost_replies_and_a_restart(
    browser, make_station, broker, subscriber, pictures, owned
):
    status = {"port": free_port(), "login_to_read": True}
    station = make_station(mqtt=broker.section, status=status).start()
    for n in (1, 2, 3):
        station.drop(f"M{n}.png", pictures.bad + bytes(n))
        until(lambda: len([*station.state.glob("frames/0*")]) == n)  # noqa: B023
    ana, ben = browser, owned(browser.another())
    for name, person, part in (("Ana", ana, "M3"), ("Ben", ben, "M2")):
        Accounts(station.state).set_password(name, PASSWORD)
        person.open(f"{station.url}review")
        log_in(person, name, f"FAIL {part}")

    wall = owned(browser.another())
    wall.open(station.url)
    wall.click("[name=display]")
    log_in(wall, "Ben", "Recent parts")

    # Ana's work in hand survives Skip, a restart and a new login.
    ana.press("7", "c")
    ana.call("Input.insertText", text="no light")
    ana.press("Enter", "s")
    ana.wait_for("FAIL M1")
    ana.press("s")
    ana.wait_for("FAIL M3")
    Accounts(station.state).set_password("Ana", PASSWORD)  # which ends her session
    station.stop()
    decide(ben, "f", then="does not answer")
    wall.wait_for("NO CONNECTION")
    station.start()
    wall.wait_for("No part since the start")
    decide(ana, "p", then="A1 is marked: dead cell")
    decide(ana, "y", then="your login has ended")
    log_in(ana, "Ana", "A1 dead cell")

    # Ben's login has lasted. He repeats a save whose reply was lost, with a double tap.
    ben.value(LOSE_A_REPLY)
    decide(ben, "f", then="does not answer")
    # The second tap comes as soon as the next part's scripts have run, however slow the machine.
    second_tap = "onload = () => document.querySelector('[data-verdict=pass]').click()"
    ben.call("Page.enable")
    script = ben.call("Page.addScriptToEvaluateOnNewDocument", source=second_tap)
    ben.touch([ben.middle_of("[data-verdict=fail]")])
    ben.wait_for("M2 saved as FAIL")
    ben.call("Page.removeScriptToEvaluateOnNewDocument", **script)

    # He then passes the part that she has open, and she must see that before she replaces it.
    ben.open(ana.value("location.href"))
    ben.wait_for("Ana has it open")
    decide(ben, "p", then="M3 saved as PASS")
    decide(ana, "f", then="Not saved: Ben has reviewed this part")
    assert "Ben overruled the machine's FAIL" in ana.text()
    look_at(ana, "conflict")
    decide(ana, "f", then="M3 saved as FAIL")
    decide(ben, "u", then="Ben undid a review; FAIL stands")
    assert "A1: dead cell. no light" in ben.text()
    decide(ana, "u", then="Ana undid a review")
    assert (ana.value("comment.value"), "A1 dead cell" in ana.text()) == ("no light", True)
    assert reviews_at(subscriber, 5) == [
        (2, "fail", "Ben"),
        (3, "pass", "Ben"),
        (3, "fail", "Ana"),
        (3, "fail", "Ben"),  # his undo, which leaves hers standing
        (3, None, "Ana"),
    ]
    ben.click("#log-out")
    ben.wait_for("Password")
    assert not browser.complaints


def test_a_part_seen_again_shows_its_changes_and_prints_its_id_on_each_page(
    browser, make_station, tmp_path
):
    station = make_station(layout="3x4", journal={"keep_passed": True}).start()
    for count, picture in enumerate([module(0), module(0, dimmed=6)], 1):
        station.drop("组件-7.png", picture)
        until(lambda: len([*station.state.glob("*/0*")]) == count, "its picture")  # noqa: B023
    address = f"{station.url}parts/{Client(station).parts()[0]['id']}"
    browser.open(address)
    changes = browser.value(
        "[...document.querySelectorAll('#changes figcaption')].map(c => c.innerText)"
    )
    assert [caption[:3] for caption in changes[1:]] == ["B3:"]
    look_at(browser, "changes")

    browser.open(f"{address}/record")
    browser.value("document.querySelector('.close-ups').style.marginTop = '150mm'")  # a long one
    browser.pdf(printed := tmp_path / "record.pdf")
    text = subprocess.check_output([needed_tool("pdftotext"), printed, "-"], text=True)
    pages = text.split("\f")[:-1]
    assert len(pages) > 1
    assert all("-7" in page and "FAIL" in page for page in pages)
