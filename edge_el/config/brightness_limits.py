"""Limits on brightness that were written with the camera's own values in mind."""

from __future__ import annotations

from edge_el.config.inspection import InspectionConfig
from edge_el.config.recipe import Grade, Recipe

_LEVELS = {
    "defects": {"mismatch_level", "dark_level", "inactive_level"},
    "busbars": {"min_strength"},
}
_LIMITS = {
    *("min_brightness", "max_mismatched_cells", "max_dark_cells", "max_weak_busbars"),
    *("max_inactive_share", "max_inactive_area_mm2", "max_dark_areas"),
}


def limits_on_saved_values(config: InspectionConfig) -> list[str]:
    """The written keys whose meaning a tone curve would change, unless `imaging.gamma` is written.

    Half of a cell's value in a camera's JPEG is a fifth of its light. Whoever chose such a limit
    and said nothing of a curve chose it on the values, so it is kept to them.
    """
    if "gamma" in config.imaging.model_fields_set:
        return []
    keys = [
        f"{section}.{key}"
        for section, levels in _LEVELS.items()
        for key in levels & getattr(config, section).model_fields_set
    ]
    owners: dict[str, Recipe | Grade] = {"recipe": config.recipe}
    owners |= {f"recipe.grades.{name}": grade for name, grade in config.recipe.grades.items()}
    keys += [
        f"{path}.{scope}.{key}"
        for path, owner in owners.items()
        for scope, limits in (("cell", owner.cell), ("module", owner.module))
        for key in _LIMITS & limits.model_fields_set
        if getattr(limits, key) is not None
    ]
    return sorted(keys)
