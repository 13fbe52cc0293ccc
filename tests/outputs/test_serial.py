import re
import time
from types import SimpleNamespace
from urllib.parse import unquote

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from real_data import ROOT
from station_rig import until

from edge_el.config.outputs import SerialConfig
from edge_el.outputs.base import Answer, OutputError
from edge_el.outputs.serial_port import SerialOutput, probe
from edge_el.outputs.serial_protocol import (
    MAX_LINE_BYTES,
    AckLine,
    LineSplitter,
    TriggerLine,
    heartbeat_line,
    parse_line,
    verdict_line,
)
from edge_el.station.parts import MAX_PART_ID

WORDS = re.compile(b"PASS|FAIL|ERROR", re.IGNORECASE)
PIECES = ["PASS", "fail", "Error", "AIL", "RROR", "PAS", "S", "/", ".", "\r\n", *"$%*,\x1eïÎ"]
part_ids = st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=8).map("".join)
seeded = settings(derandomize=True, deadline=None, database=None)


@seeded
@given(part_ids, st.sampled_from(["pass", "fail", "error"]))
@example("ïAIL", "pass")  # its escape ends in F
@example("\x1eRROR", "pass")
def test_no_part_id_fakes_a_verdict_or_a_field(part_id, verdict):
    line = verdict_line(7, verdict, part_id)
    assert WORDS.findall(line) == [verdict.upper().encode()]
    [field] = re.fullmatch(rb"\$RESULT,7,([ -#%-)+\--~]*),[A-Z]+\*[0-9A-F]{2}\r\n", line).groups()
    assert unquote(field.decode()) == part_id


def test_a_file_name_that_is_not_unicode_still_gives_a_line():
    assert verdict_line(1, "pass", "m\udce4.png").startswith(b"$RESULT,1,m?.png,PASS*")


@pytest.mark.parametrize("state", ["starting", "ready", "busy", "fault", "stopping"])
def test_heartbeats_carry_no_verdict(state):
    assert not WORDS.search(heartbeat_line(state))


def test_the_lines_in_the_manual_are_exact():
    manual = (ROOT / "docs" / "protocols.md").read_text()
    lines = re.findall(r"^(?:PLC|station) +(\$\S+)", manual, re.MULTILINE)
    assert len(lines) >= 5
    for line in lines:
        word, *fields = line[1:-3].split(",")
        if word == "RESULT":
            made = verdict_line(int(fields[0]), fields[2].lower(), unquote(fields[1]))
            assert made.decode() == f"{line}\r\n"
        elif word == "ALIVE":
            assert heartbeat_line(fields[0]).decode() == f"{line}\r\n"
        else:
            meant = AckLine(int(fields[0])) if word == "ACK" else TriggerLine("".join(fields))
            assert parse_line(line.encode()) == meant


@pytest.mark.parametrize(
    ("line", "meaning"),
    [
        (b"TRIGGER", TriggerLine()),
        (b" trigger A 17 ", TriggerLine("A 17")),
        (b"\x00\xff$$TRIGGER,A%2C1", TriggerLine("A,1")),
        (b"TRIGGER,A$1", TriggerLine("A$1")),
        (b"ACK,12", AckLine(12)),
        (b"$ACK,12*00", None),
        (b"ACK," + b"9" * 2000, None),
        (b"TRIGGERED", None),
        (b"NO TRIGGER", None),
        (verdict_line(1, "pass", "$TRIGGER"), None),  # as RS-485 echoes it
    ],
)
def test_lines_as_a_plc_or_a_person_sends_them(line, meaning):
    assert parse_line(line) == meaning


@pytest.mark.parametrize("line", [b"$TRIGGER,A*00", b"TRIGGER,A*", b"TRIGGER,\xe4", b"TRIGGER,%E4"])
def test_a_damaged_trigger_is_still_owed_an_answer(line):
    assert parse_line(line).fault


@seeded
@given(st.binary(max_size=300), st.integers(1, 20))
def test_a_trigger_survives_any_noise_and_any_chunking(noise, size):
    stream, splitter = noise + b"$TRIGGER,A1\r\n", LineSplitter()
    lines = [x for at in range(0, len(stream), size) for x in splitter.feed(stream[at : at + size])]
    assert parse_line(lines[-1]) == TriggerLine("A1")


def test_a_line_without_an_end_takes_no_more_memory():
    splitter = LineSplitter()
    for _ in range(100):
        assert splitter.feed(b"x" * 4096) == []
    assert splitter.feed(b"\n") == [b"x" * MAX_LINE_BYTES]


def test_a_trigger_with_an_endless_id_is_still_a_trigger():
    [line] = LineSplitter().feed(b"TRIGGER," + b"x" * 100_000 + b"\n")
    assert len(parse_line(line).part_id) > MAX_PART_ID


@pytest.fixture
def acknowledging(plc):
    station = SimpleNamespace(state="ready", trigger_count=1)
    config = SerialConfig(port=plc.path, ack_timeout_s=0.5, heartbeat_s=None)
    output = SerialOutput(config, station, SimpleNamespace(takes_triggers=False))
    output.start()
    output.tried.wait()
    yield output, station
    output.stop()
    output.join(60)


def answer(sequence, seconds_left=600):
    return Answer(sequence, "pass", "A", 1, time.monotonic() + seconds_left)


def test_an_unacknowledged_verdict_is_repeated_twice_and_reported(plc, acknowledging):
    output, _ = acknowledging
    output.announce(answer(1))
    plc.send(b"ACK,2\r\n")
    assert "acknowledge" in until(lambda: output.problem)
    assert plc.wait_for(3) == [(1, "A", "PASS")] * 3

    def an_ack_clears_it():
        output.announce(answer(2))
        plc.send(b"ACK,2\r\n")
        time.sleep(0.05)
        return not output.problem

    until(an_ack_clears_it)


def test_a_verdict_is_never_repeated_after_the_next_trigger(plc, acknowledging):
    output, station = acknowledging
    station.trigger_count = 2
    output.announce(answer(1))
    until(lambda: output.problem)
    assert plc.wait_for(1) == [(1, "A", "PASS")]


def test_a_pass_that_reaches_the_port_too_late_goes_out_as_error(plc, acknowledging):
    acknowledging[0].announce(answer(1, seconds_left=-1))
    assert plc.wait_for(1) == [(1, "A", "ERROR")]


def test_a_port_that_cannot_be_used_says_why(plc, acknowledging, tmp_path):
    (tmp_path / "plain").touch()
    for port, advice in (
        (plc.path, "another program"),
        (tmp_path / "absent", "no such device"),
        (tmp_path / "plain", "not a usable serial port"),
    ):
        with pytest.raises(OutputError, match=advice):
            probe(SerialConfig(port=port))
