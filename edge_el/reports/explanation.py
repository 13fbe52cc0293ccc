"""Why a module got its verdict: the limits that it broke, apart from what was tolerated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from edge_el.grading.measures import MEASURES
from edge_el.grading.wording import MODULE_LINE, cell_line, power_lines
from edge_el.reports.look import Html, escape, table
from edge_el.result import DEAD_CELL, BrokenLimit, Result

_NOUNS = {
    DEAD_CELL: "dead cells",
    "thermal_fail": "thermal class",
    "max_delta_t_k": "hot spot's rise in K",
}


class Explanation(NamedTuple):
    """The first two hold the words on each cell by its name, worst first."""

    rejected: dict[str, str]
    tolerated: dict[str, str]
    notes: list[str]  # on the whole module, such as its power loss


def explain(result: Result) -> Explanation:
    """Empty for an `error`, since nothing in it was judged."""
    found = Explanation({}, {}, [])
    if result.verdict == "error":
        return found
    cells = {cell.name: cell for cell in result.cells}
    for line in [*result.findings, *filter(None, map(cell_line, result.cells))]:
        name, _, words = line.partition(": ")
        if name in cells:
            (found.rejected if cells[name].rejected else found.tolerated).setdefault(name, words)
        elif not (line.startswith(MODULE_LINE) and result.broken_limits):  # the table has those
            found.notes.append(line)
    for cell in result.cells:
        if cell.rejected:
            found.rejected.setdefault(cell.name, "past a limit")
    found.notes.extend([result.summary] if result.thermal else power_lines(result))
    return found


def limits_table(result: Result, limits: Sequence[BrokenLimit], most_cells: int = 12) -> Html:
    """A row for each limit, such as those of `result.broken_limits`, with the cells and values."""
    by_key: dict[str, list[BrokenLimit]] = {}
    for limit in limits:
        by_key.setdefault(limit.key, []).append(limit)
    rows = (_row(result, same, most_cells) for same in by_key.values())
    return table(("Limit on", "Allowed", "Found"), rows)


def _row(result: Result, same: list[BrokenLimit], most: int) -> tuple[str, str, str]:
    first, measure = same[0], same[0].key.rpartition(".")[2]
    noun = MEASURES[measure].noun if measure in MEASURES else _NOUNS.get(measure, measure)
    noun += " in cell widths" if measure.endswith("_length") else ""
    is_floor = measure.startswith("min_")
    if first.limit is None:
        allowed, names = "none", _listed([_cell(name) for one in same for name in one.cells], most)
        found = escape(result.thermal.label) if result.thermal else names
    else:
        worst_first = sorted(same, key=lambda one: one.value or 0, reverse=not is_floor)
        values = [_figures(one) for one in worst_first]
        allowed = f"at {'least' if is_floor else 'most'} {values[-1][1]}"
        if first.key.startswith("recipe.cell."):
            noun += ", each cell"
            pairs = zip(worst_first, values, strict=True)
            named = [f"{_cell(''.join(one.cells))}:&nbsp;{value}" for one, (value, _) in pairs]
            found = _listed(named, most)
        else:
            noun += ", whole module"
            where = f", worst in {_listed([*map(_cell, first.cells)], most)}" if first.cells else ""
            found = values[0][0] + where
    what = f'<span title="{escape(first.key)}">{escape(noun[:1].upper() + noun[1:])}</span>'
    return Html(what), allowed, Html(found)


def _figures(broken: BrokenLimit) -> tuple[str, str]:
    """The value and the limit, with as few digits as tell them apart."""
    is_share = broken.key.endswith(("_share", "_loss", "_brightness"))
    scale, unit = (100, " %") if is_share else (1, "")
    value, limit = (broken.value or 0) * scale, (broken.limit or 0) * scale
    digits = next((n for n in range(3, 8) if f"{value:.{n}g}" != f"{limit:.{n}g}"), 3)
    first, second = (f"{float(f'{number:.{digits}g}'):.10g}{unit}" for number in (value, limit))
    return first, second


def _cell(name: str) -> str:
    return f'<b data-cell="{escape(name)}">{escape(name)}</b>'


def _listed(items: list[str], most: int) -> str:
    more = len(items) - most
    return ", ".join(items[:most]) + (f" and {more} more" if more > 0 else "")
