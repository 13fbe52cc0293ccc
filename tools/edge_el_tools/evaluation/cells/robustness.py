"""The same cells as other cameras, cuts and lines would show them. All of it is simulated."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from edge_el.imaging.cells import MAX_CELL_SIDE, cut_cells
from edge_el.inference.cell_model import CellModel
from edge_el.inspector import Inspector
from edge_el.layout import find_grids
from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.data.cell_source import CellPixels
from edge_el_tools.data.module_cells import MODULE_CELLS, sound_cells_by_module
from edge_el_tools.evaluation.cells.cell_figures import cell_figures
from edge_el_tools.sets.assembled import SHAPE, assembled_modules, square, turned_frame
from edge_el_tools.simulation.redrawing import find_busbars, with_other_busbars

_HALF_CELLS = 200
_FRAMES_OF_A_MODULE = 5
_MAX_MODULES = 20

Image = NDArray[Any]


def changed_cell_figures(model: CellModel, cells: Sequence[LabelledCell]) -> dict[str, Any]:
    changes: dict[str, Callable[[Image], Image]] = {
        "shrunk to 64 px": lambda cell: cv2.resize(cell, (64, 64), interpolation=cv2.INTER_AREA),
        "turned by 90 degrees": lambda cell: np.ascontiguousarray(np.rot90(cell)),
    }
    truth, threshold = [cell.defective for cell in cells], model.settings.threshold
    figures = {
        name: cell_figures(model.run(CellPixels(cells, change)).scores, truth, threshold)
        for name, change in _progress(changes.items(), "changed cells")
    }
    if model.settings.packing:
        small = CellPixels(cells, changes["shrunk to 64 px"])
        unpacked = model.run(small, packing=False).scores
        figures["shrunk to 64 px, not packed"] = cell_figures(unpacked, truth, threshold)
    figures["cut by the layout stage"] = cell_figures(_cut_scores(model, cells), truth, threshold)
    return figures


def half_cell_figures(model: CellModel, cells: Sequence[LabelledCell]) -> dict[str, Any]:
    """Sound cells, halved, with 9 to 16 busbars drawn as training draws them."""
    rng = np.random.default_rng(0)
    sound = rng.permutation(np.concatenate(sound_cells_by_module(cells)))[:_HALF_CELLS]
    halves = []
    for pixels in CellPixels([cells[index] for index in sound], square):
        upright = (pixels if find_busbars(pixels)[0] else pixels.T) / np.float32(255)
        redrawn = with_other_busbars(upright, rng, int(rng.integers(9, 17)))[0].T
        halves.append(redrawn[:, :: rng.choice([1, -1])][:, : MAX_CELL_SIDE // 2])
    figures: dict[str, Any] = {"cells": len(halves)}
    for direction, turns in (("horizontal", 0), ("vertical", 1)):
        scores = model.run([np.rot90(half, turns).copy() for half in halves]).scores
        figures[direction] = float(np.mean(scores >= model.settings.threshold))
    return figures


def inspected_module_figures(
    model: dict[str, str], cells: Sequence[LabelledCell]
) -> dict[str, Any]:
    """Drawn modules as frames, through the whole inspector with its default recipe."""
    inspector = Inspector({"model": model}, layout=SHAPE)
    verdicts: dict[str, Counter[str]] = {"sound": Counter(), "faulty": Counter()}
    pairs = _FRAMES_OF_A_MODULE * min(len(sound_cells_by_module(cells)), _MAX_MODULES)
    for module in _progress(assembled_modules(cells, pairs), "whole modules"):
        verdict = inspector.inspect(np.asarray(module.picture))[0].verdict
        verdicts["faulty" if module.bad else "sound"][verdict] += 1
    return {
        kind: {verdict: counts[verdict] for verdict in ("pass", "fail", "error")}
        for kind, counts in verdicts.items()
    }


def _cut_scores(model: CellModel, cells: Sequence[LabelledCell]) -> NDArray[Any]:
    """A cell whose grid is not found gets the wrong score."""
    scores = np.array([float(not cell.defective) for cell in cells])
    rng = np.random.default_rng(0)
    for members in _progress(list(_modules_of(cells)), "layout"):
        filled = [cells[index] for index in np.resize(members, MODULE_CELLS)]
        frame = turned_frame(list(CellPixels(filled, square)), rng)
        grids = find_grids(frame, SHAPE)
        if len(grids) == 1 and not grids[0].doubt:
            cut = cut_cells(frame, grids[0])[: len(members)]
            scores[members] = model.run([cell.pixels for cell in cut]).scores
    return scores


def _modules_of(cells: Sequence[LabelledCell]) -> Iterator[list[int]]:
    groups = defaultdict(list)
    for index, cell in enumerate(cells):
        groups[cell.group].append(index)
    for members in groups.values():
        for first in range(0, len(members), MODULE_CELLS):
            yield members[first : first + MODULE_CELLS]


def _progress(items: Any, name: str) -> Any:
    return tqdm(items, name, leave=False, disable=None)
