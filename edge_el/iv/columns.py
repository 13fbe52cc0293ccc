"""Which columns of a table hold voltage and current, and in which units."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.errors import DataError
from edge_el.files.tables import column_key
from edge_el.iv.blocks import Block
from edge_el.iv.headings import Heading, Quantity, read_heading

Pair = tuple[int, int]  # the columns of voltage and current, from 0

_SWEEP_NAME = re.compile(
    r"(sweep|curve|scan|trace|cell|sample|module|device|pixel|serial|direction)(_(id|no|nr|number))?"
)


@dataclass(frozen=True)
class FileHints:
    """What a file does not say for itself."""

    columns: Sequence[str] | None = None  # of voltage and current: headings, or numbers from 1
    units: Sequence[str] | None = None  # such as ("mV", "mA")
    area_cm2: float | None = None


def column_pairs(block: Block, hints: FileHints, notes: list[str]) -> list[Pair]:
    """One for each curve that stands side by side. Raises DataError."""
    headings = block.headings
    seen = ", ".join(heading.text for heading in headings)[:200] or "no headings"
    if hints.columns:
        voltage, current = (_named_column(name, headings, seen) for name in hints.columns)
        if voltage == current:
            raise DataError("--columns names the same column twice")
        return [(voltage, current)]
    voltages, currents = _columns_of("voltage", headings), _columns_of("current", headings)
    if voltages and currents:
        return _paired(voltages, currents, headings, notes)
    if block.width != 2:
        advice = "name them with --columns VOLTAGE CURRENT"
        raise DataError(f"cannot tell the columns of voltage and current ({seen}); {advice}")
    if voltages == [1] or currents == [0]:
        return [(1, 0)]
    if not voltages and not currents:
        notes.append("no known headings: took voltage, then current (see --columns)")
    return [(0, 1)]


def sweep_column(block: Block) -> int | None:
    """The column that says to which curve each row belongs, if there is one."""
    keys = [column_key(heading.text) for heading in block.headings]
    return next((index for index, key in enumerate(keys) if _SWEEP_NAME.fullmatch(key)), None)


def headings_of(block: Block, pair: Pair) -> list[Heading]:
    known = dict(enumerate(block.headings))
    return [known.get(column) or read_heading(f"column {column + 1}") for column in pair]


def unit_factors(block: Block, pair: Pair, hints: FileHints, notes: list[str]) -> NDArray[Any]:
    """(2, 2): the two columns' prefixes and their areas, whose product gives volts and amperes.

    Raises DataError.
    """
    voltage, current = map(read_heading, hints.units) if hints.units else headings_of(block, pair)
    if assumed := [name for name, unit in (("V", voltage), ("A", current)) if unit.scale is None]:
        notes.append(f"no unit in the heading: took {' and '.join(assumed)} (see --units)")
    return np.array([(voltage.scale or 1, current.scale or 1), (1, _area(current, hints, notes))])


def _area(current: Heading, hints: FileHints, notes: list[str]) -> float:
    advice = "give its unit, as in --units V mA/cm2"
    if current.per_unknown:
        raise DataError(f"the unit of {current.text} is not known; {advice}")
    if current.per_cm2 is None:
        if hints.area_cm2 is not None:
            cause = f"{current.text} is not a current density"
            notes.append(f"--area-cm2 had no effect: {cause}; if it is, {advice}")
        return 1
    if hints.area_cm2 is None:
        raise DataError(f"{current.text} is a current density; give the area with --area-cm2")
    return hints.area_cm2 / current.per_cm2


def _columns_of(quantity: Quantity, headings: list[Heading]) -> list[int]:
    """Measured values go before set or fitted ones, and a current before its density."""
    columns = [index for index, heading in enumerate(headings) if heading.quantity == quantity]
    columns = [index for index in columns if headings[index].measured] or columns
    return [index for index in columns if headings[index].per_cm2 is None] or columns


def _paired(
    voltages: list[int], currents: list[int], headings: list[Heading], notes: list[str]
) -> list[Pair]:
    if len(voltages) == len(currents):
        return list(zip(voltages, currents, strict=True))
    if len(currents) == 1:
        used = f"{headings[voltages[0]].text} and {headings[currents[0]].text}"
        notes.append(f"several columns could hold the curve: took {used} (see --columns)")
        return [(voltages[0], currents[0])]
    return [(max((v for v in voltages if v < i), default=voltages[0]), i) for i in currents]


def _named_column(name: str, headings: list[Heading], seen: str) -> int:
    if re.fullmatch("[1-9][0-9]{0,3}", name):
        return int(name) - 1
    for spelling in (lambda text: text, lambda text: re.split(r"[(\[]", text)[0]):
        keys = [column_key(spelling(heading.text)) for heading in headings]
        if column_key(name) in keys:
            return keys.index(column_key(name))
    raise DataError(f"no column called {name} ({seen})")
