"""Reading a real cell's busbars and grain, so that faults and other busbars can be drawn in."""

from __future__ import annotations

import cv2
import numpy as np

from edge_el_tools.simulation.cells import with_busbars
from edge_el_tools.simulation.textures import Image, Random

_DARKER = 0.96  # than its sides, for a column to count as a busbar


def find_busbars(cell: Image) -> tuple[bool, Image]:
    """Whether the busbars are vertical, and their places across the cell."""
    vertical, horizontal = _dips(cell), _dips(cell.T)
    upright = float((1 - vertical).sum()) >= float((1 - horizontal).sum())
    dark = np.concatenate([[0], (vertical if upright else horizontal) < _DARKER, [0]])
    edges = np.flatnonzero(np.diff(dark)).reshape(-1, 2)
    places = edges.mean(axis=1) - 0.5
    pitches = np.diff(places)
    regular = len(places) > 1 and pitches.std() < 0.2 * pitches.mean()
    return upright, (places if regular else places[:0]).astype(np.float32)


def without_busbars(cell: Image) -> Image:
    """Drop the columns that vertical busbars cover, and stretch the rest back."""
    dark = (_dips(cell) < _DARKER).astype(np.uint8)[None]
    kept = cell[:, cv2.dilate(dark, np.ones((1, 5), np.uint8))[0] == 0]
    return cv2.resize(kept, cell.shape[::-1]) if kept.shape[1] > 0.75 * cell.shape[1] else cell


def with_other_busbars(cell: Image, rng: Random, count: int | None = None) -> tuple[Image, Image]:
    """The cell with new vertical busbars in place of its own, and their places."""
    count = count or int(rng.choice([4, 5, 5, 6, 9, 9, 10, 11, 12, 16]))
    places, shade = with_busbars(cell.shape, count, rng)
    return without_busbars(cell) * shade, places


def bare_wafer(cell: Image) -> Image:
    """The grain of a real cell, near 1, without its busbars and its dark rim."""
    upright = cell if find_busbars(cell)[0] else np.ascontiguousarray(cell.T)
    rim = len(upright) // 24
    inner = without_busbars(upright)[rim:-rim, rim:-rim]
    # Levelled along the busbars, so that no step is left where one was cut out.
    return np.asarray(inner / np.maximum(cv2.blur(inner, (1, 61)), 1e-3), np.float32)


def grain_contrast(cell: Image) -> float:
    """The share of its light that a sound cell loses in its darkest specks."""
    side = min(16, cell.shape[1] // 4)  # a narrow strip has no more to spare
    inner = cell[cell.shape[0] // 8 : -cell.shape[0] // 8 : 2, side:-side:2]
    columns = np.maximum(inner.mean(axis=0), 1e-3)
    flat = (inner / columns).astype(np.float32)
    return float(np.clip(np.percentile(cv2.blur(flat, (9, 9)) - flat, 99), 0, 0.35))


def _dips(cell: Image) -> Image:
    """For each column, its light as a share of that at its sides; 1 along the cell's edges."""
    height, width = cell.shape
    profile = np.median(cell[height // 8 : -height // 8 : 4], axis=0).astype(np.float32)[None]
    closed = cv2.morphologyEx(profile, cv2.MORPH_CLOSE, np.ones((1, width // 14 | 1), np.uint8))
    dips = (profile / np.maximum(closed, 1e-6))[0]
    dips[: width // 24 + 1] = dips[-width // 24 :] = 1
    return np.asarray(dips)
