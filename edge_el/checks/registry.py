"""Which checks run beside the classifier. A new check is one more line here."""

from __future__ import annotations

from edge_el.checks.base import Check
from edge_el.checks.busbars.check import BusbarsCheck
from edge_el.checks.darkness.check import DarknessCheck
from edge_el.checks.electrical.check import ElectricalCheck
from edge_el.checks.fourier.check import DefectsCheck
from edge_el.config.inspection import InspectionConfig


def image_checks(config: InspectionConfig, network_marks: bool) -> list[Check]:
    checks: list[Check] = [DarknessCheck(config.defects)]
    if config.defects.enabled and not network_marks:
        checks.append(DefectsCheck(config.defects))
    if config.busbars.enabled:
        checks.append(BusbarsCheck(config.busbars))
    if config.electrical.model:
        checks.append(ElectricalCheck(config.electrical))
    return checks
