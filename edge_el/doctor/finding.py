"""One line of `edge-el doctor`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    subject: str
    outcome: Literal["ok", "note", "problem", "skipped"]  # a note is advice, and may not apply
    text: str  # for a problem, also how to mend it
