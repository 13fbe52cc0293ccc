"""Every trigger gets exactly one answer, in order, from a frame made after it."""

import random
import time
from functools import reduce

import numpy as np
import pytest
from modules import CRACKED, module_frame
from station_rig import LONG_RUN, PATIENCE_S, free_port, png, until

from edge_el import read_frame

TOPIC = "edge-el/line1/trigger"


def patient(kind):
    return {"kind": kind, "deadline_s": PATIENCE_S}


def test_serial_triggers_through_garbage_busy_spells_and_a_flood(make_station, plc, pictures):
    station = make_station(serial=plc.section, trigger=patient("serial"))
    station.drop("before-any-trigger.png", pictures.good)
    station.start()
    plc.send(random.Random(0).randbytes(50_000) + b"x" * 10_000)
    body = b"TRIGGER,A%2C1"
    plc.send(b"$%s*%02X\r\n" % (body, reduce(lambda a, b: a ^ b, body)))
    plc.trigger("too soon")
    plc.send(b"$TRIGGER,garbled*00\r\n")
    plc.trigger("x" * 300)
    station.present("1.png", pictures.bad)
    assert plc.wait_for(4) == [
        (1, "A,1", "FAIL"),
        (2, "too soon", "ERROR"),
        (3, "", "ERROR"),
        (4, "", "ERROR"),
    ]

    flood = [f"F{number}" for number in range(3000)]
    plc.send("".join(f"TRIGGER,{part}\n" for part in flood).encode())
    plc.wait_for(1000)
    for number in range(100):  # the flood's last accepted trigger still waits for its frame
        if len(plc.verdicts()) < 3004:
            station.drop(f"black{number}.png", pictures.black)
            time.sleep(0.3)
    assert [line[1:] for line in plc.wait_for(3004)[4:]] == [(part, "ERROR") for part in flood]

    plc.trigger("BYPASS")
    station.present("2.png", pictures.good)
    assert plc.wait_for(3005)[3004:] == [(3005, "BYPASS", "PASS")]
    assert plc.received.count(b"PASS") == 1
    results = station.journal()
    assert [result["part_id"] for result in results] == [line[1] for line in plc.verdicts()]
    assert "busy" in results[1]["reasons"][0]
    assert "checksum" in results[2]["reasons"][0]


def test_a_trigger_without_a_frame_is_an_error_and_the_late_frame_is_for_no_one(
    make_station, plc, pictures
):
    station = make_station(serial=plc.section, trigger={"kind": "serial", "deadline_s": 1}).start()
    plc.trigger("first")
    plc.wait_for(1)
    station.drop("late.png", pictures.good)
    time.sleep(0.1)
    plc.trigger("second")
    assert plc.wait_for(2) == [(1, "first", "ERROR"), (2, "second", "ERROR")]
    assert all("no frame came" in result["reasons"][0] for result in station.journal())


def test_a_stop_answers_the_trigger_in_hand(make_station, plc):
    station = make_station(serial=plc.section, trigger=patient("serial")).start()
    plc.trigger("A1")
    until(lambda: station.health()["state"] == "busy")
    station.stop()
    assert plc.wait_for(1) == [(1, "A1", "ERROR")]


def test_mqtt_triggers_but_not_a_retained_one(make_station, broker, subscriber, pictures):
    subscriber.publish(TOPIC, "stale", retain=True)
    station = make_station(mqtt=broker.section, trigger=patient("mqtt")).start()
    until(lambda: "online" in subscriber.payloads("available"))
    subscriber.publish(TOPIC, '{"part_id": "Zelle 7/ä"}')
    station.present("1.png", pictures.good)
    subscriber.wait_for(1)
    subscriber.publish(TOPIC, b"\xff\xfe")
    answers = [(result["part_id"], result["verdict"]) for result in subscriber.wait_for(2)]
    assert answers == [("Zelle 7/ä", "pass"), ("", "error")]


def test_a_modbus_client_triggers_and_reads_the_verdict(make_station, pictures, owned):
    from pymodbus.client import ModbusTcpClient

    port = free_port()
    station = make_station(modbus={"port": port}, trigger=patient("modbus")).start()
    client = owned(ModbusTcpClient("127.0.0.1", port=port, timeout=PATIENCE_S))

    def status():
        return client.read_holding_registers(0, count=5).registers

    assert status() == [1, 0, 0, 0, 0]
    for number, picture, verdict in ((41, pictures.good, 1), (42, pictures.bad, 2)):
        for _ in range(3):  # as a PLC that writes on every scan
            client.write_registers(10, [number, 0x4D37, 0x3100])
        assert status() == [2, 0, 0, 0, 0]
        station.present(f"{number}.png", picture)
        until(lambda: status()[0] == 1)
        assert status() == [1, verdict, 0, number - 40, number]
    assert client.write_register(1, 1).isError()
    assert client.write_coil(1, True).isError()
    assert client.write_registers(10, [43] * 50).isError()
    assert client.read_input_registers(0, count=5, device_id=7).registers == [1, 2, 0, 2, 42]
    assert [result["part_id"] for result in station.journal()] == ["M71", "M71"]


