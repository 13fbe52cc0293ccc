"""The measurements of the Fourier marks and of dark cells. Each returns the rows of one table."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import cv2
import numpy as np

from edge_el.checks.base import CellFindings, Module
from edge_el.checks.darkness.check import DarknessCheck
from edge_el.checks.fourier.check import DefectsCheck
from edge_el.checks.geometry.pictures import Picture
from edge_el.config.defects import DefectsConfig
from edge_el.demo.elpv import ElpvCell
from edge_el.demo.simulated_module import assemble_module
from edge_el.files.pictures import read_frame
from edge_el.imaging.cells import cut_cells
from edge_el.layout.grid import Grid
from edge_el_tools.evaluation.defects.pixel_score import (
    TOLERANCE,
    PixelScore,
    defect_mask,
    pixel_score,
)
from edge_el_tools.simulation.drawn_faults import KINDS, drawn_fault, photographed, single_cell
from edge_el_tools.simulation.redrawing import with_other_busbars, without_busbars

Row = dict[str, str | int | float]
_WAFERS = ("mono", "multi")
_MIN_BRIGHTNESS, _MAX_INACTIVE_SHARE = 0.5, 0.2


def _has(*kinds: str) -> Callable[[CellFindings], bool]:
    return lambda cell: any(defect.kind in kinds for defect in cell.defects)


_FLAGS: dict[str, Callable[[CellFindings], bool]] = {
    **{kind: _has(kind) for kind in (*KINDS, "dark_area", "dark_cell", "dead_cell")},
    "cracks over 0.5 long": lambda cell: sum(d.length or 0 for d in cell.defects) > 0.5,
    "inactive_share over 0.2": lambda cell: cell.measures["inactive_share"] > _MAX_INACTIVE_SHARE,
    "brightness under 0.5": lambda cell: cell.measures["brightness"] < _MIN_BRIGHTNESS,
    "any finding": lambda cell: bool(cell.defects),
}


def against_labels(cells: Sequence[ElpvCell], config: DefectsConfig) -> Iterator[Row]:
    """ELPV's cells, each in its own reassembled module. Sound is p = 0, defective p >= 0.5."""
    found = []
    for _, group in groupby(cells, lambda cell: cell.module):
        pictures = [_read(cell) for cell in group]
        rows = 6 if len(pictures) % 6 == 0 else 5
        found += _both_checks(_module(pictures, rows, len(pictures) // rows), config)
    for name, flag in _FLAGS.items():
        flagged = [cell for cell, findings in zip(cells, found, strict=True) if flag(findings)]
        for wafer in _WAFERS:
            sound, alarms = (_sound(some, wafer) for some in (cells, flagged))
            defective, caught = (
                sum(cell.wafer == wafer and cell.probability >= 0.5 for cell in some)
                for some in (cells, flagged)
            )
            modules, stopped = (len({cell.module for cell in some}) for some in (sound, alarms))
            yield {
                "finding": name,
                "wafer": wafer,
                "defective cells flagged": f"{caught}/{defective}",
                "sound cells flagged": f"{len(alarms)}/{len(sound)}",
                "modules with such an alarm": f"{stopped}/{modules}",
                "alarm in 60 sound cells": 1 - (1 - len(alarms) / len(sound)) ** 60,
            }


def drawn_defects(
    cells: Sequence[ElpvCell], config: DefectsConfig, count: int, rng: np.random.Generator
) -> Iterator[Row]:
    """Faults drawn into sound cells. One is found if its kind is reported on it."""
    for wafer in _WAFERS:
        pictures = _sample(_sound(cells, wafer), count, rng)
        for kind in KINDS:
            score = exact = paper = PixelScore()
            found = 0
            for picture in pictures:
                factor, true = drawn_fault(kind, picture.shape, rng)
                faulty, width = picture * factor, len(picture)
                defects = DefectsCheck(config).run(single_cell(faulty)).cells[0].defects
                reported = defect_mask(defects, true.shape, width)
                score += pixel_score(reported, true, TOLERANCE * width)
                exact += pixel_score(reported, true, 0)
                paper += pixel_score(_fixed_threshold(faulty), true, TOLERANCE * width)
                of_kind = defect_mask((d for d in defects if d.kind == kind), true.shape, width)
                found += bool((of_kind & true).any())
            yield {
                "drawn": kind,
                "wafer": wafer,
                "found": f"{found}/{len(pictures)}",
                "precision": score.precision,
                "recall": score.recall,
                "F1": score.f1,
                "F1, no tolerance": exact.f1,
                "F1, fixed K and C": paper.f1,
            }


def cell_designs(
    cells: Sequence[ElpvCell], config: DefectsConfig, count: int, rng: np.random.Generator
) -> Iterator[Row]:
    """Mono cells redrawn with 0 to 16 busbars either way, half of them half-cut, at each size."""
    pictures = _sample(_sound(cells, "mono"), count, rng)
    for side in (300, 150, 100, 60, 30):
        alarms = found = 0
        for picture in pictures:
            upright, busbars = picture.T.astype(np.float32), int(rng.integers(17))
            cell = (
                with_other_busbars(upright, rng, busbars)[0]
                if busbars
                else without_busbars(upright)
            )
            cell = cell[: len(cell) // rng.choice([1, 2])]
            cell = np.ascontiguousarray(np.rot90(cell, int(rng.integers(4))))
            size = [length * side // len(picture) for length in cell.shape[::-1]]
            sound, cracked = (
                single_cell(cv2.resize(one, size, interpolation=cv2.INTER_AREA))
                for one in (cell, cell * drawn_fault("crack", cell.shape, rng)[0])
            )
            alarms += bool(_both_checks(sound, config)[0].defects)
            found += _has("crack")(DefectsCheck(config).run(cracked).cells[0])
        yield {
            "pixels a cell": side,
            "drawn cracks found": f"{found}/{len(pictures)}",
            "sound cells with any finding": f"{alarms}/{len(pictures)}",
        }


def dark_modules(
    cells: Sequence[ElpvCell], config: DefectsConfig, count: int, rng: np.random.Generator
) -> Iterator[Row]:
    """6x10 modules of one real module's sound cells, of which some are dimmed or switched off."""
    by_module = defaultdict(list)
    for cell in _sound(cells, *_WAFERS):
        small = cv2.resize(_read(cell), (60, 60), interpolation=cv2.INTER_AREA)
        by_module[cell.module].append(small * (150 / np.percentile(small, 80)))
    stocks = list(by_module.values())
    for gain in (0, 1 / 3):
        for dark_count in (1, 20, 30, 50):
            dead = dim = harmed = 0
            for _ in range(count):
                stock = stocks[rng.integers(len(stocks))]
                is_dark = np.roll(np.arange(60) < dark_count, 10 * rng.integers(6))
                if dark_count == 1:
                    rng.shuffle(is_dark)
                module = photographed(
                    [stock[index] for index in rng.integers(len(stock), size=60)],
                    (np.where(is_dark, gain, 1) * rng.uniform(0.85, 1.05, 60)).reshape(6, 10),
                    rng,
                    vignetting=rng.uniform(0, 0.5),
                    glow=rng.uniform(0, 0.25),
                    black=rng.uniform(0, 0.15),
                    noise=rng.uniform(0, 0.05),
                )
                found = DarknessCheck(config).run(module).cells
                is_dead, is_dim, is_inactive = (
                    np.array([_FLAGS[name](cell) for cell in found])
                    for name in ("dead_cell", "brightness under 0.5", "inactive_share over 0.2")
                )
                rejected = is_dead | is_dim | is_inactive
                dead += int(is_dead[is_dark].sum())
                dim += int(rejected[is_dark].sum())
                harmed += int(rejected[~is_dark].sum())
            yield {
                "light left": gain,
                "dark cells of 60": dark_count,
                "called dead": dead / (count * dark_count),
                "rejected": dim / (count * dark_count),
                "lit cells rejected": f"{harmed}/{count * (60 - dark_count)}",
            }


def speed(cells: Sequence[ElpvCell], config: DefectsConfig) -> Iterator[Row]:
    """CPU time on a string of 12 cells of 250 pixels; the best of five runs."""
    for wafer in _WAFERS:
        for state, probability in (("sound", 0), ("defective", 1)):
            chosen = [c for c in cells if c.wafer == wafer and c.probability == probability]
            pictures = [_read(cell) for cell in chosen[:: max(len(chosen) // 12, 1)][:12]]
            module = _module(pictures, 1, len(pictures), (250, 250))
            row: Row = {"cells": f"{state} {wafer}"}
            for check in (DefectsCheck(config), DarknessCheck(config)):
                times = []
                for _ in range(5):
                    start = time.process_time()
                    check.run(module)
                    times.append(time.process_time() - start)
                row[f"{check.name}, ms a cell"] = 1000 * min(times) / len(pictures)
            yield row


def _fixed_threshold(cell: Picture) -> Picture:
    """The paper's feature map at K = 21 and C = 15, less the rows and columns that it fills."""
    features = cell < cv2.blur(cell, (21, 21)) - 15
    return np.asarray(features & (features.mean(1) < 0.4)[:, None] & (features.mean(0) < 0.4))


def _both_checks(module: Module, config: DefectsConfig) -> list[CellFindings]:
    marks, darkness = (check(config).run(module).cells for check in (DefectsCheck, DarknessCheck))
    return [
        CellFindings(defects=marked.defects + dark.defects, measures=dark.measures)
        for marked, dark in zip(marks, darkness, strict=True)
    ]


def _module(
    pictures: Sequence[Picture], rows: int, cols: int, size: tuple[int, int] | None = None
) -> Module:
    frame, corners = assemble_module(pictures, rows, cols, cell_size=size, margin=0)
    grid = Grid(corners)
    return Module(grid, cut_cells(frame, grid))


def _sound(cells: Sequence[ElpvCell], *wafers: str) -> list[ElpvCell]:
    return [cell for cell in cells if cell.wafer in wafers and cell.probability == 0]


def _sample(cells: Sequence[ElpvCell], count: int, rng: np.random.Generator) -> list[Picture]:
    return [_read(cells[index]) for index in rng.permutation(len(cells))[:count]]


def _read(cell: ElpvCell) -> Picture:
    return read_frame(cell.path).pixels
