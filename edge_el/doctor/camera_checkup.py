"""What `edge-el doctor` finds out by opening the cameras."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from edge_el.cameras import Camera, CameraError, make_camera
from edge_el.config import Config
from edge_el.config.camera import CameraConfig
from edge_el.doctor.finding import Finding
from edge_el.doctor.image_quality import quality_findings
from edge_el.errors import EdgeElError, FrameError
from edge_el.frame import Frame
from edge_el.imaging.calibration import load_calibration
from edge_el.station.assembly import camera_config


def camera_findings(config: Config, background: Frame | None, measure: bool) -> Iterator[Finding]:
    """One for each camera. With `measure`, its image's figures follow if it shows a lit part."""
    for number, settings in enumerate(config.all_cameras or [None]):
        label = f"{number + 1}: " if len(config.all_cameras) > 1 else ""
        try:
            for finding in _one_camera(config, settings, number, background, measure):
                yield replace(finding, text=label + finding.text)
        except (EdgeElError, OSError, ImportError) as error:
            yield Finding("camera", "problem", f"{label}{error}")


def _one_camera(
    config: Config,
    settings: CameraConfig | None,
    number: int,
    background: Frame | None,
    measure: bool,
) -> Iterator[Finding]:
    settings = settings or camera_config(config)  # which says how to add one
    with closing(make_camera(settings, tables=config.mode == "thermal")) as camera:
        camera.open()
        if settings.kind == "folder":
            yield Finding("camera", "ok", f"{settings.path} can be watched")
            return
        if getattr(settings, "trigger", None) == "hardware":
            yield Finding("camera", "ok", "it opens; its frames need a pulse on its trigger line")
            return
        began = time.monotonic()
        first = _frame(camera, config.trigger.deadline_s)
        height, width = first.pixels.shape
        seconds = time.monotonic() - began
        yield Finding("camera", "ok", f"a {width}x{height} frame came in {seconds:.2f} s")
        if not measure or config.mode != "el":
            return
        if getattr(settings, "background_after_s", None):  # the camera has subtracted it
            background = Frame(np.zeros(first.pixels.shape, np.float32))
        try:
            second = _frame(camera, config.trigger.deadline_s)
            background = background or _calibrated_dark(config, number)
            findings = list(quality_findings(first, second, background, config))
        except (FrameError, CameraError) as error:
            findings = [Finding("image", "skipped", f"its quality was not measured: {error}")]
        yield from findings


def _frame(camera: Camera, limit_s: float) -> Frame:
    began = time.monotonic()
    while not (capture := camera.grab(0.2, after=began)):
        if time.monotonic() > began + limit_s:
            raise CameraError(
                f"no frame within trigger.deadline_s ({limit_s:g} s);"
                " shorten the exposure or the burst, or raise the deadline"
            )
    if capture.frame is None:
        raise CameraError(capture.fault)
    return capture.frame


def _calibrated_dark(config: Config, number: int) -> Frame | None:
    """Only for a lone camera, as the tiles of a rig need not be in its cameras' order."""
    if config.imaging.calibration and number == 0 and len(config.all_cameras) == 1:
        with suppress(EdgeElError):  # the check of the model has reported it
            calibration = load_calibration(config.imaging.calibration)
            if (dark := (calibration.tiles or [calibration])[0].dark) is not None:
                return Frame(dark)
    return None
