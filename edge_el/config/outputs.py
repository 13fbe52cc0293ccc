"""Keys of the outputs. `OutputSections` is the one list of them."""

from __future__ import annotations

import ipaddress
import re
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, Field, field_validator, model_validator

from edge_el.config.base import ConfigPath, Section


def _bare_host(host: str) -> str:
    name = re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", host)
    ipv6 = host.count(":") > 1 and re.fullmatch(r"[\da-fA-F:.]+(%[\w.-]+)?", host)
    if len(host) > 253 or not (name or ipv6):
        raise ValueError("write a bare host name or IP address; the port has a key of its own")
    return host


Host = Annotated[str, AfterValidator(_bare_host)]
Port = Annotated[int, Field(ge=1, le=65535)]
Seconds = Annotated[float, Field(ge=0.01, le=3600)]
GpioLine = Annotated[int, Field(ge=0, le=1023)]


class OutputSection(Section):
    output_class: ClassVar[tuple[str, str]]  # module under `outputs/`, and class; imported if used
    brings_part_ids: ClassVar[bool] = True  # in its triggers
    is_exclusive: ClassVar[bool] = True  # while a station has it open, `doctor` cannot try it

    def users_needed(self, takes_triggers: bool) -> tuple[str, ...] | None:
        """The accounts that its clients need: these, or any one if empty. None: it needs none."""
        return None


class SerialConfig(OutputSection):
    output_class = ("serial_port", "SerialOutput")

    port: ConfigPath
    """The device. A name under `/dev/serial/by-id` stays the same when it is plugged in again."""
    baud: Annotated[int, Field(ge=300, le=4_000_000)] = 115200
    """Bits a second, with eight data bits."""
    parity: Literal["none", "even", "odd"] = "none"
    """The parity bit."""
    stop_bits: Annotated[int, Field(ge=1, le=2)] = 1
    """One or two."""
    heartbeat_s: Seconds | None = 5.0
    """Send `ALIVE` when the line has been quiet for this long. `null` turns it off."""
    ack_timeout_s: Seconds | None = None
    """Expect `ACK` within this time, or repeat the verdict. Unset: none is expected."""
    send_grade: bool = False
    """Put the grade in `RESULT` lines, as one more field before the verdict."""


class MqttConfig(OutputSection):
    output_class = ("mqtt", "MqttOutput")
    is_exclusive = False

    host: Host = "localhost"
    """The broker."""
    port: Port | None = None
    """Unset: 1883, or 8883 with TLS."""
    username: str | None = None
    """Unset: the variable `EDGE_EL_MQTT_USERNAME`, or else no login."""
    password_file: ConfigPath | None = None
    """A file that holds the password. Unset: the variable `EDGE_EL_MQTT_PASSWORD`."""
    tls: bool = False
    """Encrypt, and check the broker's certificate. `ca_file` and `cert_file` turn it on too."""
    ca_file: ConfigPath | None = None
    """The authority that signed the broker's certificate (PEM). Unset: the system's."""
    cert_file: ConfigPath | None = None
    """The station's own certificate (PEM), for brokers that ask for one."""
    key_file: ConfigPath | None = None
    """Its private key, without a passphrase, unless `cert_file` holds it."""
    keepalive_s: Annotated[int, Field(ge=2, le=3600)] = 15
    """The broker publishes the last will after one and a half times this much silence."""
    health_s: Seconds = 10.0
    """Time between health messages. A change of health is sent at once."""

    @property
    def encrypted(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)

    @property
    def broker_port(self) -> int:
        return self.port or (8883 if self.encrypted else 1883)

    @model_validator(mode="after")
    def _key_has_its_certificate(self) -> MqttConfig:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file; add it")
        return self


