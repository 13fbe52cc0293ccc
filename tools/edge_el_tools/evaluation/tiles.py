"""Whether a frame that is taken as tiles and joined again is judged as the whole frame is."""

from __future__ import annotations

import statistics
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.demo.elpv import elpv_cells
from edge_el.demo.simulated_module import assemble_module
from edge_el.errors import FrameError
from edge_el.files.pictures import read_frame
from edge_el.frame import Frame
from edge_el.inspector import FullInspector
from edge_el.result import Result
from edge_el.stitching.tiles import Tiles
from edge_el_tools.simulation.rigs import ROUGH, UNEVEN, take_tiles

_GRIDS = ((1, 2), (1, 3), (2, 1), (2, 2), (2, 3), (2, 4), (3, 2), (3, 3), (3, 4))
_MIN_TILE_SIDE = 180
_ABUTTING_SHARE = 0.2
_DEAD_LEVEL = 8
RIGS = {"cut": UNEVEN, "rig": ROUGH}


@dataclass(frozen=True)
class Scene:
    name: str
    kind: str
    pixels: NDArray[Any]


@dataclass(frozen=True)
class Trial:
    scene: str
    kind: str
    rig: str
    grid: tuple[int, int]
    overlap: tuple[float, float]
    seed: int
    whole: str  # the verdict on the uncut frame
    outcome: str  # same, error, other counts, wrong pass, wrong fail or other dead cells
    detail: str


def real_scenes(paths: Sequence[Path]) -> Iterator[Scene]:
    return (Scene(path.name, "real frames", read_frame(path).pixels) for path in paths)


def assembled_scenes(split: str, seed: int) -> Iterator[Scene]:
    """Each ELPV module of 60 cells as it is; then of its sound cells, and with a dead string."""
    rng = np.random.default_rng(seed)
    for number, group in groupby(elpv_cells(), lambda cell: cell.module):
        cells = list(group)
        if len(cells) != 60 or cells[0].split != split:
            continue
        pictures = [read_frame(cell.path).pixels for cell in cells]
        side, turn = int(rng.integers(110, 170)), float(rng.uniform(-1, 1))
        sound = [one for one, cell in zip(pictures, cells, strict=True) if cell.probability == 0]
        dead_row = int(rng.integers(1, 5))
        dark = np.full_like(pictures[0], _DEAD_LEVEL)
        dead = [dark if index // 10 == dead_row else one for index, one in enumerate(pictures)]
        variants = [("ELPV modules", pictures, 6, 10), ("with a dead string", dead, 6, 10)]
        if len(sound) >= 24:  # real modules mostly fail, which any damage to the picture preserves
            variants.append(("sound cells alone", sound[:24], 4, 6))
        for kind, own, rows, cols in variants:
            pixels, _ = assemble_module(own, rows, cols, cell_size=(side, side), turn_degrees=turn)
            yield Scene(f"module {number}", kind, pixels)


def trials(inspector: FullInspector, scene: Scene, seeds: range) -> Iterator[Trial]:
    """None for a scene that is an `error` uncut. The layout is never given."""
    whole = inspector.inspect(Frame(scene.pixels))
    if any(result.verdict == "error" for result in whole):
        return
    for seed in seeds:
        rng, rig = np.random.default_rng(seed), list(RIGS)[seed % len(RIGS)]
        sides = np.array(scene.pixels.shape)
        grids = [grid for grid in _GRIDS if (sides / grid).min() >= _MIN_TILE_SIDE]
        grid = grids[rng.integers(len(grids))]
        across, down = rng.uniform(0.05, 0.3, 2).round(3).tolist()
        overlap = (0.0, 0.0) if rng.random() < _ABUTTING_SHARE else (across, down)
        tiles = _tiles(grid, take_tiles(scene.pixels, grid, overlap, RIGS[rig], seed))
        try:
            outcome, detail = compare(whole, inspector.inspect(inspector.join(tiles)))
        except FrameError as error:
            outcome, detail = "error", str(error)
        verdict = whole[0].verdict
        yield Trial(scene.name, scene.kind, rig, grid, overlap, seed, verdict, outcome, detail)


def compare(whole: Sequence[Result], joined: Sequence[Result]) -> tuple[str, str]:
    for result in joined:
        if result.verdict == "error":
            return "error", result.summary
    counts, expected = (
        [result.layout and (result.layout.rows, result.layout.cols) for result in results]
        for results in (joined, whole)
    )
    if counts != expected:
        return "other counts", f"{counts} for {expected}"
    for before, after in zip(whole, joined, strict=True):
        if before.verdict != after.verdict:
            return f"wrong {after.verdict}", f"{before.summary} Joined: {after.summary}"
        if _dead(before) != _dead(after):
            return "other dead cells", f"{_dead(after)} for {_dead(before)}"
    return "same", ""


def _dead(result: Result) -> list[str]:
    return [cell.name for cell in result.cells if any(d.kind == "dead_cell" for d in cell.defects)]


def _tiles(grid: tuple[int, int], pictures: Sequence[NDArray[Any]]) -> Tiles:
    return Tiles(grid, tuple(Frame(pixels) for pixels in pictures))


def speed(inspector: FullInspector, runs: int, overlap: float = 0.15) -> dict[str, float]:
    """Twelve tiles of about 2 megapixels, from a simulated rig, of one module of 60 cells."""
    cells = [read_frame(cell.path).pixels for cell in elpv_cells() if cell.module == 38]
    side = round(566 * (1 - 0.71 * overlap))
    pixels, _ = assemble_module(cells, 6, 10, cell_size=(side, side))
    tiles = _tiles((3, 4), take_tiles(pixels, (3, 4), (overlap, overlap), ROUGH))
    joining, classifier = [], []
    for _ in range(runs + 1):
        began = time.process_time()
        frame = inspector.join(tiles)
        joining.append(1000 * (time.process_time() - began))
        # The stages are timed by the clock, so other programs' share is taken out.
        began = time.process_time()
        (result,) = inspector.inspect(frame)
        spent, timing = 1000 * (time.process_time() - began), result.timing_ms
        classifier.append(spent * timing["classifier"] / (timing["total"] - timing["stitching"]))
    tracemalloc.start()
    inspector.join(tiles)
    peak = tracemalloc.get_traced_memory()[1] + sum(one.pixels.nbytes for one in tiles.frames)
    tracemalloc.stop()
    return {
        "megapixels": sum(one.pixels.size for one in tiles.frames) / 1e6,
        "joining_ms": statistics.median(joining[1:]),
        "classifier_ms": statistics.median(classifier[1:]),
        "arrays_mb": peak / 1e6,
    }
