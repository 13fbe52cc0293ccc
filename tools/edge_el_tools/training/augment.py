"""Make one training cell look as if another line, camera or crop had produced it."""

from __future__ import annotations

import cv2
import numpy as np

from edge_el_tools.training.drawing import Image, with_busbars, with_fault, without_busbars


def augment(cell: Image, probability: float, rng: np.random.Generator) -> tuple[Image, float]:
    """Return a variant of a square cell in [0, 1], and its defect probability."""
    if rng.random() < 0.3:
        cell = without_busbars(cell)
        if rng.random() < 0.9:
            cell = with_busbars(cell, int(rng.choice([4, 4, 5, 5, 6, 9, 10, 11, 12, 16])), rng)
    if rng.random() < 0.14:
        cell = _half(cell, rng)
    if probability < 0.5 and rng.random() < 0.12:
        cell, probability = with_fault(cell, rng), 1.0
    cell = _recropped(cell, rng)
    cell = np.rot90(cell[:: rng.choice([1, -1])], int(rng.integers(4)))
    return _through_another_camera(np.ascontiguousarray(cell), rng), probability


def _half(cell: Image, rng: np.random.Generator) -> Image:
    """Cut across the busbars, keeping the rougher half, where a defect most likely lies."""
    middle = cell.shape[1] // 2
    halves = (cell[:, :middle], cell[:, ::-1][:, :middle])
    inner = slice(middle // 5, -middle // 5)
    half = max(
        halves, key=lambda part: float(np.abs(np.diff(part[inner, inner][:, ::3])).mean())
    ).copy()
    gap = int(rng.integers(1, 6))
    half[:, -gap:] *= np.linspace(0.8, rng.uniform(0.2, 0.6), gap, dtype=np.float32)
    return half


def _recropped(cell: Image, rng: np.random.Generator) -> Image:
    height, width = cell.shape
    in_wide_gaps = rng.random() < 0.15
    scale = rng.uniform(0.84, 0.98) if in_wide_gaps else rng.uniform(0.96, 1.06)
    matrix: Image = cv2.getRotationMatrix2D((width / 2, height / 2), rng.normal(0, 0.6), scale)
    matrix[:, 2] += rng.normal(0, 0.01, 2) * (width, height)
    # A mirrored border stands in for the neighbouring cells.
    border = cv2.BORDER_CONSTANT if in_wide_gaps else cv2.BORDER_REFLECT
    dark = float(cell.mean()) * rng.uniform(0, 0.4)
    return cv2.warpAffine(cell, matrix, (width, height), borderMode=border, borderValue=dark)


def _through_another_camera(cell: Image, rng: np.random.Generator) -> Image:
    height, width = cell.shape
    cell = cell / max(float(np.percentile(cell[::6, ::6], 90)), 1e-3)
    shading = rng.normal(1, 0.05, (3, 3)).astype(np.float32)
    cell = cell * cv2.resize(shading, (width, height), interpolation=cv2.INTER_CUBIC)
    if rng.random() < 0.7:
        cell = cv2.pow(np.maximum(cell, 0), float(np.exp(rng.normal(0, 0.28))))
    if rng.random() < 0.3:
        cell = cell + np.float32(rng.uniform(-0.15, 0.3))  # black level, stray light
    optics = rng.random()
    if optics < 0.25:
        shrink = rng.uniform(40, 150) / max(height, width)
        cell = cv2.resize(cell, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
    elif optics < 0.35:
        cell = cv2.GaussianBlur(cell, (0, 0), rng.uniform(0.5, 1.5))
    elif optics < 0.5:
        cell = cell + (cell - cv2.GaussianBlur(cell, (0, 0), 2)) * np.float32(rng.uniform(0.3, 1.5))
    if rng.random() < 0.4:
        cell = cell + rng.standard_normal(cell.shape, np.float32) * np.float32(
            rng.uniform(0, 0.035)
        )
    return cell
