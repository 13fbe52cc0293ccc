"""Masks that say where a cell's defects are, and which values in them mean which kind.

In memory a mask has one bit for each kind, so that kinds may overlap.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.errors import DataError
from edge_el.files.tables import column_key, read_table
from edge_el.kinds import MAP_KINDS

BITS = {kind: 1 << index for index, kind in enumerate(MAP_KINDS)}
UNSURE = 1 << 6  # something is there, but none of our kinds, so nothing is learnt from it
DAMAGE = 1 << 7  # it should fail the cell

CLASSES_FILE = "classes.csv"
MIN_CRACK_PIXELS, MIN_AREA_PIXELS = 30, 100  # that make a cell damaged
MAX_MASK_PIXELS = 50_000_000

Box = tuple[int, int, int, int]  # left, top, right, bottom

# Our names, the trade's, and those of the SCDD data set.
_NAMES = {
    "crack": ("crack", "microcrack", "crack rbn edge", "star"),
    "inactive": ("inactive", "dark area", "break", "chip", "dead cell"),
    "finger": ("finger", "broken finger", "finger interruption", "gridline"),
    "solder": ("solder", "cold solder"),
    "scratch": ("scratch", "scuff"),
    "spot": ("spot", "speckle", "dark spot", "object"),
}
_BITS_BY_NAME = {column_key(name): BITS[kind] for kind, names in _NAMES.items() for name in names}
_ALWAYS_DAMAGE = BITS["crack"] | BITS["inactive"] | BITS["solder"]
_BACKGROUND = ("background", "bckgnd", "sound", "good", "none")
_PADDING = "padding"


@dataclass(frozen=True, eq=False)
class MaskClasses:
    bits: Mapping[int, int]  # by the value in the files
    padding: int | None = None  # the value outside the real picture
    named_in: Path | None = None

    def with_white_as(self, name: str) -> MaskClasses:
        """A black and white mask does not say its kind. The name of its class may."""
        known = _bit_of(column_key(name))
        bit = _with_damage(known) if known else UNSURE | DAMAGE
        whites = dict.fromkeys([255, 65535] + [1] * bool(known), bit)
        return self if self.named_in else replace(self, bits={**self.bits, **whites})


@dataclass(frozen=True)
class MaskFile:
    path: Path
    classes: MaskClasses

    def read(self, shape: tuple[int, ...] | None = None) -> tuple[NDArray[np.uint8], Box | None]:
        """The bits, and the box that is not padding. `shape` is that of its image."""
        values = mask_values(self.path)
        if shape and values.shape != shape:
            sizes = ["x".join(map(str, one[::-1])) for one in (values.shape, shape)]
            raise DataError(f"{self.path} is {sizes[0]} pixels, and its image is {sizes[1]}")
        for value in np.flatnonzero(np.bincount(values.ravel())).tolist():
            if value not in self.classes.bits:
                raise DataError(f"{self.path} holds the value {value}; {self._advice()}")
        table = np.zeros(max(self.classes.bits) + 1, np.uint8)
        table[list(self.classes.bits)] = list(self.classes.bits.values())
        if self.classes.padding is None:
            return table[values], None
        x, y, width, height = cv2.boundingRect((values != self.classes.padding).view(np.uint8))
        return table[values], (x, y, x + width, y + height)

    def _advice(self) -> str:
        if self.classes.named_in:
            return f"add a row for it to {self.classes.named_in}"
        return (
            f"use 1 to {len(MAP_KINDS)} for {', '.join(MAP_KINDS)}, or name the values in a "
            f"{CLASSES_FILE} beside the table, with the columns value and name"
        )


def mask_classes(folder: Path) -> MaskClasses:
    """From the folder's classes.csv. Without one, 1 to 6 are the kinds in their order."""
    path = next((one for one in folder.iterdir() if one.name.lower() == CLASSES_FILE), None)
    if path is None:
        numbered = {value: _with_damage(bit) for value, bit in enumerate(BITS.values(), start=1)}
        return MaskClasses({0: 0, **numbered})
    bits, padding = {0: 0}, None
    named: set[int] = set()
    for row in read_table(path, [("value", "id"), ("name", "class")]):
        number, name = row.number("value"), column_key(row["name"])
        value = int(number)
        if value != number or not 0 <= value <= 65535 or value in named:
            raise row.error(f"value {row['value']} must be a whole number to 65535, listed once")
        named.add(value)
        padding = value if name == _PADDING else padding
        background = value == 0 or name in (*_BACKGROUND, _PADDING)  # 0 in any language
        harmless = background or column_key(row["kind"]) == "feature"
        known = _bit_of(name)
        bits[value] = _with_damage(known) if known else 0 if harmless else UNSURE
    if not any(bit & ~UNSURE for bit in bits.values()):
        raise DataError(f"{path} names no kind of defect; the kinds are {', '.join(MAP_KINDS)}")
    return MaskClasses(bits, padding, path)


def pixels_of(mask: NDArray[Any], *kinds: str) -> int:
    return int(np.count_nonzero(mask & sum(BITS[kind] for kind in kinds)))


def probability_from(mask: NDArray[Any]) -> float:
    """1 for a damaged cell and 0 for a sound one; a trace of damage lies between."""
    cracks, areas = pixels_of(mask, "crack"), pixels_of(mask, "inactive", "solder")
    cracks += int(np.count_nonzero(mask == UNSURE | DAMAGE))  # damage of an unnamed kind
    if cracks >= MIN_CRACK_PIXELS or areas >= MIN_AREA_PIXELS:
        return 1.0
    return 1 / 3 if cracks or areas else 0.0


def inside(pixels: NDArray[Any], box: Box | None) -> NDArray[Any]:
    return pixels if box is None else pixels[box[1] : box[3], box[0] : box[2]]


def _bit_of(name: str) -> int | None:
    return _BITS_BY_NAME.get(name) or _BITS_BY_NAME.get(name.removesuffix("s"))


def _with_damage(bit: int) -> int:
    return bit | DAMAGE if bit & _ALWAYS_DAMAGE else bit


def mask_values(path: Path) -> NDArray[Any]:
    from PIL import Image  # OpenCV would turn a palette's indices into colours

    try:
        with Image.open(path) as image:
            if image.format == "JPEG":
                raise DataError(f"{path} is a JPEG, which alters a mask's values; save it as PNG")
            if image.width * image.height > MAX_MASK_PIXELS:
                raise DataError(f"{path} has more than {MAX_MASK_PIXELS:,} pixels")
            values = np.asarray(image)
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        raise DataError(f"cannot read the mask {path}: {error}") from error
    if values.ndim == 3:
        colours = values[..., : 3 if values.shape[2] > 2 else 1]
        if (colours != colours[..., :1]).any():
            raise DataError(f"{path} is in colour; save masks in grey or with a palette")
        values = values[..., 0]
    if values.dtype.kind == "f" or values.min() < 0 or values.max() > 65535:
        raise DataError(f"{path} must hold whole numbers from 0 to 65535")
    return values.astype(np.uint16)
