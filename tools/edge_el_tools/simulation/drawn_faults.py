"""Faults drawn into real sound cells, and modules with cells that are dimmed or switched off."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from edge_el.checks.base import Module
from edge_el.checks.geometry.pictures import Picture
from edge_el.demo.simulated_module import assemble_module
from edge_el.imaging.cells import cut_cells, whole_frame_grid
from edge_el.layout.grid import Grid
from edge_el_tools.simulation.faults import draw_fault
from edge_el_tools.simulation.surface import Surface

KINDS = ("crack", "break", "speckle")


def single_cell(pixels: Picture) -> Module:
    grid = whole_frame_grid(pixels)
    return Module(grid, cut_cells(pixels, grid))


def drawn_fault(
    kind: str, shape: tuple[int, ...], rng: np.random.Generator
) -> tuple[Picture, Picture]:
    """What to multiply a cell by, and the mask of the fault."""
    loss = _speckle(shape, rng) if kind == "speckle" else None
    plain = Surface(np.ones(shape, np.float32), np.empty(0))
    while loss is None:
        fault = draw_fault("crack" if kind == "crack" else "black_area", plain, rng)
        loss = None if fault is None else fault.loss
    return 1 - loss, loss > 0.4 * loss.max()


def _speckle(shape: tuple[int, ...], rng: np.random.Generator) -> Picture:
    y, x = np.indices(shape, np.float32)
    centre_y, centre_x = rng.uniform(0.12, 0.88, 2) * shape
    inside = rng.uniform(0.012, 0.04) * max(shape) - np.hypot(y - centre_y, x - centre_x)
    return np.asarray(rng.uniform(0.3, 0.8) * np.clip(inside / 3 + 0.5, 0, 1), np.float32)


def photographed(
    cells: Sequence[Picture],
    gains: Picture,
    rng: np.random.Generator,
    *,
    vignetting: float = 0.0,
    glow: float = 0.0,
    black: float = 0.0,
    noise: float = 0.0,
) -> Module:
    """A module whose cells shine by these (rows, cols) gains, as a camera would see it.

    `vignetting` is the share of light lost in the corners, `glow` the share scattered over about
    a cell; `black` and `noise` are shares of a lit cell's level.
    """
    dimmed = [
        cv2.convertScaleAbs(cell, alpha=gain)
        for cell, gain in zip(cells, gains.ravel(), strict=True)
    ]
    frame, corners = assemble_module(dimmed, *gains.shape, gap=0, margin=0)
    y, x = (np.linspace(-1, 1, side, dtype=np.float32) ** 2 for side in frame.shape)
    light = frame * (1 - vignetting * (y[:, None] + x) / 2)
    reach = max(cells[0].shape) // 2
    scattered = cv2.blur(cv2.blur(light, (reach, reach)), (2 * reach, 2 * reach))
    level = float(np.percentile(cells[0], 80))
    light = (1 - glow) * light + glow * scattered + black * level
    light += noise * level * rng.standard_normal(light.shape, np.float32)
    grid = Grid(corners)
    return Module(grid, cut_cells(light.astype(np.float32), grid))
