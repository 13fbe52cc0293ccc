"""The real process through faults: nothing lost, no part twice, no false PASS, no person needed."""

import os
import random
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from real_data import skip_or_fail
from station_rig import LONG_RUN, PATIENCE_S, QUICK_MODEL, Broker, Subscriber, needed_tool, until

SABOTAGE = """
import os, signal, time
from edge_el.cameras.folder import FolderCamera
from edge_el.inspector import Inspector
from edge_el.archive.journal_file import JournalFile
grab, inspect, write = FolderCamera.grab, Inspector.inspect, JournalFile.write

def die_if_asked(moment):
    if os.path.exists(moment):
        os.remove(moment)
        os.kill(os.getpid(), signal.SIGKILL)

def fatal_write(self, rows, *args):
    if rows:
        die_if_asked("before-commit")
    write(self, rows, *args)
    if rows:
        die_if_asked("after-commit")

def hanging_grab(*args, **kwargs):
    if os.path.exists("hang"):
        os.rename("hang", "hung")
        time.sleep(3600)
    return grab(*args, **kwargs)

def fatal_inspect(self, frame, **keys):
    if frame.source == "fatal.png":
        os.kill(os.getpid(), signal.SIGKILL)
    return inspect(self, frame, **keys)

def jumping_time(true_time=time.time):
    return true_time() + (int(open("days").read()) * 86400 if os.path.exists("days") else 0)

FolderCamera.grab, Inspector.inspect, time.time = hanging_grab, fatal_inspect, jumping_time
JournalFile.write = fatal_write
"""


def sabotaged(station):
    """The station then looks in its folder for the files that `SABOTAGE` names."""
    (station.folder / "sitecustomize.py").write_text(SABOTAGE)
    paths = [str(station.folder), *filter(None, [os.environ.get("PYTHONPATH")])]
    station.environment["PYTHONPATH"] = os.pathsep.join(paths)
    return station


def test_kill_9_at_random_moments(make_station, plc, broker, subscriber, pictures):
    station = make_station(serial=plc.section, mqtt=broker.section, model=QUICK_MODEL)
    chance, expected = random.Random(1), {}
    kills, start_s = 100 if LONG_RUN else 5, 1.0
    for kill in range(kills):
        before = plc.received.count(b"$RESULT")
        while_starting = kill % 5 == 2
        judged = plc.verdicts()[-1][0] if before else 0
        while len(expected) < judged + 15:
            verdict = chance.choice(["pass", "fail"])
            expected[name := f"{len(expected):05}.png"] = verdict
            station.drop(name, pictures.good if verdict == "pass" else pictures.bad)
        began = time.monotonic()
        station.launch()
        if not while_starting:
            plc.wait_for(before + 1)
            start_s = time.monotonic() - began
        time.sleep(chance.uniform(0, start_s if while_starting else 0.25))
        station.kill()
    station.start()
    published = subscriber.wait_for(len(expected))
    station.stop()

    journal = station.journal()
    assert published == journal
    assert [result["sequence"] for result in journal] == list(range(1, len(expected) + 1))
    assert {result["source"]: result["verdict"] for result in journal} == expected
    lines = plc.verdicts()
    assert lines == sorted(set(lines))
    assert set(lines) <= {(r["sequence"], r["source"], r["verdict"].upper()) for r in journal}
    repeats = len(subscriber.payloads("result")) - len(journal)
    print(f"\n{kills} kills: {len(journal)} parts, {len(lines)} on serial, {repeats} MQTT repeats")


def test_kills_on_either_side_of_the_commit(make_station, plc, broker, subscriber, pictures):
    station = sabotaged(make_station(serial=plc.section, mqtt=broker.section))
    station.drop("first.png", pictures.good)
    for moment in ("before-commit", "after-commit"):
        (station.folder / moment).touch()
        assert station.launch().process.wait(PATIENCE_S) == -signal.SIGKILL
    [committed] = station.journal()
    assert (plc.verdicts(), subscriber.results()) == ([], [])

    station.start().drop("second.png", pictures.bad)
    assert plc.wait_for(1) == [(2, "second.png", "FAIL")]  # the PASS is not replayed to the PLC
    assert subscriber.wait_for(2)[0] == committed


