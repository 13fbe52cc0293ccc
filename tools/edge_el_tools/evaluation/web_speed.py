"""How fast a station searches a long journal, and what busy browsers cost its verdicts.

    python -m edge_el_tools.evaluation.web_speed FRAME FOLDER [--results N] [--model NAME]

It starts `edge-el run` in FOLDER, on a journal of made-up results that it writes there once.
"""

from __future__ import annotations

import argparse
import json
import re
import sqlite3
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing
from datetime import date, timedelta
from http.client import HTTPConnection
from itertools import cycle
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from edge_el.archive.journal_file import JOURNAL, JournalFile
from edge_el.archive.journal_index import SLOT_S
from edge_el.result import Result

_YEAR_S = 365 * 86_400
_BROWSERS = 4
# One result in 20 has failed, in two cells. The documents have no cells, which no search reads.
_MADE_UP_PARTS = f"""
WITH RECURSIVE counter(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM counter WHERE n < :count),
made AS (SELECT n, :first + n * {_YEAR_S} / :count AS second, n % 20 = 7 AS failed,
                n * 2654435761 % 999983 AS dice FROM counter)
INSERT INTO parts SELECT n, strftime('%Y-%m-%dT%H:%M:%fZ', second, 'unixepoch'),
    printf('M60-%09d', n), iif(failed, 'fail', 'pass'), printf('%032x', n), second / {SLOT_S},
    printf('m60-%09d', n), iif(n % 3, 'm60', 'm72'), iif(failed, NULL, iif(dice % 5, 'A', 'B')),
    dice % 100 / 190.0, iif(failed OR dice % 4 = 0, 'crack finger', ''),
    iif(failed, iif(dice % 3, 'crack', 'crack finger'), ''), '6x10',
    iif(failed, printf('%d,%d 2,%d', dice % 6, dice / 6 % 10, dice / 60 % 10), ''),
    NOT failed AND dice % 50 = 0, 0 FROM made
"""
_THEIR_DOCUMENTS = """
INSERT INTO results SELECT number, number, time, part_id, verdict, json_set(:document, '$.id', id,
    '$.sequence', number, '$.time', time, '$.part_id', part_id, '$.verdict', verdict) FROM parts
"""


def write_journal(folder: Path, count: int) -> None:
    JournalFile(folder).close()
    document = json.dumps(Result("", "pass").to_dict() | {"modules": 1})
    with closing(sqlite3.connect(folder / JOURNAL)) as db:
        db.execute("PRAGMA journal_mode = OFF")
        db.execute(_MADE_UP_PARTS, {"count": count, "first": int(time.time()) - _YEAR_S})
        db.execute(_THEIR_DOCUMENTS, {"document": document})
        db.execute("UPDATE progress SET number = ?1, sequence = ?1", (count,))
        db.commit()


