"""What has changed in a part whose id the station has seen before."""

from __future__ import annotations

from collections import Counter
from typing import Any

from edge_el.archive.records import Record, Records
from edge_el.archive.stored_result import stored_result
from edge_el.comparison import Shot, changes_html, compare
from edge_el.grading.wording import counted
from edge_el.kinds import kind_of
from edge_el.result import ANOMALY, Result

_CLOSE_UPS = 12


def since_last_time(records: Records, record: Record, by_pictures: bool) -> dict[str, Any] | None:
    """For `changes.html`. Comparing the pictures takes as long as an inspection."""
    if record["verdict"] == "error" or not (earlier := records.earlier(record)):
        return None
    before, after = stored_result(earlier), stored_result(record)
    comparison = None
    if by_pictures and (old := records.frame(earlier)) and (new := records.frame(record)):
        config = records.config_of(record)
        comparison = compare(Shot(old, before, config), Shot(new, after, config))
    return {
        "earlier": earlier,
        "new_findings": _new_findings(before, after),
        "comparison": comparison,
        "pictures": comparison and changes_html(comparison, _CLOSE_UPS),
    }


def _new_findings(before: Result, after: Result) -> dict[str, str] | None:
    """Words for each rejected or suspect cell that has more marks. None if the grids differ."""
    if [cell.name for cell in before.cells] != [cell.name for cell in after.cells]:
        return None
    lines = {}
    for old, new in zip(before.cells, after.cells, strict=True):
        added = Counter(d.kind for d in new.defects) - Counter(d.kind for d in old.defects)
        if new.rejected and not old.rejected and not added:
            added[ANOMALY] = 1
        if added and (new.rejected or new.defective):
            kinds = ((kind_of(key), count) for key, count in added.items())
            lines[new.name] = ", ".join(counted(n, kind.name, kind.plural) for kind, n in kinds)
    return lines