def test_a_picture_that_kills_the_process_does_not_stop_the_line(make_station, plc, pictures):
    station = sabotaged(make_station(serial=plc.section))
    station.drop("fatal.png", pictures.good)
    for _ in range(3):
        assert station.launch().process.wait(PATIENCE_S) == -signal.SIGKILL
    station.start()
    station.drop("good.png", pictures.good)
    assert plc.wait_for(2) == [(1, "fatal.png", "ERROR"), (2, "good.png", "PASS")]


def test_a_broker_that_is_down_or_frozen_delays_nothing_and_misses_nothing(
    make_station, plc, broker, subscriber, pictures
):
    def pass_parts(first, last):
        for number in range(first, last):
            station.drop(f"{number:02}.png", pictures.good)
        plc.wait_for(last)

    broker.close()
    mqtt = broker.section | {"keepalive_s": 2}
    station = make_station(serial=plc.section, mqtt=mqtt, model=QUICK_MODEL).start()
    pass_parts(0, 20)
    assert "cannot connect" in until(lambda: station.problem("mqtt"))
    assert station.health()["mqtt_backlog"] == 20
    broker.start()
    subscriber.wait_for(20)

    broker.process.send_signal(signal.SIGSTOP)
    pass_parts(20, 45)
    until(lambda: station.problem("mqtt"))
    broker.close()
    broker.start()
    assert subscriber.wait_for(45) == station.journal()
    until(lambda: station.health()["mqtt_backlog"] == 0 and not station.problem("mqtt"))


def test_a_wrong_password_is_named_never_shown_and_mended_without_a_restart(
    make_station, pictures, tmp_path, owned
):
    users, secret = tmp_path / "users", tmp_path / "secret"
    subprocess.run([needed_tool("mosquitto_passwd"), "-b", "-c", users, "el", "r1ght"], check=True)
    broker = owned(Broker(tmp_path / "broker", [f"password_file {users}"])).start()
    subscriber = owned(Subscriber(broker, ("el", "r1ght")))
    secret.write_text("wr0ng\n")
    station = make_station(mqtt=broker.section | {"username": "el", "password_file": str(secret)})
    station.start().drop("good.png", pictures.good)
    station.wait_for(1)
    assert "refused the login" in until(lambda: station.problem("mqtt"))
    shown = station.request("/")[1] + station.cli("doctor").stdout
    secret.write_bytes(b"\xef\xbb\xbfr1ght\r\n")
    assert subscriber.wait_for(1)[0]["verdict"] == "pass"
    station.stop()
    shown += station.log + "".join(subscriber.payloads("health"))
    assert shown.count("refused the login") >= 3
    assert "wr0ng" not in shown
    assert "r1ght" not in shown


def test_an_unplugged_port_comes_back_without_its_old_verdicts(make_station, plc, pictures):
    plc.close()
    station = make_station(serial=plc.section).start()
    for round_number in (0, 1):
        until(lambda: station.problem("serial"))
        station.drop(f"missed{round_number}.png", pictures.good)
        until(lambda: station.health()["undelivered"]["serial"] > round_number)  # noqa: B023
        plc.plug_in()
        until(lambda: not station.problem("serial"))
        station.drop(f"seen{round_number}.png", pictures.bad)
        plc.wait_for(round_number + 1)
        plc.close()
    assert plc.verdicts() == [(2, "seen0.png", "FAIL"), (4, "seen1.png", "FAIL")]


def test_a_port_that_is_never_read_delays_no_other_output(make_station, plc, broker, subscriber):
    plc.reading = False
    station = make_station(serial=plc.section, mqtt=broker.section, trigger="mqtt").start()
    until(lambda: "online" in subscriber.payloads("available"))
    for number in range(200):  # each answer is a line of 750 bytes
        subscriber.publish("edge-el/line1/trigger", f"{number:03}" + "*" * 240)
    subscriber.wait_for(200)
    until(lambda: station.health()["undelivered"]["serial"])
    station.stop()
    assert "nothing reads the port" in station.log


def test_a_hung_camera_gives_errors_and_then_a_restart(make_station, plc):
    trigger = {"kind": "serial", "deadline_s": 1}
    serial = plc.section | {"heartbeat_s": 0.5}
    station = sabotaged(make_station(serial=serial, trigger=trigger, stall_s=13)).start()
    (station.folder / "hang").touch()
    plc.trigger("A")
    plc.wait_for(1)
    plc.trigger("B")
    assert plc.wait_for(2) == [(1, "A", "ERROR"), (2, "B", "ERROR")]
    until(lambda: ["ALIVE", "FAULT"] in plc.lines())
    assert station.process.wait(PATIENCE_S) == 3
    assert "the camera hung" in station.log
    assert station.start().health()["state"] == "ready"


