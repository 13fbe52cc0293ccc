"""A sensor's gain and bad pixels, from its mean dark frame and its mean flat field."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.errors import DataError
from edge_el.frame import Frame, sample
from edge_el.imaging.calibration import MAX_BAD_SHARE, Calibration
from edge_el.imaging.clipping import clipped_pixels
from edge_el.imaging.levels import measure_levels

_BAD_SIGMAS = 8
_BAD_RESPONSE = 0.3  # off that of its neighbours
_MAX_GAIN = 8
_MAX_FLAT_NOISE = 0.1  # it would be printed into every frame
_MAX_FLAT_TEXTURE = 0.1
_MAX_BLACK_LEVEL = 0.3  # of full scale; flats are taken at about half
_MAX_DARK_FALL_OFF = 0.05  # from the centre to every corner
_TEN_BITS = 1023
_FULL_WELL = 30_000  # electrons; few sensors hold more, so light has at least this shot noise


def calibrate_sensor(dark: Frame | None, flat: Frame | None) -> Calibration:
    """At least one of the two, of equal size. Raises DataError if either is unfit.

    Two-point flat-field correction: a frame becomes (frame - dark) x gain, both (height, width),
    where gain is the flat's median over the flat, each less the dark.
    """
    frame = dark or flat
    assert frame is not None
    height, width = frame.pixels.shape
    bad = np.zeros((height, width), bool)
    offset = gain = None
    if dark is not None:
        if clipped_pixels(dark).mean() > MAX_BAD_SHARE:
            raise DataError("the dark frames are saturated; cap the lens and turn the current off")
        offset = dark.pixels.astype(np.float32)
        bad |= _outliers(offset, floor=_grey_level(offset) * 4)
    if flat is not None:
        if clipped_pixels(flat).mean() > 0.01:
            raise DataError("the flat frames are saturated; aim for half of full scale")
        light = flat.pixels.astype(np.float32)
        if offset is not None:
            light -= offset
        around = np.asarray(cv2.medianBlur(light, 5), np.float32)
        level = _flat_level(light, around)
        bad |= np.abs(light - around) > _BAD_RESPONSE * np.maximum(around, level / _MAX_GAIN)
        response = np.maximum(np.where(bad, around, light), level / _MAX_GAIN)
        gain = np.divide(level, response, dtype=np.float32)
    if bad.mean() > MAX_BAD_SHARE:
        raise DataError(
            f"{bad.mean():.0%} of the pixels look bad, and the limit is {MAX_BAD_SHARE:.0%}; "
            "check that the dark frames show nothing and the flat frames an even light"
        )
    return Calibration((height, width), offset, gain, np.argwhere(bad))


def sign_of_light(dark: Frame, single: Frame) -> str | None:
    """What shows that the mean `dark` was evenly lit. `single` is one of its frames, as read."""
    level, full_scale = float(np.median(sample(dark.pixels))), likely_full_scale(single)
    if level > _MAX_BLACK_LEVEL * full_scale:
        return f"their level is {level:.4g} of {full_scale:.0f}"
    zones = cv2.resize(dark.pixels.astype(np.float32), (7, 7), interpolation=cv2.INTER_AREA)
    fall_off = float(zones[3, 3] - zones[::6, ::6].max())
    # A black level of 12 bits may be as high as a flat of 10, so there the lesser signs count.
    may_be_flat = full_scale == 4095 and _MAX_BLACK_LEVEL * _TEN_BITS < level <= _TEN_BITS
    most = _MAX_DARK_FALL_OFF / (5 if may_be_flat else 1)
    if fall_off > max(most * level, 3 * _grey_level(dark.pixels)):
        return "they are brighter in the centre, as light through a lens is"
    if may_be_flat and measure_levels(single.pixels).noise ** 2 > level * _TEN_BITS / _FULL_WELL:
        return f"their level of {level:.4g} and their noise are those of a flat of 10 bits"
    return None


def likely_full_scale(frame: Frame) -> float:
    """A dark frame uses few of its bits, so a deep file is taken for one of 12 bits or more."""
    pixels = frame.pixels
    if pixels.dtype == np.uint16 and not (sample(pixels) & 3).any():
        return 65535  # the sensor's bits lie at the top
    if pixels.dtype != np.uint16 and frame.full_scale:
        return frame.full_scale
    top = float(pixels.max())
    if pixels.dtype.kind == "f" and top <= 1:
        return 1
    return next((scale for scale in (4095, 16383, 65535) if top <= scale), np.inf)


def _outliers(image: NDArray[np.float32], floor: float) -> NDArray[np.bool_]:
    deviation = np.abs(image - cv2.medianBlur(image, 5))
    sigma = float(np.percentile(sample(deviation), 90)) / 1.645
    return np.asarray(deviation > max(_BAD_SIGMAS * sigma, floor))


def _grey_level(image: NDArray[np.float32]) -> float:
    """A dark frame can be so clean that a single count would stand out of its noise."""
    return 1.0 if image.max() > 1 else 1 / 255


def _flat_level(light: NDArray[Any], around: NDArray[Any]) -> float:
    levels = measure_levels(light)
    level = float(np.median(sample(around)))
    if level <= 0 or levels.noise > _MAX_FLAT_NOISE * level:
        raise DataError(
            "the flat frames are too dark or noisy; aim for half of full scale, or take more"
        )
    small = cv2.resize(around, (128, 128), interpolation=cv2.INTER_AREA)
    smooth = cv2.GaussianBlur(small, (0, 0), 3, borderType=cv2.BORDER_REPLICATE)
    if np.percentile(np.abs(small - smooth), 98) > _MAX_FLAT_TEXTURE * level:
        raise DataError(
            "the flat frames show a pattern, which would be printed into every frame; "
            "fill the view with an even light, such as a lit diffuser"
        )
    return level
