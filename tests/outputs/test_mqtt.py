import json
import math
import subprocess
from types import SimpleNamespace

import pytest
from station_rig import Broker, Subscriber, needed_tool, until

from edge_el.config.outputs import MqttConfig
from edge_el.errors import ConfigError
from edge_el.outputs import mqtt_client
from edge_el.outputs.base import OutputError, Site
from edge_el.outputs.mqtt import MqttOutput, probe, read_trigger
from edge_el.outputs.mqtt_size import SizeLimit, fitted_result
from edge_el.result import Cell, Result


@pytest.mark.parametrize(
    ("payload", "part_id"),
    [
        (b"", ""),
        (b"{}", ""),
        (b"\xef\xbb\xbfA17\r\n", "A17"),
        (b"007", "007"),
        (b'"A17"', "A17"),
        (b'{"part_id": 1700, "shift": "late"}', "1700"),
        (b'{"part_id": null}', ""),
    ],
)
def test_triggers_as_they_are_sent(payload, part_id):
    assert read_trigger(payload) == (part_id, None)


@pytest.mark.parametrize(
    "payload", [b'{"part_id": ', b'{"part_id": [1]}', b"\xe4", b"x" * 5000, b'{"a":' + b"[" * 4000]
)
def test_a_bad_trigger_has_a_fault(payload):
    assert read_trigger(payload)[1]


@pytest.mark.parametrize("key", ["serial", "partId", "id"])
def test_an_id_under_another_key_is_a_fault_that_names_the_key(key):
    assert f"has {key}, but no" in read_trigger(json.dumps({key: "S1"}).encode())[1]


def test_a_shortened_result_keeps_its_limits_and_that_it_is_a_reference_part():
    names = [f"A{n}" for n in range(300)]
    limit = {"key": "cell.max_score", "value": 0.9, "limit": 0.5, "cells": names}
    cells = [{"name": name, "rejected": True, "rejected_by": [limit["key"]]} for name in names]
    result = {"id": "1", "reference": {"name": "R"}, "summary": "x" * 500, "reasons": ["a", "b"]}
    document = json.dumps(result | {"broken_limits": [limit], "cells": cells})
    roomy, tight, least = (json.loads(fitted_result(document, room)) for room in (5000, 999, 300))
    assert (roomy["cells"], roomy["broken_limits"]) == ([], [limit])
    assert tight["broken_limits"] == [limit | {"cells": ["A0"]}]
    assert least["reference"] == {"name": "R"}


class Outbox:
    """Failed modules with these numbers of cells, of which the first is rejected."""

    def __init__(self, *cell_counts):
        self.sent, self.documents = 0, []
        for sequence, count in enumerate(cell_counts, 1):
            cells = tuple(Cell(0, n, ((0.0, 0.0),) * 4, rejected=n == 0) for n in range(count))
            result = Result("a.png", "fail", ("a crack",), cells=cells).to_dict()
            self.documents.append(json.dumps(result | {"sequence": sequence, "part_id": "A"}))

    def results_after(self, number, limit):
        return list(enumerate(self.documents, 1))[number : number + limit]

    def mark_sent(self, number):
        self.sent = number

    def reviews_after(self, number, limit):
        return []


@pytest.fixture
def publish(tmp_path, owned):
    """Sends an outbox to a Mosquitto with a limit; returns the output and the results received."""

    def run(outbox, limit, expected):
        settings = ["allow_anonymous true", f"max_packet_size {limit}"]
        broker = owned(Broker(tmp_path / "broker", settings)).start()
        subscriber, config = owned(Subscriber(broker)), MqttConfig(**broker.section)
        station = SimpleNamespace(state="ready", health=lambda: {"problems": {}, "": "x" * 400})
        output = MqttOutput(config, station, Site(False, "line1", tmp_path, outbox, None, None))
        output.start()
        owned(SimpleNamespace(close=lambda: output.stop() or output.join(5)))
        until(lambda: outbox.sent == len(outbox.documents), "every result to be sent")
        return output, config, subscriber.wait_for(expected)

    return run


