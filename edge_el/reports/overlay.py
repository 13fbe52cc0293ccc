"""The frame with its grid, flagged cells, defects and verdict drawn on it."""

from __future__ import annotations

import textwrap
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.files.text import printable
from edge_el.frame import Frame
from edge_el.grading.wording import plain_lines, power_lines
from edge_el.result import Cell, Result, row_letters, worst_verdict

Picture = NDArray[Any]
Colour = tuple[int, int, int]  # blue, green, red

_GREEN, _AMBER, _RED = (90, 200, 60), (0, 190, 255), (50, 50, 235)
_WHITE, _GREY, _BLACK = (255, 255, 255), (190, 190, 190), (20, 20, 20)
_VERDICT_COLOURS = {"pass": _GREEN, "fail": _RED, "error": _AMBER}
_DIM = (255, 170, 110)
# Each kind of defect: its name in the legend, and its colour.
_MARKS = {
    "crack": ("crack", (255, 60, 255)),
    "break": ("break", (255, 240, 0)),
    "finger": ("broken finger", (60, 255, 255)),
    "solder": ("cold solder", (20, 120, 255)),
    "scratch": ("scratch", (140, 255, 140)),
    "speckle": ("dark spot", (200, 170, 255)),
    "hot_spot": ("hot spot", _RED),
    "anomaly": ("anomaly", _WHITE),
    "dark_area": ("inactive", (255, 110, 30)),
    "mismatch": ("dim cell", _DIM),
    "dark_cell": ("dim cell", _DIM),
    "dead_cell": ("dead cell", (255, 90, 150)),
}
_OTHER_MARK = ("other mark", _GREY)
_SMALLEST_MARK = 12  # pixels across; a smaller one is ringed instead
_CELLS_IN_THE_BANNER = 3
_LINE_HEIGHT = 24
_FONT = cv2.FONT_HERSHEY_SIMPLEX
_MIN_SIDE = 900  # smaller frames are enlarged, so that the labels can be read
_MARGIN = 30


def draw_overlay(
    frame: Frame,
    results: Sequence[Result],
    max_side: int = 2000,
    *,
    part_id: str = "",
    time: str = "",
) -> Picture:
    """An 8-bit BGR picture: the frame, scaled to fit `max_side`, under a banner.

    The banner names the part by `part_id`, or else by the frame's source.
    """
    longest = max(frame.pixels.shape)
    scale = min(max(longest, _MIN_SIDE), max_side) / longest
    pixels = frame.pixels
    if any(result.thermal for result in results):  # black is the coolest part, not 0 K
        pixels = np.maximum(pixels.astype(np.float32) - np.percentile(pixels[::2, ::2], 0.5), 0)
        pixels = pixels.astype(np.float32)
    picture = cv2.copyMakeBorder(
        _viewable(pixels, scale), _MARGIN, 0, _MARGIN, 0, cv2.BORDER_CONSTANT, value=_BLACK
    )
    for result in results:
        for cell in sorted(result.cells, key=lambda cell: (cell.rejected, cell.defective)):
            _draw_cell(picture, cell, scale, _AMBER if result.verdict == "error" else _GREEN)
        _name_rows_and_columns(picture, result.cells, scale)
        _draw_thermal(picture, result, scale)
        if len(results) > 1 and result.cells:
            centre = _placed([cell.corners[0] for cell in result.cells], scale).mean(axis=0)
            name = f"module {result.module}: {result.verdict.upper()}"
            _label(picture, name, centre, 0.7, _VERDICT_COLOURS[result.verdict])
    short = max(640 - picture.shape[1], 0)
    picture = cv2.copyMakeBorder(picture, 0, 0, 0, short, cv2.BORDER_CONSTANT, value=_BLACK)
    caption = "   ".join(filter(None, (part_id or frame.source, time)))
    return np.vstack([_banner(results, caption, picture.shape[1]), picture])


def write_picture(path: Path, picture: Picture) -> None:
    path.write_bytes(cv2.imencode(path.suffix, picture)[1].tobytes())  # imwrite fails silently


def _viewable(pixels: Picture, scale: float) -> Picture:
    size = [max(round(side * scale), 1) for side in pixels.shape[::-1]]
    method = cv2.INTER_AREA if scale < 0.5 else cv2.INTER_LINEAR
    small = cv2.resize(pixels, size, interpolation=method)
    white = float(np.percentile(small[::4, ::4], 99.7))
    return cv2.cvtColor(
        cv2.convertScaleAbs(small, alpha=245 / white if white > 0 else 0), cv2.COLOR_GRAY2BGR
    )


def _placed(points: Any, scale: float) -> Picture:
    return np.asarray(points, np.float64) * scale + _MARGIN


def _line(picture: Picture, points: Picture, closed: bool, colour: Colour, width: int) -> None:
    fixed = np.round((points - 0.5) * 16).astype(np.int32)
    cv2.polylines(picture, [fixed], closed, colour, width, cv2.LINE_AA, shift=4)


def _draw_cell(picture: Picture, cell: Cell, scale: float, grid_colour: Colour) -> None:
    corners = _placed(cell.corners, scale)
    _line(picture, corners, True, grid_colour, 1)
    width = float(np.linalg.norm(corners[1] - corners[0]))
    inwards = min(width / 16, 4) * np.sign(corners.mean(axis=0) - corners)
    # On the shared border, a box would seem to mark the neighbours too.
    colour = _RED if cell.rejected else _AMBER if cell.defective else None
    if colour:
        _line(picture, corners + inwards, True, colour, 2)
    if (colour or cell.defects) and width > 48:
        _label(picture, cell.name, corners[0] + inwards[0] + (16, 10), 0.45, _WHITE)
    for defect in cell.defects:  # last, so that the name hides none
        outline = corners + 2.2 * inwards if defect.area == 1 else _placed(defect.outline, scale)
        if len(outline):
            _draw_mark(picture, defect.kind, outline, 2 if width < 300 else 3)


