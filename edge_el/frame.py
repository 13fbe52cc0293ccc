"""One grey picture on its way from a camera or a file to the inspector."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Frame:
    pixels: NDArray[Any]  # 2-D; uint8, uint16 or float32
    source: str = ""  # a file's name, or a camera's
    full_scale: float | None = None  # the value at which the sensor saturates, where known
    coloured: bool = field(default=False, kw_only=True)  # it had clear colours before it was grey
