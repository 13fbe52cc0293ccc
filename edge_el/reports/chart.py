"""Small charts drawn with OpenCV, so that the board needs no plotting library."""

from __future__ import annotations

import math
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

Colour = tuple[int, int, int]  # blue, green, red
INK: Colour = (40, 40, 40)
GREY: Colour = (150, 150, 150)
BLUE: Colour = (178, 114, 0)
ORANGE: Colour = (0, 94, 213)
_GRID: Colour = (228, 228, 228)
_FONT = cv2.FONT_HERSHEY_SIMPLEX
_FONT_SCALE = 0.45
_SUBPIXEL_BITS = 4


def blank_page(width: int, height: int) -> NDArray[np.uint8]:
    return np.full((height, width, 3), 255, np.uint8)


def write(
    page: NDArray[Any], text: str, x: float, y: float, colour: Colour = INK, anchor: float = 0
) -> None:
    """`anchor` is 0 for text that starts at x, 0.5 if centred there and 1 if it ends there."""
    text = text.encode("ascii", "backslashreplace").decode()  # OpenCV 4 draws nothing else
    width = cv2.getTextSize(text, _FONT, _FONT_SCALE, 1)[0][0]
    origin = (round(x - anchor * width), round(y))
    cv2.putText(page, text, origin, _FONT, _FONT_SCALE, colour, 1, cv2.LINE_AA)


class Axes:
    """Gridded, labelled axes in `box` (left, top, width, height); the labels lie outside it."""

    def __init__(
        self,
        page: NDArray[np.uint8],
        box: tuple[int, int, int, int],
        x_axis: tuple[str, float, float],
        y_axis: tuple[str, float, float],
        whole_x: bool = False,
    ) -> None:
        left, top, width, height = box
        self._area = page[top : top + height, left : left + width]
        self._origin = np.array([x_axis[1], y_axis[2]])
        self._scale = np.array([width - 1, height - 1]) / (
            np.array([x_axis[2], y_axis[1]]) - self._origin
        )
        for tick in (tick for tick in _ticks(*x_axis[1:]) if not (whole_x and tick % 1)):
            self.line([tick, tick], y_axis[1:], _GRID if tick else GREY)
            x = left + self._pixels(tick, 0)[0, 0]
            write(page, f"{tick:g}", x, top + height + 16, anchor=0.5)
        for tick in _ticks(*y_axis[1:]):
            self.line(x_axis[1:], [tick, tick], _GRID if tick else GREY)
            write(page, f"{tick:g}", left - 6, top + self._pixels(0, tick)[0, 1] + 5, anchor=1)
        cv2.rectangle(self._area, (0, 0), (width - 1, height - 1), GREY)
        write(page, x_axis[0], left + width / 2, top + height + 34, anchor=0.5)
        write(page, y_axis[0], left, top - 8)

    def line(self, x: ArrayLike, y: ArrayLike, colour: Colour, thickness: int = 1) -> None:
        points = [self._fine(x, y)]
        cv2.polylines(self._area, points, False, colour, thickness, cv2.LINE_AA, _SUBPIXEL_BITS)

    def dots(self, x: ArrayLike, y: ArrayLike, colour: Colour, radius: int = 3) -> None:
        for point in self._fine(x, y).tolist():
            size = radius << _SUBPIXEL_BITS
            cv2.circle(self._area, point, size, colour, -1, cv2.LINE_AA, _SUBPIXEL_BITS)

    def _pixels(self, x: ArrayLike, y: ArrayLike) -> NDArray[Any]:
        return np.asarray((np.column_stack([x, y]) - self._origin) * self._scale)

    def _fine(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.int32]:
        return np.asarray(np.clip(self._pixels(x, y), -1e4, 1e4) * 2**_SUBPIXEL_BITS, np.int32)


def _ticks(low: float, high: float) -> list[float]:
    decade = 10 ** math.floor(math.log10((high - low) / 8))
    step = next(decade * k for k in (1, 2, 5, 10) if (high - low) / (decade * k) <= 8)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]
