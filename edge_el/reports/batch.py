"""One self-contained page about a batch: a summary table, and then each of its modules."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, NamedTuple

from edge_el.reports import look

# Of pictures, for each verdict. Past these a browser struggles, so later entries go without.
PICTURE_BYTES = {"fail": 120e6, "changed": 120e6, "error": 15e6, "pass": 45e6, "unchanged": 45e6}


class Entry(NamedTuple):
    name: str
    verdict: str
    row: Sequence[str]  # the rest of its line in the summary
    brief: str  # its HTML without pictures
    whole: str | None  # and with them


class Report:
    """Entries wait in temporary files, so memory stays flat however many are added.

    They are sorted as `verdicts` are, unless `keeps_order`.
    """

    def __init__(
        self,
        title: str,
        verdicts: Sequence[str],
        headings: Sequence[str],
        keeps_order: bool = False,
    ) -> None:
        self._title, self._headings = title, ("Module", "Verdict", *headings)
        self._counts = Counter(dict.fromkeys(verdicts, 0))
        self._groups = {verdict: verdicts[0] if keeps_order else verdict for verdict in verdicts}
        self._files: dict[tuple[str, str], IO[bytes]] = {}
        self._picture_bytes_left = dict(PICTURE_BYTES)
        self._left_out = 0

    def add(self, entry: Entry) -> None:
        self._counts[entry.verdict] += 1
        anchor, name = f"m{self._counts.total()}", look.escape(entry.name)
        body = entry.whole if self._picture_bytes_left[entry.verdict] > 0 else None
        self._picture_bytes_left[entry.verdict] -= len(body or "")
        self._left_out += bool(entry.whole and not body)
        badge, group = look.badge(entry.verdict), self._groups[entry.verdict]
        link = look.Html(f'<a href="#{anchor}">{name}</a>')
        self._file("rows", group).write(look.row((link, badge, *entry.row)).encode())
        sheet = look.sheet(f"<h2>{badge} {name}</h2>", body or entry.brief)
        article = f'<article id="{anchor}" class="card{" page" * bool(body)}">{sheet}</article>\n'
        self._file("pages", group).write(article.encode())

    def write(
        self, path: Path, facts: Mapping[str, str | None], method: Sequence[str], charts: str = ""
    ) -> None:
        """`facts` hold for the whole batch, and `charts` is HTML."""
        head = look.page_start(f"edge-el: {self._title}") + look.header(self._title)
        head += f'<section class="card">{look.facts(facts)}</section>{self._tiles()}'
        if self._left_out:
            head += (
                f'<p class="card">The pictures of {self._left_out:,} modules were left out to keep'
                " this page small. <code>--overlay DIR</code> writes one of each.</p>"
            )
        head += '<section class="card"><h2>Summary</h2><table class="summary">'
        middle = f'</tbody></table></section>{charts}<section class="card"><h2>Method</h2>'
        with open(path, "wb") as page:
            page.write(f"{head}<thead>{look.row(self._headings, 'th')}</thead><tbody>".encode())
            self._copy("rows", page)
            page.write(f"{middle}{look.bullets(method)}</section>\n".encode())
            self._copy("pages", page)
            page.write(look.PAGE_END.encode())

    def _tiles(self) -> str:
        counts = self._counts
        figures = {"In all": f"{counts.total():,}"}
        figures |= {verdict.title(): f"{count:,}" for verdict, count in counts.items()}
        if judged := counts["pass"] + counts["fail"]:  # rounded down: 100.0 % means none failed
            figures["Yield of judged"] = f"{counts['pass'] * 1000 // judged / 10:.1f} %"
        cards = (
            f'<div class="card"><span class="soft">{name}</span><b>{figure}</b></div>'
            for name, figure in figures.items()
        )
        return f'<section class="tiles">{"".join(cards)}</section>\n'

    def _file(self, part: str, group: str) -> IO[bytes]:
        if (part, group) not in self._files:  # unbuffered, or a forked worker might write again
            self._files[part, group] = file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, file.close)
        return self._files[part, group]

    def _copy(self, part: str, page: IO[bytes]) -> None:
        for file in filter(None, (self._files.get((part, group)) for group in self._counts)):
            file.seek(0)
            shutil.copyfileobj(file, page)
