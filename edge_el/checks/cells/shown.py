"""Which of the regions in a cell are sure enough to be shown, and so to count."""

from __future__ import annotations

import numpy as np

from edge_el.checks.cells.evidence import Evidence
from edge_el.checks.cells.regions import Region, anomaly_mark, marks_of, places_under
from edge_el.checks.geometry.marks import Mark
from edge_el.checks.geometry.pictures import Picture
from edge_el.checks.geometry.wafer import Box
from edge_el.inference.decision import (
    STRONGEST_PLACES,
    Decision,
    logit_of,
    pooled_logits,
)
from edge_el.kinds import BY_MAP


def shown_marks(
    evidence: Evidence, cell: int, places: Picture, decision: Decision, box: Box
) -> list[Mark]:
    """`places` are the cell's decided (rows, columns) logits, and `box` is where its wafer lies.

    A defective cell always shows where: as an `anomaly`, if no mark lies at its strongest place.
    """
    shown = [
        one for one in evidence.regions[cell] if _counts(one, evidence, cell, places, decision)
    ]
    marks = marks_of(shown, box)
    if pooled_logits(places) >= logit_of(decision.threshold):
        explains = (
            BY_MAP[one.kind].is_damage
            or (one.kind != "finger" and places_under(one, places.shape).flat[places.argmax()])
            for one in shown
        )
        if not any(explains):
            marks.append(anomaly_mark(places, box))
    return marks


def logit_under(region: Region, places: Picture) -> float:
    """The cell's logit, if the region and the places next to it were all that it showed."""
    under = places_under(region, places.shape, widened=True)
    return float(np.sort(places[under])[-STRONGEST_PLACES:].mean())


def oddness_under(region: Region, oddness: Picture) -> float:
    return float(oddness[places_under(region, oddness.shape)].max())


def _counts(
    region: Region, evidence: Evidence, cell: int, places: Picture, decision: Decision
) -> bool:
    if region.sureness < decision.mark_thresholds.get(region.kind, 0):
        return False
    if BY_MAP[region.kind].is_damage:
        return logit_under(region, places) >= logit_of(decision.score_for_damage(region.kind))
    # Belt marks, grain and printed marks are spots too, but a typical cell of the product has them.
    if region.kind == "spot" and evidence.oddness is not None:
        return oddness_under(region, evidence.oddness[cell]) >= decision.odd_spot
    return True
