"""Video4Linux cameras, through OpenCV."""

from __future__ import annotations

import fcntl
import math
import os
import struct
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

import cv2
from numpy.typing import NDArray

from edge_el.cameras.base import CameraError
from edge_el.cameras.pixel_formats import unpack
from edge_el.cameras.stream import StreamSensor
from edge_el.cameras.v4l2_buffers import CAPTURE_TYPES, SoundFrames, descriptors_of
from edge_el.config.camera import V4l2Config
from edge_el.files.pictures import frame_from_array
from edge_el.frame import Frame

_MANUAL_EXPOSURE = 1  # V4L2_EXPOSURE_MANUAL
_EXPOSURE_UNITS_A_MS = 10
# From videodev2.h on a 64-bit system: VIDIOC_G_FMT, and the start of its v4l2_format record.
_GET_FORMAT, _FORMAT_BYTES = 0xC0D05604, 208
_TYPE_AND_SIZE = struct.Struct("=I4xII")


def v4l2_sensor(config: V4l2Config) -> StreamSensor:
    converter = _from_y16 if config.pixel_format == "Y16" else _from_picture
    exposure_s = (config.exposure_ms or 0) / 1000
    return StreamSensor(str(config.device), config, partial(_open, config), converter, exposure_s)


def _open(config: V4l2Config) -> cv2.VideoCapture:
    device = config.device
    if not device.exists():
        raise CameraError(f"there is no {device}; plug the camera in, or correct camera.device")
    if not os.access(device, os.R_OK | os.W_OK):
        raise CameraError(f"no permission to use {device}; add the user to the group video")
    size = _current_size(device)  # first, as opening it in OpenCV sets 640x480
    # OpenCV reads this once, and otherwise gives up on a frame after 10 s.
    patience_s = math.ceil(2 * (config.exposure_ms or 0) / 1000 + config.timeout_s) + 1
    os.environ.setdefault("OPENCV_VIDEOIO_V4L_SELECT_TIMEOUT", str(patience_s))
    others = descriptors_of(device)  # of readers that are stuck in the driver
    capture = cv2.VideoCapture(str(device), cv2.CAP_V4L2)
    try:
        if not capture.isOpened():
            raise CameraError(f"{device} is in use by another program, or is not a camera")
        _configure(capture, config, size)
    except CameraError:
        capture.release()
        raise
    if own := descriptors_of(device) - others:
        return cast(cv2.VideoCapture, SoundFrames(capture, own.pop(), patience_s))
    return capture


def _current_size(device: Path) -> tuple[int, int]:
    """Width and height as the driver has them now; 0 if it does not say."""
    for capture_type in CAPTURE_TYPES:
        request = _TYPE_AND_SIZE.pack(capture_type, 0, 0).ljust(_FORMAT_BYTES, b"\0")
        with suppress(OSError), open(device, "r+b", buffering=0) as file:
            _, width, height = _TYPE_AND_SIZE.unpack_from(fcntl.ioctl(file, _GET_FORMAT, request))
            return width, height
    return 0, 0


def _configure(capture: cv2.VideoCapture, config: V4l2Config, size: tuple[int, int]) -> None:
    name = config.pixel_format
    shape = {
        "pixel_format": (cv2.CAP_PROP_FOURCC, name and cv2.VideoWriter.fourcc(*name.ljust(4))),
        "width": (cv2.CAP_PROP_FRAME_WIDTH, config.width or size[0]),
        "height": (cv2.CAP_PROP_FRAME_HEIGHT, config.height or size[1]),
    }
    wanted = {key: (code, float(value)) for key, (code, value) in shape.items() if value}
    for code, value in wanted.values():
        capture.set(code, value)
    # A driver quietly takes the nearest that it has, and only once it knows both sides.
    refused = [
        key
        for key, (code, value) in wanted.items()
        if getattr(config, key) and capture.get(code) != value
    ]
    if name == "Y16":
        capture.set(cv2.CAP_PROP_CONVERT_RGB, 0)  # or the low 8 bits are lost
    if config.exposure_ms is not None:
        capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, _MANUAL_EXPOSURE)
        units = max(round(config.exposure_ms * _EXPOSURE_UNITS_A_MS), 1)
        capture.set(cv2.CAP_PROP_EXPOSURE, units)
        if abs(capture.get(cv2.CAP_PROP_EXPOSURE) - units) > 0.1 * units:
            refused.append("exposure_ms")
    if config.gain is not None and not capture.set(cv2.CAP_PROP_GAIN, config.gain):
        refused.append("gain")
    if refused:
        raise CameraError(
            f"{config.device} refuses camera.{' and camera.'.join(refused)}; "
            "see what it offers with: v4l2-ctl --list-formats-ext --list-ctrls"
        )


def _from_picture(capture: cv2.VideoCapture, pixels: NDArray[Any]) -> Frame:
    return frame_from_array(pixels)


def _from_y16(capture: cv2.VideoCapture, pixels: NDArray[Any]) -> Frame:
    """Some builds hand over the driver's bytes as one row."""
    if pixels.itemsize == 1:
        width = int(capture.get(cv2.CAP_PROP_FRAME_WIDTH))
        height = max(int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT)), 1)
        padding = pixels.size // height - 2 * width
        pixels = unpack(pixels.ravel(), "Mono16", width, height, padding).pixels
    return frame_from_array(pixels)
