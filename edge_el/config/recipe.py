"""The limits that fail a part, and the grades of those that pass."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, ValidationInfo, field_validator

from edge_el.config.base import Section, Share
from edge_el.config.names import Named


class CellLimits(Section):
    """One cell past any of these fails its module. `null` turns a limit off."""

    max_score: Share | Literal["model"] | None = "model"
    """The probability that the cell is damaged. `model` is the bundle's limit, which was fitted
    for whole modules."""
    max_cracks: NonNegativeInt | None = None
    """Cracks found in the cell."""
    max_crack_length: Annotated[float, Field(ge=0)] | Literal["model"] | None = "model"
    """Their total length, in cell widths. Here and below, `model` is the bundle's limit for plain
    damage."""
    max_crack_length_mm: NonNegativeFloat | None = None
    """Their total length. Limits in mm and mm² need `cell_mm`."""
    max_branched_cracks: NonNegativeInt | None = None
    """Cracks that fork or meet. Each branch counts."""
    max_through_cracks: NonNegativeInt | None = None
    """Cracks that run from edge to edge."""
    max_breaks: NonNegativeInt | None = None
    """Chips, and pieces that a crack has cut off."""
    max_break_share: Share | Literal["model"] | None = "model"
    """Their share of the cell, or `model`."""
    max_break_area_mm2: NonNegativeFloat | None = None
    """Their area."""
    max_inactive_share: Share | None = 0.05
    """The share of the cell that gives no light."""
    max_inactive_area_mm2: NonNegativeFloat | None = None
    """The area that gives no light."""
    max_dark_areas: NonNegativeInt | None = None
    """Separate areas that give no light, each 1 % of the cell or more. Up to 4 are counted."""
    max_broken_fingers: NonNegativeInt | None = None
    """Dark streaks across the busbars."""
    max_solder_faults: NonNegativeInt | None = None
    """Dim bands along a busbar, from cold solder."""
    max_solder_share: Share | Literal["model"] | None = "model"
    """Their share of the cell, or `model`."""
    max_solder_area_mm2: NonNegativeFloat | None = None
    """Their area."""
    max_scratches: NonNegativeInt | None = None
    """Scratches."""
    max_spots: NonNegativeInt | None = None
    """Dark spots and small objects."""
    max_spot_area_mm2: NonNegativeFloat | None = None
    """Their total area."""
    min_brightness: Share | None = 0.5
    """Brightness, where its neighbours have 1. A dead cell fails whatever is set here."""
    max_weak_busbars: NonNegativeInt | None = None
    """Busbars that carry too little current."""
    max_novelty: Annotated[float, Field(gt=0)] | None = 1.0
    """How unlike the taught cells it is, where 1 is the taught limit. Needs `model.taught`."""
    max_rs_ohm: Annotated[float, Field(gt=0)] | None = None
    """Estimated series resistance. Needs `electrical.model`."""
    min_power: Annotated[float, Field(ge=0)] | None = None
    """Estimated power, in the unit that the estimator was trained in. Needs `electrical.model`."""


class ModuleLimits(Section):
    """Totals over the module. `null` turns a limit off."""

    max_defective_share: Share | None = 0.2
    """The share of cells that the classifier calls defective."""
    max_defective_cells: NonNegativeInt | None = None
    """Their number."""
    max_cracked_cells: NonNegativeInt | None = None
    """Cells with at least one crack."""
    max_cracks: NonNegativeInt | None = None
    """Cracks in all cells."""
    max_crack_length: Annotated[float, Field(ge=0)] | None = None
    """Their total length, in cell widths."""
    max_crack_length_mm: NonNegativeFloat | None = None
    """Their total length. Limits in mm and mm² need `cell_mm`."""
    max_branched_cracks: NonNegativeInt | None = None
    """Cracks that fork or meet. Each branch counts."""
    max_through_cracks: NonNegativeInt | None = None
    """Cracks that run from edge to edge of their cell."""
    max_breaks: NonNegativeInt | None = None
    """Chips, and pieces that a crack has cut off."""
    max_break_area_mm2: NonNegativeFloat | None = None
    """Their area."""
    max_inactive_share: Share | None = None
    """The share of the module that gives no light."""
    max_inactive_area_mm2: NonNegativeFloat | None = None
    """The area that gives no light."""
    max_dark_areas: NonNegativeInt | None = None
    """Separate areas that give no light, in all cells."""
    max_broken_fingers: NonNegativeInt | None = None
    """Broken fingers in all cells."""
    max_cells_with_broken_fingers: NonNegativeInt | None = None
    """Cells with at least one."""
    max_solder_faults: NonNegativeInt | None = None
    """Bands of cold solder in all cells."""
    max_solder_area_mm2: NonNegativeFloat | None = None
    """Their area."""
    max_scratches: NonNegativeInt | None = None
    """Scratches in all cells."""
    max_spots: NonNegativeInt | None = None
    """Dark spots and small objects in all cells."""
    max_spot_area_mm2: NonNegativeFloat | None = None
    """Their total area."""
    max_mismatched_cells: NonNegativeInt | None = None
    """Cells below `defects.mismatch_level` of their neighbours' brightness, dark ones included."""
    max_dark_cells: NonNegativeInt | None = None
    """Cells much dimmer than their neighbours."""
    max_weak_busbars: NonNegativeInt | None = None
    """Weak busbars in all cells."""
    max_power_loss: Share | None = None
    """The estimated share of the module's power that is lost ([power](power.md))."""


class Grade(Section):
    """Only the limits that are written hold, on top of the recipe's own."""

    cell: CellLimits = Field(default={}, validate_default=True)  # type: ignore[assignment]
    module: ModuleLimits = Field(default={}, validate_default=True)  # type: ignore[assignment]

    @field_validator("cell", "module", mode="before")
    @classmethod
    def _without_defaults(cls, written: object, info: ValidationInfo) -> object:
        keys = (CellLimits if info.field_name == "cell" else ModuleLimits).model_fields
        return {**dict.fromkeys(keys), **written} if isinstance(written, Mapping) else written


class Recipe(Section):
    cell: CellLimits = Field(default_factory=CellLimits)
    module: ModuleLimits = Field(default_factory=ModuleLimits)
    grades: Named[Grade] = Field(default_factory=dict)
    """Grades by name, best first. Each takes the keys of `cell` and `module`, with no defaults. A
    passing part gets the first grade whose limits it keeps."""
    max_faintest_crack: Share | Literal["model"] | None = "model"
    """The contrast from which [test cracks](defects.md#test-cracks) must be found, or else a part
    that would pass is an `error`. `model` is the bundle's limit, or the taught one."""
    thermal_fail: tuple[str, ...] | None = None
    """In thermal mode, the classes that fail a part. Unset: all but `No-Anomaly`."""
    max_delta_t_k: NonNegativeFloat | None = None
    """In thermal mode, the rise of the hottest area over the module's median. With it, a frame
    without temperatures is an `error`."""


def numeric_limits(recipe: Recipe) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each limit that is set to a number, the grades' too, with its keys below `recipe`."""
    owners: dict[tuple[str, ...], Recipe | Grade] = {(): recipe}
    owners |= {("grades", name): grade for name, grade in recipe.grades.items()}
    for path, owner in owners.items():
        for scope, limits in (("cell", owner.cell), ("module", owner.module)):
            for key, limit in limits:
                if limit not in (None, "model"):
                    yield (*path, scope, key), limit
