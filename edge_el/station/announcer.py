"""The last stage: each settled part goes to the journal, and only then to the outputs."""

from __future__ import annotations

import json
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timezone

from edge_el.archive.answered import Answered
from edge_el.archive.journal import Journal
from edge_el.archive.journal_file import Row, utc_text
from edge_el.files.text import printable
from edge_el.outputs.base import Answer, Output
from edge_el.result import Result
from edge_el.station.parts import Part, Parts
from edge_el.station.reference_parts import ReferenceParts
from edge_el.station.settings import Settings

log = logging.getLogger(__name__)
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class Announcer:
    def __init__(
        self,
        parts: Parts,
        journal: Journal,
        outputs: Sequence[Output],
        listeners: Sequence[Callable[[Answered], None]],
        settings: Callable[[], Settings],
        references: ReferenceParts,
        journal_required: bool,
    ) -> None:
        """`settings` gives those that are running. Listeners must not block."""
        self._parts, self._journal = parts, journal
        self._outputs, self._listeners = outputs, listeners
        self._references = references
        self._settings, self._journal_required = settings, journal_required

    def step(self) -> None:
        batch = self._parts.next_to_answer(0.2)
        if not batch:
            return
        now = time.monotonic()
        expiries = [min(part.deadline, now + self._parts.deadline_s) for part in batch]
        answered, rows = self._record(batch, expiries)
        documents: dict[int, list[str]] = {}
        for row in rows:
            documents.setdefault(row.sequence, []).append(row.document)

        def announce() -> None:
            self._journal.release()
            for part, done, expires in zip(batch, answered, expiries, strict=True):
                answer = Answer(
                    done.sequence,
                    done.verdict,
                    done.part_id,
                    part.trigger_number,
                    expires,
                    *_grade(part, done.results),
                    tuple(documents[done.sequence]),
                )
                for output in self._outputs:
                    output.announce(answer)

        self._parts.answer(len(batch), announce)
        for done in answered:
            for listener in self._listeners:
                listener(done)
            words = f"{done.sequence} {done.verdict.upper()} {done.part_id} {done.reason}"
            log.info("part %s", printable(words.strip()))

    def _record(self, batch: list[Part], expiries: list[float]) -> tuple[list[Answered], list[Row]]:
        number, sequence = self._journal.number, self._journal.sequence
        answered = [self._answered(part, sequence + n) for n, part in enumerate(batch, 1)]
        now, slack = time.monotonic(), self._parts.margin_s / 3
        patience = max(min(expiries) - slack - now, slack)
        try:
            rows = self._rows(batch, answered, number)
        except (TypeError, ValueError):
            answered = [self._with(done, [*map(_storable, done.results)]) for done in answered]
            rows = self._rows(batch, answered, number)
        if self._journal.record(rows, patience) or not self._journal_required:
            return answered, rows
        reason = f"it could not be recorded: {self._journal.problem or 'the disk was too slow'}"
        answered = [self._with(done, _as_errors(done.results, reason)) for done in answered]
        rows = self._rows(batch, answered, number)
        self._journal.record(rows, 0)
        return answered, rows

    def _answered(self, part: Part, sequence: int) -> Answered:
        now, settings = time.monotonic(), part.settings or self._settings()
        results = [
            replace(
                settings.stamped(result), timing_ms={**result.timing_ms, "capture": part.capture_ms}
            )
            for result in part.results or ()
        ]
        if now > part.deadline:
            results = _as_errors(results, "its verdict came after trigger.deadline_s")
        frame = part.capture.frame if part.capture else None
        clock = utc_text(datetime.fromtimestamp(time.time(), timezone.utc))
        return self._with(
            Answered(sequence, clock, part.part_id, [], frame, now - part.began), results
        )

    def _with(self, done: Answered, results: list[Result]) -> Answered:
        done = replace(done, results=results)
        return replace(done, reference=self._references.check(done))

    def _rows(self, batch: list[Part], answered: list[Answered], number: int) -> list[Row]:
        rows: list[Row] = []
        for part, done in zip(batch, answered, strict=True):
            capture = part.capture
            about_the_part = {
                "station": self._settings().config.station,
                "sequence": done.sequence,
                "time": done.time,
                "part_id": done.part_id,
                "part_verdict": done.verdict,
                "modules": len(done.results),
                **(part.notes or {}),
                **({"reference": done.reference} if done.reference else {}),
            }
            for result in done.results:
                row = Row(
                    number + len(rows) + 1,
                    done.sequence,
                    done.time,
                    printable(done.part_id),
                    result.verdict,
                    _encode(result.to_dict() | about_the_part),
                    capture.key if capture else None,
                    capture.content_key if capture else None,
                    capture.more_keys if capture else (),
                )
                rows.append(row)
        return rows


def _grade(part: Part, results: list[Result]) -> tuple[str | None, int]:
    """The worst of the modules' grades and its number, if each of them has one."""
    graded = [
        (result.grade, part.settings.grades(result.product).index(result.grade) + 1)
        for result in results
        if result.grade and part.settings
    ]
    return max(graded, key=lambda grade: grade[1]) if len(graded) == len(results) else (None, 0)


def _storable(result: Result) -> Result:
    """Crashing on it instead would have the same file offered again after every restart."""
    try:
        _encode(result.to_dict())
    except (TypeError, ValueError) as error:
        reason = f"a check gave a value that cannot be stored: {error}"
        kept = {key: getattr(result, key) for key in ("module", "product", "model", "recipe")}
        return Result(result.source, "error", (reason,), **kept)
    return result


def _as_errors(results: list[Result], reason: str) -> list[Result]:
    return [
        result
        if result.verdict == "error"
        else replace(result, verdict="error", reasons=(reason, *result.reasons))
        for result in results
    ]
