"""The live page as headless Chromium shows it, and the server behind it."""

import re
import socket
from contextlib import closing
from urllib.parse import urlsplit

import pytest
from headless_browser import Browser
from station_rig import until

MARKUP = '<img src=x onerror="document.title=1">&amp;'
PICTURE_WIDTHS = "[...document.images].map(image => image.naturalWidth)"
FITS = "document.documentElement.scrollWidth <= innerWidth"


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
    assert MARKUP in browser.text()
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
    assert (verdict(), "PASS\ngood" in browser.text()) == ("\N{EN DASH}", True)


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
