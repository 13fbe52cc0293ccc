"""What every section of the config shares."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo


class Section(BaseModel):
    """Refuses unknown keys. The docstring under each field is its entry in docs/config.md."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        protected_namespaces=(),
        defer_build=True,
    )


class KeyMistake(ValueError):
    """Raised by a check across sections, to put the blame on one key and its line."""

    def __init__(self, key: tuple[str, ...], message: str) -> None:
        super().__init__(message)
        self.key = key


def config_folder(info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", ""))


def _beside_the_config(path: Path, info: ValidationInfo) -> Path:
    return config_folder(info) / path.expanduser()


# A relative path starts at the config file's folder, wherever the process was started.
ConfigPath = Annotated[Path, AfterValidator(_beside_the_config)]
Share = Annotated[float, Field(ge=0, le=1)]
