"""What a file's name says of the part and the tile that it shows.

One name can be read in several ways: `LOT7_1_2` is tile 2 of part `LOT7_1`, or row 1, column 2 of
part `LOT7`. Each way is a `Naming`, and `tile_sorter` finds out which of them a line uses.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from edge_el.config.tiles import NAME_FIELD, TilesConfig
from edge_el.files.picture_folders import natural_order

_NUMBERED_MARK = r"(?:tile|cam|camera|shot|pos)[-_ ]?\d+|r(?:ow)?_?\d+[-_ ]?c(?:ol)?_?\d+"
_SIDE_MARK = "left|right|top|bottom|upper|lower|front|back|rear|middle|centre|center"
_NUMBER = re.compile(r"(?P<part>.*?)(?:(?:^|[-_ ./]+)t?(\d+)|(?<=[^\W\d_])(\d\d?))", re.I | re.S)
_CAMERA = re.compile(r"(?P<part>.*?)(?:^|[-_ ./]+)(?:[ct]?(\d\d?)|[a-z])", re.I | re.S)
# The two numbers belong together if the same sign stands before each, or an `x` or `-` joins them.
_ROW_AND_COLUMN = re.compile(r"(?P<part>.*?)(?:^|([-_ ./]))(\d\d?)(?:\2|[-x])(\d\d?)", re.S)
_TIME_STAMP = re.compile(r"(19|20)\d\d([-_.]?\d\d){2}[-_ T]?\d\d([-_.:]?\d\d){2}([-_.]?\d{3,9})?")


class Reading(NamedTuple):
    part: str  # empty if the name tells no part
    tile: Any  # puts one camera's tiles in order


@dataclass(frozen=True, eq=False)
class Naming:
    read: Callable[[str, int], Reading | None]  # from a path without its ending, and the camera
    is_guess: bool = False  # lone tiles of different parts could be read as one part's


WHOLE_NAME = Naming(lambda name, camera: Reading(name, 0))


def namings_for(config: TilesConfig, cameras: int) -> list[Naming]:
    if config.names:
        return [Naming(partial(_by_template, _template_pattern(config.names)))]
    count = math.prod(config.grid)
    one_shot = count == cameras
    marks = f"{_NUMBERED_MARK}|{_SIDE_MARK}" if one_shot else _NUMBERED_MARK
    mark = rf"(?<![^\W\d_])(?:{marks})(?![^\W_])"
    with_its_sign = re.compile(rf"(?:^|(?<=/)){mark}[-_ ./]|[-_ .]?{mark}", re.I)
    by_marks = Naming(partial(_by_marks, with_its_sign, count))
    namings = [by_marks]
    if not one_shot:
        namings.append(Naming(partial(_by_number, count)))
    elif cameras > 1:
        namings.append(Naming(_by_camera, is_guess=True))
    if min(config.grid) > 1:
        namings.append(Naming(partial(_by_row_and_column, config.grid), is_guess=True))
    by_folder = Naming(partial(_by_folder, by_marks), is_guess=True)
    return [*namings, WHOLE_NAME if one_shot else by_folder]


def without_time(name: str) -> str:
    """Cameras that stamp their own files need not agree on the second."""
    return _TIME_STAMP.sub("", name)


def _by_marks(marks: re.Pattern[str], count: int, name: str, _camera: int) -> Reading | None:
    """`M1_tile2`, `M1/r1c2`, `cam2_M1` or `M1_left`."""
    found = " ".join(marks.findall(name))
    numbers = [int(digits) for digits in re.findall(r"\d+", found)]
    if not found or max(numbers, default=0) > count:
        return None
    return Reading(marks.sub("", name).rstrip("/"), numbers)


def _by_number(count: int, name: str, _camera: int) -> Reading | None:
    """`M1_2` or `M1/2`. A larger number than the count of tiles belongs to an id."""
    match = _NUMBER.fullmatch(name)
    if match and (number := int(match[2] or match[3])) <= count:
        return Reading(match["part"], number)
    return None


def _by_camera(name: str, camera: int) -> Reading | None:
    """`M1_2` or `M1_b`, in the folder of the second camera."""
    match = _CAMERA.fullmatch(name)
    if match and (match[2] is None or int(match[2]) - camera in (0, 1)):
        return Reading(match["part"], 0)
    return None


def _by_row_and_column(grid: tuple[int, int], name: str, _camera: int) -> Reading | None:
    """`M1_1_2` or `M1_1x2`."""
    match = _ROW_AND_COLUMN.fullmatch(name)
    if match and int(match[3]) <= grid[0] and int(match[4]) <= grid[1]:
        return Reading(match["part"], (int(match[3]), int(match[4])))
    return None


def _by_folder(by_marks: Naming, name: str, camera: int) -> Reading | None:
    """`M1/IMG_0457`, but not `cam1/M1`."""
    folder, _, file = name.rpartition("/")
    if folder and not by_marks.read(name, camera):
        return Reading(folder, natural_order(file))
    return None


def _by_template(pattern: re.Pattern[str], name: str, _camera: int) -> Reading | None:
    if match := pattern.fullmatch(name):
        fields = match.groupdict()
        tile = [int(fields[key]) for key in ("tile", "row", "col") if key in fields]
        return Reading(fields.get("part", ""), tile or natural_order(name))
    return None


def _template_pattern(template: str) -> re.Pattern[str]:
    fields = {"*": ".*", "{part}": "(?P<part>.+)"}
    fields |= {f"{{{key}}}": rf"(?P<{key}>\d+)" for key in ("tile", "row", "col")}
    pieces = (fields.get(piece) or re.escape(piece) for piece in NAME_FIELD.split(template))
    return re.compile("".join(pieces), re.I | re.S)
