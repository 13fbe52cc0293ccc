"""Products, grades, reloads and scans, on the real process with a pty and a broker."""

import json
import signal
import struct
import threading

import pytest
import yaml
from modules import SOUND, module_cells
from real_data import ROOT
from station_rig import BY_DARK_AREA, PATIENCE_S, QUICK_MODEL, Plc, free_port, png, until

from edge_el.archive.journal_queries import read_changes
from edge_el.checks.cells import classifier
from edge_el.config import Config
from edge_el.demo.simulated_module import assemble_module
from edge_el.doctor import checkup
from edge_el.station.settings import RELOADING, RUNNING, read_running, save_running

LOOSE = {"cell": {"max_inactive_share": None, "max_crack_length": None, "max_break_share": None}}
LOOSE["cell"] |= {"max_solder_share": None}
GRADES = {"A": {"cell": {"max_inactive_share": 0.05}}, "B": {}}
PRODUCTS = {"strict": {"part_ids": "S-*"}, "loose": {"recipe": LOOSE | {"grades": GRADES}}}


def patient(kind):
    return {"kind": kind, "deadline_s": PATIENCE_S}


def edit(station, **keys):
    text = yaml.safe_dump(yaml.safe_load(station.config.read_text()) | keys)
    (station.folder / "edited").write_text(text)
    (station.folder / "edited").rename(station.config)


def reload(station):
    before = station.health()["reloads"]
    station.process.send_signal(signal.SIGHUP)
    until(lambda: station.health()["reloads"] > before, "the reload")


def minimodule(rows, cols):
    cells = module_cells(SOUND)[: rows * cols]
    return png(assemble_module(cells, rows, cols, cell_size=(120, 120))[0])


def test_two_products_interleaved_with_a_reload_in_the_middle_of_a_burst(
    make_station, plc, broker, subscriber
):
    def products(grade):
        recipe = {"grades": {grade: {}}}
        return {"m4": {"layout": "2x2", "recipe": recipe}, "m6": {"layout": "2x3"}}

    station = make_station(
        layout="auto",
        model=QUICK_MODEL,
        recipe={"cell": BY_DARK_AREA["cell"] | LOOSE["cell"], "module": BY_DARK_AREA["module"]},
        products=products("old"),
        serial=plc.section,
        mqtt=broker.section,
    ).start()
    frames, names = [minimodule(2, 2), minimodule(2, 3)], []

    def drop_one():
        names.append(f"{len(names):04}.png")
        station.drop(names[-1], frames[1 - len(names) % 2])

    for _ in range(6):
        drop_one()
    plc.wait_for(1)
    edit(station, products=products("new"))
    station.process.send_signal(signal.SIGHUP)
    while not station.health()["reloads"]:  # the queue never runs dry during the reload
        drop_one()
        plc.wait_for(len(names) - 4)
    for _ in range(4):
        drop_one()

    assert plc.wait_for(len(names)) == [(n, name, "PASS") for n, name in enumerate(names, 1)]
    results = subscriber.wait_for(len(names))
    assert [result["part_id"] for result in results] == names
    assert {result["product"] for result in results[0::2]} == {"m4"}
    assert {(result["product"], result["grade"]) for result in results[1::2]} == {("m6", None)}
    grades = [result["grade"] for result in results[0::2]]
    old = grades.count("old")
    assert 0 < old < len(grades) and grades == ["old"] * old + ["new"] * (len(grades) - old)
    # Each result names the recipe that judged it, and the other product's has not changed.
    assert len({(result["grade"], result["recipe"]) for result in results[0::2]}) == 2
    assert len({result["recipe"] for result in results}) == 3
    counted = f'edge_el_grades_total{{station="line1",product="m4",grade="old"}} {old}\n'
    assert counted in station.request("/metrics")[1]
    station.stop()
    assert [change["what"] for change in read_changes(station.state)] == [
        "reloaded, with changes in products"
    ]


def test_an_edit_is_reported_and_a_bad_file_leaves_the_old_settings_running(
    make_station, plc, pictures
):
    station = make_station(serial=plc.section).start()
    good = station.config.read_text()

    def verdict_on_a_broken_cell():
        count = len(plc.verdicts()) + 1
        station.drop(f"{count}.png", pictures.bad)
        return plc.wait_for(count)[-1][2]

    def wait_for_problem(words):
        until(lambda: words in (station.problem("config") or ""), words)

    looser = {"cell": BY_DARK_AREA["cell"] | LOOSE["cell"], "module": BY_DARK_AREA["module"]}
    edit(station, recipe=looser)
    wait_for_problem("differs from what is running, in recipe")
    doctor = station.cli("doctor")
    assert doctor.returncode == 1 and "in recipe; to apply it, reload" in doctor.stdout
    edited = station.config.read_text()

    for text, words in (
        (edited + "layuot: 6x10\n", "did you mean layout"),
        ("", "camera: a station needs this key"),
        (edited.replace("threads: 1", "name: absent"), "absent"),
    ):
        station.config.write_text(text)
        station.process.send_signal(signal.SIGHUP)
        wait_for_problem(words)
        assert verdict_on_a_broken_cell() == "FAIL"

    station.config.write_text(f"# only a comment is new\n{good}")
    until(lambda: not station.problem("config"))
    edit(station, recipe=looser, stall_s=200)
    reload(station)
    assert verdict_on_a_broken_cell() == "PASS"
    wait_for_problem("in stall_s; to apply it, restart")
    station.stop()