class GpioConfig(OutputSection):
    output_class = ("gpio", "GpioOutput")
    brings_part_ids = False

    chip: ConfigPath = Field(default="/dev/gpiochip0", validate_default=True)  # type: ignore[assignment]
    """The GPIO chip, by its label in `gpiodetect` or by its device. Left out, it is the header of
    a Pi or an Orin, whatever its number. Lines are its offsets (BCM numbers on a Pi)."""
    pass_line: GpioLine | None = None
    """High for `hold_s` when a part passes."""
    fail_line: GpioLine | None = None
    """High for `hold_s` when a part fails or could not be judged."""
    error_line: GpioLine | None = None
    """High together with `fail_line` when the part could not be judged."""
    ready_line: GpioLine | None = None
    """High while the station can take a trigger."""
    alive_line: GpioLine | None = None
    """Changes level twice a second while the process runs."""
    trigger_line: GpioLine | None = None
    """The input for `trigger: gpio`."""
    trigger_edge: Literal["rising", "falling"] = "rising"
    """The edge that triggers. The input is pulled to the level before that edge."""
    debounce_ms: Annotated[float, Field(ge=0, le=1000)] = 5
    """How long the input must be steady to count."""
    hold_s: Seconds = 0.5
    """How long a verdict stays on its line. The next trigger ends it sooner."""

    @field_validator("chip", mode="before")
    @classmethod
    def _chip_by_name(cls, chip: object) -> object:
        number = re.fullmatch(r"(?:gpiochip)?(\d+)", str(chip))
        return f"/dev/gpiochip{number[1]}" if number else chip

    @property
    def output_lines(self) -> list[int]:
        lines = (self.pass_line, self.fail_line, self.error_line, self.ready_line, self.alive_line)
        return [line for line in lines if line is not None]

    @model_validator(mode="after")
    def _each_line_has_one_use(self) -> GpioConfig:
        lines = self.output_lines + ([] if self.trigger_line is None else [self.trigger_line])
        if not lines:
            raise ValueError("name at least one line, such as pass_line: 17")
        if twice := [line for line in lines if lines.count(line) > 1]:
            raise ValueError(f"line {twice[0]} has two uses; give each its own line")
        return self


class ModbusConfig(OutputSection):
    output_class = ("modbus", "ModbusOutput")

    host: Host = "127.0.0.1"
    """The address to listen on. Modbus has no login, so name only the PLC's network."""
    port: Port = 5020
    """The standard port, 502, needs the capability `CAP_NET_BIND_SERVICE`."""


class OpcuaConfig(OutputSection):
    output_class = ("opcua", "OpcuaOutput")

    host: Host = "127.0.0.1"
    """The address to listen on. Any but the loopback needs `certificate`."""
    port: Port = 4840
    """The server's address is `opc.tcp://HOST:PORT`."""
    certificate: ConfigPath | None = None
    """The server's certificate (PEM or DER). With it, every client must encrypt and log in."""
    key: ConfigPath | None = None
    """Its private key, without a passphrase, unless `certificate` holds it."""
    users: tuple[str, ...] = ()
    """Who may log in, and so trigger, by their names in `edge-el users`. None: all of them."""

    def users_needed(self, takes_triggers: bool) -> tuple[str, ...] | None:
        return self.users if takes_triggers or self.certificate or self.users else None

    @field_validator("users", mode="before")
    @classmethod
    def _one_name_is_a_list(cls, users: object) -> object:
        return [users] if isinstance(users, str) else users

    @model_validator(mode="after")
    def _a_network_has_a_certificate(self) -> OpcuaConfig:
        try:
            is_local = ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            is_local = self.host.lower() == "localhost"
        if not self.certificate and (self.key or not is_local):
            needs = "key" if self.key else f"listening on {self.host}"
            raise ValueError(f"{needs} needs opcua.certificate; add it")
        return self


class OutputSections(Section):
    """Each name is also a kind of trigger, a line of `doctor` and a key in the health report."""

    serial: SerialConfig | None = None
    mqtt: MqttConfig | None = None
    gpio: GpioConfig | None = None
    modbus: ModbusConfig | None = None
    opcua: OpcuaConfig | None = None

    @property
    def outputs(self) -> dict[str, OutputSection]:
        """Those that are in use."""
        sections = {name: getattr(self, name) for name in OutputSections.model_fields}
        return {name: section for name, section in sections.items() if section}
