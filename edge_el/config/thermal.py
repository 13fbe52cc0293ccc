"""Keys of thermal mode."""

from __future__ import annotations

from pydantic import ValidationInfo, field_validator

from edge_el.config.base import Section, config_folder


class ThermalConfig(Section):
    model: str = "thermal"
    """The shipped model, or the folder of a bundle from `edge-el-tools train thermal`."""

    @field_validator("model")
    @classmethod
    def _beside_the_config(cls, model: str, info: ValidationInfo) -> str:
        folder = config_folder(info) / model
        return str(folder) if folder.joinpath("manifest.json").is_file() else model
