"""A result as a few readable lines."""

from __future__ import annotations

import re

from edge_el.files.text import printable
from edge_el.grading.wording import plain_lines, power_lines
from edge_el.result import Result

_CELLS_SHOWN = 8
_LIMIT = re.compile(r"\((recipe\.(?:cell|module)\.\w+)\)")  # as a reason names it


def summary(result: Result, name: str = "") -> str:
    name = name or result.source
    facts = [result.product] if result.product else []
    facts += [f"grade {result.grade}"] if result.grade else []
    if result.thermal:
        facts.append(f"{result.thermal.label} {result.thermal.score:.2f}")
        if result.thermal.delta_t_k is not None:
            facts.append(f"hottest area +{result.thermal.delta_t_k:.1f} K")
    scores = [cell.score for cell in result.cells if cell.score is not None]
    if len(scores) == 1:
        facts.append(f"score {scores[0]:.2f}")
    elif result.layout and scores:
        flagged = sum(cell.defective or cell.rejected for cell in result.cells)
        facts.append(
            f"{result.layout.rows}x{result.layout.cols}, {flagged} of {len(scores)} cells flagged"
        )
    if facts:
        name += f"  ({', '.join(facts)}, {result.timing_ms.get('total', 0):.0f} ms)"
    lines = [f"{result.verdict.upper():5}  {name}"]
    if result.verdict != "pass":
        lines += [f"       {line}" for line in plain_lines(result, _CELLS_SHOWN)]
        if limits := dict.fromkeys(_LIMIT.findall(" ".join(result.reasons))):
            lines.append(f"       Broken limits: {', '.join(limits)}")
    elif result.findings:
        lines.append(f"       {result.summary}")
    lines += [f"       {line}" for line in power_lines(result)]
    return "\n".join(map(printable, lines))