class _Station:
    def __init__(self, folder: Path, model: dict[str, Any]) -> None:
        self._folder, address_file = folder, folder / "state" / "status_url"
        keys = {
            "state_dir": "state",
            "camera": {"kind": "folder", "path": "incoming", "settle_s": 0},
            "model": model,
            "status": {"port": 0},
            "trigger": {"deadline_s": 120},
        }
        (folder / "incoming").mkdir(exist_ok=True)
        (folder / "station.yaml").write_text(json.dumps(keys))
        address_file.unlink(missing_ok=True)
        command = [sys.executable, "-m", "edge_el", "run", "--config", "station.yaml"]
        with (folder / "station.log").open("w") as log:
            self.process = subprocess.Popen(command, cwd=folder, stderr=log)
        self._wait(lambda: address_file.exists() and address_file.read_text())
        self._address = urlsplit(address_file.read_text().strip()).netloc

    def close(self) -> None:
        self.process.terminate()
        self.process.wait()

    def get(self, path: str) -> bytes:
        with closing(HTTPConnection(self._address)) as connection:
            connection.request("GET", path)
            reply = connection.getresponse()
            if reply.status != 200:
                raise RuntimeError(f"{path} gave status {reply.status}")
            return reply.read()

    def judge(self, picture: bytes) -> tuple[float, float]:
        """The time from frame to verdict, and all that the station computed while it inspected."""
        before, is_judging = self._health(), (self._folder / "state" / "judging.v1.txt").exists
        (arriving := self._folder / "arriving").write_bytes(picture + str(time.time()).encode())
        file = arriving.rename(self._folder / "incoming" / f"{time.time_ns()}.png")
        self._wait(is_judging)
        used = self.processor_s()
        self._wait(lambda: not is_judging())
        used = self.processor_s() - used
        self._wait(lambda: self._health()["parts"] != before["parts"])
        file.unlink()
        return self._health()["answer_s"] - before["answer_s"], used

    def processor_s(self) -> float:
        """Unlike the clock, it leaves out what other programs take of the core."""
        tasks = Path(f"/proc/{self.process.pid}/task").glob("*/schedstat")
        return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9

    def peak_mb(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1000

    def _health(self) -> Any:
        return json.loads(self.get("/health"))

    def _wait(self, condition: Callable[[], Any]) -> Any:
        while not (found := condition()):
            if self.process.poll() is not None:
                raise RuntimeError((self._folder / "station.log").read_text())
            time.sleep(0.01)
        return found


def _time_pages(station: _Station) -> None:
    month = date.today() - timedelta(30)
    for path in (
        "/api/parts?search=000000123",
        "/api/parts?defect=break",
        "/review",
        f"/history?since={month}",
        "/history",
        "/history?search=0123",
        "/history?product=m60&defect=finger",
    ):
        times = []
        for _ in range(3):
            began, used = time.monotonic(), station.processor_s()
            station.get(path)
            times.append((time.monotonic() - began, station.processor_s() - used))
        clock, processor = map(statistics.median, zip(*times, strict=True))
        print(f"{path:40} {clock:5.2f} s, processor {processor:5.2f} s")


def _time_verdicts(station: _Station, picture: bytes, rounds: int) -> None:
    def browse(done: threading.Event) -> None:
        part = json.loads(station.get("/api/parts?limit=1&verdict=fail"))["parts"][0]["id"]
        pictures = (f"/api/parts/{part}/{name}" for name in ("overlay", "view"))
        for path in cycle(["/", "/history", *pictures, "/review"]):
            if done.is_set():
                return
            station.get(path)

    seconds: dict[int, list[float]] = {0: [], _BROWSERS: []}
    processor: dict[int, list[float]] = {0: [], _BROWSERS: []}
    for browsers in [*seconds] * rounds:  # in turns, so that both see the same machine
        done = threading.Event()
        threads = [threading.Thread(target=browse, args=[done]) for _ in range(browsers)]
        for thread in threads:
            thread.start()
        for _ in range(4):
            clock, used = station.judge(picture)
            seconds[browsers].append(clock)
            processor[browsers].append(used)
        done.set()
        for thread in threads:
            thread.join()
    for browsers, times in seconds.items():
        middle, worst = statistics.median(times), max(times)
        print(
            f"verdict, {browsers} busy browsers: median {middle:.2f} s, worst {worst:.2f} s;"
            f" processor, median {statistics.median(processor[browsers]):.2f} s"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frame", type=Path, help="a PNG of a module that fails")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--results", type=int, default=1_000_000)
    parser.add_argument("--model", default="b0")
    parser.add_argument("--threads", type=int, help="for the model; default: one for each core")
    parser.add_argument("--rounds", type=int, default=3, help="of 4 parts without browsers, 4 with")
    args = parser.parse_args()
    if not (args.folder / "state" / JOURNAL).exists():
        (args.folder / "state").mkdir(parents=True, exist_ok=True)
        write_journal(args.folder / "state", args.results)
    began, model = time.monotonic(), {"name": args.model, "threads": args.threads}
    with closing(_Station(args.folder, model)) as station:
        print(f"start {time.monotonic() - began:.2f} s, processor {station.processor_s():.2f} s")
        for _ in range(2):
            station.judge(args.frame.read_bytes())
        print(f"peak memory without a browser {station.peak_mb():.0f} MB")
        _time_pages(station)
        if args.rounds:
            _time_verdicts(station, args.frame.read_bytes(), args.rounds)
        print(f"peak memory with browsers {station.peak_mb():.0f} MB")


if __name__ == "__main__":
    main()
