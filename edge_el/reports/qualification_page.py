"""The page that an engineer signs: the conclusion first, and every mistake last."""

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
_CLOSE_UPS, _CLOSE_UP_SIDE, _OVERVIEW_SIDE = 3, 260, 640
_SIGNATURES = "".join(
    f'<div style="border-top:1px solid;margin:44px 16px 0 0" class="soft">{what}</div>'
    for what in ("Station and line", "Name", "Date", "Signature")
)


def illustrations(frame: Frame, results: Sequence[Result], names: Sequence[str]) -> list[str]:
    """Figures of one mistake, the most telling first: the cells of these names, then the module."""
    cells = {cell.name: cell for result in results for cell in result.cells}
    judged = results[0].verdict != "error"
    figures: list[str] = []
    for cell in [cells[name] for name in names if name in cells and judged][:_CLOSE_UPS]:
        score = "" if cell.score is None else f", score {cell.score:.3f}"
        caption = f"{cell.name}{score}{', rejected' * cell.rejected}"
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
    for section in details(figures):
        is_sweep = section.title.startswith(SWEEP_TITLE) and figures["sweep"]["curve"]
        yield _card(section, _curves(figures["sweep"]) if is_sweep else "")
    for kind, title in (("escape", "Escape"), ("false_reject", "False reject")):
        for result, own in zip(figures["results"], pictures, strict=True):
            if result["mistake"] == kind:
                yield _mistake(title, result, own)
    yield look.PAGE_END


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
    low, high = min(*limits, *lines.values(), limits[0]), max(*limits, *lines.values(), limits[0])
    room = 0.03 * (high - low) or 0.5
    picture = chart.blank_page(720, 400)
    x_axis = (sweep["key"], low - room, high + room)
    axes = chart.Axes(picture, (45, 25, 655, 325), x_axis, ("% of parts", -2, 102))
    for at in lines.values():
        axes.line([at, at], [-2, 102], chart.INK if at == sweep["present"] else chart.GREY, 2)
    for place, (name, colour) in enumerate(
        (("false_rejects", chart.BLUE), ("escapes", chart.ORANGE))
    ):
        rates: list[Any] = [point[name] for point in sweep["curve"]]
        if rates[0]["of"]:
            axes.line(limits, [100 * one["interval"][1] for one in rates], colour)
            axes.line(limits, [100 * one["rate"] for one in rates], colour, 3)
            axes.dots(limits, [100 * one["rate"] for one in rates], colour)
            chart.write(picture, name.replace("_", " "), 480 + 130 * place, 17, colour)
    marked = {"today": "black", "best": "grey"}
    caption = "Thin lines are the intervals' upper ends."
    caption += "".join(
        f" {name.capitalize()}: {at:.6g} ({marked[name]})." for name, at in lines.items()
    )
    return look.figure([picture], caption)
