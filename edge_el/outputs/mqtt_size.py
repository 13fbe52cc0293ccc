"""How large a message the broker takes, and results cut down to that."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

_HEADER_BYTES = 9  # at most: type, length, the topic's length and the packet's id
_HANG_UPS = 2  # at a message sent alone, before the message is blamed and not the network
_SHORTENED = "over the broker's size limit; the station's journal has it in full"
_ESSENTIAL = (
    *("schema", "id", "station", "sequence", "part_id", "time"),
    *("module", "modules", "verdict", "part_verdict", "product", "grade", "reference", "job_id"),
)


def packet_size(topic: str, text: str) -> int:
    return _HEADER_BYTES + len(topic.encode()) + len(text.encode())


def fitted_result(document: str, room: float) -> str | None:
    """The fullest form of a result (ASCII JSON) within `room` bytes, if there is one."""
    if len(document) <= room:
        return document
    texts = (json.dumps(form, separators=(",", ":")) for form in _shorter(json.loads(document)))
    return next((text for text in texts if len(text) <= room), None)


def _shorter(result: dict[str, Any]) -> Iterator[dict[str, Any]]:
    result = result | {"shortened": _SHORTENED}
    yield result | {"cells": [cell for cell in result["cells"] if cell.get("rejected")]}
    yield result | {"cells": []}
    firsts: dict[str, Any] = {
        key: result[key][:1] for key in ("reasons", "findings") if key in result
    }
    if limits := result.get("broken_limits"):
        firsts["broken_limits"] = [limit | {"cells": limit["cells"][:1]} for limit in limits]
    yield result | {"cells": [], **firsts}
    essentials = {key: result[key] for key in _ESSENTIAL if key in result}
    yield essentials | {"reasons": [], "cells": [], "shortened": _SHORTENED}


def fitted_review(document: str, room: float) -> str | None:
    """The review whole, or else without its cells and comment, or None if that is too long too."""
    if len(document) > room:
        left_out = {"cells": [], "comment": "", "shortened": _SHORTENED}
        document = json.dumps(json.loads(document) | left_out)
    return document if len(document) <= room else None


class SizeLimit:
    """What the broker states, or else what its hanging up shows."""

    def __init__(self) -> None:
        self.largest = math.inf  # bytes in a packet
        self.refuses_any_size = False
        self._is_stated = False
        self._was_connected = False
        self._singles_left = 0  # after a hang-up, messages go one by one to find the refused one
        self._hang_ups = 0
        self._refused = 0  # the size of the message at the last of them
        self._largest_accepted = 0  # on this connection

    def __str__(self) -> str:
        if self._is_stated:
            return f"takes messages of at most {self.largest:,.0f} bytes"
        return f"hangs up at a message of {self._refused:,} bytes"

    @property
    def one_at_a_time(self) -> bool:
        return self._singles_left > 0

    def begin_connection(self, ask: Callable[[], int | None]) -> None:
        """A broker that was away may be back with another limit."""
        if self._is_stated:
            self._take(ask())
        elif not self._was_connected:
            self.largest, self._hang_ups = math.inf, 0
        self._was_connected, self._largest_accepted = False, 0

    def note_connected(self) -> None:
        self._was_connected = True

    def note_accepted(self, size: int) -> None:
        self._largest_accepted = max(self._largest_accepted, size)
        self._singles_left -= 1
        if size == self._refused:
            self._hang_ups = 0

    def note_hang_up(self, sizes_in_flight: Sequence[int], stated: int | None) -> None:
        self.refuses_any_size = False
        self._singles_left = len(sizes_in_flight) + 2  # `available` and `health` go first
        if stated and max(sizes_in_flight) > stated:
            self._take(stated)
        elif len(sizes_in_flight) == 1 and self._largest_accepted:
            self._hang_ups = self._hang_ups + 1 if sizes_in_flight[0] == self._refused else 1
            self._refused = sizes_in_flight[0]
            if self._hang_ups >= _HANG_UPS:
                self._guess()

    def _take(self, stated: int | None) -> None:
        self.largest, self._is_stated = stated or math.inf, stated is not None

    def _guess(self) -> None:
        """Well below the refused size, as each further try costs a connection."""
        self._is_stated, self._hang_ups = False, 0
        self.refuses_any_size = self._refused <= self._largest_accepted
        guess = max(self._refused * 3 // 4, self._largest_accepted)
        self.largest = math.inf if self.refuses_any_size else guess