def test_doctor_is_not_misled_by_a_reload_under_way_or_one_on_a_full_disk(tmp_path):
    save_running(tmp_path, {"recipe": "old", RELOADING: ""})
    threading.Timer(0.2, save_running, (tmp_path, {"recipe": "new"})).start()
    assert read_running(tmp_path) == {"recipe": "new"}
    (tmp_path / f".{RUNNING}.partial").symlink_to("/dev/full")
    assert not save_running(tmp_path, {"recipe": "newer"})
    assert read_running(tmp_path) is None


def test_a_serial_trigger_names_the_product_and_gets_the_grade(make_station, plc, pictures):
    serial = plc.section | {"send_grade": True}
    station = make_station(products=PRODUCTS, serial=serial, trigger=patient("serial")).start()
    for count, (trigger, picture) in enumerate(
        [
            ("S-1", pictures.bad),
            ("S-2,LOOSE", pictures.bad),
            (",loose", pictures.good),
            ("X-4", pictures.good),
            ("S-5,m99", None),
        ],
        1,
    ):
        plc.trigger(trigger)
        if picture:
            station.present(f"frame{'x' * count}.png", picture)
        plc.wait_for(count)
    assert [fields[2:] for fields in plc.lines() if fields[0] == "RESULT"] == [
        ["S-1", "", "FAIL"],
        ["S-2", "B", "PASS"],
        ["", "A", "PASS"],
        ["X-4", "", "ERROR"],
        ["S-5", "", "ERROR"],
    ]
    results = station.journal()
    assert [result["product"] for result in results] == ["strict", "loose", "loose", None, None]
    assert "alike" in results[3]["summary"] and "unknown product 'm99'" in results[4]["summary"]


def test_an_mqtt_trigger_names_the_product(make_station, broker, subscriber, pictures):
    station = make_station(products=PRODUCTS, mqtt=broker.section, trigger=patient("mqtt")).start()
    until(lambda: "online" in subscriber.payloads("available"))
    subscriber.publish("edge-el/line1/trigger", json.dumps({"part_id": "S-1", "product": "loose"}))
    station.present("1.png", pictures.bad)
    subscriber.wait_for(1)
    subscriber.publish("edge-el/line1/trigger", json.dumps({"product": "m99"}))
    first, second = subscriber.wait_for(2)
    assert (first["verdict"], first["product"], first["grade"]) == ("pass", "loose", "B")
    assert second["verdict"] == "error" and "unknown product" in second["summary"]


def test_a_modbus_client_names_the_product_and_reads_the_grade(make_station, pictures, owned):
    from pymodbus.client import ModbusTcpClient

    port = free_port()
    station = make_station(products=PRODUCTS, modbus={"port": port}, trigger=patient("modbus"))
    station.start()
    client = owned(ModbusTcpClient("127.0.0.1", port=port, timeout=PATIENCE_S))
    for number, product, verdict_and_grade in ((1, b"loose", (1, 2)), (2, b"m99", (3, 0))):
        client.write_registers(43, list(struct.unpack(">16H", product.ljust(32, b"\0"))))
        client.write_register(10, number)
        if product == b"loose":
            station.present("1.png", pictures.bad)
        station.wait_for(number)
        until(lambda: station.health()["state"] == "ready")
        status = client.read_holding_registers(0, count=7).registers
        assert (status[1], status[6]) == verdict_and_grade


@pytest.fixture
def scanner(tmp_path, owned):
    return owned(Plc(tmp_path / "scanner"))


def test_a_scan_triggers_and_its_id_chooses_the_product(make_station, plc, scanner, pictures):
    station = make_station(
        products=PRODUCTS,
        serial=plc.section,
        scanner={"device": str(scanner.path)},
        trigger=patient("scanner"),
    ).start()
    scanner.send(b"\x02S-1\x03\r\n")
    station.present("1.png", pictures.good)
    plc.wait_for(1)
    scanner.send(b"No Read\r")
    assert plc.wait_for(2) == [(1, "S-1", "PASS"), (2, "", "ERROR")]
    scanner.close()
    until(lambda: station.problem("scanner"), "the unplugged scanner's problem")


def test_a_scan_is_used_once_and_expires(make_station, plc, scanner, pictures):
    section = {"device": str(scanner.path), "expires_s": 3}
    station = make_station(serial=plc.section, scanner=section, trigger=patient("serial")).start()

    def unused():
        return station.health()["dropped"]["scans"]

    scanner.send(b"left the line\rM-1\r")
    until(lambda: unused() == 1)
    plc.trigger()
    station.present("1.png", pictures.good)
    plc.wait_for(1)
    plc.trigger()
    plc.wait_for(2)
    scanner.send(b"M-2\r")
    until(lambda: unused() == 2, "the scan to expire")
    plc.trigger()
    assert plc.wait_for(3) == [(1, "M-1", "PASS"), (2, "", "ERROR"), (3, "", "ERROR")]


def test_doctor_notes_a_taught_file_that_holds_the_station_on_an_earlier_model(monkeypatch):
    taught = ROOT / "tests/promises/ff54a9b/taught-b0.json"  # of the model that is now b0-v1

    def notes(name):
        config = Config.model_validate({"model": {"name": name, "taught": taught}})
        return [found.text for found in checkup.check_station(config) if found.subject == "taught"]

    assert notes("b0-v1") == []
    monkeypatch.setattr(classifier, "earlier_versions", lambda name: ["b0-v1"])
    assert "earlier model b0-v1" in notes("lite0")[0]


@pytest.mark.parametrize(("limit", "noted"), [("model", True), (0.5, False)])
def test_doctor_notes_a_station_that_can_pass_without_test_cracks(limit, noted):
    model = {"name": "b0-v1", "taught": ROOT / "tests/promises/ff54a9b/taught-b0.json"}
    config = Config.model_validate({"model": model, "recipe": {"max_faintest_crack": limit}})
    assert ("sight" in {found.subject for found in checkup.check_station(config)}) == noted
