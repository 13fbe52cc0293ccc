"""Video files, and a real OpenCV capture fed through a pipe. V4L2's driver is a stand-in."""

import contextlib
import fcntl
import os
import struct
import threading
import time
from typing import ClassVar

import cv2
import numpy as np
import pytest
from imaging_scenes import real_cell

from edge_el.cameras import CameraError, make_camera
from edge_el.cameras.gstreamer import with_readable_format
from edge_el.cameras.live import LiveCamera
from edge_el.cameras.stream import StreamSensor
from edge_el.config.camera import GstreamerConfig, StreamConfig, V4l2Config, VideoConfig
from edge_el.errors import ConfigError
from edge_el.files.pictures import frame_from_array

WAIT = 20
CELL = real_cell()[:64, :96]


def record(path, frames, white=""):
    header = f"YUV4MPEG2 W96 H64 F25:1 Ip Cmono{white} XCOLORRANGE=FULL\n".encode()
    path.write_bytes(header + b"".join(b"FRAME\n" + frame.tobytes() for frame in frames))
    return path


def test_each_frame_of_a_video_is_one_part_once(tmp_path):
    frames = [real_cell(index)[:64, :96] for index in range(4)]
    config, journal = VideoConfig(kind="video", path=record(tmp_path / "a.y4m", frames)), {}
    for _ in range(2):
        camera = make_camera(config, journal.__contains__)
        journal.update((each.key, each) for each in (camera.grab(WAIT), camera.grab(WAIT)))
    assert [each.source for each in journal.values()] == [f"a.y4m#{n}" for n in (1, 2, 3, 4)]
    assert np.array_equal([each.frame.pixels for each in journal.values()], frames)
    assert camera.grab(0.1) is None
    record(config.path, frames[:1])
    assert camera.grab(WAIT).key not in journal


def test_a_16_bit_video_keeps_its_depth_and_is_averaged(tmp_path):
    deep = CELL.astype("<u2") * 200
    path = record(tmp_path / "a.y4m", [deep, deep + 2, deep + 7], "16")
    camera = make_camera(VideoConfig(kind="video", path=path, burst=3))
    assert np.array_equal(camera.grab(WAIT).frame.pixels, deep + 3)


def test_a_missing_or_false_video_is_named(tmp_path):
    (tmp_path / "text.avi").write_text("no video")
    for name in ("text.avi", "missing.avi"):
        with pytest.raises(CameraError, match=name):
            make_camera(VideoConfig(kind="video", path=tmp_path / name)).open()


class Feed:
    """A free-running camera that shows `level`, on a pipe."""

    def __init__(self, path):
        self.path, self.level, self.state = path, 50, "running"
        os.mkfifo(path)

    def open(self):
        threading.Thread(target=self._write, daemon=True).start()
        return cv2.VideoCapture(str(self.path), cv2.CAP_FFMPEG, [cv2.CAP_PROP_N_THREADS, 1])

    def _write(self):
        with contextlib.suppress(BrokenPipeError), self.path.open("wb", buffering=0) as pipe:
            pipe.write(b"YUV4MPEG2 W96 H64 F25:1 Ip Cmono XCOLORRANGE=FULL\n")
            while self.state != "unplugged":
                exposed = self.level
                time.sleep(0.02)
                if self.state == "running":
                    pipe.write(b"FRAME\n" + bytes([exposed]) * (96 * 64))


@pytest.fixture
def stream(tmp_path):
    feed, config = Feed(tmp_path / "feed.y4m"), StreamConfig(timeout_s=2, latency_s=0.5)
    sensor = StreamSensor("feed", config, feed.open, lambda _, pixels: frame_from_array(pixels))
    camera = LiveCamera(sensor, config)
    yield camera, feed
    feed.state = "unplugged"
    camera.close()


def test_a_stream_never_answers_with_an_earlier_frame(stream):
    camera, feed = stream
    assert camera.grab(WAIT).frame.pixels[0, 0] == 50
    for level in (80, 110):
        time.sleep(0.1)
        feed.level = level
        capture = camera.grab(WAIT, time.monotonic())
        assert (capture.source, capture.frame.pixels[0, 0]) == ("feed", level)


