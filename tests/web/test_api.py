"""The routes for programs and who may use them, on the real service."""

import csv
import json
import re
import ssl
import subprocess

import cv2
import numpy as np
import pytest
from station_rig import StationProcess, free_port, needed_tool, until
from web_client import PASSWORD, Client

from edge_el.archive.records import RefusalError
from edge_el.cli import main
from edge_el.web import logins
from edge_el.web.accounts import Accounts
from edge_el.web.app import ENDPOINTS


@pytest.fixture(scope="module")
def station(tmp_path_factory, pictures):
    """It has failed P-1, passed P-2 and P-3, and could not judge P-4."""
    station = StationProcess(tmp_path_factory.mktemp("api"), review={"borderline_score": 1})
    try:
        station.start()
        Accounts(station.state).set_password("Ana", PASSWORD)
        for n, picture in enumerate(
            [pictures.bad, pictures.good, pictures.good, pictures.black], 1
        ):
            station.drop(f"P-{n}.png", picture + bytes(n))
            station.wait_for(n)
        until(lambda: len(list(station.state.glob("frames/0*"))) == 2)
        yield station
        station.stop()
    finally:
        station.close()


def review_path(station, name):
    return f"/api/parts/{Client(station).parts(f'search={name}')[0]['id']}/review"


def test_parts_come_newest_first_in_pages(station):
    client, names, path = Client(station), [], "/api/parts?search=p-&limit=3"
    while path:
        page = client.get(path).json
        names, path = [*names, *(part["part_id"] for part in page["parts"])], page["next"]
    assert names == ["P-4.png", "P-3.png", "P-2.png", "P-1.png"]
    assert client.get("/api/statistics").json["verdicts"] == {"pass": 2, "fail": 1, "error": 1}
    assert client.get("/api/parts.csv?excel=comma").data.count(b"\r\n") == 5


def test_the_power_loss_is_on_a_part_s_pages_and_in_the_table(station):
    client = Client(station)
    (part,) = client.parts("search=P-1")
    for page in ("", "/record"):
        assert b"Power loss about " in client.get(f"/parts/{part['id']}{page}").data
    (row,) = csv.DictReader(client.get("/api/parts.csv?search=P-1").data.decode().splitlines())
    assert float(row["power_loss"]) > 0.01


def test_a_thermal_station_shows_the_rise_of_a_part_that_passes(tmp_path):
    celsius = np.random.default_rng(0).normal(20, 0.03, (120, 160)).astype(np.float32)
    celsius[20:100, 50:98] += 20
    celsius[40:50, 60:70] += 3
    station = StationProcess(tmp_path, mode="thermal", recipe={"thermal_fail": []})
    try:
        station.start().drop("m.tif", cv2.imencode(".tif", celsius)[1].tobytes())
        station.wait_for(1)
        client = Client(station)
        until(lambda: b"hottest area 3.0 K above" in client.get("/").data)
        (row,) = csv.DictReader(client.get("/api/parts.csv").data.decode().splitlines())
        assert (row["verdict"], float(row["delta_t_k"])) == ("pass", pytest.approx(3, abs=0.1))
    finally:
        station.close()


