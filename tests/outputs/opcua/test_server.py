"""An encrypted server before a stand-in for the station: types, logins, limits and bad input."""

import asyncio
import gzip
import json
import re
import shlex
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, closing
from functools import partial
from types import SimpleNamespace
from xml.etree import ElementTree

import asyncua
import pytest
from opcua_client import AUTOMATIC, VERDICT_TAGS, Client, Refused, node_modules
from real_data import ROOT
from station_rig import PATIENCE_S, free_port, needed_tool, until

from edge_el.config import Config
from edge_el.config.outputs import OpcuaConfig
from edge_el.config.reader import check_config
from edge_el.doctor.checkup import check_station
from edge_el.errors import ConfigError
from edge_el.outputs.base import Answer, OutputError
from edge_el.outputs.opcua import probe, server
from edge_el.outputs.opcua.vision_system import NODESET
from edge_el.station.assembly import make_outputs
from edge_el.web.accounts import Accounts

ENCRYPTED = ("SignAndEncrypt", "Basic256Sha256")


def make_certificate(folder):
    """With the manual's command."""
    manual = (ROOT / "docs" / "protocols.md").read_text().replace("\\\n", "")
    words = shlex.split(re.search("^openssl (req .*)", manual, re.M)[1])
    folder.mkdir(exist_ok=True)
    subprocess.run([needed_tool("openssl"), *words], cwd=folder, check=True, capture_output=True)
    return {"certificate": folder / "opcua.pem", "key": folder / "opcua.key"}


class Station:
    def __init__(self):
        self.state, self.products, self.problems, self.triggers = "ready", ["m60", "m72"], {}, []

    @property
    def trigger_count(self):
        return len(self.triggers)

    def trigger(self, part_id, fault, product, notes=None):
        self.triggers.append((part_id, fault, product))

    def health(self):
        return {"problems": self.problems}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder, station, port = tmp_path_factory.mktemp("opcua"), Station(), free_port()
    with closing(Client(folder)) as client:
        files, accounts = make_certificate(folder), Accounts(folder)
        accounts.set_password("anna", "a password")
        tokens = {name: accounts.new_token(name) for name in ("plc", "reviewer")}
        section = {"port": port, "users": ["plc", "Anna"], **files}
        [output] = make_outputs(
            Config(state_dir=folder, opcua=section, trigger="opcua"), station, None
        )
        output.start()
        output.tried.wait()
        yield SimpleNamespace(**locals())
        output.stop()
        output.join(PATIENCE_S)


@pytest.fixture
def client(running):
    running.station.__init__()
    return running.client.log_in(running.port, "plc", running.tokens["plc"], *ENCRYPTED)


def announce(running, *verdicts, expires_s=600, part_id="P"):
    part = {"part_id": part_id, "sequence": 7, "time": "2026-03-01T10:00:00.000Z"}
    documents = tuple(
        json.dumps(part | {"id": str(n), "module": n, "modules": len(verdicts), "verdict": verdict})
        for n, verdict in enumerate(verdicts)
    )
    count, expires = running.station.trigger_count, time.monotonic() + expires_s
    running.output.announce(Answer(7, min(verdicts), part_id, count, expires, "A", 1, documents))


def test_names_and_types_are_those_of_the_published_nodeset(running, client):
    published = (node_modules() / "node-opcua-nodesets" / "nodesets" / NODESET.stem).read_bytes()
    assert gzip.decompress(NODESET.read_bytes()) == published
    nodes = {
        node.get("NodeId"): node
        for node in ElementTree.fromstring(published.replace(b"ns=1;", b"ns=2;"))
    }

    def targets(node, *kinds):
        return [
            reference.text
            for reference in node.iterfind("{*}References/*")
            if reference.get("ReferenceType") in kinds and reference.get("IsForward") != "false"
        ]

    def members(node):
        inside = [nodes[one] for one in targets(node, "HasComponent", "HasProperty")]
        return {one.get("BrowseName").replace("1:", "2:"): one for one in inside}

    def check(instance, declaration):
        found, declared = client.browse(instance), members(declaration)
        for name, member in declared.items():
            assert name in found or targets(member, "HasModellingRule") != ["i=78"], name
        for name, (node, kind) in found.items():
            checked.add(name)
            if name.endswith("Arguments"):
                assert [
                    (one["name"], one["dataType"].removeprefix("ns=0;"))
                    for one in client.read(node)[0]
                ] == [
                    (one.findtext("{*}Name"), one.findtext("{*}DataType/*"))
                    for one in declared[name].iterfind(".//{*}Argument")
                ]
            elif name not in ("CurrentState", "3:Tags"):  # the base specification's, and our own
                kinds = targets(declared[name], "HasTypeDefinition")
                assert kinds in ([], [kind.removeprefix("ns=0;")]), name
                check(node, nodes.get(kind, declared[name]))

    checked = set()
    by_name = {node.get("BrowseName"): node for node in nodes.values()}
    check("VisionSystem", by_name["1:VisionSystemType"])
    assert checked > {"2:StartSingleJob", "2:GetResultById", "2:SystemState", "OutputArguments"}
    [ready] = client.read(f"{AUTOMATIC}.CurrentState.Id")
    assert nodes[ready].get("BrowseName") == "1:Ready"

    client.watch("VisionSystem")
    announce(running, "pass")
    [event] = client.wait_for(1)
    event_type = nodes[event.pop("EventType")]
    assert event_type.get("BrowseName") == "1:ResultReadyEventType"
    for name, member in members(event_type).items():
        value = event.get(name[2:])
        assert value is not None or targets(member, "HasModellingRule") != ["i=78"], name
        assert not isinstance(value, dict) or value["type"] == member.get("DataType")


