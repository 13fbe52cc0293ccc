"""Keys of a station that takes several pictures of each part, and joins them."""

from __future__ import annotations

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, field_validator

from edge_el.config.base import Section
from edge_el.config.camera import Seconds

MAX_TILES = 64
NAME_FIELD = re.compile(r"(\{[^{}]*\}|\*)")
_MAX_WILDCARDS = 3  # each one multiplies the time that a name can take to match


def parse_tiles(value: object) -> tuple[int, int]:
    """Read ROWSxCOLS. Raises ValueError."""
    text = "x".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
    match = re.fullmatch(r"\s*(\d{1,9})\s*[xX\N{MULTIPLICATION SIGN}*]\s*(\d{1,9})\s*", text)
    if not match or not 1 <= int(match[1]) * int(match[2]) <= MAX_TILES:
        raise ValueError(f"write ROWSxCOLS such as 2x3, with 1 to {MAX_TILES} tiles in all")
    return int(match[1]), int(match[2])


class TilesConfig(Section):
    grid: Annotated[tuple[int, int], BeforeValidator(parse_tiles)]
    """The `ROWSxCOLS` of [tiles](tiles.md) that make one part. `tiles: 2x3` is short for this."""
    order: Literal["rows", "columns"] = "rows"
    """The pictures fill the grid by `rows` or by `columns`: each camera's first, then each one's
    second, and so on."""
    step_s: Seconds | None = None
    """With several shots to a part: the time from one shot to the next, counted from the trigger.
    Unset: the camera's own trigger line times them."""
    wait_s: Seconds = 30.0
    """Without a trigger: a part whose next tile does not come within this time is an `error`."""
    names: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """How the files are named, without their ending, such as `"{part}_{tile}"`. It may hold
    `{part}`, `{tile}`, `{row}`, `{col}`, and `*` for any text. Unset: found from the names."""

    @field_validator("names")
    @classmethod
    def _has_known_fields(cls, names: str | None) -> str | None:
        pieces = NAME_FIELD.findall(names or "")
        fields = [piece for piece in pieces if piece != "*"]
        known = {"{part}", "{tile}", "{row}", "{col}"}
        if len(set(fields) & known) < len(fields) or (names and not pieces):
            raise ValueError("use {part}, {tile}, {row} and {col}, each once at most, and *")
        if pieces.count("*") + pieces.count("{part}") > _MAX_WILDCARDS:
            raise ValueError(f"use at most {_MAX_WILDCARDS} of * and {{part}} in all")
        if re.search(r"\.(png|jpe?g|tiff?|bmp)$", names or "", re.I):
            raise ValueError("leave the file's ending out")
        return names
