"""The style and the pieces of HTML that every report is made of. Text is escaped here."""

from __future__ import annotations

import base64
import html
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from importlib.metadata import version

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.files.text import printable
from edge_el.frame import Frame
from edge_el.reports.marks import Pen, Picture
from edge_el.reports.views import close_up
from edge_el.result import Cell

PAGE_END = "</body></html>\n"

_CLOSE_UP_SIDE = 280
_SHORT_FACT = 40  # letters; a longer one gets a line to itself
# For what `legend`, `figure`, `close_ups`, `facts` and `sheet` give, on any page.
PIECES_STYLE = """
figure { margin: 4px 0; break-inside: avoid; min-width: 0; }
figure img { display: block; max-width: 100%; max-height: 75vh; margin: 0 auto; }
figcaption { font-size: .85em; padding-top: 2px; text-align: center; }
.strip { display: flex; gap: 2px; }
.strip img { flex: 1 1 0; min-width: 0; object-fit: contain; }
.close-ups { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 20em), 1fr));
  gap: 0 12px; }
.close-ups.threes { grid-template-columns: repeat(auto-fill, minmax(min(100%, 26em), 1fr)); }
.legend { display: flex; flex-wrap: wrap; gap: 2px 14px; margin: 4px 0 8px; font-size: .85em;
  break-before: avoid; }
.legend svg { vertical-align: middle; margin-right: 5px; }
dl.facts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 22em), 1fr));
  gap: 0 20px; margin: 6px 0; }
dl.facts .long { grid-column: 1 / -1; }
dl.facts div { display: grid; grid-template-columns: 11em minmax(0, 1fr); gap: 8px; }
dl.facts dt { opacity: .75; } dl.facts dd { margin: 0; }
table.sheet { width: 100%; table-layout: fixed; }
.sheet > * > tr > * { border: 0; padding: 0; color: inherit; white-space: normal;
  text-align: left; }
@page { margin: 14mm 14mm 16mm;
  @bottom-right { content: "Page " counter(page) " of " counter(pages); font: 8pt sans-serif; } }
@media print {
  * { print-color-adjust: exact; }
  figure img { max-height: 82mm; }
  h1, h2, h3 { break-after: avoid; }
  tr, dl.facts div { break-inside: avoid; }
  .sheet > tbody > tr { break-inside: auto; }
}
"""
_STYLE = """
:root { color-scheme: light dark; --page: #f3f4f6; --card: #fff; --ink: #16191d; --soft: #59616b;
  --rule: #dde1e6; }
@media screen and (prefers-color-scheme: dark) { :root { --page: #111418; --card: #1c2026;
  --ink: #e9ecef; --soft: #a0a9b4; --rule: #323841; } }
* { box-sizing: border-box; }
body { margin: 0 auto; padding: 16px 20px; max-width: 1280px; background: var(--page);
  color: var(--ink); font: 16px/1.45 system-ui, sans-serif; overflow-wrap: break-word; }
header { display: flex; flex-wrap: wrap; gap: 4px 16px; align-items: baseline;
  justify-content: space-between; margin-bottom: 12px; }
a { color: inherit; }
h1 { font-size: 1.5em; margin: 0; }
h2 { font-size: 1.15em; margin: 0 0 8px; }
h3 { font-size: 1em; margin: 12px 0 4px; }
p, ul { margin: 6px 0; }
ul { padding-left: 20px; }
img { display: block; max-width: 100%; max-height: 70vh; margin: 0 auto; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 4px 12px 4px 0; text-align: left; vertical-align: top; }
th { color: var(--soft); font-weight: 500; }
td { border-top: 1px solid var(--rule); }
td a, dd, .sheet td td + td { overflow-wrap: anywhere; }
.sheet td td:first-child { min-width: 10em; }
.summary td:first-child { min-width: 10em; }
.summary td:not(:first-child, :last-child) { min-width: 6em; }
.soft { color: var(--soft); }
.card { background: var(--card); border: 1px solid var(--rule); border-radius: 8px;
  padding: 14px 16px; margin-bottom: 12px; min-width: 0; }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 28em), 1fr));
  gap: 0 12px; }
.tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(104px, 1fr)); gap: 0 12px; }
.tiles b { display: block; font-size: 1.6em; white-space: nowrap; }
.badge { display: inline-block; min-width: 4.8em; padding: 1px 8px; border-radius: 4px;
  font-size: .85em; font-weight: 700; text-align: center; white-space: nowrap; color: #fff; }
.pass, .unchanged { background: #17753a; } .fail, .changed { background: #c02323; }
.error { background: #f2b01e; color: #16191d; }
@media screen {
  .card { overflow-x: auto; }
  article.card { content-visibility: auto; contain-intrinsic-size: auto 800px; }
}
@media print {
  body { padding: 0; background: none; font-size: 9pt; }
  a { text-decoration: none; }
  .card { border: 0; padding: 0; }
  .pair { display: block; }
  th, td { padding-block: 2px; }
  .strip img { max-height: 70mm; }
  article.page { break-before: page; }
}
"""


