"""The network's inputs that describe a candidate for x together with one for y.

Only a pair has a cell shape and corners. The shape means little until it is known which way the
busbars run, so each pair is described three times: see `NetworkInput`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from edge_el.layout.count.axis_features import AxisFeatures
from edge_el.layout.count.candidates import Division
from edge_el.layout.count.network import NO_BUSBARS, NetworkInput
from edge_el.layout.count.profiles import Profile
from edge_el.layout.count.ragged import Ragged
from edge_el.layout.filters import Array, log_brightness, quantile, smooth

# The order is that of the rows of the network's weights for pairs.
PAIR_FEATURES = {
    "log_aspect": "log of a cell's length across the busbars over its length along them",
    "aspect_prior": "log of how common that shape is",
    "strings_prior": "log of how common a module with so many strings is",
    "no_busbars": "1 under the hypothesis that the cells show no busbars",
    "corner_diamonds": "3 x the share of the inner corners that show a dark diamond",
    "single_cell": "1 if the grid is 1x1",
    "single_cut_square": "1 if it is also square, with cut corners",
    "square_outline": "1 if the whole lit area is square, as a lone cell is; 0 from 15 % off",
    "outer_corner_cut": "how far the lit area's corners are cut, in thirds of a cell, up to 3",
}

# How common cells cut in so many parts are, and modules of so many strings.
_ASPECT_PRIORS = {1: 1.0, 2: 0.8, 3: 0.15, 4: 0.05, 5: 0.05, 6: 0.03, 7: 0.02}
_STRING_PRIORS = {1: 0.5, 2: 0.4, 3: 0.15, 4: 0.3, 5: 0.2, 6: 1.0, 7: 0.04, 8: 0.15}
_RARE_STRING_PRIOR = 0.01
_MAX_SQUARE_LOG_ASPECT = 0.25
_MIN_LONE_CELL_COMB_FIT = 0.3
_SQUARE_OUTLINE_TOLERANCE = 0.15  # in log aspect
_MAX_CORNER_CUT = 0.25  # of the lit area's shorter side
_CORNER_BLUR = 4  # pixels that even a sharp corner seems to be cut
_CLEAR_DIAMOND_DEPTH = 0.08  # in log brightness


def network_input(
    image: Array, profiles: tuple[Profile, Profile], axes: Sequence[AxisFeatures]
) -> NetworkInput:
    """Measure PAIR_FEATURES in the view's `image`, and add the features of the x and y `axes`."""
    x, y = axes
    widths, heights = (np.array([one.width for one in axis.divisions]) for axis in axes)
    cols, rows = (np.array([len(one.cells) for one in axis.divisions]) for axis in axes)
    # From here on, arrays broadcast to (candidates for x, candidates for y).
    log_aspect = np.log(widths[:, None] / heights)
    cols_prior, rows_prior = _strings_prior(cols)[:, None], _strings_prior(rows)
    diamonds = _diamond_shares(image, x.divisions, y.divisions)
    single_cell = np.outer(cols == 1, rows == 1)
    square = np.abs(log_aspect) < _MAX_SQUARE_LOG_ASPECT
    single_cut_square = single_cell & square & _has_cut_corners(image, profiles)
    lit_width, lit_height = (one.stop - one.start for one in profiles)
    square_outline = max(1 - abs(np.log(lit_width / lit_height)) / _SQUARE_OUTLINE_TOLERANCE, 0)
    corner_cut = _corner_cut(image, profiles) / np.maximum(widths[:, None], heights)

    hypotheses = (
        (log_aspect, cols_prior),  # vertical busbars: each column is a string
        (-log_aspect, rows_prior),  # horizontal busbars
        (abs(log_aspect), np.where(cols[:, None] < rows, cols_prior, rows_prior)),
    )
    pairs = np.empty((len(hypotheses), *log_aspect.shape, len(PAIR_FEATURES)), np.float32)
    for hypothesis, (aspect, strings_prior) in enumerate(hypotheses):
        named = {
            "log_aspect": aspect,
            "aspect_prior": _aspect_prior(aspect),
            "strings_prior": strings_prior,
            "no_busbars": hypothesis == NO_BUSBARS,
            "corner_diamonds": 3 * diamonds,
            "single_cell": single_cell,
            "single_cut_square": single_cut_square,
            "square_outline": square_outline,
            "outer_corner_cut": 3 * np.minimum(corner_cut, 1),
        }
        for index, name in enumerate(PAIR_FEATURES):
            pairs[hypothesis, ..., index] = named[name]

    # A lone bright patch is a cell only if it shows busbars, or is a square with cut corners.
    x_comb, y_comb = (axis.named["visible_comb_fit"] > _MIN_LONE_CELL_COMB_FIT for axis in axes)
    like_a_cell = np.stack(np.broadcast_arrays(x_comb[:, None], y_comb, single_cut_square))
    return NetworkInput(x.as_matrix(), y.as_matrix(), pairs, like_a_cell | ~single_cell)