def _draw_thermal(picture: Picture, result: Result, scale: float) -> None:
    if not (found := result.thermal):
        return
    colour = _VERDICT_COLOURS[result.verdict]
    if found.corners:
        corners = _placed(found.corners, scale)
        _line(picture, corners, True, colour, 2)
        name = _drawable(f"{result.module}: {found.label}")
        if cv2.getTextSize(name, _FONT, 0.45, 1)[0][0] > np.linalg.norm(corners[1] - corners[0]):
            name = str(result.module)  # or it would hide its neighbours' names
        _label(picture, name, corners[:2].mean(axis=0) + np.array((0, 12)), 0.45, colour)
    if found.hot_spot and result.verdict == "fail":
        centre = _placed([found.hot_spot], scale)
        _draw_mark(picture, "hot_spot", centre, 2)
        _label(picture, f"+{found.delta_t_k:.1f} K", centre[0] + (0, 24), 0.45, _WHITE)


def _draw_mark(picture: Picture, kind: str, outline: Picture, width: int) -> None:
    """On a dark edge, so that it shows on a bright cell too."""
    is_closed = kind != "crack"
    if is_closed and np.ptp(outline, axis=0).max() < _SMALLEST_MARK:
        turns = np.linspace(0, 2 * np.pi, 16, endpoint=False)
        ring = np.column_stack([np.cos(turns), np.sin(turns)]) * 0.7 * _SMALLEST_MARK
        outline = outline.mean(axis=0) + ring
    _line(picture, outline, is_closed, _BLACK, width + 1)
    _line(picture, outline, is_closed, _MARKS.get(kind, _OTHER_MARK)[1], width)


def _name_rows_and_columns(picture: Picture, cells: Sequence[Cell], scale: float) -> None:
    for cell in cells if len(cells) > 1 else ():
        corners = _placed(cell.corners, scale)
        if cell.row == 0:
            _label(picture, str(cell.col + 1), corners[:2].mean(axis=0) - (0, 14), 0.5, _WHITE)
        if cell.col == 0:
            _label(picture, row_letters(cell.row), corners[::3].mean(axis=0) - (15, 0), 0.5, _WHITE)


def _label(picture: Picture, text: str, centre: Picture, size: float, colour: Colour) -> None:
    (width, height), _ = cv2.getTextSize(text, _FONT, size, 1)
    x, y = int(centre[0] - width / 2), int(centre[1] + height / 2)
    cv2.rectangle(picture, (x - 2, y - height - 2), (x + width + 2, y + 3), _BLACK, cv2.FILLED)
    cv2.putText(picture, text, (x, y), _FONT, size, colour, 1, cv2.LINE_AA)


def _banner(results: Sequence[Result], caption: str, width: int) -> Picture:
    """The verdict, the part, its findings in words, and a legend of what is drawn."""
    verdict = worst_verdict(list(results))
    headline = verdict.upper()
    if len(results) == 1 and results[0].grade:
        headline += f"  grade {results[0].grade}"
    products = dict.fromkeys(result.product for result in results if result.product)
    texts = [("   ".join([*products, caption]), _GREY)]
    for result in results:
        module = f"module {result.module}: " if len(results) > 1 else ""
        most_cells = max(_CELLS_IN_THE_BANNER // len(results), 1)
        texts += [(module + line, _WHITE) for line in plain_lines(result, most_cells)]
        texts += [(module + line, _GREY) for line in power_lines(result)]
    rows = [
        [(line, colour)]
        for text, colour in texts
        for line in textwrap.wrap(_drawable(text), width // 11, max_lines=4)
    ]
    rows += _in_rows(_legend(results), width - 12)
    banner = np.full((52 + _LINE_HEIGHT * len(rows), width, 3), _BLACK, np.uint8)
    colour = _VERDICT_COLOURS[verdict]
    cv2.putText(banner, _drawable(headline), (12, 38), _FONT, 1.2, colour, 3, cv2.LINE_AA)
    for index, row in enumerate(rows):
        x, y = 12, 66 + _LINE_HEIGHT * index
        for text, colour in row:
            cv2.putText(banner, text, (x, y), _FONT, 0.55, colour, 1, cv2.LINE_AA)
            x += _room_for(text)
    return banner


def _legend(results: Sequence[Result]) -> list[tuple[str, Colour]]:
    cells = [cell for result in results for cell in result.cells]
    kinds = {defect.kind for cell in cells for defect in cell.defects}
    entries = [("rejected", _RED)] * any(cell.rejected for cell in cells)
    entries += [("suspect", _AMBER)] * any(cell.defective and not cell.rejected for cell in cells)
    entries += [mark for kind, mark in _MARKS.items() if kind in kinds]
    entries += [_OTHER_MARK] * bool(kinds - set(_MARKS))
    return [(f"[{name}]", colour) for name, colour in dict.fromkeys(entries)]


def _in_rows(entries: list[tuple[str, Colour]], width: int) -> list[list[tuple[str, Colour]]]:
    rows: list[list[tuple[str, Colour]]] = []
    for entry in entries:
        if not rows or sum(_room_for(text) for text, _ in [*rows[-1], entry]) > width:
            rows.append([])
        rows[-1].append(entry)
    return rows


def _room_for(text: str) -> int:
    return int(cv2.getTextSize(text, _FONT, 0.55, 1)[0][0]) + 14


def _drawable(text: str) -> str:
    """OpenCV's font has only ASCII. Accents go, and other letters become question marks."""
    letters = unicodedata.normalize("NFKD", printable(text))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return plain.encode("ascii", "replace").decode()