class Html(str):
    """Markup that is ready for the page: `escape` and Jinja leave it as it is."""

    def __html__(self) -> str:
        return self


def escape(text: str) -> str:
    return text if isinstance(text, Html) else html.escape(printable(text))


def page_start(title: str) -> str:
    """The policy lets the browser run no script and load nothing."""
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title>'
        f"<style>{_STYLE}{PIECES_STYLE}</style></head><body>\n"
    )


def header(title: str) -> Html:
    made = datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
    stamp = f'<span class="soft">edge-el {version("edge-el")}, {made}</span>'
    return Html(f"<header><h1>{escape(title)}</h1>{stamp}</header>")


def sheet(heading: str, body: str) -> Html:
    """Both are HTML. In print, the heading is repeated on each page that the body takes."""
    return Html(
        f'<table class="sheet" role="presentation"><thead><tr><td>{heading}</td></tr></thead>'
        f"<tbody><tr><td>{body}</td></tr></tbody></table>"
    )


def badge(verdict: str) -> Html:
    return Html(f'<span class="badge {verdict}">{verdict.upper()}</span>')


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    body = "".join(map(row, rows))
    return Html(f"<table><thead>{row(headings, 'th')}</thead><tbody>{body}</tbody></table>")


def row(texts: Sequence[str], tag: str = "td") -> Html:
    return Html(f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>")


def facts(named: Mapping[str, str | None]) -> Html:
    """Those without a value are left out."""
    items = (
        f'<div class="{"long" * (len(text) > _SHORT_FACT)}">'
        f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd></div>"
        for name, text in named.items()
        if text
    )
    return Html(f'<dl class="facts">{"".join(items)}</dl>')


def bullets(lines: Iterable[str]) -> Html:
    return Html(f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>")


def figure(pictures: Sequence[Picture], caption: str, max_side: int = 1400) -> Html:
    """8-bit pictures side by side, held in the page itself."""
    words = html.escape(html.unescape(re.sub("<[^>]*>", "", escape(caption))))
    data = (base64.b64encode(jpeg(picture, max_side)).decode() for picture in pictures)
    images = "".join(f'<img alt="{words}" src="data:image/jpeg;base64,{one}">' for one in data)
    if len(pictures) > 1:
        images = f'<div class="strip">{images}</div>'
    return Html(f"<figure>{images}<figcaption>{escape(caption)}</figcaption></figure>")


def close_ups(frame: Frame, captioned: Iterable[tuple[Cell, str]]) -> Html:
    """Each cell unmarked and marked."""
    figures = (figure(close_up(frame, cell, _CLOSE_UP_SIDE), text) for cell, text in captioned)
    return Html(f'<div class="close-ups">{"".join(figures)}</div>')


def legend(pens: Iterable[Pen]) -> Html:
    """For `marks.pens_in(results)`. The swatches have the pictures' colours and patterns."""
    entries = "".join(f"<span>{_swatch(pen)}{escape(pen.name)}</span>" for pen in pens)
    return Html(f'<div class="legend">{entries}</div>')


def _swatch(pen: Pen) -> str:
    paths = {
        "whole": "M22 3h12v12h-12z",
        "corners": "M22 6v-3h3m6 0h3v3m0 6v3h-3m-6 0h-3v-3",
        None: "M4 9h48",
    }
    dashes = " ".join(f"{2 * length:g}" for length in pen.dashes) or "none"
    edge = f'<path d="{paths["whole"]}" fill="none" stroke="#fff" stroke-width="4"/>'
    return (
        '<svg width="56" height="18" aria-hidden="true"><path d="M0 0h56v18H0z" fill="#141414"/>'
        + edge * (pen.box == "whole")
        + f'<path d="{paths[pen.box]}" fill="none" stroke="{pen.css_colour}" stroke-width="2" '
        f'stroke-linecap="round" stroke-dasharray="{dashes}"/></svg>'
    )


def jpeg(picture: NDArray[np.uint8], max_side: int) -> bytes:
    scale = max_side / max(picture.shape[:2])
    size = [max(1, round(side * min(scale, 1))) for side in picture.shape[1::-1]]
    small = cv2.resize(picture, size, interpolation=cv2.INTER_AREA)
    return cv2.imencode(".jpg", small, [cv2.IMWRITE_JPEG_QUALITY, 82])[1].tobytes()
