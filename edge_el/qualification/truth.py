"""What is known of a picture before it is judged."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace

from edge_el.errors import ConfigError
from edge_el.files.text import printable


@dataclass(frozen=True)
class Truth:
    path: str  # a picture, or a folder of tiles
    bad: bool
    part: str = ""  # its id; pictures that share one show the same part
    cells: tuple[str, ...] = ()  # the names of the bad ones
    kinds: tuple[str, ...] = ()
    grade: str = ""
    lot: str = ""  # parts of one lot are alike, so cross-validation keeps them together
    product: str = ""
    module: int | None = None  # if it holds for just this one of the frame's modules

    @property
    def name(self) -> str:
        return self.part or self.path

    @property
    def picture(self) -> tuple[str, int | None]:
        return os.path.realpath(self.path), self.module


def merged(truths: Iterable[Truth]) -> list[Truth]:
    """Each picture once, with all that is said of it. Raises ConfigError if that conflicts."""
    by_picture: dict[object, Truth] = {}
    for truth in truths:
        picture = truth.picture
        first = by_picture.setdefault(picture, truth)
        if first is not truth:
            by_picture[picture] = _joined(first, truth)
    return list(by_picture.values())


def _joined(first: Truth, second: Truth) -> Truth:
    if first.bad != second.bad:
        raise ConfigError(f"{printable(first.path)} is given as both good and bad")
    both = {}
    for name in ("part", "grade", "lot", "product"):
        one, other = getattr(first, name), getattr(second, name)
        if one and other and one.casefold() != other.casefold():
            raise ConfigError(printable(f"{first.path} is given the {name} {one} and also {other}"))
        both[name] = one or other
    cells, kinds = first.cells + second.cells, first.kinds + second.kinds
    return replace(
        first, cells=tuple(dict.fromkeys(cells)), kinds=tuple(dict.fromkeys(kinds)), **both
    )
