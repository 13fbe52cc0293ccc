import tracemalloc
from contextlib import closing
from dataclasses import replace

import cv2
import numpy as np
import pytest
from headless_browser import Browser
from pairs import picture, shot

from edge_el.frame import Frame
from edge_el.reports import batch
from edge_el.reports.batch import Entry, Report
from edge_el.reports.image_facts import image_facts
from edge_el.reports.module_record import METHOD, SUMMARY_HEADINGS, ModuleRecord
from edge_el.result import Result

MARKUP = '<img src=x onerror="document.title=1">&amp;'
VERDICTS = ("fail", "error", "pass")


def test_the_page_is_self_contained_and_users_text_stays_text(tmp_path):
    seen = shot(*picture())
    cells = tuple(replace(cell, rejected=True) for cell in seen.result.cells)
    failed = replace(seen.result, verdict="fail", cells=cells, model="0123456789abcdef" * 4)
    report = Report("Report", VERDICTS, SUMMARY_HEADINGS)
    for name, result, frame in (
        ("good.png", seen.result, seen.frame),
        ("m\udce4.png", Result("", "error", (MARKUP,)), None),
        (MARKUP, failed, seen.frame),
    ):
        facts = frame and image_facts(frame, result)
        report.add(ModuleRecord(name, result, facts, {MARKUP: MARKUP}).entry(frame))
    report.write(page := tmp_path / "report.html", {MARKUP: MARKUP}, METHOD)
    with closing(Browser(tmp_path / "profile")) as browser:
        browser.open(page.as_uri(), width=360)
        names = browser.value(
            "[...document.querySelectorAll('article h2')].map(h => h.textContent)"
        )
        assert names == [f"FAIL {MARKUP}", r"ERROR m\udce4.png", "PASS good.png"]
        widths = browser.value("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == 2 * (2 + len(cells)) and all(widths)
        assert browser.value("document.documentElement.scrollWidth <= innerWidth")
        assert all(url.startswith((page.as_uri(), "data:")) for url in browser.requested)


@pytest.mark.quick
def test_a_long_report_keeps_memory_flat_and_room_for_late_failures(tmp_path, monkeypatch):
    monkeypatch.setitem(batch.PICTURE_BYTES, "pass", 3_000_000)
    report = Report("Report", VERDICTS, ())
    tracemalloc.start()
    for number in range(1000):
        report.add(Entry(str(number), "pass", (), "words", "<img>" + "x" * 20_000))
    report.add(Entry("last", "fail", (), "words", "<img>"))
    report.write(tmp_path / "report.html", {}, ())
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    page = (tmp_path / "report.html").read_text()
    assert peak < 1_000_000 < len(page) < 3_600_000
    assert page.count("<article") == 1001
    assert "<img" in page.split("<article")[1]
    assert f"pictures of {1001 - page.count('<img'):,} modules were left out" in page
    assert "99.9 %" in page


@pytest.mark.quick
def test_image_facts_give_back_a_known_noise_and_blur():
    pixels, corners = picture()
    drawn = np.zeros(pixels.shape, np.float32)
    for quad in corners.reshape(-1, 4, 2):
        cv2.fillConvexPoly(drawn, quad.round().astype(np.int32), 2000)

    def facts(sigma):
        noise = np.random.default_rng(0).normal(0, 50, drawn.shape)
        seen = (cv2.GaussianBlur(drawn, (0, 0), sigma) + 300 + noise).astype(np.uint16)
        return image_facts(Frame(seen, full_scale=4095), shot(seen, corners).result)

    sharp, soft = facts(0.5), facts(2.5)
    assert sharp.quality["signal_to_noise"] == pytest.approx(40, rel=0.1)
    assert sharp.quality["blur_px"] < 2 < soft.quality["blur_px"] < 4
    assert sharp.histogram["median"] == pytest.approx(2300 / 4095, rel=0.01)
    assert soft.histogram["skewness"] < -1
