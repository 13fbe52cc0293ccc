"""A PLC, an MES or a dashboard that was set up for a release sees the same on the wire."""

import json

import observe
import pytest
import stations
from released import RELEASES, broken, broken_since, recorded
from station_rig import PATIENCE_S, free_port, until


def test_serial_lines_topics_routes_and_metrics(make_station, plc, broker, subscriber):
    station = stations.three_parts_on_serial(make_station, plc, broker, subscriber)
    then = {release: recorded(release, "station-reports") for release in RELEASES}
    assert not broken_since(then, observe.station_reports(station, subscriber))

    until(lambda: b"$ALIVE,READY*30\r\n" in plc.received, "a heartbeat")
    assert [fields for fields in plc.lines() if fields[0] != "ALIVE"] == [
        ["RESULT", "1", "M-1042", "PASS"],
        ["RESULT", "2", "BYPAS%53%2C1", "FAIL"],
        ["RESULT", "3", "", "ERROR"],
    ]

    parts = [(1, "M-1042", "pass"), (2, "BYPASS,1", "fail"), (3, "", "error")]
    expected = [
        {"station": "line1", "sequence": n, "part_id": name, "part_verdict": verdict, "modules": 1}
        for n, name, verdict in parts
    ]
    assert not broken(expected, subscriber.results())

    health = {"schema": 1, "state": "ready", "sequence": 3, "station": "line1"}
    assert not broken(health | {"parts": {"pass": 1, "fail": 1, "error": 1}}, station.health())
    metrics = station.request("/metrics")[1].splitlines()
    assert 'edge_el_parts_total{station="line1",verdict="fail"} 1' in metrics
    assert 'edge_el_working{station="line1"} 1' in metrics
    for route in ("/", "/health", "/metrics"):
        assert station.request(route)[0] == 200
        assert station.request(route, "HEAD") == (200, "")
    assert "<html" in station.request("/")[1]

    station.stop()
    until(lambda: subscriber.payloads("available") == ["online", "offline"], "the last word")
    topics = {(message.topic, message.qos) for message in subscriber.messages}
    assert {("edge-el/line1/result", 1), ("edge-el/line1/available", 1)} <= topics
    assert "edge-el/line1/health" in dict(topics)


def test_a_verdict_is_repeated_on_serial_until_it_is_acknowledged(make_station, plc):
    station = stations.triggered(
        make_station, "serial", serial=plc.section | {"ack_timeout_s": 0.5}
    )
    plc.trigger("A")
    stations.present(station, "sound-cell.png")
    assert plc.wait_for(3) == [(1, "A", "PASS")] * 3
    until(lambda: station.problem("serial"), "the missing ACK to be reported")
    plc.trigger("B")
    stations.present(station, "sound-cell.png")
    plc.wait_for(4)
    plc.send(b"ACK,2\r\n")
    until(lambda: not station.problem("serial"), "the ACK to be taken")


def test_mqtt_triggers(make_station, broker, subscriber):
    station = stations.triggered(make_station, "mqtt", mqtt=broker.section)
    until(lambda: "online" in subscriber.payloads("available"))
    for count, payload in enumerate(["", "M-1", json.dumps({"part_id": "M-2"})], 1):
        until(lambda: station.health()["state"] == "ready")
        subscriber.publish("edge-el/line1/trigger", payload)
        stations.present(station, "sound-cell.png")
        results = subscriber.wait_for(count)
    answers = [(result["part_id"], result["verdict"]) for result in results]
    assert answers == [("", "pass"), ("M-1", "pass"), ("M-2", "pass")]


def test_modbus_registers(make_station, owned):
    from pymodbus.client import ModbusTcpClient

    port = free_port()
    station = stations.triggered(make_station, "modbus", modbus={"port": port})
    client = owned(ModbusTcpClient("127.0.0.1", port=port, timeout=PATIENCE_S))

    def registers():
        """State, verdict, the sequence number's two words, the trigger answered, and seconds."""
        return client.read_holding_registers(0, count=6).registers

    *at_rest, seconds = registers()
    assert at_rest == [1, 0, 0, 0, 0]
    longest_id = [0x4D37] * 32
    for sequence, picture in enumerate(["sound-cell.png", "dark-cell.png", "black.png"], 1):
        client.write_registers(10, [40 + sequence, *longest_id])
        assert registers()[:5] == [2, 0, 0, 0, 0]
        stations.present(station, picture)
        until(lambda: registers()[0] == 1)
        verdict = sequence  # 1 is pass, 2 fail and 3 error
        assert registers()[:5] == [1, verdict, 0, sequence, 40 + sequence]
    assert client.read_input_registers(0, count=5, device_id=7).registers == [1, 3, 0, 3, 43]
    until(lambda: registers()[5] != seconds, "register 5 to count")
    results = observe.json_lines("edge-el", "results", "--config", station.config)
    assert [result["part_id"] for result in results] == ["M7" * 32] * 3


@pytest.mark.parametrize("kind", ["serial", "mqtt", "modbus"])
def test_a_trigger_names_the_product_and_is_told_the_grade(
    kind, make_station, plc, broker, subscriber, owned
):
    from pymodbus.client import ModbusTcpClient

    port = free_port()
    # Both products have this grid, so only the trigger can choose.
    products = {"other": {"layout": "3x4"}} | stations.GRADED_PRODUCT["products"]
    outputs = {"serial": plc.section | {"send_grade": True}, "mqtt": broker.section}
    station = stations.triggered(
        make_station, kind, products=products, modbus={"port": port}, **outputs
    )
    client = owned(ModbusTcpClient("127.0.0.1", port=port, timeout=PATIENCE_S))
    until(lambda: "online" in subscriber.payloads("available"))
    if kind == "serial":
        plc.trigger("M7,m12")
    elif kind == "mqtt":
        subscriber.publish("edge-el/line1/trigger", json.dumps({"part_id": "M7", "product": "m12"}))
    else:
        client.write_registers(43, [0x6D31, 0x3200])
        client.write_registers(10, [1, 0x4D37, 0])
    stations.present(station, "sound-module.png")
    assert not broken([{"part_id": "M7", "product": "m12", "grade": "B"}], subscriber.wait_for(1))
    until(lambda: ["RESULT", "1", "M7", "B", "PASS"] in plc.lines(), "the grade on serial")
    until(lambda: client.read_holding_registers(6).registers == [2], "the grade in register 6")
