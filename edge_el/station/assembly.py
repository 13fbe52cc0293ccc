"""From a config to the station's camera, outputs and recipe."""

from __future__ import annotations

import hashlib
import importlib
import json
import socket
from types import ModuleType

from edge_el.config.camera import CameraConfig
from edge_el.config.inspection import InspectionConfig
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
    if config.camera is None:
        raise ConfigError(
            "camera: a station needs this key; add `camera: {kind: folder, path: incoming}`"
        )
    return config.camera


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


def recipe_record(config: InspectionConfig) -> tuple[str, str]:
    """A checksum and the JSON of every key that decides a verdict, defaults included."""
    document = json.dumps(
        config.model_dump(include=set(InspectionConfig.model_fields)), default=str
    )
    return _checksum(document)[:16], document


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
