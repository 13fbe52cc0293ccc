"""Cells for the defect tests: real sound ones, and marks of a known size drawn into them."""

from functools import cache

import cv2
import numpy as np
from edge_el_tools.simulation.drawn_faults import single_cell

from edge_el.checks.darkness.check import DarknessCheck
from edge_el.checks.fourier.check import DefectsCheck
from edge_el.config.defects import DefectsConfig
from edge_el.demo.elpv import elpv_cells

MONO, MULTI, BACK_CONTACT = 26, 42, 37  # modules of ELPV's training split


@cache
def sound_cells(module, side=300):
    paths = [c.path for c in elpv_cells() if c.module == module and c.probability == 0]
    cells = [cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) for path in paths]
    return [cv2.resize(cell, (side, side), interpolation=cv2.INTER_AREA) for cell in cells]


def shaded(cell, shape, depth):
    return cell * (1 - depth * cv2.GaussianBlur(shape.astype(np.float32), (0, 0), 0.8))


def with_line(cell, points, depth=0.3):
    line = cv2.polylines(np.zeros(cell.shape, np.uint8), [np.int32(points)], False, 1, 2)
    return shaded(cell, line, depth)


def with_piece(cell, points, depth=0.8):
    return shaded(cell, cv2.fillPoly(np.zeros(cell.shape, np.uint8), [np.int32(points)], 1), depth)


def marks(pixels, **keys):
    return DefectsCheck(DefectsConfig(**keys)).run(single_cell(pixels)).cells[0].defects


def darkness(module, **keys):
    return DarknessCheck(DefectsConfig(**keys)).run(module).cells


def kinds(defects):
    return sorted(defect.kind for defect in defects)