def test_a_sound_module_beside_a_failed_one_never_says_pass_nor_does_a_late_one(running, client):
    client.watch("VisionSystem")
    announce(running, "pass", "fail")
    announce(running, "pass", expires_s=-1, part_id="caf\udce9.png")
    events = [(one["ResultContent"][0], one["IsPartial"]) for one in client.wait_for(3)]
    assert events == [("fail", True), ("fail", False), ("error", False)]
    assert client.read(*VERDICT_TAGS) == [7, "caf\\udce9.png", 3, "", 0]
    running.station.trigger("from another source", None, "")
    assert client.read("Verdict") == [0]


def test_no_event_waits_for_a_client_that_lost_its_connection(running, client):
    client.watch("VisionSystem")
    [connection] = running.output._server.connections
    subscriptions = running.output._server.iserver.subscription_service.subscriptions
    [old] = subscriptions
    connection.transport.get_extra_info("socket").shutdown(socket.SHUT_RDWR)
    until(lambda: old not in subscriptions, "the subscription to end with its connection")


def test_a_fault_shows_in_the_states_and_refuses_a_job(running, client):
    running.station.state, running.station.problems = "fault", {"camera": "unplugged"}
    until(lambda: "unplugged" in client.read("Health")[0])
    states = ["VisionSystem.VisionStateMachine.CurrentState", f"{AUTOMATIC}.CurrentState", "Ready"]
    assert client.read(*states) == ["Error", "BadStateNotActive", False]
    [system] = client.read("VisionSystem.SystemState")
    assert (system["state"], system["stateDescription"]) == (5, "camera: unplugged")
    assert client.start_job("P")[1] == -1
    assert "was fault" in running.station.triggers[0][1]
    beat = client.read("Heartbeat")
    until(lambda: client.read("Heartbeat") != beat)


def test_bad_jobs_and_tags(running, client):
    start, triggers = partial(client.call, f"{AUTOMATIC}.StartSingleJob"), running.station.triggers
    assert start("", "P") == "BadArgumentsMissing"
    assert start("", {"dataType": "Double", "value": 1.5}, "", "", []) == "BadInvalidArgument"
    assert client.call("VisionSystem.VisionStateMachine.Halt") == "BadNotImplemented"
    assert client.write({"Verdict": 1, "Trigger": -1}) == ["BadNotWritable", "BadTypeMismatch"]
    assert not triggers
    assert start("", {"dataType": "String", "value": " P1 "}, "m60", "", [])[1] == 0
    assert triggers == [("P1", None, "m60")]
    assert client.start_job("P2", product="m60", recipe="m72")[1] == -2
    assert client.start_job("P3", measurement="x" * 300)[1] == -2
    client.write({"NextPartId": "P4", "Trigger": 1})
    client.write({"NextPartId": 5, "Trigger": 2})
    assert [(part_id, bool(fault)) for part_id, fault, _ in triggers[1:]] == [
        ("P2", True),
        ("P3", True),
        ("P4", False),
        ("", True),
    ]


def test_the_list_of_recipes(running, client):
    def listed(*filters):
        method = "VisionSystem.RecipeManagement.GetRecipeListFiltered"
        is_complete, _, _, recipes, _ = client.call(method, *filters, 0)
        return is_complete, [recipe["id"] for recipe in recipes or ()]

    assert listed("", "", 2, 1, 0) == (False, ["m60"])
    assert listed("", "", 1, 1, 1) == listed("M7?", "*", 2, 0, 0) == (True, ["m72"])
    assert listed("", "", 0, 0, 0) == listed("", "[m]60", 2, 0, 0) == (True, [])
    running.station.products = []
    assert listed("", "", 2, 0, 0) == (True, ["default"])


