"""The part of OPC 40100-1 (Machine Vision) that a line uses. The types are the nodeset's own."""

from __future__ import annotations

import asyncio
import gzip
import json
import uuid
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from asyncua import Node, ua
from asyncua.common.instantiate_util import instantiate

from edge_el.errors import EdgeElError
from edge_el.outputs.base import Site, State, StationLink
from edge_el.outputs.opcua.server import LineServer, encodable

# The OPC Foundation's file, version 1.0.0, unchanged. Its MIT licence stands at its top.
NODESET = Path(__file__).with_name("Opc.Ua.MachineVision.NodeSet2.xml.gz")
_VISION, _OWN = 2, 3  # the namespaces; PLCs store these numbers, so they must not change

_MACHINE = ("VisionStateMachine",)
_AUTOMATIC = (*_MACHINE, "AutomaticModeStateMachine")
_OPTIONAL_PARTS = (_AUTOMATIC, ("RecipeManagement",), ("ResultManagement",), ("SystemState",))
# The states of the two machines, and the system's state by SEMI E10.
_STATES = {
    "starting": ("Preoperational", None, "NST_6"),
    "ready": ("Operational", "Ready", "SBY_2"),
    "busy": ("Operational", "SingleExecution", "PRD_1"),
    "fault": ("Error", None, "UDT_5"),
    "stopping": ("Halted", None, "NST_6"),
}
_COMPLETED, _FAILED = 1, 4  # ResultState, section 12.19
_NOT_READY, _BAD_JOB, _NO_SUCH_RESULT, _NO_JOURNAL = -1, -2, -3, -4  # a method's Error
_ONLY_RECIPE = "default"  # of a station without products
_MAX_ID = 256
_FIELD_TYPES = {"ResultState": ua.VariantType.Int32, "ResultContent": ua.VariantType.Variant}

_types: Any = ua  # it has the nodeset's structures once they are loaded
_Method = Callable[..., Awaitable[list[ua.Variant]]]


