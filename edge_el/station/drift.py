"""Notice when the line's pictures or scores have moved away from what they were at first.

The normal of each product is the median of its first parts. The median of its latest parts has
drifted when it is further from that than both a fixed step and its own scatter allow.
"""

from __future__ import annotations

import json
import logging
import math
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from edge_el.archive.answered import Answered
from edge_el.frame import Frame
from edge_el.imaging.blur import measure_blur
from edge_el.imaging.cells import cut_cells
from edge_el.imaging.levels import measure_levels
from edge_el.layout.grid import Grid
from edge_el.result import Result

NORMAL_PARTS, RECENT_PARTS = 30, 20
_FILE = "drift.v1.json"
# Each measure is a logarithm, so a step is a ratio: of light, of edge width, of a defect's odds.
_STEPS = {"brightness": math.log(1.2), "focus": math.log(1.5), "scores": math.log(2.0)}
_STANDARD_ERRORS = 4.0
_SHARPEST = 0.004  # in cell widths; `measure_blur` tells nothing finer apart
_CELLS_MEASURED = 3
_REST = 5  # times as long as a measurement took; parts that come meanwhile may be skipped
log = logging.getLogger(__name__)

Measures = dict[str, float]


def measure(frame: Frame, result: Result) -> Measures:
    """Of a judged module: the frame's light, the width of its edges, its median cell's score."""
    cells = sorted(result.cells, key=lambda cell: -cell.measures.get("brightness", 0))
    corners = np.array([cell.corners for cell in cells[:_CELLS_MEASURED]], np.float64)
    brightest = Grid(corners[None])
    assert result.layout
    all_corners = np.array([cell.corners for cell in result.cells], np.float64)
    grid = Grid(all_corners.reshape(result.layout.rows, result.layout.cols, 4, 2))
    blur = measure_blur(frame.pixels, grid, cut_cells(frame.pixels, brightest))
    score = float(np.clip(np.median([cell.score or 0 for cell in cells]), 1e-3, 1 - 1e-3))
    levels = measure_levels(frame.pixels)
    # A cropped cell has no dark background: its darkest place is a busbar, which blur brightens.
    light = levels.signal if len(cells) > 1 else levels.bright
    return {
        "brightness": math.log(max(light, 1e-30)),
        "focus": math.log(math.hypot(blur, _SHARPEST)),
        "scores": math.log(score / (1 - score)),
    }


def shift(name: str, normal: Sequence[float], recent: Sequence[float]) -> tuple[float, bool]:
    """The ratio of now to then, and whether that is drift."""
    moved = float(np.median(recent) - np.median(normal))
    # The standard error of a median, from the median absolute deviation of a normal distribution.
    errors = (
        1.253 * 1.483 * float(np.median(np.abs(values - np.median(values)))) / len(values) ** 0.5
        for values in map(np.asarray, (normal, recent))
    )
    return math.exp(moved), abs(moved) > max(_STEPS[name], _STANDARD_ERRORS * math.hypot(*errors))


class DriftWatch:
    """`step` runs on a thread of its own. Drift is a problem in health, and changes no verdict."""

    def __init__(self, state_dir: Path, scorer: Callable[[str | None], str]) -> None:
        """`scorer` names what scores a product's cells. Scores of two scorers are not compared."""
        self._scorer = scorer
        self._found: dict[str, list[str]] = {}  # what has drifted, by product
        self.problem: str | None = None
        self.ratios: dict[str, float] = {}  # now to normal, for the product last measured
        self._path = state_dir / _FILE
        self._waiting: queue.Queue[tuple[Frame, Result]] = queue.Queue(1)
        self._changing = threading.Lock()
        self._normal = _read_normal(self._path)  # by product: its `model`, and each measure's list
        self._recent: dict[tuple[str, str], deque[float]] = {}

    def offer(self, part: Answered) -> None:
        judged = [result for result in part.results if result.verdict != "error" and result.cells]
        if part.frame and judged and not part.reference:
            with suppress(queue.Full):
                self._waiting.put_nowait((part.frame, judged[0]))

    def step(self) -> None:
        try:
            frame, result = self._waiting.get(timeout=0.2)
        except queue.Empty:
            return
        began = time.thread_time()
        try:
            self.add(result.product or "", self._scorer(result.product), measure(frame, result))
        except Exception:  # advice must never stop the line
            log.debug("drift: a part could not be measured", exc_info=True)
        del frame
        time.sleep(min(_REST * (time.thread_time() - began), 0.5))

    def add(self, product: str, model: str, measures: Mapping[str, float]) -> None:
        with self._changing:
            normal = self._normal.setdefault(product, {"model": model, **{n: [] for n in _STEPS}})
            if normal["model"] != model:
                normal |= {"model": model, "scores": []}
                self._recent.pop((product, "scores"), None)
            learning = [name for name in _STEPS if len(normal[name]) < NORMAL_PARTS]
            for name, value in measures.items():
                recent = self._recent.setdefault((product, name), deque(maxlen=RECENT_PARTS))
                (normal[name] if name in learning else recent).append(value)
            if learning:
                self._save()
            self._compare(product)

    def start_afresh(self) -> None:
        """The next parts set the normal."""
        with self._changing:
            self._normal, self._recent, self._found = {}, {}, {}
            self.ratios, self.problem = {}, None
            self._save()

    def _compare(self, product: str) -> None:
        shifts = {
            name: shift(name, self._normal[product][name], list(recent))
            for name in _STEPS
            if len(recent := self._recent[product, name]) == RECENT_PARTS
        }
        self.ratios = {name: round(ratio, 2) for name, (ratio, _) in shifts.items()}
        # Without figures, so that the message stays the same while the drift lasts.
        self._found[product] = [
            (f"on {product}, " if product else "") + _in_words(name, ratio)
            for name, (ratio, drifted) in shifts.items()
            if drifted
        ]
        problem = "; ".join(words for found in self._found.values() for words in found) or None
        if problem and problem != self.problem:
            log.warning("drift: %s", problem)
        self.problem = problem

    def _save(self) -> None:
        with suppress(OSError):  # it is then learnt again after a restart
            unfinished = self._path.with_suffix(".unfinished")
            unfinished.write_text(json.dumps(self._normal))
            unfinished.replace(self._path)


def _in_words(name: str, ratio: float) -> str:
    lower, higher = {
        "brightness": (
            "the pictures have become darker (check the current, the contacts and the lens)",
            "the pictures have become brighter (check the current, the exposure and stray light)",
        ),
        "focus": (
            "the pictures have become sharper",
            "the pictures have become blurred (check the focus, the lens and vibration)",
        ),
        "scores": (
            "ordinary cells score lower than they did (check that faults are still caught)",
            "ordinary cells score higher than they did (after a change of cells, teach again)",
        ),
    }[name]
    return higher if ratio > 1 else lower


def _read_normal(path: Path) -> dict[str, dict[str, Any]]:
    try:
        return {
            product: {"model": normal["model"], **{n: [*map(float, normal[n])] for n in _STEPS}}
            for product, normal in json.loads(path.read_bytes()).items()
        }
    except (OSError, ValueError, TypeError, LookupError, AttributeError):
        return {}