def _strings_prior(counts: Array) -> Array:
    result: Array = np.log([_STRING_PRIORS.get(count, _RARE_STRING_PRIOR) for count in counts])
    return result


def _aspect_prior(log_aspect: Array) -> Array:
    """Narrow for a camera that faces the module, with wide tails for oblique or resized frames."""
    off = log_aspect[..., None] - np.log(list(_ASPECT_PRIORS))
    near = np.exp(-0.5 * (off / 0.08) ** 2) + 0.15 * np.exp(-0.5 * (off / 0.3) ** 2)
    result: Array = np.log(near @ np.array(list(_ASPECT_PRIORS.values())) + 0.002)
    return result


def _has_cut_corners(image: Array, profiles: tuple[Profile, Profile]) -> bool:
    """Whether the whole lit area is a square with cut corners, and neither a box nor a disc."""
    shares = np.array([0.008, 0.992, 0.04, 0.96, 0.25, 0.75, 0.12, 0.88])
    corner, edge, middle, near_corner = (slice(first, first + 2) for first in (0, 2, 4, 6))
    x, y = ((one.start + shares * (one.stop - one.start)).astype(int) for one in profiles)
    spots = image[y[:, None], x]
    # Medians, because a probe bar or a broken piece may darken some of the spots.
    centre, *outer = (
        float(quantile(one.ravel(), 0.5))
        for one in (
            spots[middle, middle],
            spots[edge, middle],
            spots[middle, edge],
            spots[near_corner, near_corner],
        )
    )
    return bool(spots[corner, corner].max() < 0.55 * min(outer) and min(outer) > 0.5 * centre)


def _corner_cut(image: Array, profiles: tuple[Profile, Profile]) -> float:
    """How many pixels of each side a typical corner of the lit area lacks.

    Only a wafer's corners are cut, so a reading with cells not much larger than that is wrong.
    """
    inwards = np.arange(0.5, _MAX_CORNER_CUT / 2 * min(one.stop - one.start for one in profiles))
    x, y = (np.array([one.start + inwards, one.stop - inwards], np.intp) for one in profiles)
    diagonals = image[y[:, None].clip(0, len(image) - 1), x.clip(0, image.shape[1] - 1)]
    lit = diagonals > 0.5 * diagonals.max(axis=2, keepdims=True)
    return max(2 * float(np.sort(lit.argmax(axis=2), axis=None)[1]) - _CORNER_BLUR, 0)


def _diamond_shares(
    image: Array, along_x: Sequence[Division], along_y: Sequence[Division]
) -> Array:
    """(candidates for x, candidates for y): the share of inner corners that show a dark diamond.

    Cut corners leave one where four cells meet. A busbar leaves none where it crosses a gap.
    """
    xs, x_borders = _probes(along_x, image.shape[1])
    ys, y_borders = _probes(along_y, image.shape[0])
    # A second difference both ways is blind to lines and steps, and sees only spots.
    rows = log_brightness(smooth(image[ys[0]] + image[ys[1]]) / 2)
    dips = ((rows[0] + rows[2]) / 2 - rows[1])[:, xs].mean(axis=1)  # (y borders, 3, x borders)
    depths = dips[:, 1] - (dips[:, 0] + dips[:, 2]) / 2
    found = np.clip(depths / _CLEAR_DIAMOND_DEPTH, -1, 1)
    result: Array = np.maximum(x_borders.mean(y_borders.mean(found).T), 0)
    return result


def _probes(divisions: Sequence[Division], length: int) -> tuple[Array, Ragged]:
    """(2, 3, borders) pixel indices: either side of a point before, at and after each border."""
    borders = Ragged([len(one.cells) - 1 for one in divisions])
    lines = np.concatenate([one.cells[:-1, 1] + one.cells[1:, 0] for one in divisions]) / 2
    width = np.array([one.width for one in divisions])[borders.owner]
    beside, reach = np.maximum(0.015 * width, 1.5), np.maximum(0.14 * width, 6)
    probes = lines + np.array([[-1], [0], [1]]) * reach + np.array([[[-1]], [[1]]]) * beside
    return probes.clip(0, length - 1).astype(np.intp), borders
