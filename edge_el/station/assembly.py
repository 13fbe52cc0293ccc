"""From a config to the station's camera, outputs and recipe."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from edge_el.archive.reader import Archive
from edge_el.archive.state_dir import state_dir
from edge_el.cameras import Camera, make_camera
from edge_el.cameras.base import Remember, Seen
from edge_el.cameras.tiles import TileCamera
from edge_el.config import Config
from edge_el.config.camera import CameraConfig
from edge_el.config.scanner import ScannerConfig
from edge_el.config.station import StationConfig
from edge_el.errors import ConfigError
from edge_el.outputs.base import Outbox, Output, Site, StationLink, StillValid, make_output
from edge_el.web.accounts import Accounts, name_key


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


def make_outputs(config: StationConfig, station: StationLink, outbox: Outbox) -> list[Output]:
    folder = state_dir(config)
    given = (config.station, folder, outbox, Archive(config).record, partial(_log_in, folder))
    return [
        make_output(section, station, Site(config.trigger.kind == name, *given))
        for name, section in config.outputs.items()
    ]


def _log_in(folder: Path, name: str, secret: str) -> StillValid | None:
    accounts = Accounts(folder)
    if (program := accounts.program_with(secret)) and name_key(program) == name_key(name):
        return lambda: accounts.program_with(secret) == program
    if person := accounts.person_with(name, secret):
        return lambda: accounts.password_hash(person[0]) == person[1]
    return None
