"""What a tracer means by a column's heading: the quantity and its unit."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Literal

Quantity = Literal["voltage", "current"]
QUANTITIES: tuple[Quantity, Quantity] = ("voltage", "current")

_NAMES: dict[Quantity, re.Pattern[str]] = {
    "voltage": re.compile(r"[vu](meas|corr|raw|cell|dut|pv|mod|out|set|opc|stc|[dm])?|volt.*|bias|"
                          r".*spannung|tensi[oa].*|potential"),
    "current": re.compile(r"[ij](meas|corr|raw|cell|dut|pv|mod|out|set|opc|stc|[dm])?|cur(r.*)?|"
                          r"amp(s|ere.*)?|.*strom.*|courant|corr(i)?ente|intensi(dad|te)"),
}  # fmt: skip
_PREFIXES = {"": 1, "k": 1e3, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6, "n": 1e-9}
_UNIT = re.compile(rf"({'|'.join(_PREFIXES)})(?:(v|volts?)|a|amps?|amperes?)(?:dc)?")
# "mA/cm2", "mA cm-2", "mA/sq cm", and "mA/cm" where the raised 2 was lost or garbled.
_PER_AREA = re.compile(
    r"a(?:[\s_/.*·]*(?:per[\s_]*)?(?:(?:sq|square)[\s_.]*(cm|mm|dm|m)(?![a-z])"
    r"|(cm|mm|dm|m)[\s_^*(]*-?2)|\s*/\s*(cm|mm)a?(?![a-z]))"
)
_PER_ANYTHING = re.compile(r"(?<![a-z])[kmun]?a\s*(/|per\b)\s*(?![kmun]?a\b)\w")
_CM2 = {"cm": 1, "mm": 0.01, "dm": 100, "m": 1e4}
_FIGURE = re.compile(
    r"[ij]_?sc|[vu]_?oc|[ijvup]_?m(pp?|ax)|ff|fill factor|eta|pce|efficiency|r_?(s|sh|p)",
    re.IGNORECASE,
)
_NOT_THE_CURVE = {
    *("ref", "reference", "monitor", "irradiance", "lamp", "photodiode", "mpp", "oc", "sc"),
    *("limit", "range", "compliance", "std", "stdev", "sigma", "err", "error", "uncertainty"),
}
_NOT_MEASURED = {"set", "vset", "iset", "setpoint", "target", "fit"}


@dataclass(frozen=True)
class Heading:
    text: str
    quantity: Quantity | None
    scale: float | None  # to volts or amperes; None if it names no unit
    per_cm2: float | None  # the area that a current density is given for
    per_unknown: bool  # a current over something that is no known area
    measured: bool

    def with_unit(self, unit: str) -> Heading:
        """For a column whose values carry this unit themselves, or none."""
        if not unit:
            return self
        own = read_heading(f"{self.text} ({unit})")
        return replace(own, text=self.text or unit, per_cm2=own.per_cm2 or self.per_cm2)


def is_figure_name(text: str) -> bool:
    """Such as "Voc (V)" or "FF:", which stand in a summary and not over a curve."""
    name = _FIGURE.match(text)
    return bool(name and not text[name.end() :][:1].isalnum())


def read_heading(text: str) -> Heading:
    """Such as "Voltage (mV)", "I_mA", "U [V]", "Strom in A" or "J (mA/cm²)"."""
    spaced = re.sub(r"(?<=[a-z]{3})(?=m?[A-Z])", " ", text)  # "voltageV", "CellCurrent"
    plain = unicodedata.normalize("NFKD", spaced).lower().replace("\N{GREEK SMALL LETTER MU}", "u")
    plain = re.sub("[\u0300-\u036f]", "", plain).replace("\N{MINUS SIGN}", "-")
    area = _PER_AREA.search(plain)
    words = re.findall("[a-z]+", _PER_AREA.sub("a", plain))
    unit = next(filter(None, map(_UNIT.fullmatch, reversed(words))), None)
    quantity = next((q for w in words for q, names in _NAMES.items() if names.fullmatch(w)), None)
    if unit and (quantity or len(words) == 1 or re.search(r"[(\[]", plain)):
        quantity = "voltage" if unit[2] else "current"
    is_density = quantity == "current" and bool({"j", "density", "stromdichte"} & set(words))
    return Heading(
        text,
        None if _NOT_THE_CURVE & set(words) or is_figure_name(text) else quantity,
        _PREFIXES[unit[1]] if unit else None,
        _CM2[area[area.lastindex or 0]] if area else 1 if is_density else None,
        not area and bool(_PER_ANYTHING.search(plain)),
        not _NOT_MEASURED & set(words),
    )
