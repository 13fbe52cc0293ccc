"""The keys that decide a verdict: layout, model, checks, recipe and products."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Annotated, Literal, TypeVar

from pydantic import (
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from edge_el.config.base import ConfigPath, KeyMistake, Section, config_folder
from edge_el.config.defects import DefectsConfig
from edge_el.config.electrical import BusbarsConfig, ElectricalConfig, WiringConfig
from edge_el.config.imaging import ImagingConfig
from edge_el.config.names import Named
from edge_el.config.recipe import CellLimits as CellLimits
from edge_el.config.recipe import ModuleLimits as ModuleLimits
from edge_el.config.recipe import Recipe as Recipe
from edge_el.config.recipe import numeric_limits
from edge_el.config.thermal import ThermalConfig
from edge_el.files.shipped import DEFAULT_MODEL

MAX_CELLS_A_SIDE = 100
_Config = TypeVar("_Config", bound="InspectionConfig")
_MARK_WORDS = ("crack", "break", "finger", "solder", "scratch", "spot")  # in the keys of limits


def parse_layout(value: object) -> object:
    """Read ROWSxCOLS, "cell" or "auto"."""
    if isinstance(value, tuple | list) and len(value) == 2:
        value = f"{value[0]}x{value[1]}"
    text = str(value).strip().lower()
    if value is None or text == "auto":
        return "auto"
    if text == "cell":
        return text
    match = re.fullmatch(r"(\d{1,9})\s*[x\N{MULTIPLICATION SIGN}*]\s*(\d{1,9})", text)
    if not match or not all(1 <= int(count) <= MAX_CELLS_A_SIDE for count in match.groups()):
        raise ValueError(
            f"write ROWSxCOLS such as 6x10 (each 1 to {MAX_CELLS_A_SIDE}), or auto, or cell"
        )
    return int(match[1]), int(match[2])


def _two_sides(value: object) -> object:
    """Read [182, 91], "182x91", or one number for a square cell."""
    if isinstance(value, str | int | float):
        value = re.split(r"[x\N{MULTIPLICATION SIGN}*]", str(value).lower().removesuffix("mm"))
        value = value * 2 if len(value) == 1 else value
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("write the cell's two sides in mm, such as [182, 91]")
    return value


_Side = Annotated[float, Field(ge=2, le=3000)]
CellSize = Annotated[tuple[_Side, _Side], BeforeValidator(_two_sides)]
LayoutSetting = Annotated[tuple[int, int] | Literal["auto", "cell"], BeforeValidator(parse_layout)]


class ModelConfig(Section):
    name: str = DEFAULT_MODEL
    """A shipped model (`b0`, the faster `lite0`, `open` for commercial use, or the earlier `b0-v1`
    and `lite0-v1`), or the folder of a bundle. The commercial install defaults to `open`."""
    backend: Literal["auto", "onnx", "litert"] = "auto"
    """The engine. `auto` takes the fastest that is installed, measured once for each board and
    model."""
    threads: Annotated[int, Field(ge=1, le=64)] | None = None
    """Cells judged at once, one on each core. Unset: all cores, up to 8."""
    packing: bool = True
    """Two half cells, or four cells of up to 96 px, share one pass of a model that was trained for
    it, and doubtful ones may be judged again alone. `false` judges all alone, which is slower."""
    taught: ConfigPath | None = None
    """A reference written by `edge-el teach`."""

    @field_validator("name")
    @classmethod
    def _bundle_beside_the_config(cls, name: str, info: ValidationInfo) -> str:
        bundle = config_folder(info) / name
        return str(bundle) if (bundle / "manifest.json").is_file() else name


ModelSetting = Annotated[
    ModelConfig, BeforeValidator(lambda value: {"name": value} if isinstance(value, str) else value)
]


class ProductConfig(Section):
    """What is not written here comes from the top level."""

    layout: LayoutSetting = "auto"
    """Its grid, as `ROWSxCOLS`, `cell` or `auto`. If this is not written, the top level's."""
    cell_mm: CellSize | None = None
    """The two sides of its cells. If this is not written, the top level's."""
    part_ids: Annotated[
        tuple[Annotated[str, Field(min_length=1, max_length=256)], ...],
        BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value]),
    ] = ()
    """A pattern or a list of them, such as `"M60-*"`, for the ids of its parts. `*` stands for any
    text and `?` for one character."""
    recipe: Recipe = Field(default_factory=Recipe)
    """Keys that replace the top level's, one by one. Its `grades` replace them as a whole."""
    model: ModelSetting = Field(default_factory=ModelConfig)
    """Keys that replace the top level's, one by one."""
    imaging: ImagingConfig = Field(default_factory=ImagingConfig)
    """Keys that replace the top level's, one by one."""
    wiring: WiringConfig = Field(default_factory=WiringConfig)
    """Keys that replace the top level's, one by one."""


