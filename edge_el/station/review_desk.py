"""The running station as its web application sees it: the archive, the last part, and reviews."""

from __future__ import annotations

import logging
import sqlite3
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date, datetime, timezone
from pathlib import Path
from typing import Any

from edge_el.archive.journal import Journal
from edge_el.archive.journal_file import utc_text
from edge_el.archive.journal_queries import reading
from edge_el.archive.journal_reviews import add_review, undo_review
from edge_el.archive.kept_frames import KeptFrames
from edge_el.archive.reader import Archive, stem_of
from edge_el.archive.records import DEFECT_MARKS, SOUND, RecentPart, Record, RefusalError, Review
from edge_el.archive.stored_result import stored_result
from edge_el.config import Config
from edge_el.config.inspection import InspectionConfig
from edge_el.errors import FrameError
from edge_el.files.pictures import read_frame
from edge_el.files.text import printable
from edge_el.frame import Frame
from edge_el.result import Result
from edge_el.station.drift import DriftWatch
from edge_el.station.history import History
from edge_el.station.metrics import metrics_text
from edge_el.web.pacing import Pacer

_STEPS_AT_ONCE = 200_000  # of SQLite's, which take a few milliseconds
log = logging.getLogger(__name__)


class ReviewDesk(Archive):
    """Implements `records.Records`. It holds no output, so a review cannot reach the line."""

    def __init__(
        self,
        config: Config,
        health: Callable[[], dict[str, Any]],
        is_judging: Callable[[], bool],
        journal: Journal,
        history: History,
        frames: KeptFrames,
        drift: DriftWatch,
    ) -> None:
        super().__init__(config)
        self._config, self._health = config, health
        self._journal, self._history, self._frames, self._drift = journal, history, frames, drift
        self.pacer = Pacer(is_judging)
        # A page reads the picture to know that it can be shown, and the browser then asks for it.
        self._last_read: tuple[str | None, Frame | None] = (None, None)

    def health(self) -> dict[str, Any]:
        return self._health()

    def metrics(self) -> str:
        return metrics_text(self._health())

    def live(self) -> tuple[Sequence[RecentPart], Sequence[Result], bool]:
        return self._history.show()

    def verdicts_today(self) -> Counter[str]:
        return self._history.verdicts_on(date.today())

    def frame(self, record: Record) -> Frame | None:
        if frame := self._history.frame_of(record["id"]):
            return frame
        if record["picture"] and record["picture"] != self._last_read[0]:
            self._last_read = (None, None)  # so that two are never in memory
            with suppress(FrameError):  # pruned a moment ago, or damaged
                self._last_read = (record["picture"], read_frame(Path(record["picture"])))
        return self._last_read[1] if record["picture"] else None

    def config_of(self, record: Record) -> InspectionConfig:
        config, product = self._config, record.get("product")
        return config.for_product(product) if product and product in config.products else config

    def review(self, record: Record, review: Review, who: str) -> dict[str, Any]:
        document = self._signed(record, who) | {
            "verdict": review.verdict,
            "cells": _marked_cells(record, review),
            "comment": review.comment.strip(),
        }
        stem, in_memory = stem_of(self.siblings(record)[0]), self._history.frame_of(record["id"])
        saved = self._journal.commit(lambda db: add_review(db, record["number"], document, review))
        log.info("part %d was reviewed by %s: %s", record["sequence"], who, review.verdict.upper())
        try:  # only now, so that a refused review changes nothing
            self._frames.keep_reviewed(stem, in_memory)
        except OSError as error:
            log.warning("part %d: cannot put its picture aside: %s", record["sequence"], error)
        return saved

    def undo_review(self, record: Record, who: str, review_id: str | None) -> dict[str, Any]:
        undo = self._signed(record, who)
        saved = self._journal.commit(lambda db: undo_review(db, record["number"], undo, review_id))
        log.info("part %d: %s undid a review", record["sequence"], who)
        return saved

    def accept_drift(self, who: str) -> None:
        self._drift.start_afresh()
        self._journal.record_change(f"{who} accepted today's pictures as the normal for drift")

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        """It leaves out results that are yet to be indexed, rather than read them for each page."""
        with reading(self.folder, whole=False) as db:
            db.set_progress_handler(self.pacer.give_way, _STEPS_AT_ONCE)
            yield db

    def _signed(self, record: Record, who: str) -> dict[str, Any]:
        return {
            "schema": 1,
            "review_id": uuid.uuid4().hex,
            "station": self._config.station,
            **{key: record[key] for key in ("id", "sequence", "part_id", "module")},
            "machine_verdict": record["verdict"],
            "verdict": None,
            "cells": [],
            "comment": "",
            "undoes": None,
            "by": who,
            "time": utc_text(datetime.now(timezone.utc)),
        }


def _marked_cells(record: Record, review: Review) -> list[dict[str, Any]]:
    cells = {cell.name: cell for cell in stored_result(record).cells}
    found_kinds = {defect.kind for cell in cells.values() for defect in cell.defects}
    marks = [SOUND, *DEFECT_MARKS, *sorted(found_kinds - set(DEFECT_MARKS))]
    marked = {}
    for name, mark in review.cells.items():
        if (cell := cells.get(name.strip().upper())) is None:
            raise RefusalError(422, f"cells: this part has no cell {printable(name[:20])!r}")
        if (word := mark.strip().lower()) not in marks:
            raise RefusalError(422, f"cells: {cell.name} must be one of {', '.join(marks)}")
        marked[cell.name] = {"name": cell.name, "row": cell.row, "col": cell.col, "mark": word}
    return list(marked.values())
