"""A Raspberry Pi's CSI camera, through picamera2.

It takes the raw stream. The processed one has gamma, sharpening and noise reduction, which bend
the brightness of cells and wipe out fine cracks.
"""

from __future__ import annotations

import concurrent.futures
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import cv2
import numpy as np

from edge_el.cameras.base import CameraError
from edge_el.cameras.live import first_line
from edge_el.cameras.pixel_formats import unpack
from edge_el.config.camera import Picamera2Config
from edge_el.errors import ConfigError
from edge_el.frame import NEAR_FULL_SCALE, Frame, ProcessedFrame, sample

_BUFFERS = 3  # with fewer, the sensor skips a frame while one is read
_UNUSED_STREAM = (640, 480)  # picamera2 always runs a processed stream too
_SETTLING_FRAMES = 8  # libcamera holds back the first frames, and new settings take a few more
_UNPACKED_FORMAT = re.compile(r"(?P<mosaic>S[RGB]{4}|R)(?P<bits>\d+)")
_CONTROLS = {"exposure_ms": "ExposureTime", "gain": "AnalogueGain", "lens_position": "LensPosition"}


class PicameraSensor:
    """The sensor runs freely, and each frame's time stamp tells when its exposure began."""

    waits_for_pulse = False

    def __init__(self, config: Picamera2Config) -> None:
        self.name = f"picamera2:{config.number}"
        self.exposure_s = _SETTLING_FRAMES * config.exposure_ms / 1000
        self._config = config
        self._camera: Any = None
        self._job: Any = None  # the one request for a frame that is under way
        self._after = -math.inf
        self._wrongly_exposed = 0  # frames in a row

    def connect(self) -> None:
        picamera2, number = _library(), self._config.number
        found = [camera.get("Model", "?") for camera in picamera2.Picamera2.global_camera_info()]
        if number >= len(found):
            raise CameraError(
                f"libcamera has no camera number {number} (it finds {', '.join(found) or 'none'});"
                " check the ribbon cable and the group video, and try rpicam-hello --list-cameras"
            )
        try:
            self._camera = picamera2.Picamera2(number)
        except RuntimeError as error:
            raise CameraError(f"{self.name} does not open; is another program using it?") from error
        if "ColorFilterArrangement" not in self._camera.camera_properties:
            raise ConfigError(f"{self.name} ({found[number]}) has no raw stream; use kind v4l2")
        self._configure()
        self._set_controls()
        self._wrongly_exposed = 0
        self._camera.start()

    def disconnect(self) -> None:
        camera, job, self._camera, self._job = self._camera, self._job, None, None
        if camera is None:
            return
        camera.cancel_all_and_flush()  # or stopping would queue up behind a frame that never comes
        if job is not None:
            with suppress(concurrent.futures.CancelledError, concurrent.futures.TimeoutError):
                camera.wait(job, timeout=0).release()
        camera.close()

    def begin(self, after: float | None) -> None:
        self._after = -math.inf if after is None else after

    def read(self, timeout: float) -> Frame | None:
        self._job = self._job or self._camera.capture_request(wait=False)
        try:
            request = self._camera.wait(self._job, timeout=timeout)
        except concurrent.futures.TimeoutError:
            return None
        self._job = None
        try:
            metadata = request.get_metadata()
            # The stamp, in nanoseconds, is the moment at which the first row's exposure ended.
            began = metadata["SensorTimestamp"] / 1e9 - metadata["ExposureTime"] / 1e6
            if not self._is_exposed_as_set(metadata) or began < self._after:
                return None
            return self._linear_frame(request.make_buffer("raw"), metadata)
        finally:
            request.release()

    def _configure(self) -> None:
        camera, config = self._camera, self._config
        size = (config.width, config.height) if config.width else tuple(camera.sensor_resolution)
        # Asked for a packed format, a Pi 5 gives a lossy compressed one.
        unpacked = str(camera.sensor_format).partition("_")[0]
        main = {"size": tuple(map(min, _UNUSED_STREAM, size))}
        raw = {"format": unpacked, "size": size}
        camera.configure(camera.create_still_configuration(main, raw=raw, buffer_count=_BUFFERS))
        granted = camera.camera_configuration()["raw"]
        if tuple(granted["size"]) != size:
            raise ConfigError(
                "camera.width: {} has no mode of {}x{}; the nearest is {}x{}".format(
                    self.name, *size, *granted["size"]
                )
            )
        if not _UNPACKED_FORMAT.fullmatch(granted["format"]):
            raise ConfigError(f"{self.name} gives {granted['format']}, which is not plain raw data")

    def _set_controls(self) -> None:
        """libcamera would quietly take the nearest value that it can."""
        controls: dict[str, object] = {}
        for key, name in _CONTROLS.items():
            if (value := getattr(self._config, key)) is None:
                continue
            if name not in self._camera.camera_controls:
                raise ConfigError(f"camera.{key}: {self.name} has no such setting")
            scale = 1000 if key == "exposure_ms" else 1
            low, high = (limit / scale for limit in self._camera.camera_controls[name][:2])
            if value < low or 0 < high < value:
                raise ConfigError(f"camera.{key}: {self.name} offers {low:g} to {high:g}")
            controls[name] = round(value * scale) if key == "exposure_ms" else float(value)
        if "ColourGains" in self._camera.camera_controls:
            # They never touch the raw stream, but automatic ones hold back the first four frames.
            controls["ColourGains"] = (1.0, 1.0)
        self._camera.set_controls(controls)

    def _is_exposed_as_set(self, metadata: Mapping[str, Any]) -> bool:
        """To within the sensor's steps."""
        exposure_ms, gain = metadata["ExposureTime"] / 1000, metadata["AnalogueGain"]
        as_set = math.isclose(
            exposure_ms, self._config.exposure_ms, rel_tol=0.02, abs_tol=0.1
        ) and math.isclose(gain, self._config.gain, rel_tol=0.1)
        self._wrongly_exposed = 0 if as_set else self._wrongly_exposed + 1
        if self._wrongly_exposed > _SETTLING_FRAMES:
            raise CameraError(
                f"{self.name} keeps exposing for {exposure_ms:g} ms at gain {gain:g};"
                " correct camera.exposure_ms and camera.gain"
            )
        return as_set

    def _linear_frame(self, buffer: Any, metadata: Mapping[str, Any]) -> Frame:
        """In the sensor's own counts, with black at 0."""
        configuration = self._camera.camera_configuration()
        raw, bits = configuration["raw"], configuration["sensor"]["bit_depth"]
        stored = _UNPACKED_FORMAT.fullmatch(raw["format"])
        assert stored
        (width, height), pixel_bytes = raw["size"], 1 if stored["bits"] == "8" else 2
        padding = raw["stride"] - width * pixel_bytes
        counts = unpack(buffer, f"Mono{8 * pixel_bytes}", width, height, padding).pixels
        counts >>= int(stored["bits"]) - bits  # a Pi 5 fills 16 bits from the top
        clipped = sample(counts) >= NEAR_FULL_SCALE * (2**bits - 1)
        if stored["mosaic"] != "R":
            counts = cv2.blur(counts, (2, 2))  # any 2x2 square holds each colour filter once
        # Black levels are given for 16 bits, whatever the sensor has.
        black = round(float(np.mean(metadata.get("SensorBlackLevels", 0))) / 2 ** (16 - bits))
        pixels = np.maximum(counts, black) - black
        return ProcessedFrame(pixels, self.name, 2.0**bits - 1 - black, clipped)


def _library() -> Any:
    try:
        import picamera2
    except (ImportError, ValueError) as error:  # ValueError: it was built for another numpy
        raise ConfigError(
            f"picamera2 does not load ({first_line(error)});"
            " run: sudo apt install python3-picamera2, and install edge-el as in docs/cameras.md"
        ) from error
    return picamera2
