"""The pixel F1 of each candidate for `defects.contrast`, the paper's C."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge_el.checks.base import Module
from edge_el.checks.fourier.check import DefectsCheck
from edge_el.config.defects import DefectsConfig
from edge_el.config.inspection import InspectionConfig
from edge_el.errors import DataError, FrameError
from edge_el.files.pictures import read_frame
from edge_el.files.text import printable
from edge_el.imaging.cells import cut_cells
from edge_el.imaging.correction import Corrector
from edge_el.imaging.measured import MeasuredFrame
from edge_el.stages.seeing import grids_in
from edge_el_tools.data.mask_pairs import read_mask
from edge_el_tools.evaluation.defects.pixel_score import PixelScore, defect_mask, pixel_score

CONTRASTS = (0.01, 0.015, 0.02, 0.025, 0.03, 0.04, 0.05, 0.065, 0.08, 0.1, 0.125, 0.16)


def score_contrasts(
    pairs: Iterable[tuple[Path, Path]], config: InspectionConfig, tolerance: float
) -> dict[float, PixelScore]:
    """Over all images together, for each candidate and for the config's own contrast."""
    scores = dict.fromkeys(sorted({*CONTRASTS, config.defects.contrast}), PixelScore())
    corrector = Corrector(config.imaging)
    for image, mask in pairs:
        frame = read_frame(image)
        true = read_mask(mask, frame.pixels.shape)
        modules = _modules(corrector.correct(frame), config)
        corners = modules[0].grid.corners
        sides = np.linalg.norm(corners - np.roll(corners, 1, axis=2), axis=3)
        cell_width = float(np.median(sides.max(axis=2)))
        for contrast in scores:
            check = DefectsCheck(DefectsConfig(contrast=contrast))
            defects = [
                replace(defect, outline=tuple(corrector.to_input(np.array(defect.outline))))
                for module in modules
                for cell in check.run(module).cells
                for defect in cell.defects
            ]
            reported = defect_mask(defects, true.shape, cell_width)
            scores[contrast] += pixel_score(reported, true, tolerance * cell_width)
    return scores


def best_contrast(scores: Mapping[float, PixelScore]) -> float:
    """The middle one, if several are equally good."""
    if not any(score.true for score in scores.values()):
        raise DataError("the masks mark no defect; draw defects in white on black, without alpha")
    top = max(score.f1 for score in scores.values())
    if top == 0:
        raise DataError(
            "no contrast finds any marked defect; check that each mask fits its image, "
            "and use --cell for single cropped cells"
        )
    best = [contrast for contrast, score in scores.items() if score.f1 == top]
    return best[len(best) // 2]


def _modules(frame: MeasuredFrame, config: InspectionConfig) -> list[Module]:
    try:
        grids = grids_in(frame.pixels, config.layout)
        if doubts := [grid.doubt for grid in grids if grid.doubt]:
            raise FrameError(doubts[0])
    except FrameError as error:
        raise DataError(f"{printable(frame.source)}: {error}") from error
    return [Module(grid, cut_cells(frame.pixels, grid)) for grid in grids]
