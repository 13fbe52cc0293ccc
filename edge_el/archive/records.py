"""What the web application asks of a station, and the forms in which it asks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal, Protocol

from pydantic import BaseModel, ConfigDict, Field

from edge_el.config.inspection import InspectionConfig
from edge_el.errors import EdgeElError
from edge_el.frame import Frame
from edge_el.result import Result

# A result's JSON document, with its `number`, `picture` (a path), `review` and `reviews` added.
Record = dict[str, Any]

VERDICTS = ("pass", "fail", "error")
SOUND = "sound"
# What a reviewer can call a cell, besides sound and any kind that the result itself names.
DEFECT_MARKS = ("crack", "break", "finger", "solder", "scratch", "dark_area", "dead_cell", "other")


class RefusalError(EdgeElError):
    """A request that cannot be met, with the HTTP status that says why."""

    def __init__(self, status: int, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status, self.headers = status, headers
        self.details: Mapping[str, Any] = {}  # further keys of the reply


@dataclass(frozen=True)
class Search:
    """Which results are meant. Every field that is set must match."""

    text: str = ""  # any part of the id, in any letter case
    part_id: str | None = None  # the whole id
    verdicts: Sequence[str] = ()
    since: datetime | None = None
    until: datetime | None = None  # not included
    product: str = ""
    grade: str = ""
    defect: str = ""  # a kind that was found, whether or not the recipe tolerates it
    cause: str = ""  # what it failed for, as `causes.causes_of` names it
    shift: str = ""
    reference: bool | None = None  # only reference parts, or none of them
    review: Literal["", "waiting", "done", "ever"] = ""  # "ever" includes undone reviews


@dataclass
class Statistics:
    """Counts of results, by the machine's verdict. Days and shifts are local, and in order."""

    references: int = 0  # results of reference parts, which no other count includes
    starts: Mapping[str, int] = field(default_factory=dict)  # of each shift, minutes after midnight
    verdicts: Counter[str] = field(default_factory=Counter)
    days: dict[str, Counter[str]] = field(default_factory=dict)
    shifts: dict[tuple[str, str], Counter[str]] = field(default_factory=dict)  # (day begun, name)
    causes: Counter[str] = field(default_factory=Counter)  # results that failed for each
    # For each product, rows and columns: how often the cell at (row, col) was rejected.
    places: dict[tuple[str, int, int], Counter[tuple[int, int]]] = field(default_factory=dict)


class ReviewConflictError(RefusalError):
    """Another review stands than the one that the writer saw."""

    def __init__(self, standing: Mapping[str, Any] | None) -> None:
        what = f"{standing['by']} has reviewed this part" if standing else "a review was withdrawn"
        super().__init__(409, f"{what} in the meantime; look at it, and save again if need be")
        self.details = {"review": standing}


class Review(BaseModel):
    """What a person says of one result."""

    model_config = ConfigDict(extra="forbid", defer_build=True)

    verdict: Literal["pass", "fail"]
    cells: dict[str, str] = {}  # by name, such as {"C4": "crack", "A1": "sound"}
    comment: Annotated[str, Field(max_length=2000)] = ""
    # The `review_id` that its writer saw standing, or None. If left out, it replaces any.
    replaces: str | None = None


@dataclass(frozen=True)
class RecentPart:
    id: str  # of the result that decided its verdict
    sequence: int
    time: str
    name: str
    verdict: str
    reason: str
    reference: Mapping[str, Any] | None


class Readable(Protocol):
    """The archive, whether or not its station runs."""

    def in_order(self, search: Search, last: int | None = None) -> Iterator[Record]: ...

    def find(
        self, search: Search, before: int | None, limit: int
    ) -> tuple[list[Record], int | None]:
        """Newest first, and the `before` of the next page if there is one."""

    def record(self, result_id: str) -> Record | None: ...

    def siblings(self, record: Record) -> list[Record]:
        """The results of all modules in its frame."""

    def earlier(self, record: Record) -> Record | None:
        """The last judged result of the same module under the same part id."""

    def count(self, search: Search) -> int: ...

    def statistics(self, search: Search) -> Statistics: ...

    def choices(self) -> dict[str, list[str]]:
        """The values of `product`, `grade`, `cause` and `defect` in recent results."""

    def is_indexed(self) -> bool:
        """False while the results of an upgraded journal are still being indexed."""

    def changes(self, search: Search) -> list[dict[str, Any]]: ...


class Records(Readable, Protocol):
    """The running station. Its first four calls never wait for the disk."""

    def health(self) -> dict[str, Any]: ...

    def metrics(self) -> str: ...

    def live(self) -> tuple[Sequence[RecentPart], Sequence[Result], bool]:
        """The latest parts, newest first, and the newest's results and whether it has a frame.

        There are no results until a part has come since the start.
        """

    def verdicts_today(self) -> Counter[str]: ...

    def frame(self, record: Record) -> Frame | None:
        """None if it was not kept, or cannot be read."""

    def config_of(self, record: Record) -> InspectionConfig:
        """The settings of its product."""

    def review(self, record: Record, review: Review, who: str) -> dict[str, Any]: ...

    def undo_review(self, record: Record, who: str, review_id: str | None) -> dict[str, Any]: ...

    def accept_drift(self, who: str) -> None: ...


def read_moment(text: str, day_end: bool = False) -> datetime:
    """Local time unless it has an offset. With `day_end`, a bare date means its end."""
    try:
        moment = datetime.fromisoformat(text.strip().upper().replace("Z", "+00:00"))
        moment += timedelta(days=day_end and len(text.strip()) <= len("2026-03-01"))
        return moment.astimezone()
    except (ValueError, OverflowError):
        raise ValueError(f"{text!r} is not a time like 2026-03-01 or 2026-03-01T06:00") from None


def local_time(time: str) -> str:
    """A result's `time` as people at the line read it."""
    return f"{read_moment(time):%Y-%m-%d %H:%M:%S}"


def final_verdict(record: Record) -> str:
    """A review that stands has the last word."""
    return str((record["review"] or record)["verdict"])


def summary_of(record: Record) -> str:
    """Results of journal format 1 have only `reasons`."""
    first, more = "".join(record["reasons"][:1]), len(record["reasons"]) - 1
    return record.get("summary") or (f"{first} (and {more} more)" if more > 0 else first)