class VisionSystem:
    def __init__(self, server: LineServer, station: StationLink, site: Site) -> None:
        self.problems: dict[str, str] = {}
        self._server, self._station, self._site = server, station, site
        self._methods: dict[tuple[ua.NodeId, ua.NodeId], tuple[_Method, int]] = {}
        self._state_nodes: dict[str, ua.NodeId] = {}
        self._journal_reader = ThreadPoolExecutor(1)

    async def build(self) -> None:
        server = self._server
        await _load_nodeset(server)
        await server.register_namespace("urn:edge-el:vision-system")
        types = server.nodes.base_object_type
        self.node = await server.nodes.objects.add_object(
            _own_id(), f"{_OWN}:VisionSystem", await _child(types, "VisionSystemType"), False
        )
        await server.nodes.server.add_reference(self.node, ua.ObjectIds.HasNotifier)
        for path in _OPTIONAL_PARTS:
            await self._add_optional(path)
        for path in (_MACHINE, _AUTOMATIC):
            for state in await (await self._type_of(path)).get_children():
                self._state_nodes[(await state.read_browse_name()).Name] = state.nodeid
        await self._link_methods()
        event_type = await _child(server.nodes.base_event_type, "ResultReadyEventType")
        self._events = await server.get_event_generator(event_type, self.node)

    async def show_state(self, state: State) -> None:
        *names, system_state = _STATES[state]
        for path, name in zip((_MACHINE, _AUTOMATIC), names, strict=True):
            text, node = None, None
            if name:
                text, node = ua.Variant(ua.LocalizedText(name)), ua.Variant(self._state_nodes[name])
            await self._server.show(_own_id(*path, "CurrentState"), text)
            await self._server.show(_own_id(*path, "CurrentState", "Id"), node)
        description = _types.SystemStateDescriptionDataType(
            State=_types.SystemStateDataType[system_state],
            StateDescription=encodable("; ".join(map(": ".join, self.problems.items()))),
        )
        await self._server.show(_own_id("SystemState"), ua.Variant(description))

    async def announce(self, result: dict[str, Any], verdict: str) -> None:
        """One event for each module. `verdict` is that of the whole part, as of now."""
        event = self._events.event
        for name, value in _result_fields(result, verdict).items():
            event.add_property(name, value, _FIELD_TYPES.get(name) or ua.Variant(value).VariantType)
        event.Severity = 100 if verdict == "pass" else 500
        for source in (self.node.nodeid, self._server.nodes.server.nodeid):
            event.emitting_node = source  # asyncua does not follow HasNotifier
            await self._events.trigger(message=encodable(f"{verdict.upper()} {result['part_id']}"))

    async def call(self, request: ua.CallMethodRequest, may_trigger: bool) -> ua.CallMethodResult:
        codes, arguments = ua.StatusCodes, request.InputArguments or []
        method, count = self._methods.get((request.ObjectId, request.MethodId), (None, 0))
        if not method:
            status = codes.BadNotImplemented
        elif method == self._start_single_job and not may_trigger:
            status = codes.BadUserAccessDenied
        elif method == self._start_single_job and not self._site.takes_triggers:
            status = codes.BadNotExecutable
        elif len(arguments) != count:
            status = codes.BadTooManyArguments if arguments[count:] else codes.BadArgumentsMissing
        else:
            try:
                outputs = await method(*(argument.Value for argument in arguments))
                return ua.CallMethodResult(OutputArguments=outputs)
            except _WrongType:
                status = codes.BadInvalidArgument
        return ua.CallMethodResult(ua.StatusCode(status))

    async def _start_single_job(self, *arguments: Any) -> list[ua.Variant]:
        """Even a job that cannot be done gets its result, an error, as any trigger does."""
        measurement, part_id, recipe, product = map(_id, arguments[:4])
        notes, error, fault = {"job_id": uuid.uuid4().hex}, 0, None
        if not self._station.products:
            recipe = product = ""
        if len(measurement) > _MAX_ID:
            error, fault = _BAD_JOB, f"the MeasId is longer than {_MAX_ID} characters"
        elif measurement:
            notes["meas_id"] = measurement
        if recipe and product and recipe.casefold() != product.casefold():
            error, fault = _BAD_JOB, "the job's RecipeId and ProductId name different products"
        if (state := self._station.state) != "ready":
            error, fault = _NOT_READY, f"the station was {state} when the trigger came"
        self._station.trigger(part_id, fault, product or recipe, notes)
        return [ua.Variant(_types.JobIdDataType(Id=notes["job_id"])), _int32(error)]

    async def _get_result_by_id(self, result_id: Any, _timeout: Any) -> list[ua.Variant]:
        loop, wanted = asyncio.get_running_loop(), _id(result_id)
        try:
            found = await loop.run_in_executor(self._journal_reader, self._site.find_result, wanted)
        except EdgeElError:
            return [_uint32(0), ua.Variant(_types.ResultDataType()), _int32(_NO_JOURNAL)]
        if not found:
            return [_uint32(0), ua.Variant(_types.ResultDataType()), _int32(_NO_SUCH_RESULT)]
        fields = _result_fields(found, found.get("part_verdict") or found["verdict"])
        fields["ResultContent"].append(ua.Variant(json.dumps(found)))
        return [_uint32(0), ua.Variant(_types.ResultDataType(**fields)), _int32(0)]

    async def _get_recipe_list_filtered(
        self, recipe: Any, product: Any, prepared: Any, most: Any, start: Any, _timeout: Any
    ) -> list[ua.Variant]:
        """Each product is a recipe, and is always prepared."""
        if not all(isinstance(number, int) and number >= 0 for number in (prepared, most, start)):
            raise _WrongType
        patterns = [_id(one).casefold().replace("[", "[[]") or "*" for one in (recipe, product)]
        names = [
            name
            for name in self._station.products or [_ONLY_RECIPE]
            if prepared != _types.TriStateBooleanDataType.FALSE_0
            and all(fnmatchcase(name.casefold(), pattern) for pattern in patterns)
        ][start:]
        page = [_types.RecipeIdInternalDataType(Id=name) for name in names[: most or None]]
        recipes = ua.Variant(page, ua.VariantType.ExtensionObject)
        return [
            ua.Variant(len(page) == len(names)),
            _uint32(len(page)),
            _uint32(0),
            recipes,
            _int32(0),
        ]

    async def _add_optional(self, path: tuple[str, ...]) -> None:
        declared = await _child(await self._type_of(path[:-1]), path[-1])
        parent, name = self._server.get_node(_own_id(*path[:-1])), f"{_VISION}:{path[-1]}"
        if await declared.read_node_class() == ua.NodeClass.Variable:
            kind, data_type = ua.VariantType.Null, await declared.read_data_type()
            await parent.add_variable(_own_id(*path), name, None, kind, data_type)
        else:
            kind = self._server.get_node(await declared.read_type_definition())
            title = ua.LocalizedText(path[-1])
            await instantiate(parent, kind, _own_id(*path), name, title, instantiate_optional=False)

    async def _link_methods(self) -> None:
        """The other methods that the types demand are there, but marked as not executable."""
        methods: dict[str, _Method] = {
            "StartSingleJob": self._start_single_job,
            "GetResultById": self._get_result_by_id,
            "GetRecipeListFiltered": self._get_recipe_list_filtered,
        }
        for path in (_MACHINE, *_OPTIONAL_PARTS):
            owner = self._server.get_node(_own_id(*path))
            for node in await owner.get_methods():
                name = (await node.read_browse_name()).Name
                for flag in (ua.AttributeIds.Executable, ua.AttributeIds.UserExecutable):
                    await node.write_attribute(flag, ua.DataValue(ua.Variant(name in methods)))
                if name in methods:
                    count = len(await (await node.get_child("0:InputArguments")).read_value())
                    # A client may also name the method by its node in the type.
                    for one in (node, await _child(await self._type_of(path), name)):
                        self._methods[owner.nodeid, one.nodeid] = (methods[name], count)

    async def _type_of(self, path: tuple[str, ...]) -> Node:
        get_node = self._server.get_node
        return get_node(await get_node(_own_id(*path)).read_type_definition())


