"""No GPIO chip exists here, so a recorder stands in for the kernel's side of a line request."""

import os
import time
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import gpiod
import pytest
from gpiod.line import Bias, Direction, Edge, Value
from station_rig import until

from edge_el.config.outputs import GpioConfig
from edge_el.outputs import gpio
from edge_el.outputs.base import Answer, OutputError
from edge_el.outputs.gpio import GpioOutput, lower_lines, probe

PASS, FAIL, ERROR, READY, ALIVE, TRIGGER = range(6)
LINES = {"pass_line": 0, "fail_line": 1, "error_line": 2, "ready_line": 3, "alive_line": 4}


class Chip:
    def __init__(self):
        self.fd, self.edge = os.pipe()
        self.history = []  # each set of high lines, without the alive line
        self.alive, self.broken = set(), False

    def request_lines(self, path, consumer, config):
        self.path, self.settings = path, config
        self.set_values({n: s.output_value for n, s in config.items() if n != TRIGGER})
        return self

    def set_values(self, values):
        if self.broken:
            raise OSError("No such device")
        high = {line for line, value in values.items() if value == Value.ACTIVE}
        self.alive.add(ALIVE in high)
        if self.history[-1:] != [high - {ALIVE}]:
            self.history.append(high - {ALIVE})

    def read_edge_events(self):
        return list(os.read(self.fd, 16))

    def shows(self, *lines):
        until(lambda: self.history[-1] == set(lines), f"lines {lines}")

    def release(self, *_):
        pass

    def close(self):
        os.close(self.fd)
        os.close(self.edge)

    def __enter__(self):
        return self

    __exit__ = release


@pytest.fixture(autouse=True)
def board(tmp_path, monkeypatch):
    """Makes devices with these labels, by number, in place of the machine's own."""

    def open_chip(path):
        info = SimpleNamespace(label=Path(path).read_text())
        return nullcontext(SimpleNamespace(get_info=lambda: info))

    def make(labels):
        monkeypatch.setattr(gpiod, "Chip", open_chip)
        for number, label in labels.items():
            (tmp_path / f"gpiochip{number}").write_text(label)

    monkeypatch.setattr(gpio, "_DEVICES", tmp_path)
    return make


@pytest.fixture
def chip(monkeypatch, owned):
    chip = owned(Chip())
    monkeypatch.setattr(gpiod, "request_lines", chip.request_lines)
    return chip


@pytest.fixture
def wired(chip, request):
    station = SimpleNamespace(state="ready", trigger_count=0)

    def trigger():
        station.state, station.trigger_count = "busy", station.trigger_count + 1

    def answer(verdict, trigger_number):
        output.announce(Answer(1, verdict, "", trigger_number, time.monotonic() + 600))
        station.state = "ready"
        output.wake()

    station.trigger = trigger
    config = GpioConfig(**LINES, trigger_line=TRIGGER, hold_s=getattr(request, "param", 600))
    output = GpioOutput(config, station, SimpleNamespace(takes_triggers=True))
    output.start()
    output.tried.wait()
    chip.shows(READY)
    yield SimpleNamespace(output=output, station=station, answer=answer)
    output.stop()
    output.join(60)


def test_the_handshake_and_a_stop_that_lowers_every_line(chip, wired):
    shown = {"fail": {FAIL}, "error": {FAIL, ERROR}, "pass": {PASS}}
    for number, (verdict, lines) in enumerate(shown.items(), 1):
        os.write(chip.edge, b".")
        chip.shows()
        wired.answer(verdict, number)
        chip.shows(READY, *lines)
    until(lambda: chip.alive == {True, False})
    wired.output.stop()
    chip.shows()
    assert [high for high in chip.history[2:] if READY in high] == [
        {READY, *lines} for lines in shown.values()
    ]
    trigger = chip.settings[TRIGGER]
    assert (trigger.direction, trigger.edge_detection) == (Direction.INPUT, Edge.RISING)
    assert trigger.bias == Bias.PULL_DOWN


