"""The page that an engineer signs: the conclusion first, then the curves and every mistake."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from edge_el.frame import Frame
from edge_el.reports import chart, look, marks
from edge_el.reports.qualification_words import (
    SWEEP_TITLE,
    Figures,
    Section,
    conclusion,
    details,
    why,
)
from edge_el.reports.views import close_up, module_views
from edge_el.result import Result

_TITLE = "Qualification of an EL station"
_CLOSE_UPS, _CLOSE_UP_SIDE, _OVERVIEW_SIDE = 5, 260, 640
_SIGNATURES = "".join(
    f'<div style="border-top:1px solid;margin:44px 16px 0 0" class="soft">{what}</div>'
    for what in ("Station and line", "Name", "Date", "Signature")
)


def illustrations(
    frame: Frame, results: Sequence[Result], bad: Sequence[str], others: Sequence[str]
) -> list[str]:
    """Figures of one mistake, the most telling first: bad cells, some others, and the module."""
    names = dict.fromkeys([*bad[: _CLOSE_UPS - 2], *others])
    cells = {cell.name: cell for result in results for cell in result.cells}
    judged = results[0].verdict != "error"
    figures: list[str] = []
    for cell in [cells[name] for name in names if name in cells and judged][:_CLOSE_UPS]:
        score = "" if cell.score is None else f", score {cell.score:.3f}"
        caption = f"{cell.name}{score}{', rejected' * cell.rejected}"
        caption += ", known to be bad" * (cell.name in bad)
        figures.append(look.figure(close_up(frame, cell, _CLOSE_UP_SIDE), caption))
    if len(cells) != 1 or not figures:
        whole = module_views(frame, results, _OVERVIEW_SIDE).marked
        figures.append(look.figure([whole], "The whole part"))
    if pens := marks.pens_in(results):
        figures.append(look.legend(pens))
    return figures


def page(figures: Figures, pictures: Sequence[Sequence[str]]) -> Iterator[str]:
    """`pictures` are the illustrations of each of the results."""
    yield look.page_start(_TITLE) + look.header(_TITLE)
    first, gate = conclusion(figures), figures["gate"]
    badge = f"{look.badge('pass' if gate['passed'] else 'fail')} " if gate else ""
    yield _card(first._replace(title=look.Html(badge + look.escape(first.title))))
    facts = {"Station file": figures["config"] or "none: the defaults", "Truth": figures["truth"]}
    lines = ""
    for judge in figures["judged_by"]:
        of = f" of {judge['product']}" if judge["product"] else ""
        facts[f"Model{of}"] = f"{judge['model_name']}, {judge['model'][:16]}"
        facts[f"Recipe{of}"] = judge["recipe"]
        limits = (f"{key.removeprefix('recipe.')} {at:.4g}" for key, at in judge["limits"].items())
        lines += f'<p class="soft">{look.escape(f"Limits{of}: " + ", ".join(limits))}</p>'
    signatures = f'<div class="tiles" style="break-inside:avoid">{_SIGNATURES}</div>'
    yield f'<section class="card">{look.facts(facts)}{lines}{signatures}</section>'
    # On paper, this line heads each of the pages that follow.
    judges = "; ".join(
        f"model {j['model'][:16]}, recipe {j['recipe']}" for j in figures["judged_by"]
    )
    heading = f'<p class="soft">{look.escape(f"{first.title}: {judges}")}</p>'
    sheet_start, sheet_end = look.sheet(heading, "\0").split("\0")
    yield sheet_start
    for section in details(figures):
        is_sweep = section.title.startswith(SWEEP_TITLE) and figures["sweep"]["curve"]
        yield _card(section, _curves(figures["sweep"]) if is_sweep else "")
    for kind, title in (("escape", "Escape"), ("false_reject", "False reject")):
        for result, own in zip(figures["results"], pictures, strict=True):
            if result["mistake"] == kind:
                yield _mistake(title, result, own)
    rows = [
        [
            one["path"],
            one["part"] or "",
            one["truth"],
            look.badge(one["verdict"]),
            one["grade"] or "",
        ]
        for one in figures["results"]
    ]
    yield _card(
        Section("All pictures", (), [["Picture", "Part", "Truth", "Verdict", "Grade"], *rows])
    )
    yield sheet_end + look.PAGE_END


def _card(section: Section, figure: str = "") -> str:
    table = look.table(section.table[0], section.table[1:]) if section.table else ""
    table = f'<div class="pair">{figure}<div>{table}</div></div>' if figure else table
    lines = "".join(f"<p>{look.escape(line)}</p>" for line in section.lines)
    return f'<section class="card"><h2>{look.escape(section.title)}</h2>{table}{lines}</section>\n'


def _mistake(title: str, result: Figures, pictures: Sequence[str]) -> str:
    name = result["path"] + (f" (part {result['part']})" if result["part"] else "")
    return (
        '<section class="card" style="break-inside:avoid">'
        f"<h2>{title}: {look.escape(name)} {look.badge(result['verdict'])}</h2>"
        f"<p>{look.escape(why(result))}</p>"
        f'<div class="close-ups">{"".join(pictures)}</div></section>\n'
    )


def _curves(sweep: Figures) -> str:
    limits = np.array([point["limit"] for point in sweep["curve"]], float)
    lines = {"today": sweep["present"], "best": sweep["suggested"] and sweep["suggested"]["limit"]}
    lines = {name: at for name, at in lines.items() if at is not None}
    low, high = min([*limits, *lines.values()]), max([*limits, *lines.values()])
    room = 0.03 * (high - low) or 0.5
    picture = chart.blank_page(720, 400)
    x_axis = (sweep["key"], low - room, high + room)
    axes = chart.Axes(picture, (45, 25, 655, 325), x_axis, ("% of parts", -2, 102))
    ends = [point["same_between"] for point in sweep["curve"]]
    steps = [
        own if end is None else end for own, pair in zip(limits, ends, strict=True) for end in pair
    ]
    steps = [low, *sorted(steps)[1:-1], high]
    for at in lines.values():
        axes.line([at, at], [-2, 102], chart.INK if at == sweep["present"] else chart.GREY, 2)
    for place, (name, colour) in enumerate(
        (("false_rejects", chart.BLUE), ("escapes", chart.ORANGE))
    ):
        rates: list[Any] = [point[name] for point in sweep["curve"]]
        if rates[0]["of"]:
            axes.line(steps, np.repeat([100 * one["interval"][1] for one in rates], 2), colour)
            axes.line(steps, np.repeat([100 * one["rate"] for one in rates], 2), colour, 3)
            chart.write(picture, name.replace("_", " "), 480 + 130 * place, 17, colour)
    marked = {"today": "black", "best": "grey"}
    caption = "Thin lines are the intervals' upper ends."
    caption += "".join(
        f" {name.capitalize()}: {at:.6g} ({marked[name]})." for name, at in lines.items()
    )
    return look.figure([picture], caption)
