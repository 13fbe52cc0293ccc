"""A part to regrade, and what a worker says of it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from edge_el.archive.records import summary_of
from edge_el.result import Verdict


class Outcome(NamedTuple):
    """What is compared of one module's result."""

    verdict: Verdict
    grade: str | None
    product: str | None
    summary: str


def outcomes_of(documents: Iterable[Mapping[str, Any]]) -> tuple[Outcome, ...]:
    """From results as JSON. Those of the first release have no grade and no product."""
    return tuple(
        Outcome(one["verdict"], one.get("grade"), one.get("product"), summary_of(dict(one)))
        for one in documents
    )


@dataclass(frozen=True, slots=True)
class Recorded:
    """What a station's journal says of one frame. The tuples have an entry for each module."""

    state_dir: str
    station: str
    time: str
    part_id: str
    source: str
    path: str
    ids: tuple[str, ...]
    outcomes: tuple[Outcome, ...]
    reviews: tuple[Verdict | None, ...]


@dataclass(frozen=True, slots=True)
class Part:
    picture: str | None  # an absolute path
    recorded: Recorded | None = None
    is_jpeg_copy: bool = False  # the archive's copy of a clear pass, not the frame that was judged


@dataclass(frozen=True, slots=True)
class Answer:
    now: tuple[Outcome, ...] = ()
    before: tuple[Outcome, ...] = ()  # if an earlier station file was run too
    # The whole results, packed, if the report may want to draw them.
    details: bytes | None = None
    left_out: str | None = None  # why it was not regraded


NO_PICTURE = "no picture was kept"
UNREADABLE = "its picture is gone or cannot be opened"
ONLY_A_COPY = "its JPEG copy lacks the camera's own values"
KILLED_WORKERS = "its workers were killed, perhaps for lack of memory"
