"""A Modbus TCP server whose registers a PLC polls. docs/protocols.md has the map."""

from __future__ import annotations

import asyncio
import logging
import struct
import time
from dataclasses import replace

from edge_el.config.outputs import ModbusConfig
from edge_el.errors import ConfigError
from edge_el.outputs.base import VERDICT_CODES, Answer, Output, Site, StationLink, probe_port

try:
    from pymodbus.constants import ExcCodes
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice
except ImportError:
    raise ConfigError("modbus needs pymodbus; run: pip install 'pymodbus>=3.16.3,<4'") from None

_TRIGGER = 10  # the first register that a PLC may write
_PART_ID = slice(11, 43)
_PRODUCT = slice(43, 59)
_STATES = {"starting": 0, "ready": 1, "busy": 2, "fault": 3, "stopping": 4}
_REGISTER_FUNCTIONS = {3, 4, 6, 16, 23}


def probe(config: ModbusConfig) -> str:
    return probe_port("modbus", config.host, config.port)


class ModbusOutput(Output):
    name = "modbus"
    holds_one_verdict = True

    def __init__(self, config: ModbusConfig, station: StationLink, site: Site) -> None:
        super().__init__(station)
        self._config = config
        self._takes_triggers = site.takes_triggers
        self._latest: Answer | None = None
        self._last_trigger_value = 0
        # pymodbus logs a dump of every malformed request.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

    def announce(self, answer: Answer) -> None:
        self._latest = replace(answer, verdict=answer.verdict_now())

    def _serve(self) -> None:
        probe(self._config)  # pymodbus does not say why it cannot listen
        asyncio.run(self._listen())

    async def _listen(self) -> None:
        block = SimData(0, count=_PRODUCT.stop, values=0, datatype=DataType.REGISTERS)
        device = SimDevice(0, simdata=[block], action=self._on_request)  # 0 answers every unit id
        server = ModbusTcpServer(device, address=(self._config.host, self._config.port))
        await server.serve_forever(background=True)
        self._report(None)
        while not self._stopping.is_set():
            await asyncio.sleep(0.2)
        await server.shutdown()

    async def _on_request(
        self,
        function: int,
        _first_address: int,
        address: int,
        _count: int,
        registers: list[int],
        written: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        if function not in _REGISTER_FUNCTIONS:
            return ExcCodes.ILLEGAL_FUNCTION
        if written:
            if address < _TRIGGER or not self._takes_triggers:
                return ExcCodes.ILLEGAL_ADDRESS
            before = registers[_TRIGGER]
            registers[address : address + len(written)] = written
            if registers[_TRIGGER] not in (0, before):  # a PLC may write the same value every scan
                self._trigger(registers)
        status = self._status()
        registers[: len(status)] = status
        return None

    def _trigger(self, registers: list[int]) -> None:
        self._last_trigger_value = registers[_TRIGGER]
        self._station.trigger(_text(registers[_PART_ID]), None, _text(registers[_PRODUCT]))

    def _status(self) -> list[int]:
        state = _STATES[self._station.state]  # read first: it turns ready after announcing
        answer = self._latest
        alive = int(time.monotonic()) & 0xFFFF
        if answer is None or answer.trigger_number != self._station.trigger_count:
            return [state, 0, 0, 0, 0, alive, 0]
        high, low = divmod(answer.sequence & 0xFFFFFFFF, 0x10000)
        verdict = VERDICT_CODES[answer.verdict]
        grade = answer.grade_number if answer.verdict == "pass" else 0
        return [state, verdict, high, low, self._last_trigger_value, alive, grade]


def _text(words: list[int]) -> str:
    text = struct.pack(f">{len(words)}H", *words).split(b"\0")[0].strip()
    return text.decode("utf-8", "backslashreplace")
