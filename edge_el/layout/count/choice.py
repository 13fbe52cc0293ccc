"""Choose the rows, the columns and the busbars' direction together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edge_el.layout.count.axis_features import axis_features
from edge_el.layout.count.candidates import Division, partial_divisions, whole_divisions
from edge_el.layout.count.network import NO_BUSBARS, log_odds, shipped_weights
from edge_el.layout.count.pair_features import network_input
from edge_el.layout.count.profiles import Profile
from edge_el.layout.geometry import View

MIN_CONFIDENCE = 0.7  # no part passes on a grid with less
_BEYOND_DOUBT = 0.97  # from here up, it is not worth trying the partial divisions
_EXPECTED_SHAPE_BONUS = 4.0  # log odds, for a pair with the rows and columns that the user gave
_LONE_CUT_CELL_PENALTY = 3.5  # log odds
_MAX_WHOLE_CELL_ASPECT = 1.45
_NARROW_CELL = 0.4  # its shorter side over its longer
_IMPOSSIBLE = -100.0  # log odds


@dataclass(frozen=True, eq=False)
class GridFit:
    """The grid that best fits one lit area. Each pair is for x, then y."""

    view: View
    profiles: tuple[Profile, Profile]
    divisions: tuple[Division, Division]
    axis_across_busbars: int | None  # None if the cells seem to have none
    confidence: float  # the probability that the numbers of rows and columns are right
    runner_up: tuple[int, int] | None  # the next likeliest (rows, cols); None for "no grid at all"

    @property
    def longer_cell_side(self) -> float:
        """In pixels of the view."""
        return max(division.width for division in self.divisions)


def choose_counts(
    view: View, profiles: tuple[Profile, Profile], shape: tuple[int, int] | None
) -> GridFit | None:
    """The likeliest grid in a view; None if an axis has no candidate.

    The expected (rows, cols) tips the balance between close scores; it cannot outweigh clear lines.
    """
    candidates = [
        whole_divisions(profile, {shape[1 - axis]} if shape else set())
        for axis, profile in enumerate(profiles)
    ]
    if not all(candidates):
        return None
    fit = _best_pair(view, profiles, candidates, shape)
    if fit.confidence < _BEYOND_DOUBT:
        for profile, of_axis in zip(profiles, candidates, strict=True):
            of_axis += partial_divisions(profile)
        fit = _best_pair(view, profiles, candidates, shape)
    return fit


def without_centre_gaps(
    across: Division, down: Division, shape: tuple[int, int] | None = None
) -> tuple[Division, Division]:
    """A dark line through the middle of several strings of narrow cells is no row of dead ones."""
    if (len(down.cells), len(across.cells)) != shape:
        if len(down.cells) > 1 and across.width < _NARROW_CELL * down.width:
            return across.without_centre_gap(), down
        if len(across.cells) > 1 and down.width < _NARROW_CELL * across.width:
            return across, down.without_centre_gap()
    return across, down


def _best_pair(
    view: View,
    profiles: tuple[Profile, Profile],
    candidates: list[list[Division]],
    shape: tuple[int, int] | None,
) -> GridFit:
    """Score each candidate for x with each for y, in log odds against there being no grid."""
    inputs = network_input(view.image, profiles, list(map(axis_features, profiles, candidates)))
    scores = np.where(inputs.possible, log_odds(inputs, shipped_weights()), _IMPOSSIBLE)
    cols, rows = (np.array([len(one.cells) for one in of_axis]) for of_axis in candidates)
    # A module has the outline of a half cell, and its gaps can look like that cell's busbars.
    width, height = (profile.stop - profile.start for profile in profiles)
    if max(width, height) > _MAX_WHOLE_CELL_ASPECT * min(width, height):
        scores -= _LONE_CUT_CELL_PENALTY * np.outer(cols == 1, rows == 1)
    if shape is not None:
        scores += _EXPECTED_SHAPE_BONUS * np.outer(cols == shape[1], rows == shape[0])
    hypothesis, x, y = map(int, np.unravel_index(scores.argmax(), scores.shape))

    # A softmax over all pairs and "no grid at all", summed over the pairs with the same counts.
    top = max(float(scores.max()), 0.0)
    odds, no_grid_odds = np.exp(scores - top), np.exp(-top)
    same_counts = odds[:, cols == cols[x]][:, :, rows == rows[y]].sum()
    confidence = float(same_counts / (odds.sum() + no_grid_odds))
    rivals = odds.sum(axis=0) * ~np.outer(cols == cols[x], rows == rows[y])
    rival_x, rival_y = np.unravel_index(rivals.argmax(), rivals.shape)
    runner_up = (int(rows[rival_y]), int(cols[rival_x])) if rivals.max() > no_grid_odds else None
    axis_across_busbars = None if hypothesis == NO_BUSBARS else hypothesis
    divisions = without_centre_gaps(candidates[0][x], candidates[1][y], shape)
    return GridFit(view, profiles, divisions, axis_across_busbars, confidence, runner_up)
