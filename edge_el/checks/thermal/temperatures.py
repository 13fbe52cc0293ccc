"""Whether a frame holds temperatures, and how far a module's hottest area stands above the rest."""

from __future__ import annotations

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.frame import Frame, ProcessedFrame, sample

# The median of a scene, from -20 to 100 °C, in each unit that cameras write.
_CENTIKELVIN, _KELVIN, _CELSIUS = (25_315, 37_315), (253.15, 373.15), (-20, 100)


def kelvin_per_count(frame: Frame) -> float | None:
    """None for grey levels and raw counts, as far as their values tell them from temperatures."""
    values = sample(frame.pixels)
    median = float(np.median(values))
    if _CENTIKELVIN[0] < median < _CENTIKELVIN[1]:
        return 0.01 if values.min() > 0.7 * _CENTIKELVIN[0] else None  # else stretched to 16 bits
    # The mean of a burst, or of three colours, has fractions too.
    if isinstance(frame, ProcessedFrame) or (values == values.round()).all():
        return None
    is_scaled_to_1 = values.min() >= 0 and values.max() <= 1
    is_degrees = any(low < median < high for low, high in (_KELVIN, _CELSIUS))
    return 1.0 if is_degrees and not is_scaled_to_1 else None


def without_warm_rim(module: NDArray[np.float32]) -> NDArray[np.float32]:
    """Warm ground, or a warm neighbour, blurs into a module's outermost pixels.

    A side that grows warmer outwards is cut down to the values just inside it.
    """
    module, rim = module.copy(), max(min(module.shape) // 12, 2)
    for side in (np.rot90(module, turn) for turn in range(4)):
        if len(side) > 2 * rim and np.median(side[0] - side[rim]) > 0:
            np.minimum(side[:rim], side[rim], out=side[:rim])
    return module


def hot_spot(module: NDArray[np.float32]) -> tuple[float, tuple[float, float]]:
    """The hottest area's rise over the median, in the module's values, and its (x, y) indices.

    `module` is (height, width). An area is 2x2 pixels or more and counts by its coolest, so that
    a faulty pixel of the sensor is none. Its place is the centre of all within 20 % of that rise.
    """
    rise = module - np.median(module)
    areas = np.minimum.reduce([rise[:-1, :-1], rise[:-1, 1:], rise[1:, :-1], rise[1:, 1:]])
    peak = float(areas.max())
    near_peak = (areas >= peak - 0.2 * abs(peak)).astype(np.uint8)
    _, labels, _, centres = cv2.connectedComponentsWithStats(near_peak)
    x, y = centres[labels.ravel()[areas.argmax()]].tolist()
    return max(peak, 0.0), (x + 0.5, y + 0.5)
