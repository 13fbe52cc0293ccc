"""One self-contained page about a batch of inspected images."""

from __future__ import annotations

import base64
import shutil
import tempfile
import weakref
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edge_el.reports import look
from edge_el.result import Result, Verdict, worst_verdict

_PICTURE_SIDE = 1200
# Past these a browser struggles, so later entries go without a picture. Also the page's order.
PICTURE_BYTES: dict[Verdict, int] = {"fail": 40_000_000, "error": 10_000_000, "pass": 10_000_000}


class Report:
    """Entries wait in temporary files, so memory stays flat however many are added."""

    def __init__(self) -> None:
        self._entries = {verdict: tempfile.TemporaryFile() for verdict in PICTURE_BYTES}  # noqa: SIM115
        for file in self._entries.values():
            weakref.finalize(self, file.close)
        self._counts = dict.fromkeys(PICTURE_BYTES, 0)
        self._picture_bytes_left = dict(PICTURE_BYTES)
        self._pictures_left_out = 0

    def add(self, results: list[Result], overlay: NDArray[np.uint8] | None) -> None:
        """Add the results of one frame, with its BGR overlay if there is one."""
        for result in results:
            self._counts[result.verdict] += 1
        verdict = worst_verdict(results)
        source = look.escape(results[0].source) if results else ""
        text = f"<h2>{look.badge(verdict)} {source}</h2>{look.findings(results)}"
        if picture := self._picture(verdict, overlay):
            text = f'<div class="pair"><div>{text}</div>{picture}</div>'
        self._entries[verdict].write(f'<article class="card">{text}</article>\n'.encode())

    def write(self, path: str | Path) -> None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with open(path, "wb") as page:
            page.write(self._head().encode())
            for entries in self._entries.values():
                entries.seek(0)
                shutil.copyfileobj(entries, page)
            page.write(look.PAGE_END.encode())

    def _picture(self, verdict: Verdict, overlay: NDArray[np.uint8] | None) -> str:
        if overlay is None:
            return ""
        if self._picture_bytes_left[verdict] <= 0:
            self._pictures_left_out += 1
            return ""
        data = base64.b64encode(look.jpeg(overlay, _PICTURE_SIDE)).decode()
        self._picture_bytes_left[verdict] -= len(data)
        return f'<img alt="The image with its findings" src="data:image/jpeg;base64,{data}">'

    def _head(self) -> str:
        made = datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
        head = (
            look.page_start("edge-el inspection report")
            + f'<header><h1>Inspection report</h1><span class="soft">edge-el, {made}</span>'
            + f"</header>{look.tiles('Inspected', self._counts)}"
        )
        if self._pictures_left_out:
            head += (
                f'<p class="card">{self._pictures_left_out:,} pictures were left out to keep this'
                " page small. <code>--overlay DIR</code> writes them all.</p>"
            )
        return head
