"""Choose the rows, the columns and the busbars' direction together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edge_el.layout.diamonds import Diamonds
from edge_el.layout.divisions import Division, partial_divisions, whole_divisions
from edge_el.layout.evidence import Readings, read
from edge_el.layout.filters import Array
from edge_el.layout.profiles import Profile
from edge_el.layout.scoring import Table, log_odds, shipped_weights

SURE = 0.7
_GIVEN_SHAPE = 4.0  # log odds for a reading with the expected rows and columns
# Cell length across the busbars over that along them, and how common it is: whole, half, third...
_ASPECTS = {1: 1.0, 2: 0.8, 3: 0.15, 4: 0.05, 5: 0.05, 6: 0.03}
_STRINGS = {1: 0.5, 2: 0.4, 3: 0.15, 4: 0.3, 5: 0.2, 6: 1.0, 7: 0.04, 8: 0.15}


@dataclass(frozen=True, eq=False)
class Choice:
    divisions: tuple[Division, Division]  # along x and y
    across_busbars: int | None  # the axis that seems to cross them
    confidence: float

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.divisions[1].cells), len(self.divisions[0].cells)

    @property
    def cell_side(self) -> float:
        """The longer one."""
        return max(division.width for division in self.divisions)


def choose(
    image: Array, profiles: tuple[Profile, Profile], shape: tuple[int, int] | None
) -> Choice | None:
    """`shape` tips the balance between close readings; it cannot outweigh clear lines."""
    diamonds = Diamonds(image, profiles)
    divisions = [
        whole_divisions(profile, {shape[1 - axis]} if shape else set())
        for axis, profile in enumerate(profiles)
    ]
    if not all(divisions):
        return None
    choice = _best(list(map(read, profiles, divisions)), diamonds, shape)
    if choice.confidence < 0.97:
        for profile, whole in zip(profiles, divisions, strict=True):
            whole += partial_divisions(profile)
        choice = _best(list(map(read, profiles, divisions)), diamonds, shape)
    return choice


def _best(readings: list[Readings], diamonds: Diamonds, shape: tuple[int, int] | None) -> Choice:
    table = tabulate(readings, diamonds)
    scores = np.where(table.possible, log_odds(table, shipped_weights()), -100.0)
    cols, rows = (np.array([len(one.cells) for one in axis.divisions]) for axis in readings)
    if shape is not None:
        scores += _GIVEN_SHAPE * np.outer(cols == shape[1], rows == shape[0])
    top = max(float(scores.max()), 0.0)
    odds = np.exp(scores - top)
    direction, x, y = map(int, np.unravel_index(scores.argmax(), scores.shape))
    agreeing = odds[:, cols == cols[x]][:, :, rows == rows[y]].sum()
    confidence = float(agreeing / (odds.sum() + np.exp(-top)))  # "no grid at all" scores 0
    divisions = readings[0].divisions[x], readings[1].divisions[y]
    return Choice(divisions, direction if direction < 2 else None, confidence)


def tabulate(readings: list[Readings], diamonds: Diamonds) -> Table:
    divisions = [axis.divisions for axis in readings]
    widths = [np.array([one.width for one in axis]) for axis in divisions]
    cols, rows = (np.array([len(one.cells) for one in axis]) for axis in divisions)
    aspect = np.log(widths[0][:, None] / widths[1])
    x_strings = np.log([[_STRINGS.get(count, 0.01)] for count in cols])
    y_strings = np.log([_STRINGS.get(count, 0.01) for count in rows])
    short_strings = np.where(cols[:, None] < rows, x_strings, y_strings)
    spots = diamonds.at_corners(divisions[0], divisions[1])
    alone = np.outer(cols == 1, rows == 1)
    cut_square = alone * diamonds.around_whole() * (np.abs(aspect) < 0.25)
    by_direction = (
        (aspect, x_strings, 0),
        (-aspect, y_strings, 0),
        (abs(aspect), short_strings, 1),
    )
    pairs = np.empty((len(by_direction), *aspect.shape, 7), np.float32)
    for table, (own, strings, bare) in zip(pairs, by_direction, strict=True):
        features = own, _aspect_prior(own), strings, bare, 3 * spots, alone, cut_square
        for index, feature in enumerate(features):
            table[..., index] = feature
    # A lone bright patch is a cell only if it shows busbars, or is a square with cut corners.
    x, y = (axis.busbar_comb > 0.3 for axis in readings)
    possible = np.stack(np.broadcast_arrays(x[:, None], y, cut_square > 0)) | ~alone
    x, y = (axis.features for axis in readings)
    return Table(x, y, pairs, possible)


def _aspect_prior(log_aspect: Array) -> Array:
    """Narrow for a camera that faces the module, with wide tails for oblique or resized frames."""
    off = log_aspect[..., None] - np.log(list(_ASPECTS))
    near = np.exp(-0.5 * (off / 0.08) ** 2) + 0.15 * np.exp(-0.5 * (off / 0.3) ** 2)
    result: Array = np.log(near @ np.array(list(_ASPECTS.values())) + 0.002)
    return result
