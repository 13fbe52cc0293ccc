"""From a config to the station's camera, outputs and recipe."""

from __future__ import annotations

import hashlib
import importlib
import socket
from types import ModuleType

from edge_el.cameras import Camera, make_camera
from edge_el.cameras.base import Remember, Seen
from edge_el.cameras.tiles import TileCamera
from edge_el.config import Config
from edge_el.config.camera import CameraConfig
from edge_el.config.scanner import ScannerConfig
from edge_el.config.station import StationConfig
from edge_el.errors import ConfigError
from edge_el.outputs.base import Outbox, Output, StationLink

# Config section: file and class. A file is imported only if its section is there.
OUTPUTS = {
    "serial": ("serial_port", "SerialOutput"),
    "mqtt": ("mqtt", "MqttOutput"),
    "gpio": ("gpio", "GpioOutput"),
    "modbus": ("modbus", "ModbusOutput"),
}


def camera_config(config: StationConfig) -> CameraConfig:
    """The camera, or the first of several."""
    if not config.all_cameras:
        raise ConfigError(
            "camera: a station needs this key; add `camera: {kind: folder, path: incoming}`"
        )
    return config.all_cameras[0]


def station_camera(
    config: Config, seen: Seen = lambda key: False, remember: Remember = lambda keys: None
) -> Camera:
    """Not open yet. With `tiles`, each of its captures holds all the tiles of a part."""
    camera_config(config)
    tables = config.mode == "thermal"
    if config.tiles and tables:
        raise ConfigError("tiles: they cannot be joined in thermal mode")
    cameras = [make_camera(one, seen, remember, tables=tables) for one in config.all_cameras]
    return TileCamera(cameras, config.tiles) if config.tiles else cameras[0]


def scanner_config(config: StationConfig) -> ScannerConfig | None:
    if config.scanner and config.trigger.kind == "free":
        # Behind a backlog of frames, a scan would go to an earlier part.
        raise ConfigError("scanner: it needs a trigger; add `trigger: scanner`, or another kind")
    return config.scanner


def output_module(name: str) -> ModuleType:
    """It has the output's class, and `probe(section)`, which connects and sends nothing."""
    return importlib.import_module(f"edge_el.outputs.{OUTPUTS[name][0]}")


def make_outputs(config: StationConfig, station: StationLink, outbox: Outbox) -> list[Output]:
    # The same after a restart, so that the broker drops the old connection and its will first.
    identity = _checksum(ascii((socket.gethostname(), config.state_dir, config.station)))
    extras = {"mqtt": (config.station, f"edge-el-{identity[:15]}", outbox)}
    return [
        getattr(output_module(name), class_name)(
            section, station, config.trigger.kind == name, *extras.get(name, ())
        )
        for name, (_, class_name) in OUTPUTS.items()
        if (section := getattr(config, name))
    ]


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