def test_a_pass_is_not_shown_once_another_trigger_has_come(chip, wired):
    os.write(chip.edge, b"..")
    until(lambda: wired.station.trigger_count == 2)
    wired.answer("pass", 1)
    until(lambda: wired.output.undelivered)
    wired.answer("error", 2)
    chip.shows(READY, FAIL, ERROR)
    assert not any(PASS in high for high in chip.history)


def test_two_passes_in_a_row_are_two_pulses(chip, wired):
    for count in (1, 2):
        wired.answer("pass", 0)
        until(lambda: sum(PASS in high for high in chip.history) == count)  # noqa: B023
        chip.shows(READY, PASS)
    assert set() in chip.history[2:]


@pytest.mark.parametrize("wired", [0.05], indirect=True)
def test_a_verdict_ends_by_itself(chip, wired):
    wired.answer("pass", 0)
    until(lambda: any(PASS in high for high in chip.history))
    chip.shows(READY)


def test_a_chip_that_comes_back_shows_no_old_verdict(chip, wired):
    chip.broken = True
    until(lambda: wired.output.problem)
    wired.answer("pass", 0)
    chip.broken = False
    until(lambda: len(chip.history) > 3)
    assert chip.history[2:] == [set(), {READY}]


def test_lowering_after_a_kill(chip):
    chip.history.append({PASS})
    lower_lines(GpioConfig(**LINES))
    assert chip.history[-1] == set()
    assert {setting.direction for setting in chip.settings.values()} == {Direction.OUTPUT}


INTERNAL = "gpio-brcmstb@107d508500"


@pytest.mark.parametrize(
    ("labels", "header"),
    [
        ({0: INTERNAL, 4: "pinctrl-rp1"}, 4),
        ({0: "pinctrl-rp1", 10: INTERNAL}, 0),
        ({11: INTERNAL, 15: "pinctrl-rp1"}, 15),
        ({0: "pinctrl-bcm2711", 1: "raspberrypi-exp-gpio"}, 0),
        ({0: "tegra234-gpio-aon", 1: "tegra234-gpio"}, 1),
    ],
)
def test_the_header_is_found_whatever_its_number(chip, board, tmp_path, labels, header):
    board(labels)
    for named in ({}, {"chip": labels[header]}):
        assert "better write" not in probe(GpioConfig(**named, pass_line=17))
        assert chip.path == str(tmp_path / f"gpiochip{header}")


def test_a_chip_that_is_named_by_its_device(chip, board, tmp_path):
    board({0: INTERNAL, 4: "pinctrl-rp1", 5: "mcp23017", 6: "mcp23017"})
    (tmp_path / "gpiochip7").symlink_to("gpiochip4")
    for number in (4, 5, 7):
        device = tmp_path / f"gpiochip{number}"
        found = probe(GpioConfig(chip=device, pass_line=1))
        assert chip.path == str(device)
        assert ("`chip: pinctrl-rp1`" in found) == (number != 5)
    for wrong in ("gpiochip0", "gpiochip9", "pinctrl-bcm2711"):
        with pytest.raises(OutputError, match="for the header, write pinctrl-rp1"):
            probe(GpioConfig(chip=tmp_path / wrong, pass_line=1))
    with pytest.raises(OutputError, match="2 chips have the label"):
        probe(GpioConfig(chip="mcp23017", pass_line=1))


def test_an_unknown_board_keeps_the_first_chip(chip, board):
    board({3: "300b000.pinctrl"})
    lower_lines(GpioConfig(pass_line=1))
    assert chip.path == "/dev/gpiochip0"


def test_the_real_library_on_a_path_that_is_no_chip(tmp_path):
    (tmp_path / "plain").touch()
    for name, advice in (("absent", "no such device"), ("plain", "not a usable GPIO chip")):
        with pytest.raises(OutputError, match=advice):
            probe(GpioConfig(chip=tmp_path / name, pass_line=17, trigger_line=4))
