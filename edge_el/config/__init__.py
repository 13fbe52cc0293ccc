"""The one config file that every command reads."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from edge_el.config.inspection import InspectionConfig
from edge_el.config.reader import check_config, read_config
from edge_el.config.station import StationConfig

ConfigSource = InspectionConfig | Mapping[str, Any] | str | os.PathLike[str] | None


class Config(InspectionConfig, StationConfig):
    pass


def load_config(path: str | Path) -> Config:
    """Raises ConfigError, which names each wrong key with its line and the likely fix."""
    return read_config(Path(path), Config)


def resolve_config(
    source: ConfigSource,
    layout: str | tuple[int, int] | None = None,
    model: str | os.PathLike[str] | None = None,
) -> InspectionConfig:
    """A file, its keys or the defaults, with `layout` and `model` in place of its own."""
    config: InspectionConfig
    if isinstance(source, InspectionConfig):
        config = source
    elif isinstance(source, str | os.PathLike):
        config = load_config(os.fspath(source))
    else:
        config = check_config(source or {}, Config)
    changes: dict[str, Any] = {}
    if layout is not None:
        changes["layout"] = check_config({"layout": layout}, InspectionConfig).layout
    if model is not None and config.mode == "thermal":
        changes["thermal"] = config.thermal.model_copy(update={"model": os.fspath(model)})
    elif model is not None:
        changes["model"] = config.model.model_copy(update={"name": os.fspath(model)})
    return config.model_copy(update=changes)
