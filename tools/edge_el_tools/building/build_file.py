"""The YAML file that describes one model."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from edge_el.config.base import Section
from edge_el.errors import ConfigError
from edge_el_tools.training.recipe import DEFAULT_TEACHER

SetName = Literal["simulated-cells", "real-cells", "load-series", "elpv", "scdd"]


class Start(Section):
    model: str
    """A shipped model, or a bundle's folder."""
    sha256: Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
    """Of its model.onnx, which also picks among the versions of a shipped model."""


class Training(Section):
    """As the options of `edge-el-tools train`."""

    architecture: Literal["efficientnet_b0", "efficientnet_lite0"] = "efficientnet_b0"
    epochs: Annotated[int, Field(ge=1)]
    learning_rate: Annotated[float, Field(gt=0)] = 1e-3
    drawn_faults: Annotated[float, Field(ge=0, le=1)] = 0.24
    teacher: str = DEFAULT_TEACHER
    seed: Annotated[int, Field(ge=0)] = 0


class BuildFile(Section):
    format: Literal[1] = 1
    sets: Annotated[tuple[SetName, ...], Field(min_length=1)]
    """What it is trained, converted and fitted on. Their test cells measure it."""
    also_measured_on: tuple[SetName, ...] = ()
    """These decide nothing, and are passed over if they are missing."""
    simulated_cells: Annotated[int, Field(ge=20, le=100_000)] = 1000
    start: Start | None = None
    """Unset: the ImageNet weights of EfficientNet-Lite0."""
    training: Training
    tensorrt: bool = True


def find_build_file(name: str) -> Path:
    """A shipped model's, inside the package in a wheel and beside it in a checkout; or any."""
    package = Path(__file__).resolve().parents[1]
    folders = (package / "_builds", package.parent / "builds")
    shipped = {path.stem: path for folder in folders for path in folder.glob("*.yaml")}
    path = shipped.get(name.lower(), Path(name))
    if not path.is_file():
        raise ConfigError(f"{name} is no build file, and none of: {', '.join(sorted(shipped))}")
    return path
