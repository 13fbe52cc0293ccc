"""Keys that only the service reads."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator, model_validator

from edge_el.config.base import ConfigPath, KeyMistake, Section
from edge_el.config.camera import CameraConfig, FolderConfig
from edge_el.config.names import Named
from edge_el.config.outputs import GpioConfig, OutputSections
from edge_el.config.records import JournalConfig, ReviewConfig, StatusConfig
from edge_el.config.reference_parts import ReferencePartConfig
from edge_el.config.scanner import ScannerConfig
from edge_el.config.tiles import TilesConfig

if TYPE_CHECKING:
    TriggerKind = str
else:
    TriggerKind = Literal[("free", *OutputSections.model_fields, "scanner", "interval")]


class TriggerConfig(Section):
    kind: TriggerKind = "free"
    """What starts an inspection. `free` takes each frame or file as it comes."""
    deadline_s: Annotated[float, Field(ge=0.1, le=3600)] = 10.0
    """Each trigger is answered within this time. Keep it below the PLC's own time-out."""
    interval_s: Annotated[float, Field(ge=0.01, le=86_400)] = 1.0
    """Time between inspections, for `interval`."""
    allow_repeats: bool = False
    """Judge a picture again that an earlier part had. Only for trials with saved pictures."""


class StationConfig(OutputSections):
    station: str = "station"
    """The name in MQTT topics and results. Give each station on a broker its own."""
    state_dir: ConfigPath | None = None
    """The folder of the journal and the kept frames. `run` needs it, and creates it."""
    camera: CameraConfig | None = None
    """Where frames come from. `run` needs it."""
    cameras: tuple[CameraConfig, ...] = ()
    """In place of `camera`: a list of cameras that see one part together, each with the keys of
    `camera`. It needs `tiles`."""
    tiles: TilesConfig | None = None
    scanner: ScannerConfig | None = None
    trigger: TriggerConfig = Field(default_factory=TriggerConfig)
    journal: JournalConfig = Field(default_factory=JournalConfig)
    status: StatusConfig = Field(default_factory=StatusConfig)
    review: ReviewConfig = Field(default_factory=ReviewConfig)
    reference_parts: Named[ReferencePartConfig] = Field(default_factory=dict)
    """Parts with a known verdict, by name, that [check the station](station.md#reference-parts)."""
    stall_s: Annotated[float, Field(ge=1, le=86_400)] = 120.0
    """If the camera driver, an inspection or the disk hangs this long, exit to be restarted."""

    @property
    def all_cameras(self) -> tuple[CameraConfig, ...]:
        return (self.camera,) if self.camera else self.cameras

    @property
    def matches_part_ids(self) -> bool:
        return any(isinstance(one, FolderConfig) and one.match_part_id for one in self.all_cameras)

    @field_validator("station")
    @classmethod
    def _fits_in_a_topic(cls, name: str) -> str:
        if not 0 < len(name) <= 64 or not name.isprintable() or set(name) & set("/+#"):
            raise ValueError("use 1 to 64 printable characters, without /, + or #")
        return name

    @field_validator("trigger", mode="before")
    @classmethod
    def _trigger_by_kind(cls, value: object) -> object:
        return {"kind": value} if isinstance(value, str) else value

    @field_validator("tiles", mode="before")
    @classmethod
    def _tiles_by_grid(cls, value: object) -> object:
        return {"grid": value} if isinstance(value, str | list | tuple) else value

    @field_validator("trigger")
    @classmethod
    def _trigger_has_its_source(cls, trigger: TriggerConfig, info: ValidationInfo) -> TriggerConfig:
        if trigger.kind in info.data:  # a section with a mistake of its own is not in there
            source = info.data[trigger.kind]
            if source is None:
                raise ValueError(f"this trigger needs the section `{trigger.kind}`; add it")
            if isinstance(source, GpioConfig) and source.trigger_line is None:
                raise ValueError("this trigger needs gpio.trigger_line; add it")
        return trigger

    @model_validator(mode="after")
    def _the_cameras_fill_the_tiles(self) -> StationConfig:
        cameras, tiles = self.all_cameras, self.tiles
        if self.cameras and (self.camera or not tiles):
            raise KeyMistake(("cameras",), "use it with `tiles`, and in place of `camera`")
        if not (tiles and cameras):
            return self
        kinds = {one.kind if one.kind in ("folder", "video") else "live" for one in cameras}
        if len(kinds) > 1:
            raise KeyMistake(("cameras",), "use only folders, only videos or only live cameras")
        if len(set(map(repr, cameras))) < len(cameras):
            raise KeyMistake(("cameras",), "one camera is listed twice")
        shots, rest = divmod(math.prod(tiles.grid), len(cameras))
        if rest:
            raise KeyMistake(("tiles",), f"{len(cameras)} cameras cannot share these tiles evenly")
        is_live, is_triggered = kinds == {"live"}, self.trigger.kind != "free"
        if tiles.step_s and not (is_live and is_triggered):
            raise KeyMistake(("tiles", "step_s"), "this needs live cameras and a trigger")
        if tiles.step_s and (shots - 1) * tiles.step_s >= self.trigger.deadline_s:
            raise KeyMistake(("tiles", "step_s"), "the last shot is later than trigger.deadline_s")
        pulsed = all(getattr(one, "trigger", None) == "hardware" for one in cameras)
        if is_live and shots > 1 and not (tiles.step_s or pulsed):
            raise KeyMistake(
                ("tiles",), f"time the {shots} shots with step_s, or with camera.trigger: hardware"
            )
        return self

    @model_validator(mode="after")
    def _there_are_part_ids_to_match(self) -> StationConfig:
        source = self.outputs.get(self.trigger.kind)
        scanned = self.scanner is not None and self.trigger.kind != "free"
        if self.matches_part_ids and not (scanned or (source and source.brings_part_ids)):
            raise KeyMistake(
                ("camera", "match_part_id"),
                "this needs a trigger that brings a part id, such as serial or scanner",
            )
        return self
