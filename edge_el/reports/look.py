"""The style and the pieces of HTML that both pages are made of."""

from __future__ import annotations

import base64
import hashlib
import html
from collections.abc import Mapping, Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.files.text import printable
from edge_el.grading.wording import page_lines
from edge_el.result import Result, Verdict

PAGE_END = "</body></html>\n"

_CELLS_SHOWN = 12
_STYLE = """
:root { color-scheme: light dark; --page: #f3f4f6; --card: #fff; --ink: #16191d; --soft: #59616b;
  --rule: #dde1e6; }
@media (prefers-color-scheme: dark) { :root { --page: #111418; --card: #1c2026; --ink: #e9ecef;
  --soft: #a0a9b4; --rule: #323841; } }
* { box-sizing: border-box; }
body { margin: 0 auto; padding: 16px 20px; max-width: 1280px; background: var(--page);
  color: var(--ink); font: 16px/1.45 system-ui, sans-serif; overflow-wrap: anywhere; }
header { display: flex; flex-wrap: wrap; gap: 4px 16px; align-items: baseline;
  justify-content: space-between; margin-bottom: 12px; }
h1 { font-size: 24px; margin: 0; }
h2 { font-size: 17px; margin: 0 0 8px; }
p, ul { margin: 6px 0; }
ul { padding-left: 20px; }
img { display: block; max-width: 100%; max-height: 70vh; margin: 0 auto; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 5px 12px 5px 0; text-align: left; vertical-align: top; }
th { color: var(--soft); font-weight: 500; white-space: nowrap; }
td { border-top: 1px solid var(--rule); }
.soft { color: var(--soft); }
.tight { white-space: nowrap; width: 1%; }
.card { background: var(--card); border: 1px solid var(--rule); border-radius: 8px;
  padding: 14px 16px; margin-bottom: 12px; min-width: 0; }
article.card { content-visibility: auto; contain-intrinsic-size: auto 200px; break-inside: avoid; }
.pair { display: grid; grid-template-columns: minmax(0, 2fr) minmax(0, 3fr); gap: 0 12px; }
@media (max-width: 760px) { .pair { grid-template-columns: minmax(0, 1fr); }
  .wide { display: none; } }
.facts td { border: 0; }
.tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(104px, 1fr)); gap: 0 12px; }
.tiles b { display: block; font-size: 26px; white-space: nowrap; }
.badge { display: inline-block; min-width: 68px; padding: 1px 8px; border-radius: 4px;
  font-size: 14px; font-weight: 700; text-align: center; white-space: nowrap; }
.banner { border-radius: 8px; padding: 12px 16px 16px; margin-bottom: 12px; text-align: center;
  container-type: inline-size; }
.banner b { display: block; font-size: 8vw; font-size: min(132px, 24cqi); line-height: 1.1; }
#lost b { font-size: min(132px, 12cqi); }
.pass, .fail, .error, .idle { color: #fff; print-color-adjust: exact; }
.pass { background: #17753a; } .fail { background: #c02323; } .idle { background: #59616b; }
.error { background: #f2b01e; color: #16191d; }
[hidden] { display: none; }
"""


def escape(text: str) -> str:
    return html.escape(printable(text))


def page_start(title: str, script: str = "") -> str:
    """The policy lets the browser run this one script and load nothing from another host."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src 'self' data:"
    if script:
        policy += f"; connect-src 'self'; script-src 'sha256-{digest}'"
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{_STYLE}</style>'
        + (f"<script>{script}</script>" if script else "")
        + "</head><body>\n"
    )


def badge(verdict: Verdict) -> str:
    return f'<span class="badge {verdict}">{verdict.upper()}</span>'


def tiles(noun: str, counts: Mapping[Verdict, int]) -> str:
    """Yield is the share of judged parts that passed; errors were not judged."""
    judged = counts["pass"] + counts["fail"]
    # Rounded down, so that 100.0 % means that none failed.
    share = f"{counts['pass'] * 1000 // judged / 10:.1f} %" if judged else "&ndash;"
    figures = {
        noun: f"{sum(counts.values()):,}",
        "Passed": f"{counts['pass']:,}",
        "Failed": f"{counts['fail']:,}",
        "Errors": f"{counts['error']:,}",
        "Yield of judged": share,
    }
    cards = (
        f'<div class="card"><span class="soft">{name}</span><b>{figure}</b></div>'
        for name, figure in figures.items()
    )
    return f'<section class="tiles">{"".join(cards)}</section>\n'


def findings(results: Sequence[Result]) -> str:
    """What was seen in each module of one frame, and why it did not pass."""
    blocks = []
    for result in results:
        name = f"{badge(result.verdict)} module {result.module}: " if len(results) > 1 else ""
        items = "".join(f"<li>{escape(line)}</li>" for line in page_lines(result, _CELLS_SHOWN))
        blocks.append(f'<p class="soft">{name}{escape(_facts(result))}</p><ul>{items}</ul>')
    return "".join(blocks)


def jpeg(picture: NDArray[np.uint8], max_side: int) -> bytes:
    scale = max_side / max(picture.shape[:2])
    size = [max(1, round(side * min(scale, 1))) for side in picture.shape[1::-1]]
    small = cv2.resize(picture, size, interpolation=cv2.INTER_AREA)
    return cv2.imencode(".jpg", small, [cv2.IMWRITE_JPEG_QUALITY, 82])[1].tobytes()


def _facts(result: Result) -> str:
    facts = [result.product] if result.product else []
    facts += [f"grade {result.grade}"] if result.grade else []
    if result.layout and len(result.cells) > 1:
        facts.append(f"{result.layout.rows}x{result.layout.cols} cells")
        facts.append(f"{sum(cell.defective for cell in result.cells)} called defective")
    if scores := [cell.score for cell in result.cells if cell.score is not None]:
        facts.append(f"{'highest ' if len(scores) > 1 else ''}score {max(scores):.2f}")
    if result.thermal:
        facts.append(f"{result.thermal.label}, score {result.thermal.score:.2f}")
    if total := result.timing_ms.get("total"):
        facts.append(f"{total:.0f} ms")
    return ", ".join(facts)
