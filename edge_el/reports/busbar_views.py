"""The pictures by which Carbonó dela Rosa et al. judge a cell's solder, on one page."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.checks.busbars.profiles import SAMPLES
from edge_el.checks.busbars.strength import CellBusbars, measure_busbars
from edge_el.checks.busbars.wavelets import cauchy_modulus, vertical_detail
from edge_el.config.electrical import BusbarsConfig
from edge_el.reports.chart import BLUE, GREY, INK, ORANGE, Axes, blank_page, write

BRIGHT = 0.6
_SIDE = 360
_MARGIN = 52
_SURFACE_STEPS = 60


def draw_busbar_views(
    cell_pixels: NDArray[Any], config: BusbarsConfig | None = None
) -> NDArray[np.uint8]:
    """A BGR page for one grey cell, of any depth or gain, with busbars either way."""
    cell = _full_scale(cell_pixels)
    (busbars,) = measure_busbars([cell])
    turned = busbars is not None and busbars.direction == "horizontal"
    upright = _resized(cell.T if turned else cell, SAMPLES, SAMPLES)
    detail, modulus = np.abs(vertical_detail(upright)), cauchy_modulus(upright)
    page = blank_page(3 * (_SIDE + _MARGIN) + _MARGIN, 2 * (_SIDE + _MARGIN + 16) + 20)
    _paste(page, 0, "Cell", _resized(np.dstack([_levels(cell)] * 3), _SIDE, _SIDE))
    _histogram(page, 1, cell)
    _paste(page, 2, "Brightness surface", _surface(cell))
    _paste(page, 3, "DWT: bior4.4, level-2 detail", _heat(detail.T if turned else detail))
    _paste(page, 4, "CWT: Cauchy, modulus at scale 2", _heat(modulus.T if turned else modulus))
    _strengths(page, 5, busbars, (config or BusbarsConfig()).min_strength)
    return page


def bright_share(cell_pixels: NDArray[Any]) -> float:
    """The share of pixels at or above 0.6 of the cell's own brightest level."""
    return float(np.mean(_full_scale(cell_pixels) >= BRIGHT))


def _full_scale(pixels: NDArray[Any]) -> NDArray[np.float32]:
    cell = np.nan_to_num(np.asarray(pixels, np.float32))
    brightest = float(np.percentile(cell, 99.9))  # not the maximum, which a hot pixel would set
    return np.asarray(np.clip(cell / np.float32(brightest if brightest > 0 else 1), 0, 1))


def _box(place: int) -> tuple[int, int, int, int]:
    row, col = divmod(place, 3)
    return _MARGIN + col * (_SIDE + _MARGIN), 32 + row * (_SIDE + _MARGIN + 16), _SIDE, _SIDE


def _paste(page: NDArray[np.uint8], place: int, title: str, picture: NDArray[Any]) -> None:
    left, top, width, height = _box(place)
    page[top : top + height, left : left + width] = picture
    write(page, title, left, top - 8)


def _resized(pixels: NDArray[Any], width: int, height: int) -> NDArray[Any]:
    method = cv2.INTER_AREA if min(pixels.shape[:2]) > width else cv2.INTER_LINEAR
    return cv2.resize(np.ascontiguousarray(pixels), (width, height), interpolation=method)


def _levels(values: NDArray[Any]) -> NDArray[np.uint8]:
    return np.asarray(np.clip(values, 0, 1) * 255, np.uint8)


def _heat(values: NDArray[Any]) -> NDArray[Any]:
    # The cell's own edges would otherwise take the whole range of colours.
    edge = len(values) // 12
    top = max(float(values[edge:-edge, edge:-edge].max()), 1e-3)
    return cv2.applyColorMap(_levels(_resized(values / top, _SIDE, _SIDE)), cv2.COLORMAP_VIRIDIS)


def _histogram(page: NDArray[np.uint8], place: int, cell: NDArray[np.float32]) -> None:
    counts, edges = np.histogram(cell, 50, (0, 1))
    percent = 100 * counts / cell.size
    title = f"% of pixels; {100 * bright_share(cell):.1f} % are at or above {BRIGHT}"
    axes = Axes(page, _box(place), ("Brightness", 0, 1), (title, 0, 1.1 * percent.max()))
    for centre, height in zip((edges[1:] + edges[:-1]) / 2, percent, strict=True):
        if height:
            axes.line([centre, centre], [0, height], BLUE if centre > BRIGHT else GREY, 4)
    axes.line([BRIGHT, BRIGHT], [0, 110], INK)


def _surface(cell: NDArray[np.float32]) -> NDArray[np.uint8]:
    """An oblique view, painted from the back to the front."""
    height = _resized(cell, _SURFACE_STEPS, _SURFACE_STEPS)
    colours = cv2.applyColorMap(_levels(height), cv2.COLORMAP_TURBO).tolist()
    near, right = np.mgrid[0 : 1 : _SURFACE_STEPS * 1j, 0 : 1 : _SURFACE_STEPS * 1j]  # type: ignore[misc]
    x = 0.27 + 0.71 * right - 0.25 * near
    y = 0.38 + 0.12 * right + 0.48 * near - 0.35 * height
    points = np.round(np.dstack([x, y]) * _SIDE).astype(np.int32)
    picture = blank_page(_SIDE, _SIDE)
    for row, col in np.ndindex(_SURFACE_STEPS - 1, _SURFACE_STEPS - 1):
        facet = points[[row, row, row + 1, row + 1], [col, col + 1, col + 1, col]]
        cv2.fillConvexPoly(picture, facet, colours[row][col])
    return picture


def _strengths(
    page: NDArray[np.uint8], place: int, busbars: CellBusbars | None, min_strength: float
) -> None:
    if busbars is None:
        write(page, "No busbars found", _box(place)[0], _box(place)[1] - 8)
        return
    order = "from the top" if busbars.direction == "horizontal" else "from the left"
    title = f"Busbar strength; weak (orange) below {min_strength:g}"
    top = 1.15 * max(1, *busbars.strengths)
    axes = Axes(page, _box(place), (f"Place in the cell, {order}", 0, 1), (title, 0, top))
    axes.line([0, 1], [min_strength] * 2, ORANGE)
    for position, strength in zip(busbars.positions, busbars.strengths, strict=True):
        colour = ORANGE if strength < min_strength else BLUE
        axes.line([position] * 2, [0, strength], colour, 3)
        axes.dots(position, strength, colour, 6)
