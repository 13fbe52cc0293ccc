"""What the live page remembers of the latest parts, and of today's yield."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from itertools import groupby
from operator import itemgetter
from pathlib import Path

from edge_el.archive.answered import Answered
from edge_el.archive.journal_queries import latest_verdicts, newest_results
from edge_el.archive.records import RecentPart, read_moment
from edge_el.archive.stored_result import stored_result
from edge_el.errors import DataError
from edge_el.frame import Frame
from edge_el.result import Result, Verdict

_RECENT = 20


class History:
    def __init__(self, state_dir: Path) -> None:
        self.counts: dict[Verdict, int] = {"pass": 0, "fail": 0, "error": 0}
        self.seconds = 0.0  # summed over the parts
        # The last part and the recent ones, replaced together so that a page never mixes two.
        self._latest: tuple[Answered | None, tuple[RecentPart, ...]] = (None, ())
        self._shown: Answered | None = None
        today = date.today()
        self._latest_day: tuple[date, Counter[str]] = (today, Counter())
        with suppress(DataError, LookupError, TypeError):  # the journal reports its own damage
            self._latest_day = (today, latest_verdicts(state_dir, today))
            self._latest = (None, tuple(map(_as_recent, _stored_parts(state_dir)))[::-1])

    def add(self, part: Answered) -> None:
        self._latest = (part, (_as_recent(part), *self._latest[1][: _RECENT - 1]))
        if part.reference:
            return
        self.counts[part.verdict] += 1
        self.seconds += part.seconds
        day = read_moment(part.time).date()
        verdicts = Counter[str](result.verdict for result in part.results)
        self._latest_day = (day, self.verdicts_on(day) + verdicts)

    def verdicts_on(self, day: date) -> Counter[str]:
        """Of modules, as the history page counts them. Only the latest day is known."""
        latest, verdicts = self._latest_day
        return verdicts if day == latest else Counter()

    def show(self) -> tuple[Sequence[RecentPart], Sequence[Result], bool]:
        """The last part's frame is then held, as the page asks for it after the next has come."""
        last, recent = self._latest
        self._shown = last
        return recent, last.results if last else (), bool(last and last.frame)

    def frame_of(self, result_id: str) -> Frame | None:
        for part in (self._latest[0], self._shown):
            if part and any(result.id == result_id for result in part.results):
                return part.frame
        return None


def _as_recent(part: Answered) -> RecentPart:
    telling = next(result for result in part.results if result.verdict == part.verdict)
    name = part.part_id or telling.source
    return RecentPart(
        telling.id, part.sequence, part.time, name, part.verdict, telling.summary, part.reference
    )


def _stored_parts(state_dir: Path) -> Iterator[Answered]:
    for sequence, modules in groupby(newest_results(state_dir, _RECENT), itemgetter("sequence")):
        documents = list(modules)
        first, results = documents[0], [stored_result(document) for document in documents]
        yield Answered(
            sequence, first["time"], first["part_id"], results, None, 0, first.get("reference")
        )
