"""A stand-in for picamera2 0.3.38 and the sensor behind it. It has never met a real camera.

It keeps the library's habits that can catch a caller out: controls are checked by name, are
clamped in silence and are wiped by `configure`; a request for a frame stays queued after its
time-out and holds up `close`; buffers run out unless they are released; a Pi 5 changes the raw
format that was asked for; and libcamera drops a colour sensor's first frames unless its colour
gains are fixed (`IpaBase::start` and `Awb::getConvergenceFrames`).
"""

import re
import threading
import time
from concurrent.futures import CancelledError, Future
from types import SimpleNamespace

import numpy as np

BITS, BLACK, AWB_FRAMES = 12, 256, 4
MAX_GAIN, MAX_EXPOSURE_US = 22.0, 600_000_000


class Bench:
    """The board, the sensor, and the light on it in counts."""

    def __init__(self, scene, board="pi4", mono=False):
        self.scene, self.board, self.mono = scene, board, mono
        self.filters = np.ones((2, 2))
        self.connected = self.sending = True
        self.longest_frame_us = MAX_EXPOSURE_US
        self.camera = None  # the one that is open
        self.openings = self.dropped = 0

    def module(self):
        return SimpleNamespace(Picamera2=type("Picamera2", (_Picamera2,), {"bench": self}))


class _Request:
    def __init__(self, camera, buffer, metadata):
        self._camera, self._buffer, self._metadata = camera, buffer, metadata

    def get_metadata(self):
        return dict(self._metadata)

    def make_buffer(self, name):
        assert name == "raw"
        return self._buffer.copy()

    def release(self):
        if self._buffer is None:
            raise RuntimeError("released twice")
        self._buffer = None
        self._camera.free_buffers.release()


class _Picamera2:
    bench: Bench

    @classmethod
    def global_camera_info(cls):
        return [{"Model": "imx477", "Num": 0}] * cls.bench.connected

    def __init__(self, camera_num=0):
        self.global_camera_info()[camera_num]
        if self.bench.camera:
            raise RuntimeError("the camera is taken")
        self.bench.camera = self
        self.bench.openings += 1
        self.sensor_resolution = self.bench.scene.shape[::-1]
        self.sensor_format = f"{'R' if self.bench.mono else 'SRGGB'}{BITS}_CSI2P"
        self.camera_properties = {"ColorFilterArrangement": 4 * self.bench.mono}
        self.camera_controls = {
            "ExposureTime": (100, MAX_EXPOSURE_US, 20_000),
            "AnalogueGain": (1.0, MAX_GAIN, 1.0),
        }
        if not self.bench.mono:
            self.camera_controls["ColourGains"] = (0.0, 32.0, None)
        self._lock, self._jobs, self._held = threading.Lock(), [], None
        self._closed, self._thread = threading.Event(), None

    def create_still_configuration(self, main=(), lores=None, raw=(), buffer_count=1):
        raw = {"format": self.sensor_format, "size": dict(main)["size"], **dict(raw)}
        return {"main": main, "raw": raw, "buffer_count": buffer_count}

    def configure(self, config):
        if any(type(config[stream]["size"]) is not tuple for stream in ("main", "raw")):
            raise RuntimeError("a size must be a tuple")
        name = config["raw"]["format"]
        if self.bench.board == "pi5":
            name = "RGGB_PISP_COMP1" if "_" in name else re.sub(r"\d+", "16", name)
        stride = -(-2 * self.sensor_resolution[0] // 64) * 64
        raw = {"format": name, "size": self.sensor_resolution, "stride": stride}
        self._config = config | {"raw": raw, "sensor": {"bit_depth": BITS}}
        self._controls = {}
        self.free_buffers = threading.Semaphore(config["buffer_count"])

    def camera_configuration(self):
        return self._config

    def set_controls(self, controls):
        if unknown := controls.keys() - self.camera_controls.keys():
            raise RuntimeError(f"libcamera does not know {unknown}")
        assert isinstance(controls.get("ExposureTime", 0), int)
        self._controls |= controls

    def start(self):
        self._thread = threading.Thread(target=self._expose, daemon=True)
        self._thread.start()

    def capture_request(self, wait=None):
        assert wait is False, "this would block for as long as no frame comes"
        with self._lock:
            self._jobs.append(job := Future())
            self._hand_over()
        return job

    def wait(self, job, timeout=None):
        return job.result(timeout)

    def cancel_all_and_flush(self):
        with self._lock:
            while self._jobs:
                self._jobs.pop().set_exception(CancelledError())

    def close(self):
        assert not self._jobs, "this would wait for the frame that was asked for"
        self._closed.set()
        if self._thread:
            self._thread.join()
        self.bench.camera = None

    def _hand_over(self):
        if self._jobs and self._held:
            request, self._held = self._held, None
            self._jobs.pop(0).set_result(request)

    def _expose(self):
        exposure_us, gain = 20_000, 1.0  # the first frame is taken before the settings apply
        fixed = self.bench.mono or all(self._controls.get("ColourGains", (0, 0)))
        to_drop = 0 if fixed else AWB_FRAMES
        while True:
            scene = self.bench.scene  # as it is when the exposure begins
            began_ns = time.monotonic_ns()
            if self._closed.wait(exposure_us / 1e6):
                return
            if to_drop:
                to_drop -= 1
                self.bench.dropped += 1
            elif self.bench.sending and self.free_buffers.acquire(blocking=False):
                metadata = {
                    "SensorTimestamp": began_ns + 1000 * exposure_us,
                    "ExposureTime": exposure_us,
                    "AnalogueGain": gain,
                    "SensorBlackLevels": (BLACK << 16 - BITS,) * 4,
                }
                with self._lock:  # the latest frame is kept for the next caller, however old
                    if self._held:
                        self._held.release()
                    self._held = _Request(self, self._raw_bytes(scene * gain), metadata)
                    self._hand_over()
            exposure_us = min(self._controls.get("ExposureTime", 0), self.bench.longest_frame_us)
            exposure_us = exposure_us // 15 * 15  # whole rows
            gain = self._controls.get("AnalogueGain", 1.0)

    def _raw_bytes(self, light):
        height, width = light.shape
        light = light * np.tile(self.bench.filters, (height // 2, width // 2))
        counts = np.minimum(light.round() + BLACK, 2**BITS - 1).astype("<u2")
        if self.bench.board == "pi5":
            counts <<= 16 - BITS
        padding = self._config["raw"]["stride"] // 2 - width
        return np.pad(counts, ((0, 0), (0, padding)), constant_values=999).view("u1").ravel()
