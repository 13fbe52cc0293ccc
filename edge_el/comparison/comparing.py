"""Two inspected pictures in, what changed between them out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from edge_el.comparison.changes import changes_of
from edge_el.comparison.masks import cell_differences
from edge_el.comparison.registration import ONE_CORE, register
from edge_el.comparison.result import Comparison
from edge_el.comparison.shot import Shot
from edge_el.grading.measures import in_millimetres
from edge_el.grading.results import error_result
from edge_el.result import Cell
from edge_el.runtime.cores import Cores
from edge_el.runtime.stopwatch import Stopwatch


def compare(before: Shot, after: Shot, cores: Cores = ONE_CORE) -> Comparison:
    """It does not raise: what cannot be compared is an `error`."""
    shots = {"earlier": before, "later": after}
    for name, shot in shots.items():
        # A picture that is only too poor for the network has had its test cracks, and may do here.
        if shot.result.verdict == "error" and shot.result.faintest_crack is None:
            return Comparison(before, after, (f"the {name} picture: {shot.result.summary}",))
        if not shot.result.cells:
            return Comparison(before, after, ("only EL pictures can be compared",))
    try:
        found = _compared(before, after, cores)
    except Exception as error:
        return Comparison(before, after, error_result(error).reasons)
    for name, shot in shots.items():
        if not found.changed and (shot.result.faintest_crack or 0) >= 1:
            blind = f"the {name} picture is too noisy or blurred to show even a black test crack"
            return Comparison(before, after, (blind,))
    return found


def compare_frames(
    earlier: Sequence[Shot], later: Sequence[Shot], cores: Cores = ONE_CORE
) -> Iterator[Comparison]:
    """Each module of one frame with itself in the other, wherever it lies there."""
    left, unmatched = list(later), []
    for before in earlier:
        tries = []
        for after in left:
            tries.append(found := compare(before, after, cores))
            if found.pair:
                left.remove(after)
                yield found
                break
        else:
            missing = Comparison(before, None, ("this module is not in the later picture",))
            unmatched.append(tries[0] if tries else missing)
    yield from unmatched
    for after in left[len(unmatched) :]:
        yield Comparison(None, after, ("this module is not in the earlier picture",))


def _compared(before: Shot, after: Shot, cores: Cores) -> Comparison:
    clock = Stopwatch()
    with clock.stage("registration"):
        pair = register(before, after, cores=cores)
    cells, ratios = [], []
    with clock.stage("changes"):
        for index, change in enumerate(cell_differences(pair, cores)):
            cell, later = before.result.cells[index], after.result.cells[pair.partners[index]]
            changes = tuple(changes_of(change, cell, later, pair.after_quads[index]))
            if size := before.config.cell_mm:
                changes = in_millimetres(replace(cell, defects=changes), size).defects
            own = Cell(cell.row, cell.col, cell.corners, defects=changes, rejected=bool(changes))
            cells.append(replace(own, measures={"brightness": change.brightness}))
            ratios.append(change.ratio)
    return Comparison(before, after, (), tuple(cells), pair, ratios, timing_ms=clock.finish())
