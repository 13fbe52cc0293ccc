"""What a fault is drawn on, and what drawing one gives."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edge_el_tools.simulation.textures import Image, Path, Random, Shape, between, blurred

_LIT = 0.4  # of the cell's median; nothing shows on what is darker
_MIN_DAMAGE_PIXELS = 24


@dataclass(frozen=True, eq=False)
class Surface:
    pixels: Image
    busbars: Image  # the x of each
    faintest: float = 0.12  # the least share of light lost that would still show on it
    hides_dots: bool = False  # among its grain, or for want of pixels

    @property
    def shape(self) -> Shape:
        return self.pixels.shape

    def anywhere(self, rng: Random, margin: float = 0.1) -> Path:
        return np.asarray(rng.uniform(margin, 1 - margin, 2) * self.shape[::-1])

    def on_an_edge(self, rng: Random) -> tuple[Path, float]:
        """A point on the cell's edge, often at a busbar's end, and the direction inwards."""
        height, width = self.shape
        side, along = int(rng.integers(4)), rng.uniform(0.04, 0.96)
        x = rng.choice(self.strips(rng)) if rng.random() < 0.5 else along * width
        point = [(0, along * height), (x, 0), (width, along * height), (x, height)][side]
        return np.array(point, float), side * np.pi / 2

    def depth(self, rng: Random, low: float, high: float) -> float:
        low = min(max(low, self.faintest), 0.9)
        return between(rng, low, min(max(high, 1.3 * low), 0.98))

    def strips(self, rng: Random) -> Image:
        """The busbars, or where they might run in a cell that shows none."""
        if len(self.busbars) > 1:
            return self.busbars
        count = rng.integers(3, 10)
        return np.asarray((np.arange(count) + 0.5) * self.shape[1] / count)


@dataclass(frozen=True, eq=False)
class Fault:
    loss: Image  # the share of the light that each pixel loses; negative where it gains
    regions: dict[str, NDArray[np.bool_]]  # by the kind of map
    severity: float  # 1 is plain damage, and 0 a cosmetic mark
    unsure: NDArray[np.bool_] | None = None  # changed, but of no kind


def where_lit(fault: Fault, surface: Surface) -> Fault | None:
    lit = blurred(surface.pixels, 1.5) > _LIT * np.median(surface.pixels[::4, ::4])
    regions = {name: region & lit for name, region in fault.regions.items()}
    shown = sum(int(region.sum()) for region in regions.values())
    if shown < (_MIN_DAMAGE_PIXELS if fault.severity >= 0.5 else 1):
        return None
    return replace(fault, regions=regions)