@pytest.mark.parametrize("broker_states_it", [True, False])
def test_a_result_over_the_brokers_limit_is_shortened_and_blocks_nothing(
    publish, broker_states_it, monkeypatch
):
    if not broker_states_it:  # as one that speaks only MQTT 3.1.1
        monkeypatch.setattr(mqtt_client, "stated_packet_limit", lambda config: None)
    outbox = Outbox(2, 60, 3, 60, 30)
    output, config, results = publish(outbox, 8000, 5)
    assert [result["sequence"] for result in results] == [1, 2, 3, 4, 5]
    for result, document in zip(results, outbox.documents, strict=True):
        whole = json.loads(document)
        if len(document) > 8000:
            assert "size limit" in result.pop("shortened")
            whole["cells"] = whole["cells"][:1]
        assert result == whole
    assert "max_packet_size" in output.problem and "lost" not in output.problem
    assert ("8,000 bytes" in probe(config)) == broker_states_it


def test_under_a_tiny_limit_the_verdict_still_arrives(publish):
    _, _, [result] = publish(Outbox(60), 350, 1)
    assert (result["verdict"], result["part_id"], result["cells"]) == ("fail", "A", [])


def test_a_result_that_fits_in_no_form_is_counted(publish):
    output, _, results = publish(Outbox(60, 1), 120, 0)
    assert (results, output.undelivered) == ([], 2)
    assert "even a shortened result" in output.problem


def after_hang_ups(limit, count, size):
    for _ in range(count):
        limit.begin_connection(lambda: None)
        limit.note_connected()
        limit.note_accepted(500)
        limit.note_hang_up([size], None)
    return limit


def test_size_is_not_blamed_for_one_hang_up_or_for_a_small_message():
    assert after_hang_ups(SizeLimit(), 1, 8000).largest == math.inf
    refused = after_hang_ups(SizeLimit(), 2, 400)
    assert (refused.largest, refused.refuses_any_size) == (math.inf, True)


def test_a_limit_is_forgotten_when_the_broker_comes_back_without_it():
    guessed, stated = after_hang_ups(SizeLimit(), 2, 8000), SizeLimit()
    stated.note_hang_up([8000, 300], 6000)
    for limit in (guessed, stated):
        assert limit.largest == 6000
        for _ in range(2):  # the first try finds no broker
            limit.begin_connection(lambda: None)
        assert limit.largest == math.inf


def test_tls_with_a_client_certificate_and_a_login_from_the_environment(
    tmp_path, owned, make_station, pictures, monkeypatch
):
    certificate, key, users = (tmp_path / name for name in ("cert.pem", "key.pem", "users"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=el"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([needed_tool("openssl"), *request.split(), *files], check=True)
    subprocess.run([needed_tool("mosquitto_passwd"), "-b", "-c", users, "el", "pw"], check=True)
    settings = [f"cafile {certificate}", f"certfile {certificate}", f"keyfile {key}"]
    settings += ["require_certificate true", f"password_file {users}"]
    broker = owned(Broker(tmp_path / "broker", settings)).start()
    subscriber = owned(Subscriber(broker, ("el", "pw"), (certificate, certificate, key)))
    monkeypatch.setenv("EDGE_EL_MQTT_USERNAME", "el")
    monkeypatch.setenv("EDGE_EL_MQTT_PASSWORD", "pw")
    keys = {"ca_file": str(certificate), "cert_file": str(certificate), "key_file": str(key)}

    station = make_station(mqtt=broker.section | keys).start()
    for number in range(10):
        station.drop(f"{number}.png", pictures.good)
    assert {result["verdict"] for result in subscriber.wait_for(10)} == {"pass"}
    station.stop()

    for wrong, advice in (
        ({"tls": True}, "not trusted"),
        (keys | {"host": "localhost"}, "not trusted"),
        ({"ca_file": certificate}, "mqtt.cert_file"),
        ({}, "mqtt.tls"),
    ):
        with pytest.raises(OutputError, match=advice):
            probe(MqttConfig(**broker.section | wrong))


def test_a_file_that_cannot_be_read_is_named_by_its_key(broker, tmp_path):
    (tmp_path / "text").write_text("no certificate")
    for key in ("password_file", "ca_file", "cert_file"):
        with pytest.raises(ConfigError, match=f"mqtt.{key}"):
            probe(MqttConfig(**broker.section, **{key: tmp_path / "absent"}))
    with pytest.raises(ConfigError, match="PEM"):
        probe(MqttConfig(**broker.section, ca_file=tmp_path / "text"))
