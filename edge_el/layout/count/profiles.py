"""Project an upright view onto each of its two axes.

A plain mean would let one crack or one dead cell look like a line. So the view is averaged in
bands, and a line counts as far as it shows in most of them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edge_el.layout.filters import (
    Array,
    close,
    correlation,
    dilate,
    erode,
    line_depths,
    log_brightness,
    quantile,
    shrink,
    smooth,
    spans,
)

_BANDS = 36  # into which the other axis is cut
_MIN_LIT_LENGTH = 16  # pixels
_DIMMEST_END = 0.25  # of the usual level; dimmer strings are left to `surroundings`
_DARK_BAND_BRIGHTNESS = 0.55  # relative to the cells on both sides
_CLUTTER_GAP_BRIGHTNESS = 0.6  # the same, for the dark between a module and a rail or caption
_MAX_CLUTTER_STRIPES = 4  # at each end
_MAX_CLUTTER_SHARE = 0.3  # of the lit length, for one stripe
_MIN_NOISE = 0.012  # in log brightness


@dataclass(frozen=True, eq=False)
class Profile:
    """A module along one axis. Positions are pixels of the view; a signal has a value for each."""

    start: float  # the module's lit ends
    stop: float
    lines: Array  # log(1 + depth / noise) of a dark line across the module: 0 for none, up to 3
    steps: Array  # how much the log brightness differs between the two sides
    spots: Array  # log of how patchy the dark is, as at cut corners and solder pads; 0 is usual
    noise: float  # the depth that `lines` counts in
    level: Array  # log brightness, with the lines filled in
    brightness: Array  # 0 to 1: of the brighter cells, over that of the cells on both sides
    dark_bands: Array  # (n, 2): from and to where no cell shines: wide gaps, busbars, dead strings


def axis_profiles(image: Array) -> tuple[Profile, Profile] | None:
    """The profiles along x and y of a view without NaN; None if it shows nothing solid."""
    pictures = image, image.T
    bands = [_bands(image, axis) for axis in (0, 1)]
    reach = max(max(image.shape) // 100, 3)  # pixels within which an edge rises
    ends = [_lit_ends(_lit_level(band, reach), reach) for band in bands]
    # Each axis is measured within the other's ends, so a change to one may move the other.
    for _ in range(2):
        before = list(ends)
        for axis in (0, 1):
            if min(stop - start for start, stop in ends) < _MIN_LIT_LENGTH:
                return None
            rows = slice(int(ends[1 - axis][0]), int(ends[1 - axis][1]))
            inside = pictures[axis][rows]
            bands[axis] = _bands(inside.T if axis else inside, axis)
            ends[axis] = _without_clutter(inside, _lit_level(bands[axis], reach), reach)
        if np.abs(np.subtract(before, ends)).max() < reach:
            break
    if min(stop - start for start, stop in ends) < _MIN_LIT_LENGTH:
        return None
    longest = max(stop - start for start, stop in ends)
    spacing = max(_line_spacing(band, *end) for band, end in zip(bands, ends, strict=True))
    radius = round(max(min(0.1 * spacing, 0.035 * longest), 4))  # half the widest line
    return _profile(bands[0], *ends[0], radius), _profile(bands[1], *ends[1], radius)


def _bands(image: Array, axis: int) -> Array:
    """(bands, pixels along `axis`): the mean of each band of the other axis."""
    size = max(image.shape[axis] // _BANDS, 1)
    if axis == 0:
        return shrink(image, size, 1)
    count = image.shape[1] // size
    blocks = image[:, : count * size].reshape(len(image), count, size)
    return np.asarray(np.ascontiguousarray(np.einsum("ybx->yb", blocks).T) / np.float32(size))


def _lit_level(bands: Array, reach: int) -> Array:
    """(pixels,): the brighter cells' level. What lights up again in the margin is cut off."""
    bright = quantile(bands, 0.8)
    for outwards in (bright[2 * reach :: -1], bright[-2 * reach - 1 :]):
        np.minimum.accumulate(outwards, out=outwards)
    return bright


