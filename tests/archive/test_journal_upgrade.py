"""From journal formats 1 and 2 with nothing lost, wherever the process is killed."""

import json
import os
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from archive_rig import Desk, made_result
from station_rig import until

from edge_el.archive.journal_file import JournalFile
from edge_el.archive.reader import Archive
from edge_el.archive.records import Search
from edge_el.config import resolve_config

RELEASED = Path(__file__).parents[1] / "promises/ff54a9b/state/journal.sqlite"
TABLES = ("results", "recipes", "taken", "progress")
TO_FORMAT_2 = """
CREATE TABLE IF NOT EXISTS changes (time, sequence, what);
CREATE TABLE reviews (number INTEGER PRIMARY KEY, result, sequence, stands, sent, document);
INSERT INTO reviews VALUES (1, 2, 2, 1, 0, '{"verdict": "pass"}');
CREATE TABLE parts (number INTEGER PRIMARY KEY, time, part_id, verdict, id, slot, name, product,
                    grade, score, kinds, failed_kinds, layout, failed_cells);
CREATE INDEX parts_by_id ON parts (id);
INSERT INTO parts (number) SELECT number FROM results;
PRAGMA user_version = 2;
"""


def contents(folder):
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db:
        return [db.execute(f"SELECT * FROM {table}").fetchall() for table in TABLES]


def old_journal(folder, found=1):
    """The release's own file with its four results, and forty more."""
    (folder / "journal.sqlite").write_bytes(RELEASED.read_bytes())
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db, db:
        for n in range(5, 45):
            about = {"sequence": n, "time": "2026-03-01T12:00:00.000Z", "part_id": f"X-{n}"}
            document = json.dumps(made_result([(0, 0)]).to_dict() | about)
            row = (n, n, about["time"], about["part_id"], "fail", document)
            db.execute("INSERT INTO results VALUES (?, ?, ?, ?, ?, ?)", row)
        db.execute("UPDATE progress SET number = 44, sequence = 44")
        if found == 2:
            db.executescript(TO_FORMAT_2)


def upgrade_and_die(folder, at_statement):
    """In a child process, which is killed as SQLite begins that statement."""
    if child := os.fork():
        return os.waitpid(child, 0)[1]
    connect, begun = sqlite3.connect, []

    def note(sql):
        begun.append(sql)
        if len(begun) == at_statement:
            os.kill(os.getpid(), signal.SIGKILL)

    def traced(*args, **keys):
        db = connect(*args, **keys)
        db.set_trace_callback(note)
        return db

    try:
        sqlite3.connect = traced
        file = JournalFile(folder)
        while file.index_older(0):
            pass
    finally:
        os._exit(0)


@pytest.mark.parametrize(
    ("found", "at_statement"), [(1, 5), (1, 8), (1, 13), (1, 19), (1, 50), (2, 8), (2, 13), (2, 25)]
)
def test_killed_halfway(tmp_path, found, at_statement):
    old_journal(tmp_path, found)
    before = contents(tmp_path)
    archive = Archive(resolve_config({"state_dir": str(tmp_path)}, None, None))
    counted = archive.statistics(Search())
    assert counted.verdicts == {"pass": 2, "fail": 41, "error": 1}
    assert counted.causes["crack"] == 40

    assert upgrade_and_die(tmp_path, at_statement) == signal.SIGKILL
    assert archive.statistics(Search()) == counted
    with closing(Desk(tmp_path)) as desk:
        until(desk.is_indexed)
        assert desk.statistics(Search()) == counted
        assert desk.count(Search(text="zelle Ä")) == 1
        assert desk.count(Search(review="done")) == (found == 2)
    assert contents(tmp_path) == before


def test_reading_leaves_an_old_journal_as_it_is(tmp_path):
    old_journal(tmp_path)
    before = (tmp_path / "journal.sqlite").read_bytes()
    archive = Archive(resolve_config({"state_dir": str(tmp_path)}, None, None))
    assert [part["part_id"] for part in archive.in_order(Search(defect="dead_cell"))] == ["M-2.png"]
    assert archive.changes(Search()) == []
    assert (tmp_path / "journal.sqlite").read_bytes() == before
