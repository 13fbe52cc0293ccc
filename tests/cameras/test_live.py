"""What needs a pulse on a wire, with a scripted device behind the real trigger logic."""

import queue
import time

import numpy as np
import pytest

from edge_el.cameras.live import LiveCamera
from edge_el.cameras.machine_vision import MachineVisionSensor
from edge_el.config.camera import MachineVisionConfig
from edge_el.frame import Frame

pytestmark = pytest.mark.quick


class Device(MachineVisionSensor):
    def __init__(self, config):
        super().__init__(config, "device")
        self.frames = queue.Queue()
        self.features = dict.fromkeys(["TriggerMode", "TriggerSource", "ExposureTimeAbs"], "0")
        self.features["PixelFormat"] = "Mono8"

    def deliver(self, *levels):
        for level in levels:
            self.frames.put(Frame(np.full((8, 8), level, np.uint8)))

    def _fetch(self, timeout):
        try:
            return self.frames.get(timeout=timeout)
        except queue.Empty:
            return None

    def _has(self, feature):
        return feature in self.features

    def _get(self, feature):
        return self.features[feature]

    def _set(self, feature, value):
        self.features[feature] = value

    def _choices(self, feature):
        return ["Mono8"] if feature == "PixelFormat" else []

    disconnect = _open_device = _start = _stop = _fire = _check_alive = lambda *_: None


def pulsed(**settings):
    config = MachineVisionConfig(trigger="hardware", **settings)
    device = Device(config)
    camera = LiveCamera(device, config)
    camera.open()
    return camera, device


def level(capture):
    return capture.frame.pixels[0, 0]


def test_without_triggers_every_pulse_is_a_part():
    camera, device = pulsed()
    device.deliver(1, 2, 3)
    assert [level(camera.grab(1)) for _ in range(3)] == [1, 2, 3]


def test_a_queued_frame_does_not_answer_a_trigger():
    camera, device = pulsed()
    device.deliver(1, 2)
    moment = time.monotonic()
    assert camera.grab(0.01, moment) is None
    device.deliver(3)
    assert level(camera.grab(1, moment)) == 3


def test_a_frame_that_ends_too_soon_was_begun_before_the_trigger():
    camera, device = pulsed(exposure_ms=60_000)
    moment = time.monotonic()
    camera.grab(0, moment)
    device.deliver(1)
    assert camera.grab(0.05, moment) is None
    assert device.frames.empty()


def test_a_new_trigger_drops_half_a_burst():
    camera, device = pulsed(burst=2)
    for levels, mean in (((200,), None), ((10, 20), 15)):
        moment = time.monotonic()
        camera.grab(0, moment)
        device.deliver(*levels)
        capture = camera.grab(1 if mean else 0.05, moment)
        assert (capture and level(capture)) == mean


def test_a_burst_whose_pulses_stop_is_a_fault_and_joins_no_other_part():
    camera, device = pulsed(burst=2, timeout_s=0.05)
    device.deliver(200)
    assert "pulses stopped" in camera.grab(20).fault
    device.deliver(10, 20)
    assert level(camera.grab(1)) == 15


@pytest.mark.parametrize("late", [False, True])
def test_lit_frames_must_be_in_before_the_current_goes_off(late):
    camera, device = pulsed(background_after_s=100)
    moment = time.monotonic() - (101 if late else 0)
    camera.grab(0, moment)
    device.deliver(90, 90)
    capture = camera.grab(0.05, moment)
    assert "background_after_s" in capture.fault if late else capture is None
