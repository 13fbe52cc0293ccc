"""A part whose verdict has been recorded and announced."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from edge_el.frame import Frame
from edge_el.result import Result, Verdict, worst_verdict


@dataclass(frozen=True)
class Answered:
    sequence: int
    time: str
    part_id: str
    results: list[Result]
    frame: Frame | None
    seconds: float  # from the trigger, or from the frame's arrival
    reference: Mapping[str, Any] | None = None  # of a reference part: `expected`, and whether `ok`

    @property
    def verdict(self) -> Verdict:
        return worst_verdict(self.results)

    @property
    def reason(self) -> str:
        """Why it did not pass, in plain words."""
        return " ".join(result.summary for result in self.results if result.verdict != "pass")
