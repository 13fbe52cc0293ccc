"""Against a stand-in for picamera2, with a real cell as the scene."""

import sys
import time

import numpy as np
import pytest
from imaging_scenes import real_cell
from station_picamera2 import BLACK, Bench

from edge_el.cameras import CameraError, make_camera
from edge_el.config import Config
from edge_el.config.camera import Picamera2Config
from edge_el.doctor.camera_checkup import _frame_findings, camera_findings
from edge_el.errors import ConfigError
from edge_el.frame import Frame
from edge_el.imaging.clipping import clipped_pixels

WAIT = 20
CELL = real_cell().astype(int) * 6


@pytest.fixture
def opened(monkeypatch):
    cameras = []

    def open_camera(bench, **settings):
        monkeypatch.setitem(sys.modules, "picamera2", bench and bench.module())
        settings = {"kind": "picamera2", "exposure_ms": 30, **settings}
        cameras.append(make_camera(Picamera2Config(**settings)))
        cameras[-1].open()
        return cameras[-1]

    yield open_camera
    for camera in cameras:
        camera.close()


@pytest.mark.parametrize("board", ["pi4", "pi5"])
def test_a_frame_is_linear_in_the_sensors_counts_with_black_at_0(opened, board):
    camera = opened(Bench(CELL, board, mono=True), gain=2)
    for _ in range(6):  # more than it has buffers
        frame = camera.grab(WAIT).frame
        assert np.array_equal(frame.pixels, 2 * CELL)
        assert frame.full_scale == 4095 - BLACK


@pytest.mark.parametrize("board", ["pi4", "pi5"])
def test_a_colour_sensors_mosaic_is_gone_and_its_clipping_is_known(opened, board):
    bench = Bench(np.full((64, 80), 1000), board)
    bench.filters = np.array([[1.3, 1.0], [1.0, 0.7]])
    camera = opened(bench)
    assert np.array_equal(camera.grab(WAIT).frame.pixels, bench.scene)
    bench.scene = bench.scene * 3  # only red clips
    assert clipped_pixels(camera.grab(WAIT, time.monotonic()).frame).mean() == 0.25


def test_a_frame_that_was_held_or_under_way_does_not_answer_a_trigger(opened):
    bench = Bench(CELL, mono=True)
    camera = opened(bench, exposure_ms=200)
    for level in (100, 200):
        camera.grab(0)  # leaves a request behind
        time.sleep(0.3)
        bench.scene = np.full_like(CELL, level)
        assert camera.grab(WAIT, time.monotonic()).frame.pixels.max() == level


def test_an_exposure_may_be_longer_than_the_time_out_and_is_awaited_in_slices(opened):
    camera = opened(Bench(CELL, mono=True), exposure_ms=600, timeout_s=0.1, burst=2)
    trigger = time.monotonic()
    capture = next(filter(None, (camera.grab(0.05, trigger) for _ in range(400))))
    assert np.array_equal(capture.frame.pixels, CELL)


def test_a_missed_deadline_does_not_start_a_colour_camera_all_over_again(opened):
    bench = Bench(CELL)
    camera = opened(bench, exposure_ms=200)
    assert camera.grab(0, time.monotonic()) is None
    camera.give_up()
    assert camera.grab(WAIT, time.monotonic()).frame
    assert (bench.openings, bench.dropped) == (1, 0)


def test_doctor_names_a_deadline_that_is_too_short_and_a_frozen_sensor(monkeypatch):
    monkeypatch.setitem(sys.modules, "picamera2", Bench(CELL).module())  # it has no noise
    config = Config(camera={"kind": "picamera2", "exposure_ms": 30})
    assert "frozen" in list(camera_findings(config, None, measure=True))[1].text
    slow = Config(camera={"kind": "picamera2", "exposure_ms": 6000}, trigger="interval")
    assert "can take 12 s" in list(_frame_findings(slow, slow.camera, Frame(CELL), 6))[1].text


def test_a_loose_cable_is_reported_and_the_camera_comes_back(opened):
    bench = Bench(CELL)
    camera = opened(bench, timeout_s=1)
    bench.sending = False
    with pytest.raises(CameraError, match="no frame for"):
        for _ in range(200):
            camera.grab(0.1)
    assert bench.camera is None
    bench.sending = True
    assert camera.grab(WAIT).frame


def test_an_exposure_that_is_cut_short_in_silence_is_never_judged(opened):
    bench = Bench(CELL)
    bench.longest_frame_us = 15_000
    with pytest.raises(CameraError, match="keeps exposing for 15 ms"):
        opened(bench).grab(WAIT)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gain": 30}, "camera.gain: .* offers 1 to 22"),
        ({"exposure_ms": 700_000}, "camera.exposure_ms: .* offers 0.1 to 600000"),
        ({"lens_position": 1}, "camera.lens_position: .* no such setting"),
        ({"width": 64, "height": 64}, "no mode of 64x64; the nearest is 300x300"),
    ],
)
def test_a_refused_setting_is_named(opened, settings, message):
    with pytest.raises(ConfigError, match=message):
        opened(Bench(CELL), **settings)


def test_a_missing_library_and_a_missing_or_busy_camera_are_named(opened):
    with pytest.raises(ConfigError, match="apt install python3-picamera2"):
        opened(None)
    bench = Bench(CELL)
    with pytest.raises(CameraError, match=r"no camera number 1 \(it finds imx477\)"):
        opened(bench, number=1)
    opened(bench)
    with pytest.raises(CameraError, match="another program"):
        opened(bench)
