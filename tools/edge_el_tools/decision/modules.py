"""The validation modules on which a decision is fitted: frames, with the truth of each cell.

Real cells stay with the siblings of their own picture. Each such group is also shown with drawn
faults and through a coarse camera, and simulated designs stand in for what the data lacks.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import cv2
import numpy as np

from edge_el.checks.cells.deviation import MIN_SIBLINGS
from edge_el.demo.simulated_module import assemble_module
from edge_el.imaging.cells import MAX_CELL_SIDE
from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.data.licences import SIMULATOR, inputs_of_set
from edge_el_tools.simulation.cells import cell_design
from edge_el_tools.simulation.faults import draw_fault
from edge_el_tools.simulation.redrawing import find_busbars, grain_contrast
from edge_el_tools.simulation.surface import Surface
from edge_el_tools.simulation.textures import Image, Random, between, blurred

SIMULATED, DRAWN = "simulated", "drawn into real cells"
_COLUMNS, _MOST_CELLS, _SMALL_MODULE = 6, 60, 18
_MOST_GROUPS_OF_A_SET = 12
_CELLS_FOR_A_SIMULATED_MODULE, _MOST_SIMULATED = 12, 48
_FAULTY_SHARE, _BLEMISHED_SHARE = 0.25, 0.08
_DAMAGE = (
    *("crack", "crack", "straight_crack", "straight_crack", "stepped_crack", "star_crack"),
    *("chip", "broken_piece", "cold_solder", "severed_fingers"),
)
_BLEMISHES = ("broken_fingers", "spots")
_INGAAS_CELL_PIXELS = 60  # a 60-cell module on 640x512 pixels


@dataclass(frozen=True, eq=False)
class KnownFrame:
    pixels: Image
    shape: tuple[int, int]
    truth: Sequence[float] | Image  # for each cell, the probability that it is damaged
    source: str  # every source weighs the same in the fit
    group: str  # frames of one group show the same cells


def validation_frames(cells: Sequence[LabelledCell], seed: int = 0) -> Iterator[KnownFrame]:
    rng = np.random.default_rng(seed)
    sets: dict[str, dict[str, list[LabelledCell]]] = defaultdict(lambda: defaultdict(list))
    for cell in cells:
        if cell.group:
            sets[source_of(cell)][cell.group].append(cell)
    for source, groups in sets.items():
        large = [one for one in groups.values() if len(one) >= MIN_SIBLINGS]
        for index in rng.permutation(len(large))[:_MOST_GROUPS_OF_A_SET]:
            yield from _of_real_cells(large[index], source, rng)
    for number in range(min(len(cells) // _CELLS_FOR_A_SIMULATED_MODULE, _MOST_SIMULATED)):
        yield _simulated(number, rng)


def source_of(cell: LabelledCell) -> str:
    """Its folder, unless the simulator made the set."""
    return SIMULATED if _is_simulated(cell.path.parent) else str(cell.path.parent)


@cache
def _is_simulated(folder: Path) -> bool:
    return SIMULATOR in inputs_of_set(str(folder))


def _of_real_cells(group: Sequence[LabelledCell], source: str, rng: Random) -> Iterator[KnownFrame]:
    group = group[:_MOST_CELLS]
    images = _alike([cell.read() for cell in group])
    truth = np.array([cell.probability for cell in group])
    name = f"{source} {group[0].group}"
    everyone = np.resize(np.arange(len(group)), -(-len(group) // _COLUMNS) * _COLUMNS)
    yield KnownFrame(*_frame([images[i] for i in everyone], rng), truth[everyone], source, name)
    sound, damaged = np.flatnonzero(truth == 0), np.flatnonzero(truth == 1)
    if len(sound) < MIN_SIBLINGS:
        return
    # Mostly sound, as on a line.
    chosen = np.resize(rng.permutation(sound), _SMALL_MODULE)
    chosen[: min(len(damaged), 4)] = rng.permutation(damaged)[:4]
    coarse = _frame([_flipped(images[i], rng) for i in chosen], rng, _INGAAS_CELL_PIXELS, 0.01)
    yield KnownFrame(*coarse, truth[chosen], source, name)

    is_upright, halved = find_busbars(images[sound[0]])[0], rng.random() < 0.5
    some = [_flipped(images[i], rng) for i in np.resize(rng.permutation(sound), _SMALL_MODULE)]
    some = [(one if is_upright else one.T) for one in some]
    some = [one[: len(one) // 2] if halved else one for one in some]
    drawn = [_with_a_fault(one, find_busbars(one)[1], 0.12, rng) for one in some]
    faulty, severities = zip(*drawn, strict=True)
    yield KnownFrame(*_frame(faulty, rng), severities, DRAWN, name)


def _flipped(image: Image, rng: Random) -> Image:
    return image[:: rng.choice([1, -1]), :: rng.choice([1, -1])]


def _simulated(number: int, rng: Random) -> KnownFrame:
    design = cell_design(rng)
    pixels = between(rng, 55, 150) if rng.random() < 0.25 else None
    noise = between(rng, 0.005, 0.03 if pixels else 0.06)
    faintest = max(0.12, 3 * noise, 20 / (pixels or 256))
    cells = [design.cell(rng) for _ in range(_SMALL_MODULE)]
    if number % 4 == 1:
        rim = _unknown_rim(cells[0].shape, rng)
        cells = [cell * (1 - rim * rng.uniform(0.85, 1.1)) for cell in cells]
    drawn = [_with_a_fault(cell, design.busbars, faintest, rng) for cell in cells]
    # A stringer can crack every cell in the same spot.
    surface = Surface(cells[0], design.busbars, max(faintest, 0.3))
    if number % 8 == 7 and (crack := draw_fault("crack", surface, rng)):
        drawn = [(cell * (1 - crack.loss), 1.0) for cell in cells]
    images, truth = zip(*drawn, strict=True)
    # Every other string lies the other way round.
    turned = [np.rot90(one, 2 * (index % 2)) for index, one in enumerate(images)]
    return KnownFrame(
        *_frame(turned, rng, pixels, noise), truth, SIMULATED, f"{SIMULATED} {number}"
    )


def _unknown_rim(shape: tuple[int, ...], rng: Random) -> Image:
    """The light lost to a design that the network has never seen: corner lines or dark edges."""
    y, x = (np.minimum(np.arange(n), np.arange(n)[::-1]) / max(shape) for n in shape)
    if rng.random() < 0.5:
        from_line = np.add.outer(y * rng.uniform(0.7, 1.4), x) - rng.uniform(0.13, 0.26)
        loss = np.exp(-((from_line / 0.008) ** 2)) * rng.uniform(0.25, 0.6)
    else:
        from_edge = np.minimum.outer(y * rng.choice([1, 3]), x)
        loss = (from_edge < rng.uniform(0.04, 0.09)) * rng.uniform(0.3, 0.6)
    return blurred(loss.astype(np.float32), rng.uniform(0.5, 1.5))


def _with_a_fault(cell: Image, busbars: Image, faintest: float, rng: Random) -> tuple[Image, float]:
    """Now and then, and with the probability that the cell is then damaged."""
    chance = rng.random()
    if chance > _FAULTY_SHARE + _BLEMISHED_SHARE:
        return cell, 0.0
    kind = str(rng.choice(_DAMAGE if chance < _FAULTY_SHARE else _BLEMISHES))
    fault = draw_fault(kind, Surface(cell, busbars, max(faintest, grain_contrast(cell))), rng)
    return (cell * (1 - fault.loss), fault.severity) if fault else (cell, 0.0)


def _alike(images: Sequence[Image]) -> list[Image]:
    """Of one size, and about 1 where they are lit."""
    size = np.median([image.shape[::-1] for image in images], axis=0)
    size = np.rint(size * min(MAX_CELL_SIDE / size.max(), 1)).astype(int).tolist()
    same = [
        cv2.resize(one.astype(np.float32), size, interpolation=cv2.INTER_AREA) for one in images
    ]
    return [one / max(np.percentile(one[::4, ::4], 90), np.float32(1e-6)) for one in same]


def _frame(
    images: Sequence[Image], rng: Random, cell_pixels: float | None = None, noise: float = 0
) -> tuple[Image, tuple[int, int]]:
    shape = len(images) // _COLUMNS, _COLUMNS
    grey = [cv2.convertScaleAbs(image.clip(0), alpha=170) for image in images]
    frame: Image = assemble_module(grey, *shape, turn_degrees=rng.uniform(-2, 2))[0]
    if cell_pixels:
        scale = cell_pixels / max(images[0].shape)
        frame = cv2.resize(frame, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    if noise:
        grain = rng.standard_normal(frame.shape, np.float32) * np.float32(170 * noise)
        frame = np.clip(frame + grain + 0.5, 0, 255).astype(np.uint8)
    return frame, shape
