"""The output's thread: it listens, and keeps the vision system and the tags up to date."""

from __future__ import annotations

import asyncio
import gc
import json
import logging
import time
from collections import deque
from dataclasses import replace
from datetime import datetime, timezone

from asyncua import ua

from edge_el.config.outputs import OpcuaConfig
from edge_el.outputs.base import Answer, Output, OutputError, Site, StationLink, probe_port
from edge_el.outputs.opcua.certificate import load_certificate
from edge_el.outputs.opcua.server import LineServer
from edge_el.outputs.opcua.tags import Tags
from edge_el.outputs.opcua.vision_system import VisionSystem

_MAX_WAITING = 1000
_TICK_S = 0.25
_GOODBYE_S = 0.5  # for the last answers to be published


def probe(config: OpcuaConfig) -> str:
    certificate = load_certificate(config)
    found = probe_port("opcua", config.host, config.port)
    if not certificate:
        return f"{found}, unencrypted and for this machine only"
    end = certificate.public.not_valid_after_utc
    if end < datetime.now(timezone.utc):
        raise OutputError(f"{config.certificate} expired on {end:%Y-%m-%d}; make a new one")
    return f"{found}, encrypted, as {certificate.uri} until {end:%Y-%m-%d}"


class OpcuaOutput(Output):
    name = "opcua"
    holds_one_verdict = True

    def __init__(self, config: OpcuaConfig, station: StationLink, site: Site) -> None:
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it logs each refused request
        self._server = LineServer(config, site, self)
        super().__init__(station)
        self._config = config
        self._vision = VisionSystem(self._server, station, site)
        self._tags = Tags(self._server, station, site.takes_triggers)
        self._answers: deque[Answer] = deque(maxlen=_MAX_WAITING)
        self._latest: Answer | None = None
        # This takes seconds of Python's time, so it is done before there are parts to delay.
        asyncio.run(self._build())
        gc.collect()
        gc.freeze()  # or each full collection would pause every thread to walk the nodes

    def announce(self, answer: Answer) -> None:
        self.undelivered += self.problem is not None or len(self._answers) == _MAX_WAITING
        self._answers.append(answer)
        self.wake()

    async def refresh(self) -> None:
        """Nothing here gives way to a client's request, so all values change together."""
        state = self._station.state  # read first: it turns ready after announcing
        while self._answers:
            answer = self._answers.popleft()
            self._latest = replace(answer, verdict=answer.verdict_now())
            for document in answer.documents:
                await self._vision.announce(json.loads(document), self._latest.verdict)
        await self._vision.show_state(state)
        await self._tags.show(state, self._latest)

    async def write(self, values: list[ua.WriteValue]) -> list[ua.StatusCode]:
        return await self._tags.write(values)

    async def call(self, request: ua.CallMethodRequest, may_trigger: bool) -> ua.CallMethodResult:
        return await self._vision.call(request, may_trigger)

    async def _build(self) -> None:
        await self._server.prepare()
        await self._vision.build()
        await self._tags.build(self._vision.node)

    def _serve(self) -> None:
        probe_port(self.name, self._config.host, self._config.port)
        asyncio.run(self._listen())

    async def _listen(self) -> None:
        self._answers.clear()  # they came while nobody could listen
        self._latest, last_beat = None, None
        async with self._server.listening():
            self._report(None)
            while not self._stopping.is_set():
                if (beat := int(time.monotonic())) != last_beat:
                    health, last_beat = self._station.health(), beat
                    self._vision.problems = health["problems"]
                    await self._tags.show_health(beat, health)
                    self._server.drop_withdrawn_users()
                await self.refresh()
                await asyncio.to_thread(self._wait, _TICK_S)
            await self.refresh()
            await asyncio.sleep(_GOODBYE_S * bool(self._server.connections))
