"""The labelled cells from which modules are put together."""

from __future__ import annotations

from collections.abc import Sequence

from edge_el_tools.data.cell_data import LabelledCell

MODULE_CELLS, FAULTY_CELLS = 60, 3
MIN_SOUND_CELLS_OF_A_MODULE = 10


def sound_cells_by_module(cells: Sequence[LabelledCell]) -> list[list[int]]:
    """Indices of the surely sound cells of each module; of all as one, without such groups."""
    least = min(cell.probability for cell in cells)
    groups: dict[str, list[int]] = {}
    for index, cell in enumerate(cells):
        if cell.probability == least and not cell.defective:
            groups.setdefault(cell.group, []).append(index)
    large = [group for group in groups.values() if len(group) >= MIN_SOUND_CELLS_OF_A_MODULE]
    return large or [[index for group in groups.values() for index in group]]


def surely_defective(cells: Sequence[LabelledCell]) -> list[int]:
    most = max(cell.probability for cell in cells)
    return [i for i, cell in enumerate(cells) if cell.probability == most and cell.defective]
