"""Which checks run on a module. A new check is one more line here."""

from __future__ import annotations

from collections.abc import Callable

from edge_el.checks.base import Check
from edge_el.checks.busbars.check import BusbarsCheck
from edge_el.checks.cells.classifier import ClassifierCheck
from edge_el.checks.darkness.check import DarknessCheck
from edge_el.checks.electrical.check import ElectricalCheck
from edge_el.checks.fourier.check import DefectsCheck
from edge_el.config.brightness_limits import limits_on_saved_values
from edge_el.config.inspection import InspectionConfig
from edge_el.inference.cell_model import CellModel


def make_checks(
    config: InspectionConfig,
    load_model: Callable[..., CellModel] = CellModel,
    teaching: bool = False,
) -> tuple[ClassifierCheck, list[Check]]:
    """The classifier, and all checks. It comes first among them, as it shares out its own work."""
    classifier = ClassifierCheck(config, load_model, teaching)
    as_saved = bool(limits_on_saved_values(config))
    checks: list[Check] = [classifier, DarknessCheck(config.defects, as_saved)]
    if config.defects.enabled and not classifier.draws_marks:
        checks.append(DefectsCheck(config.defects))
    if config.busbars.enabled:
        checks.append(BusbarsCheck(config.busbars, as_saved))
    if config.electrical.model:
        checks.append(ElectricalCheck(config.electrical))
    return classifier, checks
