"""Cracks, breaks and speckles: the dark features left once the busbars are taken away."""

from __future__ import annotations

from edge_el.checks.base import CellFindings, Findings, Module
from edge_el.checks.fourier.cracks import find_cracks
from edge_el.checks.fourier.patches import find_patches
from edge_el.checks.fourier.surface import SIDE, wafer_surface
from edge_el.checks.geometry.cracks import with_topology
from edge_el.checks.geometry.marks import in_frame
from edge_el.checks.geometry.pictures import Picture, fitted_size, resized
from edge_el.checks.geometry.wafer import (
    DEAD_BRIGHTNESS,
    Box,
    bright_levels,
    thumbnails,
    wafer_boxes,
)
from edge_el.config.defects import DefectsConfig
from edge_el.imaging.cells import CellImage

_MIN_SIDE = 40  # a narrower strip is stretched


class DefectsCheck:
    name = "defects"

    def __init__(self, config: DefectsConfig) -> None:
        self._contrast = config.contrast

    def run(self, module: Module) -> Findings:
        shape = module.cells[0].shape
        size = fitted_size(shape, SIDE, _MIN_SIDE)
        working = [resized(cell.as_saved, size) for cell in module.cells]
        small = thumbnails(working)
        levels = bright_levels(small)
        boxes = wafer_boxes(small, levels, shape)
        return Findings(list(map(self._of_one_cell, module.cells, working, boxes, levels.tolist())))

    def _of_one_cell(
        self, cell: CellImage, working: Picture, box: Box, level: float
    ) -> CellFindings:
        if level < DEAD_BRIGHTNESS:  # there is only noise to see
            return CellFindings()
        wafer, original = (one[box.slices(one.shape)] for one in (working, cell.as_saved))
        if max(wafer.shape) < 0.85 * SIDE:  # a wide margin took much of the working size
            wafer = resized(original, fitted_size(original.shape, SIDE, _MIN_SIDE))
        surface = wafer_surface(wafer, level, zoom=max(wafer.shape) / max(original.shape))
        marks = with_topology(find_cracks(surface, self._contrast)) + find_patches(
            surface, self._contrast
        )
        return CellFindings(defects=in_frame(marks, cell, box))
