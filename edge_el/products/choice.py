"""Which product a part is: the one that was named, or by its id, or by its grid."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from fnmatch import fnmatchcase
from itertools import islice, product

from edge_el.config.inspection import InspectionConfig
from edge_el.errors import ConfigError, FrameError
from edge_el.files.text import printable
from edge_el.layout.grid import Grid

_NAMES_SHOWN = 12
_BRACKETS = re.compile(r"(\[!?\]?[^\]]*\])")
_MAX_READINGS = 64  # of one pattern: six pairs of brackets


def product_named(config: InspectionConfig, name: str) -> str:
    """Its name as the config spells it. Raises ConfigError."""
    for known in config.products:
        if known.casefold() == name.strip().casefold():
            return known
    choices = f"the products are {_listed(list(config.products))}"
    raise ConfigError(
        f"unknown product {printable(name[:80])!r}; "
        + (choices if config.products else "the config has no products")
    )


def product_of_part_id(config: InspectionConfig, part_id: str) -> str | None:
    """The first with a pattern that fits."""
    fitting = (name for name, own in config.products.items() if fits_any(part_id, own.part_ids))
    return next(fitting, None)


def fits_any(part_id: str, patterns: Iterable[str]) -> bool:
    """Whatever the letter case. `[X]` stands for itself, and also for one of the signs in it."""
    for pattern in patterns:
        pieces = _BRACKETS.split(_plain(pattern))
        ways = [
            (piece.replace("[", "[[]"), piece) if index % 2 else (piece,)
            for index, piece in enumerate(pieces)
        ]
        readings = ["".join(pieces), *map("".join, islice(product(*ways), _MAX_READINGS))]
        if any(fnmatchcase(_plain(part_id), reading) for reading in readings):
            return True
    return False


def _plain(text: str) -> str:
    """Systems spell accented letters in two ways, and PLCs pad their strings."""
    return unicodedata.normalize("NFC", text.casefold()).strip()


class ProductGrids:
    """The products that a grid can tell: those whose layout is not `auto`."""

    def __init__(self, config: InspectionConfig) -> None:
        layouts = {name: config.for_product(name).layout for name in config.products}
        self._layouts = {name: layout for name, layout in layouts.items() if layout != "auto"}
        self.layouts: list[tuple[int, int] | str] = list(dict.fromkeys(self._layouts.values()))

    def product_of(self, grid: Grid) -> str:
        """Raises FrameError unless exactly one product has this grid."""
        shape = (grid.rows, grid.cols)
        fitting = [name for name, layout in self._layouts.items() if _shape(layout) == shape]
        if len(fitting) == 1:
            return fitting[0]
        found = f"the grid that was found, {grid.rows}x{grid.cols},"
        if fitting:
            raise FrameError(
                grid.doubt
                or f"{found} fits {_listed(fitting)} alike; name the product, or tell them apart"
                " by part_ids"
            )
        known = [f"{name} is {_written(layout)}" for name, layout in self._layouts.items()]
        advice = grid.doubt or "look for a dead string at the edge, or add the product"
        raise FrameError(
            f"{found} fits no product ({_listed(known) or 'none has a layout'}); {advice}"
        )


def _shape(layout: tuple[int, int] | str) -> tuple[int, int]:
    return (1, 1) if isinstance(layout, str) else layout


def _written(layout: tuple[int, int] | str) -> str:
    return "one cropped cell" if isinstance(layout, str) else f"{layout[0]}x{layout[1]}"


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more
