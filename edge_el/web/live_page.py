"""The live page: the last verdict, today's yield and the station's health."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from typing import Any

from starlette.responses import Response

from edge_el.archive.records import local_time
from edge_el.grading.wording import page_lines, percent
from edge_el.reports.explanation import explain
from edge_el.reports.look import legend
from edge_el.reports.marks import pens_in
from edge_el.web.call import Call
from edge_el.web.history_page import Yield

_LINES = 3
_COMPONENT_NAMES = {"mqtt": "MQTT", "gpio": "GPIO", "opcua": "OPC UA"}


def live(call: Call) -> Response:
    health, (recent, results, has_picture) = call.records.health(), call.records.live()
    facts, today = _health_facts(health), call.records.verdicts_today()
    shown = (recent[:1], bool(results), health["problems"], facts, today)
    version = f"{zlib.crc32(ascii(shown).encode()):x}"
    if call.query("shown") == version:
        return Response(status_code=204)
    return call.page(
        "live.html",
        version=version,
        stopped=None if health["state"] in ("ready", "busy") else health["state"],
        problems=health["problems"],
        facts=facts,
        today=Yield("Results today", today),
        recent=recent,
        has_picture=has_picture,
        results=[(one, page_lines(one, _LINES), explain(one).tolerated) for one in results],
        legend=legend(pens_in(results)),
    )


def _health_facts(health: Mapping[str, Any]) -> dict[str, str]:
    facts = {"State": "running" if health["state"] in ("ready", "busy") else health["state"]}
    for name in ("camera", "journal", *health["undelivered"]):
        shown = _COMPONENT_NAMES.get(name, name.capitalize())
        facts[shown] = "has a problem" if name in health["problems"] else "working"
    if health["mqtt_backlog"] and "mqtt" in health["problems"]:
        facts["MQTT"] += f"; {health['mqtt_backlog']:,} results wait"
    if health["files_waiting"]:
        facts["Files waiting"] = f"{health['files_waiting']:,}"
    if health["dropped"]["files"]:
        facts["Files not judged"] = f"{health['dropped']['files']:,} (see the log)"
    if (faintest := health.get("faintest_crack")) is not None:
        facts["Faintest crack found"] = f"{percent(faintest)} contrast"
    for part in health.get("reference_parts", ()):
        when = f", last run {local_time(part['time'])}" if part["time"] else ""
        facts[f"Reference {part['name']}"] = part["state"] + when
    if drift := health["drift"]:
        facts["Brightness"] = f"{100 * drift['brightness']:.0f} % of normal"
    facts["Free disk"] = f"{health['disk_free_mb'] / 1000:,.1f} GB"
    facts["Software"] = f"edge-el {health['version']}, model {health['model'][:12]}"
    for model, licence in health["licences"].items():
        facts[f"Licence of {model}"] = licence
    return facts
