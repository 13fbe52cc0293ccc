"""Cracks, breaks and speckles: the dark features left once the busbars are taken away."""

from __future__ import annotations

import cv2
import numpy as np

from edge_el.checks.base import CellFindings, Findings, Module
from edge_el.config.defects import DefectsConfig
from edge_el.imaging.cells import CellImage
from edge_el.result import Defect


class DefectsCheck:
    name = "defects"

    def __init__(self, config: DefectsConfig) -> None:
        self._config = config

    def run(self, module: Module) -> Findings:
        return Findings([CellFindings(defects=_cracks(cell)) for cell in module.cells])


def _cracks(cell: CellImage) -> tuple[Defect, ...]:
    side = max(cell.pixels.shape)
    window = max(side // 12, 3) | 1
    depth = 1 - cell.pixels / (cv2.blur(cell.pixels, (window, window)) + 1e-3)
    depth -= np.median(depth[:, ::8], axis=1, keepdims=True)
    depth -= np.median(depth[::8], axis=0, keepdims=True)
    mask = (depth > 0.08).astype(np.uint8)
    contours = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
    cracks = []
    for contour in contours:
        centre, size, _ = cv2.minAreaRect(contour)
        if max(size) > 0.3 * side:
            outline = cell.to_frame(cv2.approxPolyDP(contour, 2, True))
            position = cell.to_frame(np.array(centre))[0]
            cracks.append(Defect("crack", position, max(size) / side, None, outline))
    return tuple(cracks[:12])