def _line_spacing(bands: Array, start: float, stop: float) -> float:
    """Roughly how many pixels apart the clear lines are, which tells how wide one may be."""
    depths = line_depths(smooth(bands[:, int(start) : int(stop)].mean(axis=0)), 8)
    lines = spans(depths > max(0.25 * min(float(depths.max()), 0.4), 0.03))
    return (stop - start) / (len(lines) + 1)


def _usual_level(bright: Array) -> float:
    return max(float(quantile(bright, 0.6)), 0.5 * float(quantile(bright, 0.8)), 1e-3)


def _lit_ends(bright: Array, reach: int) -> tuple[float, float]:
    level = _usual_level(bright)
    return _first_rise(bright, reach, level), len(bright) - _first_rise(bright[::-1], reach, level)


def _first_rise(bright: Array, reach: int, level: float) -> float:
    """The position, in pixels, half way up the first steep edge of a (pixels,) brightness.

    An edge rises within `reach` pixels, and a glow too gently to count. `level` is a usual cell's.
    """
    ahead = np.minimum(dilate(bright, reach), 1.3 * level)
    behind = erode(bright, reach)
    steep = (ahead - behind > 0.35 * ahead) & (ahead > _DIMMEST_END * level)
    solid = np.flatnonzero(bright > 0.7 * level)
    first = int(np.argmax(steep)) if steep.any() else len(bright)
    if len(solid) and first > solid[0] + 2 * reach:
        return float(solid[0])
    edge = bright[first : first + 3 * reach + 1]
    if len(edge) < 3:
        return float(len(bright))
    top = int(edge.argmax())
    foot = max(float(edge[0]), 0.0)
    half = (foot + min(float(edge[top]), 1.3 * level)) / 2
    past = max(int(np.argmax(edge > half)), 1)
    return first + past - 0.5 + float(np.interp(half, edge[past - 1 : past + 1], (0, 1)))


def _relative_brightness(bright: Array) -> Array:
    """Over the lesser of the highest levels to the left and right, which ignores vignetting."""
    bright = np.minimum(bright, _usual_level(bright))
    envelope = np.minimum(np.maximum.accumulate(bright), np.maximum.accumulate(bright[::-1])[::-1])
    result: Array = (bright + 1e-3) / (envelope + 1e-3)
    return result


