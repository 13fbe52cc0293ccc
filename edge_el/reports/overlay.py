"""A marked picture that stands alone, under a banner with its verdict, findings and legend."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from edge_el.frame import Frame
from edge_el.grading.wording import plain_lines, power_lines
from edge_el.reports.lettering import drawable, text_width, write
from edge_el.reports.marks import BLACK, GREY, WHITE, Colour, Pen, Picture, pens_in, stroke
from edge_el.reports.views import VERDICT_COLOURS, module_views
from edge_el.result import Result, worst_verdict

CELLS_IN_THE_BANNER = 3
_LINE_HEIGHT = 24
_TEXT_SIZE = 0.55
_SWATCH = 52  # pixels long
_MIN_WIDTH = 640


def draw_overlay(
    frame: Frame,
    results: Sequence[Result],
    max_side: int = 2000,
    *,
    part_id: str = "",
    time: str = "",
) -> Picture:
    """An 8-bit BGR picture. The banner names the part by `part_id`, or else by its source."""
    verdict = worst_verdict(list(results))
    headline = verdict.upper()
    if len(results) == 1 and results[0].grade:
        headline += f"  grade {results[0].grade}"
    products = dict.fromkeys(result.product for result in results if result.product)
    texts = [("   ".join(filter(None, (*products, part_id or frame.source, time))), GREY)]
    for result in results:
        module = f"module {result.module + 1}: " if len(results) > 1 else ""
        most_cells = max(CELLS_IN_THE_BANNER // len(results), 1)
        texts += [(module + line, WHITE) for line in plain_lines(result, most_cells)]
        texts += [(module + line, GREY) for line in power_lines(result)]
    picture = module_views(frame, results, max_side).marked
    return under_banner(picture, (headline, VERDICT_COLOURS[verdict]), texts, pens_in(results))


def under_banner(
    picture: Picture,
    headline: tuple[str, Colour],
    texts: Sequence[tuple[str, Colour]],
    legend: Sequence[Pen],
) -> Picture:
    short = max(_MIN_WIDTH - picture.shape[1], 0)
    picture = cv2.copyMakeBorder(picture, 0, 0, 0, short, cv2.BORDER_CONSTANT, value=BLACK)
    width = picture.shape[1]
    lines = [(line, colour) for text, colour in texts for line in _wrapped(text, width - 24)]
    places, x, row = [], 12, len(lines)
    for pen in legend:
        room = _SWATCH + text_width(pen.name, _TEXT_SIZE) + 32
        if x + room > width:
            x, row = 12, row + 1
        places.append((x, 66 + _LINE_HEIGHT * row))
        x += room
    banner = np.full((52 + _LINE_HEIGHT * (row + bool(legend)), width, 3), BLACK, np.uint8)
    write(banner, headline[0], (12, 38), 1.2, headline[1], bold=3)
    for index, (line, colour) in enumerate(lines):
        write(banner, line, (12, 66 + _LINE_HEIGHT * index), _TEXT_SIZE, colour)
    for pen, (x, y) in zip(legend, places, strict=True):
        box = [(_SWATCH - 20, -14), (_SWATCH, -14), (_SWATCH, 3), (_SWATCH - 20, 3)]
        swatch = box if pen.box else [(0, -5), (_SWATCH, -5)]
        stroke(banner, np.add(swatch, (x, y)), bool(pen.box), pen, 2)
        write(banner, pen.name, (x + _SWATCH + 8, y), _TEXT_SIZE, WHITE)
    return np.vstack([banner, picture])


def write_picture(path: Path, picture: Picture) -> None:
    path.write_bytes(cv2.imencode(path.suffix, picture)[1].tobytes())  # imwrite fails silently


def _wrapped(text: str, width: int) -> list[str]:
    text = drawable(text)
    letters = len(text) * width // max(text_width(text, _TEXT_SIZE), 1)
    return textwrap.wrap(text, max(int(0.9 * letters), 20), max_lines=4)
