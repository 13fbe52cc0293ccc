"""How good one module's picture is, and the statistics of its histogram."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from edge_el.frame import Frame, Gamma
from edge_el.imaging.blur import measure_blur
from edge_el.imaging.cells import cut_cells
from edge_el.imaging.levels import measure_levels
from edge_el.imaging.light import curve_of
from edge_el.layout.grid import Grid
from edge_el.reports.look import Html
from edge_el.result import Result

QUALITY_KEYS = ("signal_to_noise", "blur_px", "cell_px")
HISTOGRAM_KEYS = ("mean", "median", "variance", "skewness", "kurtosis")
_SAMPLES = 30_000
_BINS = 48
_CELLS_FOR_THE_BLUR = 3


@dataclass(frozen=True)
class ImageFacts:
    quality: dict[str, float | None]  # by QUALITY_KEYS
    histogram: dict[str, float | None]  # by HISTOGRAM_KEYS
    bins: tuple[int, ...]  # counts, in equal steps from no light to `top`
    top: float

    def words(self) -> dict[str, str | None]:
        def shown(value: float | None, form: str) -> str | None:
            return None if value is None else form.format(value)

        return {
            "Signal to noise": shown(self.quality["signal_to_noise"], "{:.0f}"),
            "Sharpness": shown(self.quality["blur_px"], "blur of {:.1f} px"),
            "Resolution": shown(self.quality["cell_px"], "{:.0f} px along a cell"),
            "Histogram": self._chart(),
        }

    def _chart(self) -> Html:
        """With the statistics beside it."""
        bars = "".join(f"V{20 - 19 * count / max(*self.bins, 1):.0f}h2" for count in self.bins)
        words = (f"{key} {value:.3g}" for key, value in self.histogram.items() if value is not None)
        return Html(
            f'0 <svg width="{2 * _BINS}" height="21" role="img" aria-label="histogram"><path '
            f'd="M0 21{bars}V21z" fill="currentColor"/></svg> {self.top:.2g}; {", ".join(words)}'
        )


def image_facts(
    frame: Frame, result: Result, gamma: Gamma | Literal["auto"] = "auto"
) -> ImageFacts | None:
    """None without a grid.

    The signal to noise is the module's bright level above its dark one, over one pixel's noise. The
    blur is a Gaussian's sigma. The histogram is of the cells' linear light, with 1 as full scale.
    Its moments are the plain ones, so that a normal distribution has a kurtosis of 3.
    """
    if not result.cells:
        return None
    corners = np.array([cell.corners for cell in result.cells], np.float64)
    rows = result.cells[-1].row + 1
    grid, last = Grid(corners.reshape(rows, -1, 4, 2)), np.array(frame.pixels.shape[::-1]) - 1
    x, y = np.moveaxis(np.clip(_points_within(corners), 0, last).astype(int), -1, 0)
    light = curve_of(frame, gamma).to_light(frame.pixels[y, x]).astype(np.float64)
    levels = measure_levels(frame.pixels[y.min() : y.max() + 3, x.min() : x.max() + 3])
    brightest = corners[np.argsort(-light.mean(axis=1))[:_CELLS_FOR_THE_BLUR]]
    blur = measure_blur(frame.pixels, grid, cut_cells(frame.pixels, Grid(brightest[None])))
    cell_px = max(grid.cell_size)
    ratio = levels.signal / levels.noise if levels.noise else None
    quality = (ratio, blur * cell_px if blur < 1 else None, cell_px)
    spread = light.std()
    scores = (light - light.mean()) / (spread or 1)
    moments = [float((scores**2 * one).mean()) if spread else None for one in (scores, scores**2)]
    statistics = (light.mean(), np.median(light), spread**2, *moments)
    top = float(1.1 * np.percentile(light, 99.9)) or 1.0
    bins = np.histogram(light, _BINS, (0, abs(top)))[0]
    return ImageFacts(
        _named(QUALITY_KEYS, quality), _named(HISTOGRAM_KEYS, statistics), tuple(bins.tolist()), top
    )


def _points_within(corners: NDArray[Any]) -> NDArray[Any]:
    """(n, k, 2) points spread over (n, 4, 2) cells; at random, so that busbars get their share."""
    u, v = np.random.default_rng(0).random((2, max(_SAMPLES // (len(corners) + 6), 16)))
    weights = np.column_stack([(1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v])
    return np.asarray(weights @ corners)


def _named(keys: tuple[str, ...], values: tuple[Any, ...]) -> dict[str, float | None]:
    return {
        key: float(f"{value:.4g}") if value is not None and np.isfinite(value) else None
        for key, value in zip(keys, values, strict=True)
    }
