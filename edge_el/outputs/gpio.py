"""Verdict, ready and alive lines and a trigger input, through the kernel's GPIO device."""

from __future__ import annotations

import errno
import importlib
import math
import time
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

from edge_el.config.outputs import GpioConfig
from edge_el.errors import ConfigError
from edge_el.outputs.base import Answer, Output, OutputError, Site, StationLink
from edge_el.result import Verdict

_GAP_S = 0.05  # all verdict lines stay low this long between two verdicts, so a PLC sees an edge
_ALIVE_S = 0.5
_DEVICES = Path("/dev")
# The chips behind the 40-pin header. Their numbers change with the kernel: a Pi 5's has been 4, 0
# and above 10 (raspberrypi/linux#6144, adafruit/Adafruit_Blinka#1119).
_HEADERS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835", "tegra234-gpio")
_INTERNAL = "gpio-brcmstb"  # how the labels of a Pi 5's other chips begin
_ADVICE = {
    errno.ENOENT: "no such device; `gpiodetect` lists the chips",
    errno.EACCES: "permission denied; add the user to the group gpio",
    errno.EBUSY: "a line is in use; `gpioinfo` shows by what",
    errno.EINVAL: "the chip has no such line; `gpioinfo` lists them",
}


def lower_lines(config: GpioConfig) -> None:
    """A line can keep its level when its process is killed; this brings it down."""
    if config.output_lines:
        _request(config, with_trigger=False).release()


def probe(config: GpioConfig) -> str:
    _request(config, config.trigger_line is not None).release()
    chip, label = _chosen_chip(config)
    found = f"the lines of {chip} ({label or 'no label'}) are free"
    if label in _HEADERS and config.chip == chip and "chip" in config.model_fields_set:
        found += f"; a new kernel can change its number, so better write `chip: {label}`"
    return found


class GpioOutput(Output):
    name = "gpio"

    def __init__(self, config: GpioConfig, station: StationLink, site: Site) -> None:
        self._value = _gpiod().line.Value
        super().__init__(station)
        self._config = config
        self._takes_triggers = site.takes_triggers
        self.holds_one_verdict = any(
            line is not None for line in (config.pass_line, config.fail_line, config.error_line)
        )
        self.rest_s = (config.hold_s + _GAP_S) * self.holds_one_verdict
        self._latest: Answer | None = None
        self._taken: Answer | None = None
        self._shown: Verdict | None = None
        self._shown_until = -math.inf

    def announce(self, answer: Answer) -> None:
        self._latest = answer
        self.undelivered += self.problem is not None
        self.wake()

    def _serve(self) -> None:
        with _request(self._config, self._takes_triggers) as request:
            self._taken, self._shown = self._latest, None
            self._report(None)
            inputs = [request.fd] if self._takes_triggers else []
            try:
                while not self._stopping.is_set():
                    high, next_change = self._levels(time.monotonic())
                    self._drive(request, high)
                    if request.fd in self._wait(next_change - time.monotonic(), inputs):
                        for _ in request.read_edge_events():
                            self._station.trigger()
            finally:
                self._drive(request, set())

    def _levels(self, now: float) -> tuple[set[int | None], float]:
        """The lines that are high now, and when that changes unless something happens."""
        config = self._config
        ready = self._station.state == "ready"  # read first: it turns ready after announcing
        latest, triggers = self._latest, self._station.trigger_count
        due = latest if latest is not self._taken else None
        if due and due.trigger_number != triggers:  # the PLC would give it to the later part
            self._taken, self._shown, due = due, None, None
            self.undelivered += 1
        outdated = due or (self._taken and self._taken.trigger_number != triggers)
        if outdated or now >= self._shown_until:
            self._shown, self._shown_until = None, min(self._shown_until, now)
        if due and now >= self._shown_until + _GAP_S:
            self._shown, self._shown_until = due.verdict_now(), now + config.hold_s
            self._taken, due = due, None
        beat = int(now / _ALIVE_S)
        levels = {
            config.pass_line: self._shown == "pass",
            config.fail_line: self._shown in ("fail", "error"),
            config.error_line: self._shown == "error",
            config.ready_line: ready and not due,
            config.alive_line: beat % 2 == 1,
        }
        change = self._shown_until + _GAP_S * bool(due) if due or self._shown else math.inf
        return {line for line, high in levels.items() if high}, min(change, (beat + 1) * _ALIVE_S)

    def _drive(self, request: Any, high: set[int | None]) -> None:
        """One call for all lines, so that ready never rises before the verdict."""
        if lines := self._config.output_lines:
            value = self._value
            request.set_values({n: value.ACTIVE if n in high else value.INACTIVE for n in lines})


def _gpiod() -> Any:
    try:
        importlib.import_module("gpiod.line")
    except ImportError:
        raise ConfigError("gpio needs gpiod 2; run: pip install 'gpiod>=2.1'") from None
    return importlib.import_module("gpiod")


def _chosen_chip(config: GpioConfig) -> tuple[Path, str | None]:
    """Its device, and its label if that can be read."""
    labels = {}
    for device in sorted(_DEVICES.glob("gpiochip*")):
        with suppress(OSError, ValueError), _gpiod().Chip(str(device)) as chip:
            labels[device.resolve()] = chip.get_info().label
    header = next((label for label in _HEADERS if label in labels.values()), None)
    wanted = config.chip.name if "chip" in config.model_fields_set else header
    matching = [device for device, label in labels.items() if label == wanted]
    if len(matching) > 1:
        raise OutputError(f"{len(matching)} chips have the label {wanted}; name one by its device")
    if matching:
        return matching[0], wanted
    label = labels.get(config.chip.resolve())
    if header and (label.startswith(_INTERNAL) if label else not config.chip.exists()):
        what = (
            f"is {label}, which is not on the header"
            if label
            else "is no device and no chip's label"
        )
        raise OutputError(f"gpio.chip: {config.chip} {what}; for the header, write {header}")
    return config.chip, label


def _request(config: GpioConfig, with_trigger: bool) -> Any:
    """Outputs start low."""
    gpiod = _gpiod()
    line = gpiod.line
    low = gpiod.LineSettings(direction=line.Direction.OUTPUT, output_value=line.Value.INACTIVE)
    settings: dict[int | None, Any] = dict.fromkeys(config.output_lines, low)
    if with_trigger:
        rising = config.trigger_edge == "rising"
        settings[config.trigger_line] = gpiod.LineSettings(
            direction=line.Direction.INPUT,
            edge_detection=line.Edge.RISING if rising else line.Edge.FALLING,
            bias=line.Bias.PULL_DOWN if rising else line.Bias.PULL_UP,
            debounce_period=timedelta(milliseconds=config.debounce_ms),
        )
    chip, _ = _chosen_chip(config)
    try:
        return gpiod.request_lines(str(chip), consumer="edge-el", config=settings)
    except (OSError, ValueError) as error:
        advice = _ADVICE.get(getattr(error, "errno", 0), f"not a usable GPIO chip ({error})")
        raise OutputError(f"cannot use {chip}: {advice}") from error
