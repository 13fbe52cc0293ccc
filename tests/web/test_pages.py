"""The status page and the report as headless Chromium shows them."""

import re
import socket
import tracemalloc
from contextlib import closing
from urllib.parse import urlsplit

import numpy as np
import pytest
from headless_browser import Browser
from station_rig import until

from edge_el.reports import batch as report_module
from edge_el.reports.batch import Report
from edge_el.result import Result

MARKUP = '<img src=x onerror="document.title=1">&amp;'
PICTURE_WIDTHS = "[...document.images].map(image => image.naturalWidth)"
FITS = "document.documentElement.scrollWidth <= innerWidth"
NOISE = np.random.default_rng(0).integers(0, 255, (120, 200, 3), np.uint8)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with closing(Browser(tmp_path_factory.mktemp("profile"))) as browser:
        yield browser


def test_the_status_page_follows_the_line_and_drops_its_pass_when_the_station_dies(
    browser, make_station, pictures
):
    def verdict():
        return browser.value("document.querySelector('#verdict b').innerText")

    station = make_station().start()
    browser.open(station.url)
    assert "No part since the start" in browser.text()
    station.drop(f"{MARKUP}.png", pictures.bad)
    until(lambda: verdict() == "FAIL")
    assert f"{MARKUP}.png" in browser.text()
    station.drop("good.png", pictures.good)
    until(lambda: verdict() == "PASS")
    assert "50.0\N{NO-BREAK SPACE}%" in browser.text()
    until(lambda: [width > 100 for width in browser.value(PICTURE_WIDTHS)] == [True])
    size = browser.value("getComputedStyle(document.querySelector('#verdict b')).fontSize")
    assert float(size.removesuffix("px")) > 100
    browser.open(station.url, width=360)
    assert browser.value(FITS)

    station.kill()
    until(lambda: "NO CONNECTION" in browser.text())
    assert "PASS" not in browser.text()
    assert all(url.startswith((station.url, "data:")) for url in browser.requested)

    browser.open(station.start().url)
    assert "50.0\N{NO-BREAK SPACE}%" in browser.text()
    assert "PASS" not in browser.text()


def test_no_word_of_a_banner_is_broken_at_any_width(browser, make_station, pictures):
    def lines_at_each_width(banner):
        lines = f"""(range => (range.selectNodeContents(document.querySelector('{banner} b')),
                               range.getClientRects().length))(new Range())"""
        for width in (320, 480, 760, 800, 1024, 1280, 1920):
            browser.resize(width)
            yield browser.value(lines)

    station = make_station().start()
    browser.open(station.url)
    station.drop("black.png", pictures.black)
    until(lambda: "ERROR" in browser.text())
    assert set(lines_at_each_width("#verdict")) == {1}
    station.kill()
    until(lambda: "NO CONNECTION" in browser.text())
    assert set(lines_at_each_width("#lost")) <= {1, 2}


def test_the_server_is_local_and_gives_metrics(make_station, pictures, owned):
    station = make_station(station='a"b\\').start()
    address = urlsplit(station.url)
    assert address.hostname == "127.0.0.1"
    for request in (b"", b"\xff\0 rubbish\r\n\r\n", b"GET /" + b"a" * 100_000):
        owned(socket.create_connection((address.hostname, address.port))).sendall(request)
    station.drop("black.png", pictures.black)
    until(lambda: station.health()["parts"]["error"])
    assert station.request("/", "POST")[0] == 405
    assert station.request("/../journal.sqlite")[0] == 404
    assert station.request("/", headers={"Host": "other.example"})[0] == 403
    assert station.request("/", headers={"Host": "localhost:9000"})[0] == 200  # an SSH tunnel

    lines = station.request("/metrics")[1].splitlines()
    assert r'edge_el_parts_total{station="a\"b\\",verdict="error"} 1' in lines
    sample = r'edge_el_\w+\{(\w+="([^"\\]|\\.)*",?)+\} [\d.]+'
    assert all(re.fullmatch(f"# (HELP|TYPE) .+|{sample}", line) for line in lines)
    station.stop()


def test_the_report_is_one_file_with_failures_first(browser, tmp_path):
    report = Report()
    report.add([Result("good.png", "pass")], NOISE)
    report.add([Result("m\udce4.png", "error", ("unreadable",))], None)
    report.add([Result(MARKUP, "pass"), Result(MARKUP, "fail", (MARKUP,), module=1)], NOISE)
    report.write(page := tmp_path / "new folder" / "report.html")
    browser.open(page.as_uri(), width=360)
    headings = browser.value("[...document.querySelectorAll('h2')].map(h => h.textContent)")
    assert headings == [f"FAIL {MARKUP}", r"ERROR m\udce4.png", "PASS good.png"]
    assert "66.6 %" in browser.text()
    assert browser.value(PICTURE_WIDTHS) == [200, 200]
    assert browser.value(FITS)
    assert all(url.startswith((page.as_uri(), "data:")) for url in browser.requested)


def test_a_long_report_keeps_memory_flat_and_room_for_late_failures(tmp_path, monkeypatch):
    monkeypatch.setitem(report_module.PICTURE_BYTES, "pass", 3_000_000)
    report = Report()
    tracemalloc.start()
    for number in range(1000):
        report.add([Result(f"{number}.png", "pass")], NOISE)
    report.add([Result("last.png", "fail")], NOISE)
    report.write(tmp_path / "report.html")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    page = (tmp_path / "report.html").read_text()
    assert peak < 1_000_000 < len(page) < 3_500_000
    assert page.count("<article") == 1001
    assert "<img" in page.split("<article")[1]
    assert f"{1001 - page.count('<img'):,} pictures were left out" in page