def test_a_failed_part_keeps_its_very_frame(station, pictures):
    def pixels(data):
        return cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)

    client = Client(station)
    error, _, passed, failed = (f"/parts/{part['id']}" for part in client.parts())
    assert np.array_equal(pixels(client.get(f"/api{failed}/frame").data), pixels(pictures.bad))
    assert pixels(client.get(f"/api{failed}/overlay").data).ndim == 3
    assert client.get(f"/api{passed}/frame").status == 404
    assert b"No picture was kept" in client.get(passed).data
    assert [client.get(page).status for page in (error, f"{error}/record")] == [200, 200]


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/api/parts/nothing", 404),
        ("/parts/%ff", 404),
        ("/api/parts?limit=501", 422),
        ("/api/parts?before=" + "9" * 40, 422),
        ("/api/parts?since=yesterday", 422),
        ("/history?until=9999-12-31", 422),
        ("/history?verdict=maybe", 422),
        ("/history?search=%00%25_'&product=x&since=2026-03-01", 200),
    ],
)
def test_odd_queries(station, path, status):
    assert Client(station).get(path).status == status


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (b"{", 400, "not JSON"),
        (b"[" * 50_000, 400, "not JSON"),
        (b" " * 100_001, 413, "larger"),
        ({"verdict": "error"}, 422, "verdict"),
        ({"verdict": "pass", "coment": ""}, 422, "coment"),
        ({"verdict": "pass", "cells": {"Z9": "crack"}}, 422, "no cell 'Z9'"),
        ({"verdict": "pass", "cells": {"A1": "good"}}, 422, "sound, crack"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_review_is_refused_with_its_cause(station, body, status, words):
    client = Client.with_token(station)
    reply = client.call("POST", review_path(station, "P-2"), body)
    assert (reply.status, words in reply.json["error"]) == (status, True)
    assert client.parts("search=P-2")[0]["reviews"] == []


def test_an_undo_brings_back_the_review_before(station):
    client, path = Client.with_token(station), review_path(station, "P-1")
    first = client.call("POST", path, {"verdict": "fail", "cells": {"a1": "Crack"}}).json
    second = client.call("POST", path, {"verdict": "pass"}).json
    [part] = client.parts("review=done&search=P-1")
    assert (part["verdict"], part["review"]) == ("fail", second)
    assert "/reviewed/" in part["picture"]
    undo = client.call("DELETE", path).json
    assert (undo["undoes"], undo["cells"]) == (second["review_id"], first["cells"])
    assert client.parts("search=P-1")[0]["review"] == first
    assert not client.parts("review=waiting")
    assert client.call("DELETE", path).json["verdict"] is None
    assert client.call("DELETE", path).status == 409
    assert [len(part["reviews"]) for part in client.parts("review=waiting")] == [4]


def test_a_conflict_comes_with_the_other_review_and_an_undo_can_be_repeated(station):
    client, path = Client.with_token(station), review_path(station, "P-3")
    standing = client.parts("search=P-3")[0]["review"]
    body = {"verdict": "fail", "replaces": standing and standing["review_id"]}
    first = client.call("POST", path, body).json
    refused = Client.with_token(station, "other").call("POST", path, body)
    assert (refused.status, refused.json["review"]) == (409, first)
    undos = [client.call("DELETE", f"{path}?review_id={first['review_id']}").json for _ in "ab"]
    assert undos == client.parts("search=P-3")[0]["reviews"][-1:] * 2


def test_every_route_that_writes_needs_a_login(station):
    for client in (Client(station), Client(station, Authorization="Bearer ")):
        for one in ENDPOINTS:
            if one.method != "GET" and one.path != "/api/login":
                assert client.call(one.method, one.path.format(id="a"), {}).status == 401


def test_a_session_needs_its_csrf_token_and_ends_with_its_password(station):
    client, path, body = Client(station), review_path(station, "P-3"), {"verdict": "pass"}
    assert "HttpOnly" in client.log_in("ANA").headers["Set-Cookie"]
    assert client.call("POST", path, body, **{"X-CSRF-Token": ""}).status == 403
    assert client.call("POST", path, body, **{"Sec-Fetch-Site": "same-site"}).status == 403
    assert client.call("POST", path, body).json["by"] == "Ana"
    Accounts(station.state).set_password("ana", PASSWORD)
    assert client.call("POST", path, body).status == 401
    client.log_in("Ana")
    assert client.call("POST", "/api/logout").status == 200
    assert client.call("POST", path, body).status == 401
    stored = station.state / "accounts.v1.json"
    assert (stored.stat().st_mode & 0o777, PASSWORD in stored.read_text()) == (0o600, False)


def test_a_removed_program_is_refused_at_once(station, capsys):
    config = ["--config", str(station.config)]
    assert main(["users", "token", "robot", *config]) == 0
    client = Client(station, Authorization=f"Bearer {capsys.readouterr().out.strip()}")
    assert client.call("POST", "/api/drift/accept").status == 200
    assert main(["users", "remove", "robot", *config]) == 0
    assert client.call("POST", "/api/drift/accept").status == 401


def test_wrong_passwords_are_limited_for_a_minute(tmp_path, monkeypatch):
    def status(password, address):
        try:
            return door.log_in("Ana", password, address) and 200
        except RefusalError as refusal:
            return refusal.status

    Accounts(tmp_path).set_password("Ana", PASSWORD)
    door = logins.Logins(Accounts(tmp_path))
    monkeypatch.setattr(logins, "MAX_ATTEMPTS", {"address": 2, "name": 3})
    assert [status(word, "a") for word in ("x", "y", PASSWORD)] == [401, 401, 429]
    assert [status(word, "b") for word in (PASSWORD, "x", PASSWORD)] == [200, 401, 429]
    monkeypatch.setattr(logins, "ATTEMPTS_WINDOW_S", 0)
    assert status(PASSWORD, "a") == 200


@pytest.mark.parametrize("onward", ["//other.example", "/%5Cother.example", "javascript:1"])
def test_the_login_leads_only_to_this_site(station, onward):
    assert b'data-then="/"' in Client(station).get(f"/login?next={onward}").data


def test_the_description_has_every_route_for_programs(station):
    document = Client(station).get("/openapi.json").json
    described = {(m.upper(), path) for path, one in document["paths"].items() for m in one}
    served = {(e.method, e.path) for e in ENDPOINTS if re.match("/api/|/health|/metrics", e.path)}
    assert {route for route in described if route[0] != "PARAMETERS"} == served
    review = Client.with_token(station).call(
        "POST", review_path(station, "P-4"), {"verdict": "fail"}
    )
    part = Client(station).get(f"/api/parts/{review.json['id']}").json
    assert set(document["components"]["schemas"]["Review"]["properties"]) == set(review.json)
    assert set(document["components"]["schemas"]["Part"]["properties"]) <= set(part)


def test_tls_and_a_login_to_read(make_station):
    status = {"port": 0, "login_to_read": True, "tls_certificate": "c.pem", "tls_key": "k.pem"}
    station = make_station(status=status)
    refused = station.cli("run")
    assert (refused.returncode, "status.tls_certificate" in refused.stderr) == (2, True)
    words = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout k.pem -out c.pem"
    words += " -subj /CN=line1 -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([needed_tool("openssl"), *words.split()], cwd=station.folder, check=True)
    tls = ssl.create_default_context(cafile=station.folder / "c.pem")
    client = Client(station.start(), tls)
    for one in ENDPOINTS:
        if one.method == "GET":
            is_open = one.path in ("/login", "/pieces.css", "/health", "/metrics")
            reply = client.get(one.path.format(id="a"))
            assert reply.status in ((200,) if is_open else (303, 401)), one.path
    assert Client.with_token(station, tls=tls).parts() == []
    assert "the running station reports no problem" in station.cli("doctor").stdout


def test_a_review_waits_for_the_broker_across_a_restart(make_station, broker, subscriber, pictures):
    station = make_station(mqtt=broker.section | {"port": (unused := free_port())}).start()
    station.drop("P-1.png", pictures.bad)
    [part] = until(Client(station).parts)
    path = f"/api/parts/{part['id']}/review"
    review = Client.with_token(station).call("POST", path, {"verdict": "pass"}).json
    station.stop()
    station.config.write_text(station.config.read_text().replace(str(unused), str(broker.port)))
    for starts in (1, 2):
        station.start()
        until(lambda: subscriber.payloads("available").count("online") == starts)  # noqa: B023
        station.stop()
    assert [json.loads(payload) for payload in subscriber.payloads("review")] == [review]
    topics = [message.topic.split("/")[-1] for message in subscriber.messages]
    assert topics.index("result") < topics.index("review")
