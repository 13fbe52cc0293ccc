"""The journal and the announcer, in this process, where a disk can be made slow."""

import json
import sqlite3
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest
from station_rig import until

from edge_el.archive import journal as journal_module
from edge_el.archive.journal import Journal
from edge_el.archive.journal_file import JournalFile, Row
from edge_el.archive.journal_queries import read_results
from edge_el.cameras import Capture
from edge_el.config.records import JournalConfig
from edge_el.errors import ConfigError
from edge_el.result import Result, Thermal
from edge_el.station.announcer import Announcer
from edge_el.station.parts import Parts
from edge_el.station.supervision import Worker

FORMAT_1 = """
CREATE TABLE results (number INTEGER PRIMARY KEY, sequence INTEGER, time TEXT, part_id TEXT,
                      verdict TEXT, document TEXT);
CREATE TABLE recipes (checksum TEXT PRIMARY KEY, document TEXT);
CREATE TABLE taken (key TEXT PRIMARY KEY);
CREATE TABLE progress (number INTEGER, sequence INTEGER, sent INTEGER);
INSERT INTO results VALUES (8, 5, '2026-03-01T06:00:00.000Z', 'A', 'pass', '{"id": "a"}'),
                           (9, 6, '2026-03-01T06:00:09.000Z', 'B', 'fail', '{"id": "b"}');
INSERT INTO taken VALUES ('k5');
INSERT INTO progress VALUES (9, 6, 8);
PRAGMA user_version = 1;
"""


class Running(Journal):
    def __init__(self, folder, keep_unsent=True, **keys):
        super().__init__(folder, JournalConfig(**keys), ("r", "{}"), keep_unsent)
        self.writer = Worker("journal", self.step)
        self.writer.start()

    def add(self, count=1, size=0):
        numbers = range(self.number + 1, self.number + 1 + count)
        rows = [
            Row(n, n, "", "", "pass", json.dumps({"id": n, "pad": "x" * size}), f"k{n}")
            for n in numbers
        ]
        recorded = self.record(rows, 60)
        self.release()
        return recorded

    def close(self):
        if not self.writer.ended(0):
            self.writer.stop()
            assert self.writer.ended(60)
            super().close()


def execute(folder, script):
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db:
        db.executescript(script)


def ids(folder):
    return [result["id"] for result in read_results(folder)]


def test_a_format_1_journal_opens_and_a_newer_one_is_refused_untouched(tmp_path):
    execute(tmp_path, FORMAT_1)
    with closing(Running(tmp_path)) as journal:
        assert (journal.sequence, journal.has_key("k5"), journal.has_key("k6")) == (6, True, False)
        assert journal.results_after(journal.sent, 10) == [(9, '{"id": "b"}')]
        assert journal.add()
    assert ids(tmp_path) == ["a", "b", 10]

    execute(tmp_path, "PRAGMA user_version = 99")
    before = (tmp_path / "journal.sqlite").read_bytes()
    for opener in (Running, ids):
        with pytest.raises(ConfigError, match="format 99"):
            opener(tmp_path)
    assert (tmp_path / "journal.sqlite").read_bytes() == before


def test_a_version_1_list_of_taken_files_fills_a_new_journal(tmp_path, owned):
    (tmp_path / "taken.v1.txt").write_bytes(b"7 abc\n\0\0\xff torn\n8 def\n")
    journal = owned(Running(tmp_path))
    assert (journal.sequence, journal.has_key("abc"), journal.has_key("torn")) == (8, True, False)


def test_commits_are_synced(tmp_path, owned):
    file = owned(JournalFile(tmp_path))
    assert file._db.execute("PRAGMA synchronous").fetchone() == (2,)


def test_old_results_go_but_not_those_that_mqtt_is_owed_nor_their_keys(tmp_path, owned):
    journal = owned(Running(tmp_path, max_mb=1))
    journal.add(150, size=20_000)
    journal.add()
    assert len(ids(tmp_path)) == 151
    journal.mark_sent(60)
    until(lambda: journal.add() and ids(tmp_path)[0] == 61)
    journal.mark_sent(journal.number)
    until(lambda: journal.add() and ids(tmp_path)[0] > 100)
    assert ids(tmp_path)[0] < 150
    assert journal.has_key("k1")