class _WrongType(Exception):
    """A method's argument is not of the declared type."""


async def _load_nodeset(server: LineServer) -> None:
    """asyncua would send a subtype without fields of its own as its abstract base type.
    So these are given the fields that they inherit."""
    nodeset = ElementTree.fromstring(gzip.decompress(NODESET.read_bytes()))
    definitions = {one.get("Name"): one for one in nodeset.iterfind("*/{*}Definition")}
    for name in ("ConfigurationId", "RecipeIdExternal", "RecipeIdInternal"):
        definitions[f"1:{name}DataType"].extend(definitions["1:BinaryIdBaseDataType"])
    await server.import_xml(xmlstring=ElementTree.tostring(nodeset, "unicode"))
    await server.load_data_type_definitions()


def _result_fields(result: dict[str, Any], verdict: str) -> dict[str, Any]:
    """What ResultDataType and ResultReadyEventType share. Old results lack some keys."""
    text = {key: encodable(value) for key, value in result.items() if isinstance(value, str)}.get
    grade = text("grade", "") if verdict == "pass" else ""
    return {
        "ResultId": _types.ResultIdDataType(Id=result["id"]),
        "IsPartial": result["module"] + 1 < result["modules"],
        "ResultState": _FAILED if verdict == "error" else _COMPLETED,
        "MeasId": _types.MeasIdDataType(Id=text("meas_id", "")),
        "PartId": _types.PartIdDataType(Id=text("part_id", "")),
        "ProductId": _types.ProductIdDataType(Id=text("product", "")),
        "InternalRecipeId": _types.RecipeIdInternalDataType(
            Id=text("product", _ONLY_RECIPE), Version=text("recipe")
        ),
        "InternalConfigurationId": _types.ConfigurationIdDataType(Id=text("model", "")),
        "JobId": _types.JobIdDataType(Id=text("job_id", str(result["sequence"]))),
        "CreationTime": datetime.fromisoformat(result["time"].replace("Z", "+00:00")),
        "ResultContent": [
            ua.Variant(verdict),
            ua.Variant(grade),
            _uint32(result["sequence"] & 0xFFFFFFFF),
            ua.Variant(text("summary", "")),
        ],
    }


def _id(argument: Any) -> str:
    """The Id in one of the specification's structures. A plain string or nothing will do too."""
    if isinstance(argument, ua.ExtensionObject) and not argument.Body:
        return ""
    value = getattr(argument, "Id", argument)
    if not isinstance(value, str | None):
        raise _WrongType
    return encodable(value).strip()


def _own_id(*path: str) -> ua.NodeId:
    return ua.NodeId(".".join(("VisionSystem", *path)), _OWN)


async def _child(parent: Node, name: str) -> Node:
    return await parent.get_child(f"{_VISION}:{name}")


def _int32(number: int) -> ua.Variant:
    return ua.Variant(number, ua.VariantType.Int32)


def _uint32(number: int) -> ua.Variant:
    return ua.Variant(number, ua.VariantType.UInt32)