def test_who_gets_in(running, monkeypatch):
    monkeypatch.setattr(server, "WRONG_PASSWORD_S", 0)
    log_in, token = partial(running.client.log_in, running.port), running.tokens["plc"]
    for login in (
        ("", "", *ENCRYPTED),
        ("anna", "A password", *ENCRYPTED),
        ("reviewer", running.tokens["reviewer"], *ENCRYPTED),
        ("plc", token, "None", "None"),
        ("plc", token, "Sign", "Basic256Sha256"),
    ):
        with pytest.raises(Refused):
            log_in(*login)
    log_in("plc", token, "SignAndEncrypt", "Aes128_Sha256_RsaOaep")
    assert log_in("anna", "a password", *ENCRYPTED).start_job("P")[1] == 0
    [connection] = until(lambda: running.output._server.connections)
    running.accounts.remove("anna")
    until(connection.transport.is_closing, "the removed user to be disconnected")


def test_a_plain_channel_gets_no_session(running):
    """node-opcua gives up by itself when it sees the endpoints, but asyncua's client does try."""
    client = asyncua.Client(f"opc.tcp://127.0.0.1:{running.port}", PATIENCE_S)
    with pytest.raises(asyncua.ua.uaerrors.BadSecurityModeInsufficient):
        asyncio.run(client.connect())


def test_a_client_that_does_not_read_is_disconnected(running, client):
    client.watch("VisionSystem")
    [connection] = running.output._server.connections
    until(lambda: connection.processor._publish_requests)
    client.process.send_signal(signal.SIGSTOP)
    try:
        announce(running, "pass", part_id="x" * 4 * server.MAX_UNREAD_BYTES)
        until(connection.transport.is_closing, patience=server.SILENCE_S / 2)
    finally:
        announce(running, "pass")
        client.process.send_signal(signal.SIGCONT)


def test_the_limits(running, client, monkeypatch):
    with pytest.raises(Refused, match="BadTooManyMonitoredItems"):
        client.subscribe(server.MAX_ITEMS + 1)
    for _ in range(server.MAX_SUBSCRIPTIONS - 1):
        client.subscribe(server.MAX_ITEMS)
    with pytest.raises(Refused, match="BadTooManySubscriptions"):
        client.subscribe(1)
    with ExitStack() as stack:
        address = ("127.0.0.1", running.port)
        *idle, surplus = [
            stack.enter_context(socket.create_connection(address, PATIENCE_S))
            for _ in range(server.MAX_CLIENTS)
        ]
        assert surplus.recv(1) == b""
        assert client.read("Ready") == [True]
        client.disconnect()
        monkeypatch.setattr(server, "SILENCE_S", 0.01)
        idle[0].send(b"HEL")
        assert idle[0].recv(1) == b""
        assert len(running.output._server.connections) >= len(idle) - 1


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.10", "station.plant.example"])
def test_a_network_needs_a_certificate(host):
    with pytest.raises(ConfigError, match=r"needs opcua\.certificate"):
        check_config({"opcua": {"host": host}}, Config)


def test_doctor_names_what_is_wrong(tmp_path):
    files, other = make_certificate(tmp_path / "one"), make_certificate(tmp_path / "other")
    (both := tmp_path / "both.pem").write_bytes(
        b"".join(map(type(both).read_bytes, files.values()))
    )
    assert "encrypted, as urn:" in probe(OpcuaConfig(port=free_port(), certificate=both))
    for wrong, advice in (
        ({"key": other["key"]}, "not the key of"),
        ({"key": None}, "name one in opcua.key"),
        ({"certificate": files["key"]}, "does not hold a certificate"),
        ({"certificate": tmp_path / "absent"}, "cannot read"),
    ):
        with pytest.raises(ConfigError, match=advice):
            probe(OpcuaConfig(**files | wrong))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        section = {"port": taken.getsockname()[1]}
        with pytest.raises(OutputError, match=r"opcua\.port"):
            probe(OpcuaConfig(**section))
        config = Config(state_dir=tmp_path, opcua=section, trigger="opcua", model="absent")
        found = {one.subject: one for one in check_station(config)}
    assert found["opcua"].outcome == found["opcua users"].outcome == "problem"
    assert "edge-el users add" in found["opcua users"].text