@pytest.mark.parametrize(("state", "cause"), [("hung", "no frame for"), ("unplugged", "stopped")])
def test_a_broken_stream_is_reported_and_reconnects(state, cause, stream, tmp_path):
    camera, feed = stream
    camera.open()
    feed.state = state
    with pytest.raises(CameraError, match=cause):
        for _ in range(200):
            camera.grab(0.1)
    feed.__init__(tmp_path / "replugged.y4m")
    assert camera.grab(WAIT).frame


class Driver:
    """Like a Y16 camera with one size, whose frames come as a row of bytes with padding."""

    fixed: ClassVar = {cv2.CAP_PROP_FRAME_WIDTH: 96, cv2.CAP_PROP_FRAME_HEIGHT: 64}

    def __init__(self):
        self.settings = {}

    def set(self, code, value):
        self.settings[code] = value
        return True

    def get(self, code):
        return (self.settings | self.fixed).get(code, 0)

    def grab(self):
        time.sleep(0.01)
        return True

    def retrieve(self):
        assert self.settings[cv2.CAP_PROP_CONVERT_RGB] == 0
        return True, np.pad(CELL.astype("<u2") * 16, ((0, 0), (0, 4))).view("u1").reshape(1, -1)

    isOpened = release = getBackendName = lambda self: True


def test_v4l2_y16_keeps_its_depth(tmp_path, monkeypatch):
    driver, device = Driver(), tmp_path / "video0"
    device.touch()
    monkeypatch.setattr(cv2, "VideoCapture", lambda *_: driver)
    camera = make_camera(V4l2Config(kind="v4l2", device=device, pixel_format="Y16", exposure_ms=25))
    assert np.array_equal(camera.grab(WAIT).frame.pixels, CELL.astype(int) * 16)
    camera.close()
    assert driver.settings[cv2.CAP_PROP_FOURCC] == int.from_bytes(b"Y16 ", "little")
    assert driver.settings[cv2.CAP_PROP_EXPOSURE] == 250
    with pytest.raises(CameraError, match=r"refuses camera\.width;"):
        make_camera(V4l2Config(kind="v4l2", device=device, width=4000, height=64)).open()


def test_v4l2_keeps_the_drivers_size_and_waits_out_a_long_exposure(tmp_path, monkeypatch):
    driver, device = Driver(), tmp_path / "video0"
    device.touch()
    monkeypatch.setattr(cv2, "VideoCapture", lambda *_: driver)
    monkeypatch.setattr(fcntl, "ioctl", lambda _, __, data: data[:8] + struct.pack("II", 96, 64))
    monkeypatch.setattr(os, "environ", {})
    camera = make_camera(
        V4l2Config(kind="v4l2", device=device, pixel_format="Y16", exposure_ms=3e4)
    )
    camera.open()
    camera.close()
    assert driver.settings.items() >= Driver.fixed.items()
    assert int(os.environ["OPENCV_VIDEOIO_V4L_SELECT_TIMEOUT"]) > 60


class MarkingDriver(Driver):
    """As videobuf2 does, it shows the error flag only while the buffer waits to be handed out."""

    def __init__(self, device, damaged):
        super().__init__()
        self.damaged, self.count = damaged, 0
        self.descriptor = os.open(device, os.O_RDWR)

    def ioctl(self, descriptor, request, record):
        index, kind = struct.unpack_from("II", record)
        if request != 0xC0585609 or (descriptor, kind) != (self.descriptor, 1) or index > 3:
            raise OSError("invalid argument")
        done = 0x4 | 0x40 * self.damaged(self.count + 1)
        return (
            record[:12] + struct.pack("I", done if index == self.count % 4 else 0x2) + record[16:]
        )

    def grab(self):
        self.count += 1
        return super().grab()

    def retrieve(self):
        return True, CELL * (not self.damaged(self.count))

    def release(self):
        os.close(self.descriptor)


