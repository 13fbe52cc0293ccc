"""One self-contained page: the counts, and the parts that changed, drawn before and now."""

from __future__ import annotations

import base64
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from tqdm import tqdm

from edge_el.archive.records import local_time
from edge_el.archive.stored_result import stored_result
from edge_el.errors import FrameError
from edge_el.files.pictures import read_frame
from edge_el.reports import look
from edge_el.reports.overlay import draw_overlay
from edge_el_tools.regrade.comparison import SECTIONS, Row, Table, Tally, label, rows_of, section_of
from edge_el_tools.regrade.judging import unpacked
from edge_el_tools.regrade.parts import Answer, Part
from edge_el_tools.regrade.sources import open_archive

_PICTURE_SIDE = 1200
_STYLE = """<style>
.sides { display: grid; grid-template-columns: repeat(auto-fit, minmax(320px, 1fr)); gap: 12px; }
.counts { width: auto; min-width: 50%; }
.number { text-align: right; }
</style>"""


class Report:
    def __init__(self, settings: str, shown_in_a_section: int) -> None:
        """`settings` says in words what was compared."""
        self.tally = Tally()
        self._settings, self._limit = settings, shown_in_a_section
        self._counts: Counter[str] = Counter()
        self._shown: dict[str, list[tuple[Row, Part, Answer]]] = {name: [] for name in SECTIONS}

    def add(self, part: Part, answer: Answer) -> list[Row]:
        """Returns the part's rows."""
        rows = rows_of(part, answer)
        for row in rows:
            self.tally.add(row)
            if section := section_of(row):
                self._counts[section] += 1
                if len(self._shown[section]) < self._limit:
                    self._shown[section].append((row, part, answer))
        return rows

    def write(self, path: Path) -> None:
        with path.open("w", encoding="utf-8") as page:
            page.writelines(self._pieces())

    def _pieces(self) -> Iterator[str]:
        made = datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
        yield look.page_start("edge-el regrade report") + _STYLE
        yield f'<header><h1>Regrade report</h1><span class="soft">edge-el, {made}</span></header>'
        sentences = [self._settings, *self.tally.sentences()]
        paragraphs = "".join(f"<p>{look.escape(one)}</p>" for one in sentences)
        yield f'<div class="card">{paragraphs}</div>'
        yield from map(_table, self.tally.tables())
        total = sum(map(len, self._shown.values()))
        with tqdm(None, "Drawing", total, unit="part", delay=1, leave=False, disable=None) as bar:
            for section, shown in self._shown.items():
                if count := self._counts[section]:
                    yield f"<header><h1>{section}: {count:,}</h1></header>"
                if count > len(shown):
                    yield f"<p>The first {len(shown):,} are shown. The table lists them all.</p>"
                for entry in shown:
                    yield _card(*entry)
                    bar.update()
        yield look.PAGE_END


def _table(table: Table) -> str:
    kinds = [' class="number"' * isinstance(value, int) for value in table.lines[0]]

    def line(tag: str, values: Sequence[str | int]) -> str:
        texts = (f"{one:,}" if isinstance(one, int) else look.escape(one) for one in values)
        cells = (f"<{tag}{kind}>{text}</{tag}>" for kind, text in zip(kinds, texts, strict=True))
        return f"<tr>{''.join(cells)}</tr>"

    lines = line("th", table.heading) + "".join(line("td", values) for values in table.lines)
    return f'<div class="card"><table class="counts">{lines}</table></div>\n'


def _card(row: Row, part: Part, answer: Answer) -> str:
    name = row.part_id or Path(row.picture or "").name
    name += f", module {row.module}" if row.module is not None and len(answer.now) > 1 else ""
    facts = [
        row.review and f"Reviewed as {row.review.upper()}",
        row.time and local_time(row.time),
        row.station,
        row.jpeg_copy and "a JPEG copy",
        row.picture,
    ]
    now, before = unpacked(answer.details) if answer.details else ([], [])
    if not before and part.recorded:
        archive = open_archive(part.recorded.state_dir)
        before = [record for one in part.recorded.ids if (record := archive.record(one))]
    try:
        frame = read_frame(row.picture or "")
    except FrameError:
        frame = None

    def side(title: str, verdict: str, summary: str | None, results: list[Any]) -> str:
        text = f"<p><b>{title}: {look.escape(verdict)}</b></p>"
        if not (frame and results):
            return f"<div>{text}<p>{look.escape(summary or '')}</p></div>"
        overlay = draw_overlay(frame, [*map(stored_result, results)], _PICTURE_SIDE, part_id=name)
        data = base64.b64encode(look.jpeg(overlay, _PICTURE_SIDE)).decode()
        picture = f'<img alt="{title}, with the findings" src="data:image/jpeg;base64,{data}">'
        return f"<div>{text}{picture}<p>{look.escape(summary or '')}</p></div>"

    sides = side("Now", label(row.verdict, row.grade), row.summary, now)
    if row.verdict_before:
        earlier = label(row.verdict_before, row.grade_before)
        sides = side("Before", earlier, row.summary_before, before) + sides
    return (
        f'<article class="card"><h2>{look.escape(name)}</h2>'
        f'<p class="soft">{look.escape(", ".join(str(fact) for fact in facts if fact))}</p>'
        f'<div class="sides">{sides}</div></article>\n'
    )
