"""A station's journal, pictures and review desk in this process, without camera or model."""

import json
from dataclasses import replace

from edge_el.archive.answered import Answered
from edge_el.archive.journal import Journal
from edge_el.archive.journal_file import Row
from edge_el.archive.kept_frames import KeptFrames
from edge_el.archive.records import Review
from edge_el.config import resolve_config
from edge_el.frame import Frame
from edge_el.result import BrokenLimit, Cell, Defect, Layout, Result
from edge_el.station.drift import DriftWatch
from edge_el.station.history import History
from edge_el.station.review_desk import ReviewDesk
from edge_el.station.status_server import serve_status
from edge_el.station.supervision import Worker

HEALTH = {
    "station": "line1",
    "state": "ready",
    "version": "0",
    "model": "m",
    "licences": {},
    "problems": {},
    "undelivered": {},
    "dropped": {"files": 0},
    "drift": None,
    "mqtt_backlog": 0,
    "files_waiting": 0,
    "disk_free_mb": 9000,
}


def made_result(rejected=(), kind="crack", score=0.1, **fields):
    """2x3 cells of 32 pixels. It fails if any place is `rejected`."""
    cells = []
    for row, col in ((row, col) for row in range(2) for col in range(3)):
        corners = tuple(
            (32.0 * (col + x), 32.0 * (row + y)) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))
        )
        cell = Cell(row, col, corners, score)
        if (row, col) in rejected:
            cell = replace(cell, rejected=True, defective=True, defects=(Defect(kind, corners[0]),))
        cells.append(cell)
    verdict, reasons = ("fail", (kind,)) if rejected else ("pass", ())
    key = kind if kind == "dead_cell" else f"recipe.cell.max_{kind}s"
    limits = tuple(BrokenLimit(key, 1, 0, (cell.name,)) for cell in cells if cell.rejected)
    fields = {"broken_limits": limits} | fields
    return Result("", verdict, reasons, Layout(2, 3, 4), tuple(cells), **fields)


class Desk(ReviewDesk):
    def __init__(self, folder, **keys):
        config = resolve_config({"state_dir": str(folder), **keys}, None, None)
        self.journal = Journal(folder, config.journal, ("r", "{}"), False)
        self.frames = KeptFrames(folder, config.journal, config.review)
        self._writer = Worker("journal", self.journal.step)
        self._writer.start()
        self.state, self.report, self.history = folder, dict(HEALTH), History(folder)
        self._status, self._server = config.status, None
        super().__init__(
            config,
            lambda: self.report,
            lambda: False,
            self.journal,
            self.history,
            self.frames,
            DriftWatch(folder, str),
        )

    def serve(self, port=0):
        """Its web application, at `url`."""
        self._server = serve_status(self._status.model_copy(update={"port": port}), self)
        self.url = self._server.url
        return self

    def add(
        self, *results, part_id="", time="2026-03-01T12:00:00.000Z", pixels=None, reference=None
    ):
        """One part, as the announcer records it. Returns the record of its last module."""
        results = [replace(result, module=n) for n, result in enumerate(results)]
        frame = None if pixels is None else Frame(pixels)
        part = Answered(self.journal.sequence + 1, time, part_id, results, frame, 0, reference)
        about = {"sequence": part.sequence, "time": time, "part_id": part_id}
        about |= {"part_verdict": part.verdict, "modules": len(results), "station": "line1"}
        about |= {"reference": reference} if reference else {}
        rows = [
            Row(n, part.sequence, time, part_id, one.verdict, json.dumps(one.to_dict() | about))
            for n, one in enumerate(results, self.journal.number + 1)
        ]
        assert self.journal.record(rows, 60)
        self.journal.release()
        self.history.add(part)
        self.frames.offer(part)
        self.frames.step(0)
        return self.record(results[-1].id)

    def judge(self, record, verdict, **cells):
        return self.review(record, Review(verdict=verdict, cells=cells), "Ana")

    def close(self):
        if self._server:
            self._server.close()
        self._writer.stop()
        assert self._writer.ended(60)
        self.journal.close()