@pytest.mark.parametrize("every", [5, None])
def test_a_v4l2_frame_with_the_error_flag_is_never_given(tmp_path, monkeypatch, every):
    def open_driver(*_):
        driver = MarkingDriver(device, lambda count: not every or count % every > 0)
        monkeypatch.setattr(fcntl, "ioctl", driver.ioctl)
        return driver

    (device := tmp_path / "video0").touch()
    monkeypatch.setattr(cv2, "VideoCapture", open_driver)
    with contextlib.closing(make_camera(V4l2Config(kind="v4l2", device=device))) as camera:
        if every:
            assert all(np.array_equal(camera.grab(WAIT).frame.pixels, CELL) for _ in range(4))
        else:
            with pytest.raises(CameraError, match="marks every frame as damaged"):
                camera.grab(WAIT)


def test_a_missing_or_false_v4l2_device_is_named(tmp_path):
    (tmp_path / "file").touch()
    for name, cause in (("video9", "there is no"), ("file", "not a camera")):
        with pytest.raises(CameraError, match=cause):
            make_camera(V4l2Config(kind="v4l2", device=tmp_path / name)).open()
    assert str(V4l2Config(kind="v4l2", device="2").device) == "/dev/video2"


@pytest.mark.parametrize(
    ("steps", "converted_to"),
    [
        ("v4l2src ! video/x-raw,format=UYVY", "BGR"),
        ("nvvidconv ! video/x-raw, format=(string)I420 ! queue", "BGR"),
        ("v4l2src ! video/x-raw,format=GRAY16_BE", "GRAY16_LE"),
        ("v4l2src ! video/x-raw,format=GRAY16_LE", None),
        ("v4l2src ! video/x-raw,format=UYVY ! videoconvert", None),
        ("v4l2src ! video/x-bayer,format=rggb", None),
        ("aravissrc", None),
    ],
)
def test_a_gstreamer_format_that_opencv_leaves_raw_is_converted(steps, converted_to):
    converter = f"! videoconvert ! video/x-raw,format={converted_to} " if converted_to else ""
    assert (
        with_readable_format(f"{steps} ! appsink sync=0") == f"{steps} {converter}! appsink sync=0"
    )


@pytest.mark.parametrize("shape", [(64, 96, 2), (96, 96), (1, 5000)], ids=["UYVY", "I420", "JPEG"])
def test_raw_bytes_from_a_gstreamer_pipeline_are_never_judged(shape, monkeypatch):
    driver = Driver()
    driver.retrieve = lambda: (True, np.full(shape, 128, np.uint8))
    monkeypatch.setattr(cv2.videoio_registry, "hasBackend", lambda _: True)
    monkeypatch.setattr(cv2, "VideoCapture", lambda *_: driver)
    with pytest.raises(CameraError, match="videoconvert"):
        make_camera(GstreamerConfig(kind="gstreamer", pipeline="v4l2src ! appsink")).grab(WAIT)


def test_a_jetsons_camera_without_its_daemon_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(cv2.videoio_registry, "hasBackend", lambda _: True)
    monkeypatch.setattr("edge_el.cameras.gstreamer.ARGUS_SOCKET", tmp_path / "absent")
    with pytest.raises(CameraError, match="nvargus-daemon"):
        make_camera(GstreamerConfig(kind="gstreamer", pipeline="nvarguscamerasrc ! appsink")).open()


def test_gstreamer_runs_or_says_why_it_cannot():
    pipeline = "videotestsrc is-live=true ! video/x-raw,format=GRAY16_LE ! appsink"
    camera = make_camera(GstreamerConfig(kind="gstreamer", pipeline=pipeline))
    if cv2.videoio_registry.hasBackend(cv2.CAP_GSTREAMER):
        assert camera.grab(WAIT, time.monotonic()).frame.pixels.dtype == np.uint16
    else:
        with pytest.raises(ConfigError, match="without GStreamer"):
            camera.open()
    camera.close()