def test_a_camera_that_goes_missing_comes_back(make_station, plc, pictures):
    station = make_station(serial=plc.section | {"heartbeat_s": 0.1})
    station.incoming.rmdir()
    station.start()
    until(lambda: ["ALIVE", "FAULT"] in plc.lines())
    assert station.request("/health")[0] == 503
    station.incoming.mkdir()
    station.drop("good.png", pictures.good)
    assert plc.wait_for(1) == [(1, "good.png", "PASS")]
    until(lambda: plc.lines()[-1] == ["ALIVE", "READY"])


def test_a_frozen_process_does_not_send_its_pass_late(make_station, plc, pictures):
    station = make_station(serial=plc.section, trigger={"kind": "serial", "deadline_s": 3}).start()
    plc.trigger("A")
    until(lambda: station.health()["state"] == "busy" or plc.verdicts())
    station.process.send_signal(signal.SIGSTOP)
    station.drop("good.png", pictures.good)
    time.sleep(3.1)
    station.process.send_signal(signal.SIGCONT)
    assert plc.wait_for(1) == [(1, "A", "ERROR")]


def test_on_a_full_disk_nothing_passes_and_nothing_is_lost(
    make_station, plc, broker, subscriber, pictures
):
    if subprocess.run([needed_tool("unshare"), "-rm", "true"]).returncode:
        skip_or_fail("needs a mount namespace, for a small disk of its own")
    station = make_station(serial=plc.section, mqtt=broker.section)
    station.state.mkdir()
    mount = 'mount -t tmpfs -o size=2m small state && exec "$@"'
    station.wrapper = ["unshare", "-rm", "sh", "-c", mount, "sh"]
    station.start().drop("1.png", pictures.good)
    plc.wait_for(1)
    disk = Path(f"/proc/{station.process.pid}/root{station.state}")
    with suppress(OSError):
        (disk / "ballast").write_bytes(bytes(3_000_000))

    station.drop("2.png", pictures.good)
    assert "could not be recorded" in subscriber.wait_for(2)[1]["reasons"][0]
    assert "disk is full" in station.problem("journal")
    assert station.health()["state"] == "fault"
    (disk / "ballast").unlink()
    until(lambda: station.health()["state"] == "ready")
    station.drop("3.png", pictures.good)
    assert [verdict for _, _, verdict in plc.wait_for(3)] == ["PASS", "ERROR", "PASS"]

    reader = make_station()
    reader.state.mkdir()
    for name in ("journal.sqlite", "journal.sqlite-wal"):
        (reader.state / name).write_bytes((disk / name).read_bytes())
    assert reader.journal() == subscriber.wait_for(3)


def test_a_corrupt_journal_is_kept_and_old_files_are_not_judged_again(make_station, plc, pictures):
    station = make_station(serial=plc.section).start()
    station.drop("old.png", pictures.good)
    plc.wait_for(1)
    station.stop()
    rubbish = random.Random(2).randbytes(20_000)
    (station.state / "journal.sqlite").write_bytes(rubbish)
    for command, status in (("results", 3), ("doctor", 1)):
        outcome = station.cli(command)
        assert outcome.returncode == status
        assert "not a database" in outcome.stdout + outcome.stderr

    station.start().drop("new.png", pictures.bad)
    assert plc.wait_for(2) == [(1, "old.png", "PASS"), (2, "new.png", "FAIL")]
    [kept] = station.state.glob("journal.damaged-*.sqlite")
    assert kept.read_bytes() == rubbish
    assert kept.name in station.problem("journal")


def test_clock_jumps_change_no_order_and_stop_nothing(
    make_station, plc, broker, subscriber, pictures, tmp_path
):
    station = sabotaged(make_station(serial=plc.section, mqtt=broker.section)).start()
    for number, days in enumerate([0, -3000, 3000, 0], 1):
        (tmp_path / "next").write_text(str(days))
        os.replace(tmp_path / "next", station.folder / "days")
        station.drop(f"{number}.png", pictures.good)
        subscriber.wait_for(number)
    station.stop()
    assert plc.wait_for(4) == [(number, f"{number}.png", "PASS") for number in (1, 2, 3, 4)]
    journal = station.journal()
    assert journal == subscriber.results()
    assert [r["sequence"] for r in sorted(journal, key=lambda r: r["time"])] == [2, 1, 4, 3]
