"""Two inspected pictures in, what changed between them out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from edge_el.comparison.changes import changes_of
from edge_el.comparison.masks import CellChange, cell_differences
from edge_el.comparison.power import power_lost
from edge_el.comparison.registration import ONE_CORE, register
from edge_el.comparison.result import Comparison
from edge_el.comparison.shot import Array, Shot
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
    later = [after.result.cells[index] for index in pair.partners]
    with clock.stage("changes"):
        changes = cell_differences(pair, cores)
        each = zip(changes, before.result.cells, later, pair.after_quads, strict=True)
        cells = tuple(_compared_cell(*one, before.config.cell_mm) for one in each)
    with clock.stage("power"):
        power = power_lost(before, later, cells, changes)
    ratios = [change.ratio for change in changes]
    return Comparison(before, after, (), cells, pair, ratios, power, clock.finish())


def _compared_cell(
    change: CellChange, cell: Cell, later: Cell, quad: Array, cell_mm: tuple[float, float] | None
) -> Cell:
    found = tuple(changes_of(change, cell, later, quad))
    if cell_mm:
        found = in_millimetres(replace(cell, defects=found), cell_mm).defects
    measures = {"brightness": change.brightness}
    return Cell(
        cell.row, cell.col, cell.corners, defects=found, measures=measures, rejected=bool(found)
    )
