"""The real process, driven by an independent client."""

import json
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from opcua_client import AUTOMATIC, VERDICT_TAGS, Client, Refused
from real_data import ROOT
from station_rig import PATIENCE_S, free_port, until

from edge_el.web.accounts import Accounts

PRODUCTS = {"m60": {"recipe": {"grades": {"A": {}}}}, "m72": {"part_ids": "L-*"}}
STATES = ("VisionSystem.VisionStateMachine.CurrentState", f"{AUTOMATIC}.CurrentState")


def present(station, name, picture):
    time.sleep(0.05)  # file times are coarser than the trigger's clock
    station.drop(name, picture)


def test_jobs_tags_a_client_that_stalls_and_a_restart(
    make_station, pictures, owned, tmp_path, capsys
):
    plc, mes, port = owned(Client(tmp_path / "plc")), owned(Client(tmp_path / "mes")), free_port()
    trigger = {"kind": "opcua", "deadline_s": PATIENCE_S}
    station = make_station(opcua={"port": port}, trigger=trigger, products=PRODUCTS)
    accounts = Accounts(station.state)
    token = accounts.new_token("plc")
    station.start()

    mes.log_in(port).watch("i=2253", *VERDICT_TAGS)  # anonymous, and on the Server object
    assert mes.start_job("X") == "BadUserAccessDenied"
    assert mes.write({"Trigger": 1}) == ["BadUserAccessDenied"]
    with pytest.raises(Refused, match="BadUserAccessDenied"):
        plc.log_in(port, "other", token)
    plc.log_in(port, "PLC", token).watch("VisionSystem", "Heartbeat")
    assert plc.read(*STATES, "Ready") == ["Operational", "Ready", True]
    recipes = plc.call("VisionSystem.RecipeManagement.GetRecipeListFiltered", "", "", 2, 0, 0, 0)
    assert [recipe["id"] for recipe in recipes[3]] == ["m60", "m72"]

    job, error = plc.start_job("Mödul 1", product="M60", measurement="lot 7")
    assert (error, plc.read(*STATES, "Ready")) == (0, ["Operational", "SingleExecution", False])
    present(station, "1.png", pictures.good)
    [first] = plc.wait_for(1)
    assert first["JobId"] == job
    assert [first[key]["id"] for key in ("PartId", "ProductId", "MeasId")] == [
        "Mödul 1",
        "m60",
        "lot 7",
    ]
    assert (first["ResultState"], first["ResultContent"][:3]) == (1, ["pass", "A", 1])
    assert plc.read(*VERDICT_TAGS) == [1, "Mödul 1", 1, "A", 0]
    assert mes.wait_for(1) == [first]

    mes.process.send_signal(signal.SIGSTOP)
    for _ in range(3):  # as a PLC that writes on every scan
        assert set(plc.write({"Trigger": 41, "NextPartId": "L-2"})) == {"Good"}
    assert plc.read(*VERDICT_TAGS) == [0, "", 0, "", 0]
    present(station, "2.png", pictures.bad)
    plc.wait_for(2)
    assert plc.read(*VERDICT_TAGS, "Ready") == [2, "L-2", 2, "", 41, True]
    plc.start_job("M3", product="m99")
    unknown = plc.wait_for(3)[2]
    assert (unknown["ResultState"], unknown["ResultContent"][0]) == (4, "error")
    assert "unknown product" in unknown["ResultContent"][3]
    mes.process.send_signal(signal.SIGCONT)
    assert mes.wait_for(3) == plc.events()
    until(lambda: mes.changes()[-1]["Sequence"] == 3)
    whole = {(0, "", 0), (1, "Mödul 1", 1), (2, "L-2", 2), (3, "M3", 3)}
    seen = [change for change in mes.changes() if len(change) == len(VERDICT_TAGS)]
    assert {(one["Sequence"], one["PartId"], one["Verdict"]) for one in seen} <= whole
    mes.process.kill()

    # The client comes back by itself. It is told no old verdict, but can ask for one.
    station.kill()
    station.start()
    beats = len(plc.changes())
    until(lambda: len(plc.changes()) > beats + 1, "the client to subscribe again")
    assert plc.read(*VERDICT_TAGS) == [0, "", 0, "", 0]
    result, error = plc.result(first["ResultId"]["id"])
    assert (error, result["jobId"], result["resultContent"][:4]) == (0, job, first["ResultContent"])
    stored = json.loads(result["resultContent"][4])
    assert stored.items() >= station.journal()[0].items()
    assert result["internalRecipeId"]["version"] == stored["recipe"]
    assert plc.result("' OR 1 --")[1] == -3

    manual = (ROOT / "docs" / "protocols.md").read_text()
    example = manual.split("```python")[1].split("```")[0].replace("4840", str(port))
    example = example.replace("TOKEN", token).replace("M-1042", "L-4")
    with ThreadPoolExecutor() as pool:
        done = pool.submit(exec, example, {})
        until(lambda: done.done() or plc.read("Ready") == [False])
        present(station, "4.png", pictures.good)
        done.result()
    assert capsys.readouterr().out == "PASS\n"

    last, _ = plc.start_job("M5", product="m60")
    station.stop()
    assert [event["ResultContent"][2] for event in plc.wait_for(5)] == [1, 2, 3, 4, 5]
    assert (plc.events()[4]["JobId"], plc.events()[4]["ResultContent"][0]) == (last, "error")
