"""Keys of the station's camera. `kind` picks the section."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, field_validator, model_validator

from edge_el.config.base import ConfigPath, Section

Seconds = Annotated[float, Field(gt=0, le=3600)]
Side = Annotated[int, Field(ge=16, le=32768)]
PixelFormat = Literal["Mono8", "Mono10", "Mono12", "Mono12p", "Mono12Packed", "Mono14", "Mono16"]


class SourceConfig(Section):
    @property
    def replays(self) -> bool:
        """Whether it shows saved pictures, rather than what a sensor sees."""
        return True


class FolderConfig(SourceConfig):
    kind: Literal["folder"]
    """Image files that another program writes. They are never moved, changed or deleted."""
    path: ConfigPath
    """The folder to watch."""
    subfolders: bool = False
    """Watch the folders below it too, such as one for each day."""
    match_part_id: bool = False
    """A file answers a trigger only if its name carries that trigger's part id."""
    settle_s: Annotated[float, Field(ge=0, le=3600)] = 0.2
    """A file is read once it has not changed for this long."""
    give_up_s: Seconds = 5.0
    """A file that is still unreadable after not changing for this long is an `error`."""


class VideoConfig(SourceConfig):
    kind: Literal["video"]
    """A recording, in which each frame (or burst) is one part."""
    path: ConfigPath
    """The video file."""
    burst: Annotated[int, Field(ge=1, le=1000)] = 1
    """Frames averaged into one picture."""


class LiveConfig(SourceConfig):
    burst: Annotated[int, Field(ge=1, le=1000)] = 1
    """Frames averaged into one picture."""
    background_after_s: Seconds | None = None
    """The current is off this long after the trigger; a second burst is then subtracted."""
    timeout_s: Seconds = 10.0
    """A camera that owes a frame for this long, beyond `exposure_ms`, is opened again."""

    @property
    def replays(self) -> bool:
        return False


class MachineVisionConfig(LiveConfig):
    serial_number: str | None = None
    """Which camera. Needed only when several are connected."""
    pixel_format: PixelFormat | None = None
    """Unset: as the camera is set if that is one of these, and else its deepest."""
    exposure_ms: Annotated[float, Field(gt=0, le=600_000)] | None = None
    """Unset: as the camera is set."""
    gain: float | None = None
    """In the camera's own unit, usually dB. Unset: as the camera is set."""
    trigger: Literal["software", "hardware", "free"] = "software"
    """What starts an exposure: the station, a pulse on `trigger_line`, or the camera itself."""
    trigger_line: str = "Line1"
    """The camera's input for `trigger: hardware`."""
    features: dict[str, str] = Field(default_factory=dict)
    """Other GenICam features by name, set first and in order, such as `{Width: 640}`."""


class GenicamConfig(MachineVisionConfig):
    kind: Literal["genicam"]
    """A GenICam camera, through harvesters (the `genicam` extra)."""
    producer: ConfigPath
    """The GenTL producer (a `.cti` file) from the camera's vendor."""


class PylonConfig(MachineVisionConfig):
    kind: Literal["pylon"]
    """A Basler camera, through pypylon (the `pylon` extra)."""
    interface: Literal["any", "usb", "gige", "emulator"] = "any"
    """Where to look for the camera. `any` and `gige` search the local network."""

    @property
    def replays(self) -> bool:
        return self.interface == "emulator"


class Picamera2Config(LiveConfig):
    kind: Literal["picamera2"]
    """A Raspberry Pi's CSI camera, read raw through libcamera (the `picamera2` extra)."""
    exposure_ms: Annotated[float, Field(gt=0, le=1_000_000)]
    """The exposure time. It is never automatic, so a dark module stays dark."""
    gain: Annotated[float, Field(ge=1)] = 1.0
    """The sensor's analogue gain, as a factor."""
    number: Annotated[int, Field(ge=0)] = 0
    """Which camera, counted from 0."""
    width: Side | None = None
    """With `height`, a mode that `rpicam-hello --list-cameras` lists. Unset: the whole sensor."""
    height: Side | None = None
    """In pixels."""
    lens_position: Annotated[float, Field(ge=0)] | None = None
    """The focus of a motorised lens, as 1 / distance in metres."""

    @model_validator(mode="after")
    def _has_both_sides(self) -> Picamera2Config:
        if (self.width is None) != (self.height is None):
            raise ValueError("set both width and height, or neither")
        return self


class StreamConfig(LiveConfig):
    latency_s: Annotated[float, Field(ge=0, le=600)] = 0.2
    """The longest time from the end of an exposure until its frame reaches the station."""


class V4l2Config(StreamConfig):
    kind: Literal["v4l2"]
    """A Video4Linux camera, such as one on USB."""
    device: ConfigPath = Field(default="/dev/video0", validate_default=True)  # type: ignore[assignment]
    """The device, or its number. A name under `/dev/v4l/by-id` survives replugging."""
    pixel_format: Literal["GREY", "Y16", "YUYV", "MJPG"] | None = None
    """Unset: one that OpenCV can turn into 8 bits."""
    width: Side | None = None
    """In pixels. Unset: as the camera is set."""
    height: Side | None = None
    """In pixels. Unset: as the camera is set."""
    exposure_ms: Annotated[float, Field(gt=0, le=600_000)] | None = None
    """Turns automatic exposure off. Unset: as the camera is set."""
    gain: float | None = None
    """In the driver's own unit. Unset: as the camera is set."""

    @field_validator("device", mode="before")
    @classmethod
    def _device_by_number(cls, value: object) -> object:
        return f"/dev/video{value}" if str(value).isdecimal() else value


class GstreamerConfig(StreamConfig):
    kind: Literal["gstreamer"]
    """A GStreamer pipeline. Needs an OpenCV built with GStreamer."""
    pipeline: Annotated[str, Field(min_length=1)]
    """The pipeline, ending in `appsink`."""


CameraConfig = Annotated[
    FolderConfig
    | GenicamConfig
    | PylonConfig
    | Picamera2Config
    | V4l2Config
    | GstreamerConfig
    | VideoConfig,
    Field(discriminator="kind"),
]
