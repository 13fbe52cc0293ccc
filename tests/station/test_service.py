"""The service as a process, from a frame in its folder to a pty and a real broker."""

import json
import re
import socket

import cv2
import numpy as np
from modules import CRACKED, SOUND, module_cells, module_frame
from real_data import data_path
from station_rig import BY_DARK_AREA, Subscriber, png, until
from thermal_images import real_crops

from edge_el import Inspector, read_frame
from edge_el.demo.simulated_module import assemble_module


def test_the_smallest_station_file_takes_real_modules_to_serial_and_mqtt(
    make_station, plc, broker, subscriber, pictures
):
    """With the shipped model and the default recipe, on modules that the model has never seen."""
    station = make_station()
    station.config.write_text(
        "station: line1\n"
        f"state_dir: {station.state}\n"
        "camera: {kind: folder, path: incoming}\n"
        "layout: 6x10\n"
        f"serial: {{port: {plc.path}}}\n"
        f"mqtt: {{host: localhost, port: {broker.port}}}\n"
    )
    station.start()
    parts = [
        ("sound.png", png(module_frame(SOUND)[0]), "PASS"),
        ("cracked.png", png(module_frame(CRACKED)[0]), "FAIL"),
        ("black.png", pictures.black, "ERROR"),
        ("torn.png", pictures.good[:5000], "ERROR"),
    ]
    for count, (name, picture, _) in enumerate(parts, 1):
        station.drop(name, picture)
        results = subscriber.wait_for(count)
    station.stop()

    expected = [(number, name, verdict) for number, (name, _, verdict) in enumerate(parts, 1)]
    assert plc.wait_for(4) == expected
    assert [(r["sequence"], r["source"], r["verdict"].upper()) for r in results] == expected
    assert [len(result["cells"]) for result in results] == [60, 60, 0, 0]
    assert len(re.findall(b"PASS|FAIL|ERROR", plc.received, re.IGNORECASE)) == 4
    assert {(m.topic, m.qos) for m in subscriber.messages if b'"cells"' in m.payload} == {
        ("edge-el/line1/result", 1)
    }
    exported = map(json.loads, station.cli("results", "--json").stdout.splitlines())
    assert [{key: one[key] for key in results[0]} for one in exported] == results


def test_a_camera_frame_gets_the_result_that_inspect_gives_it(
    make_station, plc, broker, subscriber
):
    module = data_path("frames/pvimage/A1 DH 2000hrs.jpg")
    station = make_station(layout="6x10", recipe={}, serial=plc.section, mqtt=broker.section)
    station.start().drop(module.name, module.read_bytes())
    [result] = subscriber.wait_for(1)
    expected = json.loads(station.cli("inspect", module, "--json").stdout)
    assert expected["verdict"] != "error"
    assert plc.wait_for(1) == [(1, module.name, expected["verdict"].upper())]
    for key in ("source", "verdict", "reasons", "layout", "cells"):
        assert result[key] == expected[key]


def test_start_restart_and_stop_as_systemd_and_the_broker_see_them(
    make_station, plc, broker, subscriber, pictures, owned
):
    station = make_station(serial=plc.section, mqtt=broker.section).start()
    station.drop("good.png", pictures.good)
    plc.wait_for(1)
    until(lambda: station.told_systemd().count("WATCHDOG=1") > 1)
    assert json.loads(until(lambda: subscriber.payloads("health"))[0])["station"] == "line1"
    station.stop()
    assert "STOPPING=1" in station.told_systemd()

    station.drop("bad.png", pictures.bad)
    station.start()
    assert plc.wait_for(2) == [(1, "good.png", "PASS"), (2, "bad.png", "FAIL")]
    subscriber.wait_for(2)
    until(lambda: subscriber.payloads("available") == ["online", "offline", "online"])
    assert len(subscriber.payloads("result")) == 2  # a clean stop repeats nothing
    station.kill()
    until(lambda: subscriber.payloads("available")[3:] == ["offline"], "the last will")
    latecomer = owned(Subscriber(broker))
    assert until(lambda: latecomer.payloads("available")) == ["offline"]
    assert sorted(path.name for path in station.incoming.iterdir()) == ["bad.png", "good.png"]