def test_one_damaged_page_costs_only_the_results_on_it(tmp_path, owned):
    with closing(Running(tmp_path)) as journal:
        journal.add(40, size=3000)
        journal.mark_sent(10)
    data = bytearray((tmp_path / "journal.sqlite").read_bytes())
    page = data.index(b'{"id": 20,') // 4096 * 4096
    data[page : page + 4096] = b"\xff" * 4096
    (tmp_path / "journal.sqlite").write_bytes(data)

    journal = owned(Running(tmp_path))
    owed = until(lambda: journal.results_after(journal.sent, 100))
    assert [number for number, _ in owed] == [n for n in range(11, 41) if n != 20]
    assert journal.add()
    [kept] = tmp_path.glob("journal.damaged-*.sqlite")
    assert kept.name in journal.damage


def test_a_journal_deleted_while_in_use_is_noticed(tmp_path, owned):
    journal = owned(Running(tmp_path))
    journal.add()
    for path in tmp_path.glob("journal.sqlite*"):
        path.unlink()
    assert journal.add()
    assert ids(tmp_path) == [2]
    assert "removed" in journal.damage
    assert journal.has_key("k1")


def full_disk(*_):
    raise sqlite3.OperationalError("database or disk is full")


def test_memory_is_bounded_while_the_disk_is_full(tmp_path, owned, monkeypatch):
    journal = owned(Running(tmp_path))
    monkeypatch.setattr(journal_module, "MAX_HELD", 5)
    with monkeypatch.context() as patch:
        patch.setattr(JournalFile, "write", full_disk)
        assert not any(journal.add() for _ in range(8))
        assert (journal.lost, journal.has_key("k1")) == (3, True)
    until(lambda: not journal.problem)
    assert ids(tmp_path) == [4, 5, 6, 7, 8]


def test_no_sequence_number_is_used_twice_after_a_full_disk_and_a_restart(tmp_path, monkeypatch):
    with closing(Running(tmp_path)) as journal:
        assert journal.add()
        monkeypatch.setattr(JournalFile, "write", full_disk)
        assert not journal.add(2)
        assert ids(tmp_path) == [1]
        with closing(Running(tmp_path)) as restarted:  # as if the first had been killed
            assert restarted.sequence == 3
    assert len(list(tmp_path.glob("sequence.*"))) == 1


def announce_a_pass(journal, required=True, deadline_s=60, seen=lambda a: a.verdict, **fields):
    parts, heard = Parts(deadline_s), []
    parts.set_phase("ready")
    parts.add_untriggered(Capture("a.png", None), 0)
    parts.settle(parts.next_to_judge(0), [Result("a.png", "pass", **fields)])
    output = SimpleNamespace(announce=lambda answer: heard.append(seen(answer)))
    settings = SimpleNamespace(stamped=lambda result: result, config=SimpleNamespace(station="s"))
    no_references = SimpleNamespace(check=lambda part: None)
    Announcer(parts, journal, [output], [], lambda: settings, no_references, required).step()
    return heard


def test_a_result_is_on_disk_when_it_is_announced(tmp_path, owned):
    [stored] = announce_a_pass(owned(Running(tmp_path)), seen=lambda _: [*read_results(tmp_path)])
    assert [result["verdict"] for result in stored] == ["pass"]


def test_a_result_that_is_no_json_is_an_error(tmp_path, owned):
    thermal = Thermal("No-Anomaly", float("nan"))
    assert announce_a_pass(owned(Running(tmp_path)), thermal=thermal) == ["error"]


@pytest.mark.parametrize(("required", "verdict"), [(True, "error"), (False, "pass")])
def test_an_unrecorded_part_passes_only_if_allowed(tmp_path, owned, monkeypatch, required, verdict):
    journal = owned(Running(tmp_path))
    monkeypatch.setattr(JournalFile, "write", full_disk)
    assert announce_a_pass(journal, required) == [verdict]


def test_a_stalled_disk_gives_an_error_and_the_journal_then_agrees(tmp_path, owned, monkeypatch):
    journal, moving, write = owned(Running(tmp_path)), threading.Event(), JournalFile.write
    monkeypatch.setattr(JournalFile, "write", lambda *args: moving.wait(60) and write(*args))
    assert announce_a_pass(journal, deadline_s=0.3) == ["error"]
    [(_, sent)] = journal.results_after(0, 10)
    until((tmp_path / "sequence.v1.1").exists, "the mark of its number")
    moving.set()
    journal.close()
    assert [*read_results(tmp_path)] == [json.loads(sent)]
    assert "too slow" in json.loads(sent)["reasons"][0]
