"""Long and wide runs. EDGE_EL_LONG=1 gives them their full size."""

import json
import re
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from station_rig import LONG_RUN, QUICK_MODEL, until

from edge_el.archive.journal import Journal
from edge_el.archive.journal_file import Row
from edge_el.config.outputs import MqttConfig
from edge_el.config.records import JournalConfig
from edge_el.outputs.base import Site
from edge_el.outputs.mqtt import MqttOutput
from edge_el.station.supervision import Worker


def resident_mb(station):
    status = Path(f"/proc/{station.process.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s*(\d+)", status)[1]) / 1000


def footprint(station):
    """Resident megabytes, and the fewest handles and threads in a few looks."""
    process = Path(f"/proc/{station.process.pid}")
    looks = []
    for _ in range(10):
        time.sleep(0.05)
        looks.append([len(list((process / name).iterdir())) for name in ("fd", "task")])
    return resident_mb(station), *map(min, zip(*looks, strict=True))


@pytest.mark.timeout(7200 if LONG_RUN else 600)
def test_memory_and_handles_stay_flat(make_station, plc, broker, subscriber, pictures):
    frames = 10_000 if LONG_RUN else 400
    journal = {"max_mb": 1, "frames_mb": 0.5}
    station = make_station(
        serial=plc.section, mqtt=broker.section, journal=journal, model=QUICK_MODEL
    )
    if not LONG_RUN:  # glibc's heaps for new threads take some hundred frames to settle
        station.environment["MALLOC_ARENA_MAX"] = "1"
    station.start()
    footprints = []
    for done in range(0, frames, 100):
        for number in range(done, done + 100):
            station.drop(f"{number}.png", pictures.good if number % 5 else pictures.bad)
        until(lambda: plc.received.count(b"$RESULT") == done + 100)  # noqa: B023
        assert station.request("/")[0] == 200
        for path in station.incoming.iterdir():
            path.unlink()
        if done + 100 in (max(frames // 10, 200), frames // 2, frames):
            footprints.append(footprint(station))
    print(f"\n{frames} frames: (MB, handles, threads) {footprints}")
    assert len(subscriber.wait_for(frames)) == frames
    station.stop()
    assert footprints[-1][0] < footprints[0][0] + 8
    assert footprints[-1][1:] == footprints[0][1:]
    assert sum(path.stat().st_size for path in (station.state / "frames").iterdir()) <= 500_000
    assert (station.state / "journal.sqlite").stat().st_size < 1_500_000


def test_reloading_does_not_grow_the_memory(make_station):
    station = make_station(model=QUICK_MODEL | {"threads": 2}).start()
    sizes = []
    for count in range(60 if LONG_RUN else 8):
        station.process.send_signal(signal.SIGHUP)
        until(lambda: station.health()["reloads"] > count)  # noqa: B023
        sizes.append(resident_mb(station))
    print(f"\nMB after the first reload and the last: {sizes[0]:.0f}, {sizes[-1]:.0f}")
    until(lambda: resident_mb(station) < sizes[0] + 15, "the old models to be freed", 10)


def test_many_publishers_with_a_backlog_reach_one_subscriber_whole(broker, subscriber, tmp_path):
    """Each has the station's own journal and MQTT output, but all share this process."""
    publishers, backlog = (50, 200) if LONG_RUN else (50, 20)
    idle = SimpleNamespace(state="ready", health=lambda: {"problems": {}})
    outputs, journals = [], []
    for station in range(publishers):
        (folder := tmp_path / str(station)).mkdir()
        journal = Journal(folder, JournalConfig(), ("recipe", "{}"), keep_unsent=True)
        (writer := Worker("journal", journal.step)).start()
        documents = (
            json.dumps({"id": [station, number], "cells": "x" * 20_000})
            for number in range(backlog)
        )
        rows = [Row(n, n, "", "", "pass", text) for n, text in enumerate(documents, 1)]
        assert journal.record(rows, 60)
        journal.release()
        journals.append((journal, writer))
        name = f"line{station}"
        site = Site(False, name, folder, journal, None, None)
        outputs.append(MqttOutput(MqttConfig(**broker.section), idle, site))
    began = time.monotonic()
    for output in outputs:
        output.start()
    try:
        until(lambda: all(journal.sent == backlog for journal, _ in journals), patience=300)
        until(lambda: len(subscriber.messages) >= publishers * backlog, patience=300)
        until(lambda: len(set(subscriber.payloads("result"))) == publishers * backlog)
        print(f"\n{publishers} x {backlog} results in {time.monotonic() - began:.1f} s")
    finally:
        for thread in (*outputs, *(writer for _, writer in journals)):
            thread.stop()
        for journal, writer in journals:
            assert writer.ended(60)
            journal.close()
    ids = [json.loads(text)["id"] for text in dict.fromkeys(subscriber.payloads("result"))]
    in_order_of_arrival = sorted(ids, key=lambda pair: pair[0])
    assert in_order_of_arrival == [[s, n] for s in range(publishers) for n in range(backlog)]
