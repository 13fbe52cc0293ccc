"""`edge-el calibrate --live`: a line for each frame, to focus and to set the exposure by."""

from __future__ import annotations

import math
import time
from contextlib import closing, suppress

from edge_el.cameras import make_camera
from edge_el.config.camera import CameraConfig, LiveConfig
from edge_el.doctor.image_quality import exposure_advice
from edge_el.files.text import printable
from edge_el.frame import Frame
from edge_el.imaging.figures import ZONES, blur_by_zone, exposure_of, is_lit
from edge_el.imaging.measured import measure_frame

_BAR = 16
_CLIPPED = 0.2  # of the lit area: clipping makes soft edges look sharp
_SHARPEST_PX = 0.5  # a pixel's own width blurs about this much
_HEADING = (
    "Turn the focus until the bar is longest; it is full at the sharpest frame so far. "
    "Ctrl-C ends.\n"
    f"{'':{_BAR + 3}} blur in px    top     bottom    exposure of the lit cells\n"
    f"{'focus':{_BAR + 2}}centre  left right  left right  level  saturated"
)


def watch(settings: CameraConfig) -> None:
    """Until Ctrl-C, or the end of a video."""
    if isinstance(settings, LiveConfig):  # the current stays on while the user focuses
        settings = settings.model_copy(update={"background_after_s": None})
    aid, began = _FocusAid(), time.monotonic()
    with closing(make_camera(settings)) as camera, suppress(KeyboardInterrupt):
        camera.open()
        print(_HEADING, flush=True)
        while True:
            if capture := camera.grab(1, after=began):
                line = aid.line(capture.frame) if capture.frame else printable(capture.fault or "")
                print(line, flush=True)
                if settings.kind != "folder":  # skip the frames that came meanwhile
                    began = time.monotonic()
            elif settings.kind == "video":
                return


class _FocusAid:
    def __init__(self) -> None:
        self._best = math.inf

    def line(self, frame: Frame) -> str:
        measured = measure_frame(frame)
        exposure = exposure_of(frame, measured)
        blurs = blur_by_zone(measured) if is_lit(measured) and exposure.saturated < _CLIPPED else {}
        filled = 0
        if blurs:
            blur = math.hypot(blurs.get("centre", min(blurs.values())), _SHARPEST_PX)
            self._best = min(self._best, blur)
            filled = round(_BAR * self._best / blur)
        zones = " ".join(f"{blurs[zone]:5.1f}" if zone in blurs else "    -" for zone in ZONES)
        advice = exposure_advice(exposure) or ("good" if blurs else "no edges")
        return (
            f"[{'#' * filled:{_BAR}}] {zones}   {exposure.level:4.0%} "
            f"{exposure.saturated:6.1%}     {advice}"
        )