@pytest.fixture
def emulated(make_station, tmp_path):
    """A station whose camera is pylon's emulator, showing one picture."""

    def make(picture, **keys):
        (path := tmp_path / "shown.png").write_bytes(picture)
        height, width = read_frame(path).pixels.shape
        features = {
            "Width": width,
            "Height": height,
            "TestImageSelector": "Off",
            "ImageFileMode": "On",
            "ImageFilename": str(path),
        }
        camera = {"kind": "pylon", "interface": "emulator", "features": features}
        station = make_station(camera=camera, **keys)
        station.environment["PYLON_CAMEMU"] = "1"
        return station

    return make


@pytest.mark.parametrize("kind", ["interval", "free"])
def test_a_live_camera_without_a_plc_trigger(emulated, plc, pictures, kind):
    trigger = patient(kind) | {"interval_s": 0.01}
    station = emulated(pictures.good, serial=plc.section, trigger=trigger).start()
    plc.wait_for(5)
    station.stop()
    verdicts = plc.verdicts()
    assert verdicts == [(number + 1, "", "PASS") for number in range(len(verdicts))]


@pytest.mark.parametrize("layout", ["cell", "6x10"])
def test_the_round_trip_of_a_plc_that_triggers_the_moment_it_has_its_verdict(
    emulated, plc, broker, pictures, layout
):
    """It never finds the station busy. Prints what is added to capture and inspection."""
    if layout == "cell":
        picture, verdict, count = pictures.good, "PASS", 300 if LONG_RUN else 30
    else:
        picture = png(module_frame(CRACKED, dead=[7], frame_size=(3200, 2000))[0])
        verdict, count = "FAIL", 20 if LONG_RUN else 1
    keys = {"serial": plc.section | {"heartbeat_s": None}, "mqtt": broker.section}
    station = emulated(picture, layout=layout, trigger=patient("serial"), **keys).start()
    round_trips = []
    for number in range(count):
        plc.line_came.clear()
        began = time.perf_counter()
        plc.trigger(number)
        assert plc.line_came.wait(PATIENCE_S)
        round_trips.append((time.perf_counter() - began) * 1000)
    assert plc.wait_for(count) == [(n + 1, str(n), verdict) for n in range(count)]
    added = [
        ms - result["timing_ms"]["total"] - result["timing_ms"]["capture"]
        for ms, result in zip(round_trips, station.journal(), strict=True)
    ]
    median, p95 = np.percentile(added, [50, 95])
    print(f"\n{layout}, {count} triggers: added {median:.1f} ms, 95th percentile {p95:.1f} ms")


@pytest.mark.parametrize("restart", [False, True])
def test_a_late_file_is_a_counted_loss_and_never_the_next_parts_pass(
    make_station, plc, pictures, restart
):
    station = make_station(serial=plc.section, trigger={"kind": "serial", "deadline_s": 4}).start()
    plc.trigger("PART-A")
    plc.wait_for(1)
    if restart:
        station.stop()
        station.start()
    plc.trigger("PART-B")
    station.present("PART-A.png", pictures.good)
    station.drop("PART-B.png", pictures.bad)
    assert plc.wait_for(2) == [(1, "PART-A", "ERROR"), (2, "PART-B", "FAIL")]
    station.drop("stray.png", pictures.good)
    until(lambda: station.health()["dropped"]["files"] == 2)
    assert 'dropped_total{station="line1",kind="files"} 2' in station.request("/metrics")[1]
    assert "Files not judged" in station.request("/")[1]
    station.stop()
    assert "PART-A.png was not judged: it carries the id of part PART-A" in station.log
    assert "stray.png was not judged: it came while no trigger" in station.log


def test_with_match_part_id_only_a_file_of_that_name_answers(make_station, plc, pictures):
    camera = {"kind": "folder", "path": "incoming", "match_part_id": True}
    trigger = {"kind": "serial", "deadline_s": 4}
    station = make_station(serial=plc.section, camera=camera, trigger=trigger).start()
    plc.trigger("")
    plc.trigger("M1")
    station.present("M12.png", pictures.good)
    plc.wait_for(2)
    plc.trigger("M2")
    station.present("el_m2.png", pictures.good)
    assert [verdict for _, _, verdict in plc.wait_for(3)] == ["ERROR", "ERROR", "PASS"]
    reasons = [result["reasons"] for result in station.journal()]
    assert "no part id" in reasons[0][0]
    assert "M12.png came, but its name lacks the id M1" in reasons[1][0]
