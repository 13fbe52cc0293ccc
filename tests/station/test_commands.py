"""`results`, `doctor`, and the messages for mistakes in the station's keys."""

import csv
import io
import json
import shutil
import signal
from contextlib import closing

import pytest
from station_rig import until

from edge_el.archive.journal_file import JournalFile, Progress, Row
from edge_el.cli import main
from edge_el.config import load_config
from edge_el.errors import ConfigError
from edge_el.files.text import printable
from edge_el.inference.bundle import MANIFEST, shipped_folder
from edge_el.result import Result

ODD_ID = '=1+1,"x"\n\x1b[2J\' OR 1=1'


@pytest.fixture
def results(tmp_path, capsys):
    """250 parts, one an hour, of which each tenth failed."""
    rows = []
    for n in range(1, 251):
        time = f"2026-03-{n // 24 + 1:02}T{n % 24:02}:00:00.000Z"
        part_id, verdict = ODD_ID if n == 7 else f"P{n}", "pass" if n % 10 else "fail"
        part = {"sequence": n, "time": time, "part_id": part_id, "modules": 1}
        document = json.dumps(Result("", verdict).to_dict() | part)
        rows.append(Row(n, n, time, printable(part_id), verdict, document))
    with closing(JournalFile(tmp_path)) as file:
        file.write(rows, Progress(250, 250, 0), ("r", "{}"))
    (tmp_path / "station.yaml").write_text("state_dir: .")

    def run(*words):
        assert main(["results", "--config", str(tmp_path / "station.yaml"), *words]) == 0
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("words", "sequences"),
    [
        ([], range(1, 251)),
        (["--verdict", "FAIL", "--verdict", "error"], range(10, 251, 10)),
        (["--verdict", "fail", "--last", "2"], [240, 250]),
        (["--last", "9" * 30], range(1, 251)),
        (["--part", ODD_ID], [7]),
        (["--part", "P%"], []),
        (["--since", "2026-03-02T02:00+02:00", "--until", "2026-03-02T03:00Z"], [24, 25, 26]),
    ],
)
def test_filters(results, words, sequences):
    lines = results("--json", *words).splitlines()
    assert [json.loads(line)["sequence"] for line in lines] == list(sequences)


def test_a_date_means_the_whole_local_day(results):
    assert (
        len(results("--json", "--since", "2026-03-03", "--until", "2026-03-03").split("}\n")) == 25
    )


def test_a_part_id_stays_text_in_csv_and_on_the_terminal(results):
    rows = list(csv.DictReader(io.StringIO(results("--csv"))))
    assert len(rows) == 250
    assert rows[6]["part_id"] == "'" + printable(ODD_ID)
    listing = results()
    assert "\x1b" not in listing
    assert listing.splitlines()[250:] == ["225 pass, 25 fail, 0 error"]


def doctor(station, capsys):
    status = main(["doctor", "--config", str(station.config)])
    lines = capsys.readouterr().out.splitlines()
    return status, {line.split()[1]: line for line in lines if line.startswith(("ok", "PROBLEM"))}


def test_doctor_on_a_sound_station_stopped_and_running(
    make_station, plc, broker, subscriber, capsys
):
    station = make_station(serial=plc.section | {"heartbeat_s": None}, mqtt=broker.section)
    status, lines = doctor(station, capsys)
    assert status == 0
    checked = ["config", "model", "engine", "camera", "serial", "mqtt", "disk", "journal"]
    assert list(lines) == checked
    assert (plc.received, subscriber.messages, station.state.exists()) == (b"", [], False)

    assert station.start().url
    status, lines = doctor(station, capsys)
    assert status == 0
    assert "running station" in lines["serial"]


def test_doctor_and_the_page_give_the_licence_of_the_model_that_runs(
    make_station, tmp_path, capsys
):
    def licences():
        main(["doctor", "--config", str(station.config)])
        lines = (line.split(maxsplit=2) for line in capsys.readouterr().out.splitlines())
        return [words[2] for words in lines if words[:2] == ["note", "licence"]]

    own = shutil.copytree(shipped_folder() / "lite0-v1", tmp_path / "own")
    manifest = json.loads((own / MANIFEST).read_text())
    manifest["about"] |= {"licence": "MIT", "commercial_use": True}
    (own / MANIFEST).write_text(json.dumps(manifest))
    station = make_station(model={"name": "lite0-v1"})
    terms = "CC-BY-NC-SA-4.0, not for commercial use"
    assert terms in station.start().request("/")[1]

    station.config.write_text(station.config.read_text().replace("lite0-v1", str(own)))
    assert licences() == [f"lite0-v1: {terms}"]
    station.process.send_signal(signal.SIGHUP)
    until(lambda: "MIT, commercial use allowed" in station.request("/")[1])
    station.stop()
    assert licences() == ["own: MIT, commercial use allowed"]


def test_doctor_names_every_fault_in_one_run(make_station, broker, capsys):
    broker.close()
    station = make_station(
        model="b7",
        serial={"port": "absent"},
        mqtt=broker.section,
        gpio={"chip": "absent", "pass_line": 1},
    )
    station.incoming.rmdir()
    station.state.touch()
    status, lines = doctor(station, capsys)
    assert status == 1
    mends = {
        "model": "b0",
        "camera": "camera.path",
        "serial": "plug it in",
        "mqtt": "mqtt.port",
        "gpio": "gpiodetect",
        "disk": "state_dir",
    }
    for subject, mend in mends.items():
        assert lines[subject].startswith("PROBLEM")
        assert mend in lines[subject]


def test_doctor_sees_images_in_subfolders_that_are_not_watched(make_station, pictures, capsys):
    for subfolders, expected in ((False, 1), (True, 0)):
        camera = {"kind": "folder", "path": "incoming", "subfolders": subfolders}
        station = make_station(camera=camera)
        (station.incoming / "2026" / "03-01").mkdir(parents=True)
        station.drop("2026/03-01/a.png", pictures.good)
        status, lines = doctor(station, capsys)
        assert status == expected
        assert ("camera.subfolders" in lines.get("folder", "")) != subfolders


def test_doctor_takes_a_table_of_temperatures_for_a_thermal_image(make_station, capsys):
    station = make_station(mode="thermal")
    (station.incoming / "today").mkdir()
    station.drop("today/a.csv", (",".join(["31.5"] * 40) + "\n").encode() * 24)
    assert "camera.subfolders" in doctor(station, capsys)[1]["folder"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("camera:\n  kind: folder\n  path: x\n  match_part_id: true", "line 4: .*brings a part id"),
        ("camera: {kind: picamera2, exposure_ms: 5, width: 640}", "both width and height"),
        ("station: a/b", "line 1: station: .*without /"),
        ("layout: 6x10\ntrigger: serial", "line 2: trigger: .*section `serial`"),
        ("trigger: gpio\ngpio: {pass_line: 1}", "gpio.trigger_line"),
        ("gpio: {pass_line: 1, fail_line: 1}", "line 1 has two uses"),
        ("serial:\n  port: x\n  baudrate: 9600", "line 3: serial.baudrate: unknown key.*baud"),
        ("mqtt: {host: 'tcp://plant:1883'}", "bare host name"),
        ("mqtt: {password: hunter2}", "did you mean password_file"),
    ],
)
def test_a_mistake_is_named_with_its_fix(tmp_path, text, message):
    (tmp_path / "station.yaml").write_text(text)
    with pytest.raises(ConfigError, match=message) as refusal:
        load_config(tmp_path / "station.yaml")
    assert "hunter2" not in str(refusal.value)
