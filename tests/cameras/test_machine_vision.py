"""pylon's camera emulator and GenTL's `viky` producer. No network is searched."""

import importlib.util
import time
from pathlib import Path

import cv2
import numpy as np
import pytest
from imaging_scenes import real_cell
from real_data import skip_or_fail

from edge_el.cameras import CameraError, make_camera
from edge_el.cameras.pixel_formats import unpack
from edge_el.cameras.pylon import PylonSensor
from edge_el.cli import main
from edge_el.config import Config
from edge_el.config.camera import GenicamConfig, PylonConfig
from edge_el.doctor.camera_checkup import camera_findings
from edge_el.errors import ConfigError, FrameError
from edge_el.files.pictures import read_frame

WAIT = 20
CELL = real_cell()


def package_folder(name):
    spec = importlib.util.find_spec(name)
    if spec is None:
        skip_or_fail(f"needs {name}")
    return Path(spec.origin).parent


@pytest.fixture
def opened():
    cameras = []

    def open_camera(config):
        cameras.append(make_camera(config))
        cameras[-1].open()
        return cameras[-1]

    yield open_camera
    for camera in cameras:
        camera.close()


@pytest.fixture
def emulator(tmp_path, monkeypatch):
    """The config of an emulated camera that shows these pictures in turn."""
    package_folder("pypylon")
    monkeypatch.setenv("PYLON_CAMEMU", "1")

    def configure(*pictures, **settings):
        folder = tmp_path / "pictures"
        folder.mkdir(exist_ok=True)
        for index, pixels in enumerate(pictures or [CELL]):
            cv2.imwrite(str(folder / f"{index}.png"), pixels)
        features = {"Width": 300, "Height": 300, "TestImageSelector": "Off"}
        features |= {"ImageFileMode": "On", "ImageFilename": str(folder)}
        settings = {"features": features, **settings}
        return PylonConfig(kind="pylon", interface="emulator", **settings)

    return configure


@pytest.fixture
def viky():
    package_folder("harvesters")
    producer = package_folder("genicam") / "viky.cti"
    return lambda **settings: GenicamConfig(
        **{"kind": "genicam", "producer": producer, "serial_number": "1", **settings}
    )


@pytest.mark.parametrize("trigger", ["software", "free"])
@pytest.mark.parametrize("bits", [8, 10, 12, 16])
def test_pylon_delivers_a_real_cell_bit_for_bit(bits, trigger, emulator, opened):
    stored = CELL if bits == 8 else CELL.astype(np.uint16) * 257
    camera = opened(emulator(stored, pixel_format=f"Mono{bits}", trigger=trigger))
    for after in (None, time.monotonic()):
        capture = camera.grab(WAIT, after)
        assert capture.source == "pylon:0815-0000"
        assert capture.frame.full_scale == 2**bits - 1
        assert np.array_equal(capture.frame.pixels, stored >> 8 * stored.itemsize - bits)


def test_pylon_gets_its_settings(emulator, opened):
    sensor = opened(emulator(exposure_ms=12.5, gain=6))._sensor
    assert sensor.exposure_s == 0.0125
    assert float(sensor._get("Gain")) == pytest.approx(6, abs=0.1)
    assert (sensor._get("TriggerMode"), sensor._get("TriggerSource")) == ("On", "Software")


@pytest.mark.parametrize("trigger", ["software", "free"])
def test_a_waiting_frame_does_not_answer_a_later_trigger(trigger, emulator, opened):
    camera = opened(emulator(CELL, trigger=trigger))
    camera.grab(0)
    time.sleep(0.5)
    emulator(CELL.T)  # the next part
    assert np.array_equal(camera.grab(WAIT, time.monotonic()).frame.pixels, CELL.T)


def test_pylon_bursts_are_averaged_and_the_background_is_subtracted(emulator, opened):
    glow, stray = CELL // 2, CELL.T // 4
    pictures = (glow + stray, glow + stray + 4, stray, stray + 2)
    camera = opened(emulator(*pictures, burst=2, background_after_s=1.5))
    assert np.array_equal(camera.grab(WAIT, time.monotonic()).frame.pixels, glow + 1)


