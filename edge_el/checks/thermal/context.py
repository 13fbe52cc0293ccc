"""What the model cannot know of a module in a whole frame: its neighbours, and its temperatures.

It sees one crop at full contrast, so an offline module looks like a sound one, and a tenth of a
kelvin like a fault.
"""

from __future__ import annotations

import numpy as np

from edge_el.checks.thermal import NO_ANOMALY, OFFLINE
from edge_el.checks.thermal.outlines import Corners, Image
from edge_el.checks.thermal.rows import nearest
from edge_el.checks.thermal.temperatures import hot_spot

# Physics: a fifth of 600 W/m² stays in the module as heat, and it sheds about 40 W/m² a kelvin.
# That makes 3 K, of which wind may leave two.
OFFLINE_RISE_K = 2.0
_EVEN_K = OFFLINE_RISE_K / 2  # a bypassed substring is offline too, and the mildest fault
_HOT_K = 3 * OFFLINE_RISE_K  # a stated limit, with room for a sound junction box
_NEIGHBOURS = 32  # more than a string has, since all of one go offline together


def are_warmer(
    modules: list[Corners], crops: list[Image], kelvin_a_count: float | None
) -> list[bool | None]:
    """Whether each crop's median is as far above its neighbours' lower quartile as if offline.

    Grey levels cannot say so. There, a module that stands out by more than modules vary, within
    and among themselves, gets None.
    """
    if len(modules) < 2:
        return [False] * len(modules)
    low, levels, high = np.transpose([np.percentile(crop, (25, 50, 75)) for crop in crops])
    rises = levels - np.percentile(levels[nearest(modules, _NEIGHBOURS)], 25, axis=1)
    if kelvin_a_count is not None:
        return list((rises * kelvin_a_count >= OFFLINE_RISE_K).tolist())
    scatter = 1.48 * np.median(np.abs(levels - np.median(levels))) if len(modules) > 2 else 0
    return [None if rise > max(4 * scatter, np.median(high - low)) else False for rise in rises]


def in_context(
    probabilities: dict[str, float],
    crop: Image,
    is_warmer: bool | None,
    kelvin_a_count: float | None,
) -> dict[str, float]:
    """The model's probabilities of the classes, without those that the temperatures rule out."""
    if is_warmer is None or not {NO_ANOMALY, OFFLINE} < set(probabilities):
        return probabilities
    faults = dict(probabilities)
    even = {OFFLINE if is_warmer else NO_ANOMALY: faults.pop(NO_ANOMALY) + faults.pop(OFFLINE)}
    if kelvin_a_count is None:
        return even | faults
    rim = min(max(min(crop.shape) // 8, 2), min(crop.shape) // 2 - 1)  # the module's cool frame
    rise = hot_spot(crop)[0] * kelvin_a_count
    dip = hot_spot(-crop[rim : -rim or None, rim : -rim or None])[0] * kelvin_a_count
    if max(rise, dip) < _EVEN_K:
        return dict.fromkeys(even, 1.0)
    return faults if rise >= _HOT_K and not is_warmer else even | faults
