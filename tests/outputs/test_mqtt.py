import subprocess

import pytest
from station_rig import Broker, Subscriber, needed_tool

from edge_el.config.outputs import MqttConfig
from edge_el.errors import ConfigError
from edge_el.outputs.base import OutputError
from edge_el.outputs.mqtt import probe, read_trigger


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