def test_a_burst_trigger_that_was_saved_in_the_camera_is_turned_off(emulator, opened, monkeypatch):
    open_device = PylonSensor._open_device

    def open_as_saved(sensor):
        open_device(sensor)
        sensor._set("TriggerSelector", "FrameBurstStart")
        sensor._set("TriggerMode", "On")

    monkeypatch.setattr(PylonSensor, "_open_device", open_as_saved)
    camera = opened(emulator())
    assert camera.grab(WAIT, time.monotonic()).frame
    camera._sensor._set("TriggerSelector", "FrameBurstStart")
    assert camera._sensor._get("TriggerMode") == "Off"


def test_waiting_for_a_pulse_is_no_fault(emulator, opened):
    camera = opened(emulator(trigger="hardware", trigger_line="Line2", timeout_s=0.05))
    assert camera.grab(0.3) is None
    assert camera._sensor._get("TriggerSource") == "Line2"


def test_a_torn_pylon_frame_is_a_fault_and_the_next_is_whole(emulator, opened):
    camera = opened(emulator())
    camera._sensor._set("ForceFailedBufferCount", "1")
    camera._sensor._node("ForceFailedBuffer").Execute()
    capture = camera.grab(WAIT, time.monotonic())
    assert capture.frame is None and "incomplete" in capture.fault
    assert np.array_equal(camera.grab(WAIT, time.monotonic()).frame.pixels, CELL)


@pytest.mark.parametrize("trigger", ["software", "hardware"])
def test_an_unplugged_pylon_camera_is_noticed_and_reconnects(trigger, emulator, opened):
    camera = opened(emulator(trigger=trigger))
    camera._sensor._node("FirePnPCallback").Execute()
    with pytest.raises(CameraError):
        for _ in range(200):
            camera.grab(0.1)
    assert (camera.grab(0.3 if trigger == "hardware" else WAIT) is None) == (trigger == "hardware")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"serial_number": "42"}, "42 was not found; connected: 0815-0000"),
        ({"pixel_format": "Mono12p"}, "camera.pixel_format: .* Mono8, Mono10, Mono12, Mono16"),
        ({"gain": 1000}, "camera.gain: .* refuses Gain = 1000"),
        ({"trigger": "hardware", "trigger_line": "Line9"}, "camera.trigger_line: .* Line1, Line2"),
        ({"features": {"Widht": "64"}}, "camera.features: .* no feature Widht"),
    ],
)
def test_a_refused_setting_is_named(settings, message, emulator, opened):
    with pytest.raises(CameraError, match=message):
        opened(emulator(**settings))


def test_calibrate_saves_frames_from_the_camera_beside_earlier_ones(emulator, tmp_path):
    (tmp_path / "station.yaml").write_text(f"camera: {emulator(burst=3).model_dump_json()}")
    words = ["--config", str(tmp_path / "station.yaml"), "--out", str(tmp_path / "dark")]
    assert [main(["calibrate", "--capture", "2", *words]) for _ in range(2)] == [0, 0]
    assert np.array_equal(read_frame(tmp_path / "dark" / "0004.tif").pixels, CELL)


def test_genicam_frames_are_fresh_copies(viky, opened):
    camera = opened(viky(features={"Width": 200, "Height": 120}))
    first = camera.grab(WAIT)
    kept = first.frame.pixels.copy()
    later = [camera.grab(WAIT, after).frame.pixels for after in [None] * 10 + [time.monotonic()]]
    assert (first.source, kept.shape, kept.dtype) == ("genicam:1", (120, 200), np.uint8)
    assert np.array_equal(first.frame.pixels, kept)
    assert not all(np.array_equal(pixels, kept) for pixels in later)


def test_genicam_agrees_with_harvesters_own_unpacking(viky, opened, monkeypatch):
    from harvesters.core import Buffer

    camera, expected = opened(viky()), []
    acquirer = camera._sensor._acquirer
    real_fetch = acquirer.try_fetch

    def fetch_and_note(**options):
        if raw := real_fetch(**options):
            buffer = Buffer(module=raw, node_map=acquirer.remote_device.node_map, acquire=acquirer)
            expected.append(buffer.payload.components[0].data.copy())
        return raw

    monkeypatch.setattr(acquirer, "try_fetch", fetch_and_note)
    assert np.array_equal(camera.grab(WAIT).frame.pixels.ravel(), expected[-1])


def test_a_silent_genicam_camera_times_out_and_reconnects(viky, opened):
    camera = opened(viky(timeout_s=1))
    camera._sensor._node("AcquisitionStop").execute()
    with pytest.raises(CameraError, match="no frame for 1 s"):
        for _ in range(200):
            camera.grab(0.1)
    assert camera.grab(WAIT).frame


