"""Choose the rows, the columns and the busbars' direction together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edge_el.layout import weights
from edge_el.layout.diamonds import Diamonds
from edge_el.layout.divisions import Division, partial_divisions, whole_divisions
from edge_el.layout.evidence import Reading, Witness
from edge_el.layout.filters import Array
from edge_el.layout.profiles import Profile

SURE = 0.8
_DIRECTIONS = ("vertical", "horizontal", None)  # busbars that x crosses, that y crosses, or none
# Cell length across the busbars over that along them, and how common it is: whole, half, third...
_ASPECTS = {1: 1.0, 2: 0.8, 3: 0.15, 4: 0.05, 5: 0.05, 6: 0.03}
_STRINGS = {1: 0.5, 2: 0.4, 3: 0.15, 4: 0.3, 5: 0.2, 6: 1.0, 7: 0.04, 8: 0.15}


@dataclass(frozen=True, eq=False)
class Choice:
    divisions: tuple[Division, Division]  # along x and y
    busbars: int
    busbar_direction: str | None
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
    witnesses = [Witness(profile) for profile in profiles]
    diamonds = Diamonds(image, profiles)
    readings: list[list[Reading]] = []
    for axis in (0, 1):
        divisions = whole_divisions(profiles[axis], {shape[1 - axis]} if shape else set())
        readings.append([witnesses[axis].read(division) for division in divisions])
    if not all(readings):
        return None
    choice = _best(readings, diamonds, shape)
    if choice.confidence < 0.97:
        for axis in (0, 1):
            readings[axis] += map(witnesses[axis].read, partial_divisions(profiles[axis]))
        choice = _best(readings, diamonds, shape)
    return choice


def _best(
    readings: list[list[Reading]], diamonds: Diamonds, shape: tuple[int, int] | None
) -> Choice:
    terms = tabulate(readings, diamonds)
    scores = np.where(possible(readings, terms), terms @ weights.VECTOR, -100.0)
    cols, rows = (np.array([len(one.division.cells) for one in axis]) for axis in readings)
    if shape is not None:
        scores += weights.GIVEN_SHAPE * np.outer(cols == shape[1], rows == shape[0])
    top = max(float(scores.max()), 0.0)
    odds = np.exp(scores - top)
    direction, x, y = map(int, np.unravel_index(scores.argmax(), scores.shape))
    agreeing = odds[:, cols == cols[x]][:, :, rows == rows[y]].sum()
    confidence = float(agreeing / (odds.sum() + np.exp(-top)))  # "no grid at all" scores 0
    pair = readings[0][x], readings[1][y]
    if direction == 2:  # thin busbars may show although the grid needed none
        direction = int(pair[1].signs.busbar_comb > pair[0].signs.busbar_comb)
        busbars = pair[direction].busbars * (pair[direction].signs.busbar_comb > 0.5)
    else:
        busbars = pair[direction].busbars
    divisions = pair[0].division, pair[1].division
    return Choice(divisions, busbars, _DIRECTIONS[direction] if busbars else None, confidence)


def tabulate(readings: list[list[Reading]], diamonds: Diamonds) -> Array:
    """(direction, x reading, y reading, term): the terms of `weights.VECTOR`, in its order."""
    x, y = (np.array([one.signs for one in axis]) for axis in readings)
    x, y = np.broadcast_arrays(x[:, None], y[None])
    widths = [np.array([one.division.width for one in axis]) for axis in readings]
    counts = [[len(one.division.cells) for one in axis] for axis in readings]
    aspect = np.log(widths[0][:, None] / widths[1])
    strings = [np.log([_STRINGS.get(count, 0.01) for count in axis]) for axis in counts]
    x_strings, y_strings = np.broadcast_arrays(strings[0][:, None], strings[1])
    short_strings = np.where(np.less.outer(*counts), x_strings, y_strings)
    spots = diamonds.at_corners(*([one.division for one in axis] for axis in readings))
    one, none = np.ones_like(aspect), np.zeros_like(aspect)
    alone = np.outer(np.equal(counts[0], 1), np.equal(counts[1], 1)) * one
    cut_square = alone * diamonds.around_whole() * (np.abs(aspect) < 0.25)
    joint = [
        (_aspect_prior(aspect), x_strings, spots, one, none, alone, none, none),
        (_aspect_prior(-aspect), y_strings, spots, one, none, alone, none, none),
        (
            _aspect_prior(np.abs(aspect)) - np.abs(aspect),
            short_strings,
            spots,
            none,
            one,
            none,
            alone,
            cut_square,
        ),
    ]
    roles = [(x, y, 0 * x), (y, x, 0 * x), (0 * x, 0 * x, x + y)]
    return np.stack(
        [
            np.concatenate([*signs, np.stack(terms, axis=-1)], axis=-1)
            for signs, terms in zip(roles, joint, strict=True)
        ]
    )


def possible(readings: list[list[Reading]], terms: Array) -> Array:
    """A lone bright patch is a cell only if it shows busbars, or is a square with cut corners."""
    x, y = (np.array([one.signs.busbar_comb > 0.3 for one in axis]) for axis in readings)
    marked = np.stack(np.broadcast_arrays(x[:, None], y, terms[2, ..., -1] > 0))
    result: Array = marked | (terms[2, ..., -2] == 0)
    return result


def _aspect_prior(log_aspect: Array) -> Array:
    """Narrow for a camera that faces the module, with wide tails for oblique or resized frames."""
    off = log_aspect[..., None] - np.log(list(_ASPECTS))
    near = np.exp(-0.5 * (off / 0.08) ** 2) + 0.15 * np.exp(-0.5 * (off / 0.3) ** 2)
    result: Array = np.log(near @ np.array(list(_ASPECTS.values())) + 0.002)
    return result