def _without_clutter(image: Array, bright: Array, reach: int) -> tuple[float, float]:
    """The lit ends, less any rail or caption: an outer stripe that the module's lines miss."""
    start, stop = _lit_ends(bright, reach)
    bands = _dark_bands(_relative_brightness(bright), start, stop, _CLUTTER_GAP_BRIGHTNESS)
    if not len(bands):
        return start, stop
    stripes = np.concatenate([[start], bands.ravel(), [stop]]).reshape(-1, 2)
    radius = max(round(0.8 * reach), 4)

    def depths(low: float, high: float) -> Array:
        columns = image[:, int(low) : int(high) + 1 : int(high - low) // 24 + 1]
        return line_depths(smooth(columns.mean(axis=1)), radius)

    middle = stripes[np.argmax(np.diff(stripes)[:, 0] * (1.0 - _off_centre(stripes)))]
    halves = depths(middle[0], middle.mean()), depths(middle.mean(), middle[1])
    pattern = (halves[0] + halves[1]) / 2
    has_lines = pattern.max() > 0.08 and correlation(*halves) > 0.6

    def is_clutter(stripe: Array, band: Array) -> bool:
        if stripe[0] == middle[0] or stripe[1] - stripe[0] > _MAX_CLUTTER_SHARE * (stop - start):
            return False
        if stripe[1] - stripe[0] < min(1.2 * (band[1] - band[0]), 2.5 * reach):
            return True
        own = depths(*stripe)
        faint = own.std() < 0.15 * pattern.std()
        return bool(has_lines and (faint or correlation(own, pattern) < 0.2))

    first, last = 0, len(stripes) - 1
    while first < min(last, _MAX_CLUTTER_STRIPES) and is_clutter(stripes[first], bands[first]):
        first += 1
    while last > max(first, len(bands) - _MAX_CLUTTER_STRIPES) and is_clutter(
        stripes[last], bands[last - 1]
    ):
        last -= 1
    if (first, last) == (0, len(bands)):
        return start, stop
    low = int(bands[first - 1, 0]) + 1 if first else 0
    high = int(bands[last, 1]) if last < len(bands) else len(bright)
    padded = bright.copy()
    padded[:low], padded[high:] = 0, 0
    start, stop = _lit_ends(padded, reach)
    return max(start, stripes[first, 0] - 1), min(stop, stripes[last, 1] + 1)


def _off_centre(stripes: Array) -> Array:
    """0 for a stripe in the middle, towards 1 at the ends."""
    result: Array = np.abs(2 * (stripes.mean(axis=1) - stripes[0, 0]) / np.ptp(stripes) - 1)
    return result


def _dark_bands(relative: Array, start: float, stop: float, limit: float) -> Array:
    """(n, 2): from and to where `relative` is below `limit`, to a fraction of a pixel."""
    runs = spans(relative < limit)
    runs = runs[(runs[:, 0] > start + 1) & (runs[:, 1] < stop - 1)]
    inner, outer = relative[np.subtract(runs, (0, 1))], relative[np.subtract(runs, (1, 0))]
    result: Array = runs + ((limit - inner) / (outer - inner) - 0.5) * (-1, 1)
    return result


def _profile(bands: Array, start: float, stop: float, radius: int) -> Profile:
    """From (bands, pixels) brightness. `radius` is half the width of the widest line, in pixels.

    A line's depth is the black top-hat of the log brightness: its closing less itself. It stands
    in for the local threshold of Yu et al. (see `fourier.py`), whose two numbers suit one scale and
    exposure only. The noise is taken from the depth's steps between neighbouring pixels.
    """
    size = bands.shape[1]
    low, high = max(round(start) - 1, 0), min(round(stop) + 1, size)
    lit = bands[:, low:high].mean(axis=1)
    bands = bands[lit >= 0.3 * quantile(lit, 0.8)]  # a dead string shows no lines
    brightness = _relative_brightness(quantile(bands, 0.8))
    # Mirrored at both ends, where the dark surroundings then look like one more gap.
    index = np.arange(size)
    index = np.clip(np.abs(np.minimum(index, 2 * high - 1 - index) - low) + low, low, high - 1)
    logs = log_brightness(bands[:, index])
    closed = close(logs, radius)
    depth = _robust_mean(closed - logs, 0.7)
    spots = (closed - logs).mean(axis=0) - depth
    spots = np.log((spots + 0.004) / (quantile(spots[low:high], 0.4) + 0.004))
    depth -= quantile(depth[low:high], 0.3)
    noise = max(3 * float(quantile(np.abs(np.diff(depth[low:high])), 0.3)), _MIN_NOISE)
    noise = max(noise, 0.07 * min(float(quantile(depth[low:high], 0.97)), 0.6))
    dark_bands = _dark_bands(brightness, start, stop, _DARK_BAND_BRIGHTNESS)
    # A band too wide to be found as a line counts as the deepest one.
    for first, last in dark_bands[np.diff(dark_bands)[:, 0] > radius]:
        depth[round(first) : round(last)] = max(depth[low:high].max(), 0.7)
    steps = np.zeros(size, np.float32)
    steps[3:-3] = _robust_mean(np.abs(closed[:, 6:] - closed[:, :-6]), 0.8)
    lines = np.log1p(np.maximum(depth, 0) / noise)
    level = closed.mean(axis=0)
    return Profile(start, stop, lines, steps, spots, noise, level, brightness, dark_bands)


def _robust_mean(values: Array, share: float) -> Array:
    """A mean over the bands in which a few of them (a crack, a solder pad) count for little."""
    result: Array = np.minimum(values, quantile(values, share)).mean(axis=0)
    return result