def test_a_result_is_stored_with_its_model_its_recipe_and_its_failed_frame(make_station, pictures):
    limits = BY_DARK_AREA["cell"] | {"max_inactive_share": 0.3}
    station = make_station(recipe=BY_DARK_AREA | {"cell": limits}).start()
    station.drop("good.png", pictures.good)
    station.wait_for(1)
    station.drop("bad.png", pictures.bad)
    station.wait_for(2)
    station.stop()

    _, failed = station.journal()
    assert failed["model"] == Inspector().model_checksum
    recipes = json.loads(station.cli("results", "--recipes").stdout)
    assert recipes[failed["recipe"]]["recipe"]["cell"]["max_inactive_share"] == 0.3
    [kept] = (station.state / "frames").iterdir()
    assert kept.name == f"0000000002-fail-{failed['id']}.png"
    assert np.array_equal(read_frame(kept).pixels, read_frame(station.incoming / "bad.png").pixels)


def test_a_frame_with_two_modules_gives_two_results_and_one_line(
    make_station, plc, broker, subscriber
):
    cells = module_cells(SOUND)[:12]
    one_dead = [*cells[:5], cells[5] * 0 + 8, *cells[6:]]
    modules = [assemble_module(own, 3, 4, margin=230)[0] for own in (cells, one_dead)]
    station = make_station(layout="3x4", serial=plc.section, mqtt=broker.section).start()
    station.drop("two.png", png(np.hstack(modules)))
    assert plc.wait_for(1) == [(1, "two.png", "FAIL")]
    station.stop()
    keys = ("sequence", "module", "modules", "verdict", "part_verdict")
    assert [[result[key] for key in keys] for result in station.journal()] == [
        [1, 0, 2, "pass", "fail"],
        [1, 1, 2, "fail", "fail"],
    ]
    assert subscriber.wait_for(2) == station.journal()
    assert len(plc.verdicts()) == 1


def test_in_thermal_mode_the_recipe_lists_the_classes_that_fail(
    make_station, plc, broker, subscriber
):
    inspector = Inspector({"mode": "thermal"})

    def crop(label):
        candidates = (pixels for pixels, truth in real_crops("train", 20) if truth == label)
        return next(p for p in candidates if inspector.inspect(p)[0].thermal.label == label)

    verdicts = {"No-Anomaly": "PASS", "Vegetation": "PASS", "Diode": "FAIL"}
    crops = {label: crop(label) for label in verdicts}
    crops["palette"] = cv2.applyColorMap(crops["No-Anomaly"], cv2.COLORMAP_INFERNO)
    crops["shutter"] = np.random.default_rng(0).integers(100, 110, (40, 24), np.uint8)
    keys = {"serial": plc.section, "mqtt": broker.section, "layout": "auto"}
    station = make_station(mode="thermal", recipe={"thermal_fail": ["Diode"]}, **keys).start()
    for count, (name, pixels) in enumerate(crops.items(), 1):
        station.drop(f"{name}.png", png(pixels))
        results = subscriber.wait_for(count)
    assert [result["thermal"]["label"] for result in results[:3]] == list(verdicts)
    assert ",Vegetation," in station.cli("results", "--csv").stdout
    until(lambda: "shutter" in station.request("/")[1])
    assert [line[2] for line in plc.wait_for(5)] == [*verdicts.values(), "ERROR", "ERROR"]


def test_stations_share_a_machine_and_a_broker_but_not_a_state_dir(
    make_station, broker, subscriber, pictures
):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        keys = {"mqtt": broker.section, "status": {"port": taken.getsockname()[1]}}
        first, second = make_station(**keys).start(), make_station(**keys).start()
    third = first.cli("run")
    assert third.returncode == 2
    assert "already running" in third.stderr
    for station in (first, second):
        station.drop("good.png", pictures.good)
    assert [result["verdict"] for result in subscriber.wait_for(2)] == ["pass", "pass"]
    assert first.url != second.url
    assert subscriber.payloads("available") == ["online", "online"]


def test_run_names_what_it_lacks_before_it_touches_the_disk(make_station):
    station = make_station()
    for text, key in (
        ("state_dir: state", "camera"),
        ("camera: {kind: folder, path: incoming}", "state_dir"),
    ):
        station.config.write_text(text)
        refusal = station.cli("run")
        assert refusal.returncode == 2
        assert f"add `{key}: " in refusal.stderr
    assert not station.state.exists()
