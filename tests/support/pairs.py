"""A small module of real cells, damaged by drawing, as simulated cameras would see it."""

import cv2
import numpy as np
from modules import SOUND, module_cells

from edge_el.comparison import Shot
from edge_el.demo.simulated_module import assemble_module
from edge_el.frame import Frame
from edge_el.result import Cell, Result

ROWS, COLS, SIDE = 3, 4, 150


def cracked(cell, start=(60, 30), end=(250, 200), contrast=0.4):
    line = cv2.line(np.zeros(cell.shape, np.float32), start, end, 1, 3)
    return cell * (1 - contrast * cv2.GaussianBlur(line, (0, 0), 1))


def cut_off(cell):
    """A tenth of the cell."""
    return cell * cv2.rectangle(np.ones(cell.shape), (0, 100), (89, 199), 0.2, cv2.FILLED)


def picture(damage=None, first=0, module=SOUND, side=SIDE, turn_degrees=1.0, seed=0):
    """The pixels and the corners. `damage` has a function for the index of each damaged cell."""
    cells = module_cells(module)[first : first + ROWS * COLS]
    cells = [np.clip((damage or {}).get(i, np.array)(c), 0, 255) for i, c in enumerate(cells)]
    pixels, corners = assemble_module(
        [cell.astype(np.uint8) for cell in cells],
        *(ROWS, COLS),
        cell_size=(side, side),
        turn_degrees=turn_degrees,
        gap=3,
    )
    noise = np.random.default_rng(seed).normal(0, 1.5, pixels.shape)
    return np.clip(pixels + noise, 0, 255).astype(np.uint8), corners


def turned(pixels, corners, quarters, mirrored):
    """Clockwise, and then mirrored from left to right."""
    for _ in range(quarters):
        x, y = np.moveaxis(np.roll(np.rot90(corners, -1), 1, axis=2), -1, 0)
        pixels, corners = np.rot90(pixels, -1), np.stack([len(pixels) - y, x], axis=-1)
    if mirrored:
        x, y = np.moveaxis(corners[:, ::-1][:, :, [1, 0, 3, 2]], -1, 0)
        pixels, corners = pixels[:, ::-1], np.stack([pixels.shape[1] - x, y], axis=-1)
    return np.ascontiguousarray(pixels), corners


def shot(pixels, corners, defects=None):
    """As if it had been inspected, and had `defects` in the cells of those indices."""
    measures = {"brightness": 1.0, "inactive_share": 0.0, "cut_off_share": 0.0}
    cells = tuple(
        Cell(
            *place,
            tuple(map(tuple, corners[place].tolist())),
            defects=(defects or {}).get(index, ()),
            measures=measures,
        )
        for index, place in enumerate(np.ndindex(corners.shape[:2]))
    )
    return Shot(Frame(pixels), Result("", "pass", cells=cells))
