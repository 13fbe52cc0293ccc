"""The pictures that a taught file keeps, from which another model can be taught."""

from __future__ import annotations

import base64
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np

from edge_el.checks.base import Module
from edge_el.imaging.cells import CellImage, whole_frame_grid
from edge_el.layout import Grid

_CELLS_OF_A_PART, _MOST_CELLS = 12, 180  # of the good parts, and as many of the others
_WHITE = 1.5  # of a cell's level, which is 1 where it is well lit


class Said(NamedTuple):
    """What is known of a module. Cells go by their index."""

    good: bool
    bad_cells: Collection[int] = ()
    sound_cells: Collection[int] = ()


class Keepsakes:
    def __init__(self) -> None:
        self.parts: list[dict[str, Any]] = []
        self._cells = {False: 0, True: 0}

    def add(self, name: str, module: Module, said: Said, scores: Sequence[float]) -> None:
        """Some cells of the part: of a good one an even choice, and of a bad one the worst."""
        is_good, count = said.good and not said.bad_cells, len(module.cells)
        if self._cells[is_good] >= _MOST_CELLS:
            return
        ranked = sorted(range(count), key=lambda i: (i not in said.bad_cells, -scores[i]))
        even = np.unique(np.linspace(0, count - 1, _CELLS_OF_A_PART).astype(int)).tolist()
        worst = [] if is_good else ranked[: _CELLS_OF_A_PART // 2]
        chosen = list(dict.fromkeys([*worst, *(ranked[i] for i in even)]))[:_CELLS_OF_A_PART]
        self._cells[is_good] += len(chosen)
        self.parts.append(
            {
                "name": name,
                "good": said.good,
                "bad_cells": [place for place, i in enumerate(chosen) if i in said.bad_cells],
                "sound_cells": [place for place, i in enumerate(chosen) if i in said.sound_cells],
                "blur": round(module.blur, 4),
                "cells": [_encoded(module.cells[index]) for index in chosen],
            }
        )


def kept_part(part: Mapping[str, Any]) -> tuple[str, Module, Said]:
    """Its cells as one string."""
    pictures = [
        cv2.imdecode(np.frombuffer(base64.b64decode(text), np.uint8), cv2.IMREAD_GRAYSCALE)
        for text in part["cells"]
    ]
    levels = [np.asarray(one, np.float32) * np.float32(_WHITE / 255) for one in pictures]
    corners = whole_frame_grid(levels[0]).corners
    cells = [CellImage(0, col, one, corners[0, 0]) for col, one in enumerate(levels)]
    module = Module(Grid(corners.repeat(len(cells), axis=1)), cells, part["blur"])
    return part["name"], module, Said(part["good"], part["bad_cells"], part["sound_cells"])


def _encoded(cell: CellImage) -> str:
    grey = cv2.convertScaleAbs(cell.as_saved.clip(0), alpha=255 / _WHITE)
    jpeg = cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, 95])[1]
    return base64.b64encode(jpeg.tobytes()).decode()
