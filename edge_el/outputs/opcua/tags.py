"""Plain variables, for a PLC that can only read and write tags. The handshake is Modbus's."""

from __future__ import annotations

import json
from typing import Any

from asyncua import Node, ua

from edge_el.outputs.base import VERDICT_CODES, Answer, State, StationLink
from edge_el.outputs.opcua.server import LineServer, encodable

_Type = ua.VariantType
_READ = {
    "Ready": _Type.Boolean,
    "Heartbeat": _Type.UInt32,
    "Health": _Type.String,
    "Sequence": _Type.UInt32,
    "PartId": _Type.String,
    "Verdict": _Type.UInt16,
    "Grade": _Type.String,
    "AnsweredTrigger": _Type.UInt32,
}
_WRITTEN = {"NextPartId": _Type.String, "NextProduct": _Type.String, "Trigger": _Type.UInt32}
_TYPES = _READ | _WRITTEN


class Tags:
    def __init__(self, server: LineServer, station: StationLink, takes_triggers: bool) -> None:
        self._server, self._station, self._takes_triggers = server, station, takes_triggers
        self._nodes: dict[str, ua.NodeId] = {}
        self._inputs: dict[ua.NodeId, str] = {}
        self._written: dict[str, Any] = {"NextPartId": "", "NextProduct": "", "Trigger": 0}
        self._refused: set[str] = set()  # these still hold what was meant for an earlier part
        self._last_trigger = (0, 0)  # the station's count of triggers, and the tag's value

    async def build(self, parent: Node) -> None:
        space = parent.nodeid.NamespaceIndex
        folder = await parent.add_folder(f"ns={space};s=Tags", f"{space}:Tags")
        for name, kind in _TYPES.items():
            empty = {_Type.String: "", _Type.Boolean: False}.get(kind, 0)
            node = await folder.add_variable(f"ns={space};s={name}", f"{space}:{name}", empty, kind)
            self._nodes[name] = node.nodeid
            if name in _WRITTEN and self._takes_triggers:
                await node.set_writable()
                self._inputs[node.nodeid] = name

    async def show(self, state: State, answer: Answer | None) -> None:
        await self._show(Ready=state == "ready")
        if answer is None or answer.trigger_number != self._station.trigger_count:
            await self._show(Sequence=0, PartId="", Verdict=0, Grade="", AnsweredTrigger=0)
            return
        count, value = self._last_trigger
        await self._show(
            Sequence=answer.sequence & 0xFFFFFFFF,
            PartId=encodable(answer.part_id),
            Verdict=VERDICT_CODES[answer.verdict],
            Grade=encodable(answer.grade if answer.verdict == "pass" else ""),
            AnsweredTrigger=value if count == answer.trigger_number else 0,
        )

    async def show_health(self, beat: int, health: dict[str, Any]) -> None:
        await self._show(Heartbeat=beat & 0xFFFFFFFF, Health=json.dumps(health))

    async def write(self, values: list[ua.WriteValue]) -> list[ua.StatusCode]:
        """The trigger acts last, wherever it stands in the request."""
        written, before = self._written, self._written["Trigger"]
        statuses = [ua.StatusCode(self._take(value)) for value in values]
        await self._show(**written)
        if written["Trigger"] not in (0, before):  # a PLC may write the same value every scan
            refused = " and ".join(sorted(self._refused))
            fault = f"the last value written to {refused} had the wrong type" if refused else None
            part_id = "" if "NextPartId" in self._refused else written["NextPartId"]
            product = written["NextProduct"] if self._station.products else ""
            self._station.trigger(part_id, fault, product)
            self._last_trigger = (self._station.trigger_count, written["Trigger"])
        return statuses

    def _take(self, request: ua.WriteValue) -> int:
        name = self._inputs.get(request.NodeId)
        if not name or request.AttributeId != ua.AttributeIds.Value:
            return ua.StatusCodes.BadNotWritable
        value = request.Value.Value and request.Value.Value.Value
        if name == "Trigger":  # PLCs differ in their integers, so any kind will do
            fits = type(value) is int and 0 <= value <= 0xFFFFFFFF
        else:
            fits = isinstance(value, str | None) and not request.IndexRange
        if not fits:
            self._refused.add(name)
            return ua.StatusCodes.BadTypeMismatch
        self._refused.discard(name)
        self._written[name] = value if name == "Trigger" else encodable(value).strip()
        return ua.StatusCodes.Good

    async def _show(self, **values: object) -> None:
        for name, value in values.items():
            await self._server.show(self._nodes[name], ua.Variant(value, _TYPES[name]))
