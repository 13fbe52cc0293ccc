"""Modules assembled from real, labelled cells. They flatter: no glare, no lens, even gaps."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle, islice
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.demo.simulated_module import assemble_module
from edge_el.imaging.cells import MAX_CELL_SIDE
from edge_el.kinds import BY_MAP
from edge_el.result import Cell
from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.data.masks import inside, pixels_of
from edge_el_tools.data.module_cells import sound_cells_by_module, surely_defective
from edge_el_tools.sets.writing import KnownModule

SHAPE = (6, 10)
BAD_CELLS = 3
_CELLS = SHAPE[0] * SHAPE[1]
_MAX_TURN_DEGREES = 3
_MIN_CELLS_OF_A_POOL = 5

Image = NDArray[Any]


def assembled_modules(
    cells: Sequence[LabelledCell],
    pairs: int,
    bad_cells: int = BAD_CELLS,
    pools: Sequence[Sequence[int]] = (),
) -> Iterator[KnownModule]:
    """Pairs of a sound module, and the same one with some cells swapped for bad ones.

    Each pair draws on the next of `pools`, which hold indices of sound cells; by default, those of
    one real module. Cells are repeated to fill the module, and flipped at random.
    """
    rng = np.random.default_rng(0)
    for number, pool in enumerate(islice(cycle(pools or sound_cells_by_module(cells)), pairs)):
        sound, faulty = drawn_module(cells, pool, rng, bad_cells)
        flips = rng.choice([1, -1], (_CELLS, 2))
        squares = {index: square(cells[index].read()) for index in {*sound, *faulty}}
        own = cells[pool[0]]
        lot = own.group if len({cells[index].group for index in pool}) == 1 else own.lab
        for name, module in (("sound", sound), ("faulty", faulty)):
            images = [squares[i][::y, ::x].copy() for i, (y, x) in zip(module, flips, strict=True)]
            # Cells of another module had another exposure, which would give them away.
            level = np.median([_level(image) for image in images])
            for place, index in enumerate(module):
                if cells[index].group != lot:
                    gain = float(level / _level(images[place]))
                    images[place] = cv2.convertScaleAbs(images[place], alpha=gain)
            bad = [place for place, index in enumerate(module) if cells[index].defective]
            yield KnownModule(
                f"{name}-{number:03}",
                turned_frame(images, rng),
                bool(bad),
                cells=[Cell(*divmod(place, SHAPE[1]), ()).name for place in bad],
                kinds=sorted(_marked(cells[module[p]] for p in bad) & {"crack", "break"}),
                lot=lot,
            )


def pools_by_lab(cells: Sequence[LabelledCell]) -> list[list[int]]:
    """Sound cells of one lab and wafer, for a set that has only a few cells of each module.

    Such siblings are less alike than real ones. A scratch may rightly fail a cell, so it is out.
    """
    pools = defaultdict(list)
    for index, cell in enumerate(cells):
        if cell.probability == 0 and "scratch" not in _marked([cell]):
            pools[cell.lab, cell.wafer].append(index)
    return [pool for pool in pools.values() if len(pool) >= _MIN_CELLS_OF_A_POOL]


def drawn_module(
    cells: Sequence[LabelledCell],
    sound: Sequence[int],
    rng: np.random.Generator,
    bad_cells: int = BAD_CELLS,
) -> tuple[list[int], list[int]]:
    """A module of these sound cells, each once before any repeats; and it with bad ones."""
    module = rng.permutation(np.resize(rng.permutation(sound), _CELLS))
    bad = surely_defective(cells)
    alike = [index for index in bad if cells[index].wafer == cells[sound[0]].wafer] or bad
    faulty = module.copy()
    places = rng.choice(_CELLS, bad_cells, replace=False)
    faulty[places] = rng.choice(alike, bad_cells, replace=len(alike) < bad_cells)
    return module.tolist(), faulty.tolist()


def turned_frame(
    images: Sequence[Image], rng: np.random.Generator, shape: tuple[int, int] = SHAPE
) -> Image:
    turn = rng.uniform(-_MAX_TURN_DEGREES, _MAX_TURN_DEGREES)
    return assemble_module(images, *shape, turn_degrees=turn)[0]


def square(pixels: Image) -> Image:
    if pixels.dtype != np.uint8:
        pixels = cv2.convertScaleAbs(pixels, alpha=250 / max(float(pixels.max()), 1e-9))
    return cv2.resize(pixels, (MAX_CELL_SIDE, MAX_CELL_SIDE), interpolation=cv2.INTER_AREA)


def _level(image: Image) -> float:
    return max(float(np.percentile(image[::4, ::4], 90)), 1)


def _marked(cells: Iterable[LabelledCell]) -> set[str]:
    """The kinds that their masks show."""
    masks = [inside(cell.mask.read()[0], cell.box) for cell in cells if cell.mask]
    return {kind.key for name, kind in BY_MAP.items() if any(pixels_of(m, name) for m in masks)}
