"""How each thing is marked on a picture: a colour, and a pattern that tells it in grey too."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.kinds import KINDS, kind_of
from edge_el.result import Cell, Result

Picture = NDArray[Any]
Colour = tuple[int, int, int]  # blue, green, red

GREEN, AMBER, RED = (90, 200, 60), (0, 190, 255), (50, 50, 235)
WHITE, GREY, BLACK = (255, 255, 255), (190, 190, 190), (20, 20, 20)

# Lengths of line and gap in turn, in line widths. The kinds take them in the order of their table.
_PATTERNS = (
    (),
    (6, 3),
    (0.1, 3),
    (6, 3, 0.1, 3),
    (2, 5),
    (0.1, 2),
    (14, 3),
    (0.1, 6),
    (2, 3),
    (6, 3, 0.1, 3, 0.1, 3),
    (14, 3, 0.1, 3),
    (6, 7),
    (3, 2.5, 0.1, 2.5),
    (0.1, 2.5, 0.1, 7),
    (10, 3, 3, 3),
)
_PATTERN_OF = dict(zip(KINDS, cycle(_PATTERNS)))
_CORNER = 0.2  # of a side


@dataclass(frozen=True)
class Pen:
    name: str  # in the legend
    colour: Colour
    dashes: tuple[float, ...] = ()
    box: str | None = None  # "whole" or "corners", for the pens that mark a cell

    @property
    def css_colour(self) -> str:
        return "#{2:02x}{1:02x}{0:02x}".format(*self.colour)


REJECTED = Pen("rejected cell", RED, box="whole")
CHANGED = Pen("changed cell", RED, box="whole")
SUSPECT = Pen("suspect cell, within the limits", AMBER, box="corners")
UNJUDGED = Pen("grid of a part that was not judged", AMBER, (4, 4))
GRID = Pen("grid", GREEN)


def pen_of(key: str) -> Pen:
    kind = kind_of(key)
    red, green, blue = kind.colour
    return Pen(kind.name, (blue, green, red), _PATTERN_OF.get(key, (0.1, 9)))


def box_of(cell: Cell, flagged: Pen = REJECTED) -> Pen | None:
    return flagged if cell.rejected else SUSPECT if cell.defective else None


def pens_in(results: Iterable[Result], flagged: Pen = REJECTED) -> list[Pen]:
    """What a legend of these results lists."""
    with_grid = [result for result in results if result.cells]
    cells = [cell for result in with_grid for cell in result.cells]
    boxes = {box_of(cell, flagged) for cell in cells}
    kinds = {defect.kind for cell in cells for defect in cell.defects}
    return [
        *[UNJUDGED] * any(result.verdict == "error" for result in with_grid),
        *(pen for pen in (flagged, SUSPECT) if pen in boxes),
        *(pen_of(key) for key in (*KINDS, *sorted(kinds - set(KINDS))) if key in kinds),
    ]


def stroke(picture: Picture, points: Picture, closed: bool, pen: Pen, width: int) -> None:
    """Through (n, 2) points of x and y. A wide line gets a dark edge, to show on a bright cell."""
    path = np.vstack([points, points[:1]]) if closed else points
    if pen.box == "corners":
        pieces = [
            np.array([here + _CORNER * (last - here), here, here + _CORNER * (following - here)])
            for last, here, following in zip(
                np.roll(points, 1, 0), points, np.roll(points, -1, 0), strict=True
            )
        ]
    else:
        pieces = _dashed(path, np.multiply(pen.dashes, width)) if pen.dashes else [path]
    if pen.box == "whole":  # in grey, red alone is lost on a dark cell
        _lines(picture, pieces, WHITE, width + 2)
    elif width > 1 and not pen.box:
        _lines(picture, [path], BLACK, width + 1)
    _lines(picture, pieces, pen.colour, width)


def _dashed(path: Picture, lengths: Picture) -> list[Picture]:
    along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))])
    ends = np.cumsum([0, *np.tile(lengths, int(along[-1] / lengths.sum()) + 1)])[:-1]
    places = ends.reshape(-1, 2)[ends[::2] <= along[-1]]
    places = np.linspace(places[:, 0], places[:, 1], 4, axis=1)
    return list(np.stack([np.interp(places, along, axis) for axis in path.T], axis=-1))


def _lines(picture: Picture, lines: list[Picture], colour: Colour, width: int) -> None:
    fixed = [np.round((line - 0.5) * 16).astype(np.int32) for line in lines]
    cv2.polylines(picture, fixed, False, colour, width, cv2.LINE_AA, shift=4)