class InspectionConfig(Section):
    mode: Literal["el", "thermal"] = "el"
    """What the camera sees."""
    layout: LayoutSetting = "auto"
    """`ROWSxCOLS` as they lie in the image, `cell` for single cropped cells, or `auto`."""
    cell_mm: CellSize | None = None
    """A cell's two sides in mm, either way round, such as `[182, 91]`. With it, lengths and areas
    are also given in mm and mm²."""
    model: ModelSetting = Field(default_factory=ModelConfig)
    recipe: Recipe = Field(default_factory=Recipe)
    imaging: ImagingConfig = Field(default_factory=ImagingConfig)
    defects: DefectsConfig = Field(default_factory=DefectsConfig)
    busbars: BusbarsConfig = Field(default_factory=BusbarsConfig)
    wiring: WiringConfig = Field(default_factory=WiringConfig)
    electrical: ElectricalConfig = Field(default_factory=ElectricalConfig)
    thermal: ThermalConfig = Field(default_factory=ThermalConfig)
    products: Named[ProductConfig] = Field(default_factory=dict)
    """The products of a mixed line, by name ([products](products.md))."""

    def for_product(self: _Config, name: str) -> _Config:
        """The config of a station that makes only this product."""
        product = self.products[name]
        changes = {
            key: _merged(getattr(self, key), value)
            for key, value in product
            if key in product.model_fields_set and key != "part_ids"
        }
        return self.model_copy(update={**changes, "products": {}})

    @model_validator(mode="after")
    def _limits_have_their_checks(self) -> InspectionConfig:
        """A limit on something that is never measured would pass every part."""
        for name, product in self.products.items():
            for path, setting in self.for_product(name)._unmeasured_limits():
                if path in dict(numeric_limits(product.recipe)):
                    raise KeyMistake(
                        ("products", name, "recipe", *path), f"this limit needs {setting}"
                    )
                raise KeyMistake(("recipe", *path), f"for {name}, this limit needs {setting}")
        for path, setting in () if self.products else self._unmeasured_limits():
            raise KeyMistake(("recipe", *path), f"this limit needs {setting}")
        return self

    def _unmeasured_limits(self) -> Iterator[tuple[tuple[str, ...], str]]:
        checks = {
            **dict.fromkeys(_MARK_WORDS, (self.defects.enabled, "defects.enabled: true")),
            "busbars": (self.busbars.enabled, "busbars.enabled: true"),
            "rs_ohm": (self.electrical.model, "electrical.model"),
            "min_power": (self.electrical.model, "electrical.model"),
            "_mm": (self.cell_mm, "cell_mm, such as cell_mm: [182, 91]"),
        }
        for path, _ in numeric_limits(self.recipe):
            for word, (runs, setting) in checks.items():
                if word in path[-1] and not runs:
                    yield path, setting


def _merged(general: object, own: object) -> object:
    """Sections merge key by key. Anything else, such as the grades, is replaced whole."""
    if not isinstance(general, Section) or not isinstance(own, Section):
        return own
    written = {key: value for key, value in own if key in own.model_fields_set}
    return general.model_copy(
        update={key: _merged(getattr(general, key), value) for key, value in written.items()}
    )
