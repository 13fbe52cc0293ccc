"""What `edge-el doctor` finds out by opening the cameras."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

import numpy as np

from edge_el.cameras import Camera, make_camera
from edge_el.cameras.fingerprint import pixels_key
from edge_el.config import Config
from edge_el.config.camera import CameraConfig, Picamera2Config, V4l2Config
from edge_el.doctor.finding import Finding
from edge_el.doctor.image_quality import quality_findings
from edge_el.errors import EdgeElError, FrameError
from edge_el.frame import Frame
from edge_el.imaging.calibration import load_calibration
from edge_el.station.assembly import camera_config

_TURN_S = 0.02  # for each camera, while several are awaited
_FAILURES = (EdgeElError, OSError, ImportError)


def camera_findings(config: Config, background: Frame | None, measure: bool) -> Iterator[Finding]:
    """One for each camera. With `measure`, its image's figures follow if it shows a lit part.

    They are open together and expose together, as in the station: they may share a driver or a bus.
    """
    listed = config.all_cameras or (camera_config(config),)  # which says how to add one
    found: dict[int, list[Finding]] = {}
    asked: dict[int, Camera] = {}
    with ExitStack() as stack:
        for number, settings in enumerate(listed):
            camera = make_camera(settings, tables=config.mode == "thermal")
            found[number] = _opened(stack.enter_context(closing(camera)), settings)
            if not found[number]:
                asked[number] = camera
        first = _frames(asked, config.trigger.deadline_s)
        working = {n: asked[n] for n, (frame, _) in first.items() if isinstance(frame, Frame)}
        second = _frames(working if measure else {}, config.trigger.deadline_s)
    for number, settings in enumerate(listed):
        if number in first:
            found[number] += _frame_findings(config, settings, *first[number])
        if number in second:
            frames = first[number][0], second[number][0]
            found[number] += _image_findings(config, number, frames, background)
        label = f"{number + 1}: " if len(listed) > 1 else ""
        yield from (replace(finding, text=label + finding.text) for finding in found[number])


def _opened(camera: Camera, settings: CameraConfig) -> list[Finding]:
    """Nothing if it can be asked for a frame."""
    try:
        camera.open()
    except _FAILURES as error:
        return [Finding("camera", "problem", str(error))]
    if settings.kind == "folder":
        return [Finding("camera", "ok", f"{settings.path} can be watched")]
    if camera.is_pulsed:
        return [Finding("camera", "ok", "it opens; its frames need a pulse on its trigger line")]
    return []


def _frames(cameras: dict[int, Camera], limit_s: float) -> dict[int, tuple[Frame | str, float]]:
    """Each one's frame, or why it gave none, and the seconds that this took."""
    began = time.monotonic()
    answers: dict[int, tuple[Frame | str, float]] = {}
    while waiting := [number for number in cameras if number not in answers]:
        for number in waiting:
            answer: Frame | str | None
            try:
                capture = cameras[number].grab(_TURN_S, after=began)
                answer = (capture.frame or capture.fault) if capture else None
            except _FAILURES as error:
                answer = str(error)
            seconds = time.monotonic() - began
            if not answer and seconds > limit_s:
                answer = (
                    f"no frame within trigger.deadline_s ({limit_s:g} s);"
                    " shorten the exposure or the burst, or raise the deadline"
                )
            if answer:
                answers[number] = answer, seconds
    return answers


def _frame_findings(
    config: Config, settings: CameraConfig, frame: Frame | str, seconds: float
) -> Iterator[Finding]:
    if isinstance(frame, str):
        yield Finding("camera", "problem", frame)
        return
    height, width = frame.pixels.shape
    yield Finding("camera", "ok", f"a {width}x{height} frame came in {seconds:.2f} s")
    if isinstance(settings, Picamera2Config | V4l2Config) and config.trigger.kind != "free":
        longest_s = (settings.burst + 1) * (settings.exposure_ms or 0) / 1000
        if longest_s >= config.trigger.deadline_s:
            yield Finding(
                "deadline",
                "problem",
                f"the exposure under way at a trigger must end first, so a picture can take"
                f" {longest_s:g} s; raise trigger.deadline_s above that, plus the inspection",
            )


def _image_findings(
    config: Config, number: int, frames: tuple[Frame | str, Frame | str], background: Frame | None
) -> list[Finding]:
    settings, (first, second) = config.all_cameras[number], frames
    if isinstance(first, str) or isinstance(second, str):
        return [Finding("image", "skipped", f"its quality was not measured: {second}")]
    if not settings.replays and (key := pixels_key(first)) and key == pixels_key(second):
        return [Finding("image", "problem", "two frames are the very same: the camera is frozen")]
    if config.mode != "el":
        return []
    if getattr(settings, "background_after_s", None):  # the camera has subtracted it
        background = Frame(np.zeros(first.pixels.shape, np.float32))
    try:
        background = background or _calibrated_dark(config, number)
        return list(quality_findings(first, second, background, config))
    except FrameError as error:
        return [Finding("image", "skipped", f"its quality was not measured: {error}")]


def _calibrated_dark(config: Config, number: int) -> Frame | None:
    """Only for a lone camera, as the tiles of a rig need not be in its cameras' order."""
    if config.imaging.calibration and number == 0 and len(config.all_cameras) == 1:
        with suppress(EdgeElError):  # the check of the model has reported it
            calibration = load_calibration(config.imaging.calibration)
            if (dark := (calibration.tiles or [calibration])[0].dark) is not None:
                return Frame(dark)
    return None