def test_a_wall_clock_that_steps_back_does_not_stretch_a_genicam_fetch(viky, opened, monkeypatch):
    camera = opened(viky())
    camera._sensor._node("AcquisitionStop").execute()
    while camera._sensor._fetch(0.1):
        pass
    readings = iter(range(2000, 0, -1))  # it runs out if the wait depends on it
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: next(readings))
        assert camera._sensor._fetch(0.05) is None


def test_an_incomplete_genicam_buffer_is_a_fault(viky, opened, monkeypatch):
    from genicam.gentl import Buffer

    camera = opened(viky())
    with monkeypatch.context() as patch:
        patch.setattr(Buffer, "is_complete", lambda self: False)
        assert "incomplete" in camera.grab(WAIT).fault
    assert camera.grab(WAIT).frame


def test_cameras_on_one_producer_work_together_and_outlive_each_other(viky, opened):
    first, second = (opened(viky(serial_number=number)) for number in "01")
    assert [camera.grab(WAIT).source for camera in (first, second)] == ["genicam:0", "genicam:1"]
    with pytest.raises(CameraError, match="genicam:1 is in use"):
        opened(viky())
    first.close()
    assert second.grab(WAIT, time.monotonic()).frame
    assert first.grab(WAIT).frame and second.grab(WAIT, time.monotonic()).frame


def test_doctor_opens_the_cameras_together(viky):
    def outcomes(*cameras):
        config = Config(cameras=cameras, tiles="1x2")
        return [finding.outcome for finding in camera_findings(config, None, measure=False)]

    assert outcomes(viky(serial_number="0"), viky()) == ["ok", "ok"]
    assert outcomes(viky(), viky(burst=2)) == ["ok", "problem"]


@pytest.mark.parametrize(("share", "words"), [(0.75, "12 bits a pixel, packed"), (0.9, "cable")])
def test_packed_data_under_a_plain_name_is_not_blamed_on_the_cable(share, words):
    with pytest.raises(FrameError, match=words):
        unpack(bytes(round(2456 * 2058 * 2 * share)), "Mono12", 2456, 2058)


def test_genicam_mistakes_are_named(viky, opened, tmp_path):
    with pytest.raises(CameraError, match=r"set camera\.serial_number: 0, 1, 2"):
        opened(viky(serial_number=None))
    with pytest.raises(CameraError, match=r"camera\.exposure_ms: .* no feature ExposureTime"):
        opened(viky(exposure_ms=5))
    (tmp_path / "text.cti").write_text("no library")
    for name in ("text.cti", "missing.cti"):
        with pytest.raises(ConfigError, match=r"camera\.producer: cannot load"):
            opened(viky(producer=tmp_path / name))


@pytest.mark.parametrize(
    ("pixel_format", "data"), [("Mono12p", b"\xbc\x3a\x12"), ("Mono12Packed", b"\xab\x3c\x12")]
)
def test_the_two_12_bit_packings(pixel_format, data):
    assert unpack(data, pixel_format, 2, 1).pixels.tolist() == [[0xABC, 0x123]]
    assert unpack(data * 3, pixel_format, 3, 2).pixels.ravel().tolist() == [0xABC, 0x123] * 3
    padded = (data + data[:2] + b"\xff" * 3) * 2
    assert unpack(padded, pixel_format, 3, 2, 3).pixels.tolist() == [[0xABC, 0x123, 0xABC]] * 2
    with pytest.raises(FrameError, match="incomplete"):
        unpack(data, pixel_format, 2, 2)


@pytest.mark.parametrize("pixel_format", ["Mono12p", "Mono12Packed"])
def test_packings_agree_with_harvesters(pixel_format):
    package_folder("harvesters")
    from harvesters.util.pfnc import Dictionary

    data = np.random.default_rng(0).integers(0, 256, 40 * 30 * 3 // 2, np.uint8)
    expected = Dictionary.get_proxy(symbolic=pixel_format).expand(data)
    assert np.array_equal(unpack(data, pixel_format, 40, 30).pixels.ravel(), expected)


def test_row_padding_is_dropped():
    rows = np.pad(CELL.astype("<u2") * 16, ((0, 0), (0, 2)), constant_values=9999)
    assert np.array_equal(
        unpack(rows.tobytes(), "Mono12", 300, 300, 4).pixels, CELL.astype(int) * 16
    )
