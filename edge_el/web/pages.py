"""The routes for people."""

from __future__ import annotations

import re
import zlib
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any
from urllib.parse import quote, urlencode

from starlette.responses import HTMLResponse, Response

from edge_el.archive.records import DEFECT_MARKS, SOUND, Record, RefusalError, Search
from edge_el.archive.stored_result import stored_result
from edge_el.grading.wording import cell_line, page_lines
from edge_el.result import Result
from edge_el.web.call import Call
from edge_el.web.history_page import Yield, charts
from edge_el.web.templating import kind_name, render

_LIVE_LINES = 3
_PAGE_SIZE = 25
_WAITING = Search(review="waiting")
_PERIODS = {"Today": 0, "7 days": 6, "30 days": 29}  # days before today
_COMPONENT_NAMES = {"mqtt": "MQTT", "gpio": "GPIO"}


def live(call: Call) -> Response:
    health, (recent, results) = call.records.health(), call.records.live()
    facts, today = _health_facts(health), call.records.verdicts_today()
    version = f"{zlib.crc32(ascii((recent[:1], health['problems'], facts, today)).encode()):x}"
    if call.query("shown") == version:
        return Response(status_code=204)
    return _page(
        call,
        "live.html",
        version=version,
        problems=health["problems"],
        facts=facts,
        today=Yield("Results today", today),
        recent=recent,
        results=[(result, page_lines(result, _LIVE_LINES)) for result in results],
    )


def login(call: Call) -> Response:
    # Only a path of this site, so that a link cannot send someone elsewhere after the login.
    onward = call.query("next") if re.fullmatch(r"/(\w[!-~]*)?", call.query("next")) else "/"
    nobody = not any("password" in ways for ways in call.site.logins.accounts.ways_in().values())
    return _page(call, "login.html", onward=onward, nobody=nobody)


def part(call: Call) -> Response:
    return _part_page(call, call.record(), None)


def review_queue(call: Call) -> Response:
    """The newest part that waits, of those older than `before`; after the oldest, the newest."""
    found = call.records.find(_WAITING, call.number("before"), 1)[0]
    found = found or call.records.find(_WAITING, None, 1)[0]
    last = call.records.record(call.query("last")) if call.query("last").isalnum() else None
    queue = {
        "waiting": call.records.count(_WAITING),
        "last": last if last and last["review"] else None,
    }
    if not found:
        return _page(call, "queue_empty.html", queue=queue)
    return _part_page(call, found[0], queue)


def printable_record(call: Call) -> Response:
    record = call.record()
    lines, has_picture = page_lines(stored_result(record)), call.records.has_frame(record)
    return _page(call, "record.html", record=record, lines=lines, has_picture=has_picture)


def history(call: Call) -> Response:
    search, records = call.search(), call.records
    found, before = records.find(search, call.number("before"), _PAGE_SIZE)
    asked = {name: call.query(name) for name in call.request.query_params if name != "before"}

    def query_with(**changed: object) -> str:
        return urlencode({name: value for name, value in (asked | changed).items() if value})

    starts = {name: f"{date.today() - timedelta(days)}T00:00" for name, days in _PERIODS.items()}
    return _page(
        call,
        "history.html",
        asked=asked,
        # The form's fields take a time of day and no offset, whichever form the address had.
        times={
            name: f"{moment:%Y-%m-%dT%H:%M}" if moment else ""
            for name, moment in (("since", search.since), ("until", search.until))
        },
        query_with=query_with,
        periods=starts | {"All": ""},
        choices=records.choices(),
        records=found,
        before=before,
        charts=charts(records.statistics(search)),
        changes=records.changes(search),
        indexed=records.is_indexed(),
    )


def refusal(call: Call, error: RefusalError) -> Response:
    response = _page(call, "refusal.html", message=str(error))
    response.status_code = error.status
    return response


def address_of(call: Call) -> str:
    query = urlencode(call.request.query_params.multi_items())
    return quote(call.request.scope["path"], errors="replace") + (f"?{query}" if query else "")


def _page(call: Call, template: str, **values: Any) -> Response:
    station = call.records.health()["station"]
    here = address_of(call) if template != "live.html" else "/"
    return HTMLResponse(render(template, station=station, user=call.user, here=here, **values))


def _part_page(call: Call, record: Record, queue: Mapping[str, Any] | None) -> Response:
    result = stored_result(record)
    marks = {mark: kind_name(mark) for mark in (SOUND, *DEFECT_MARKS)}
    return _page(
        call,
        "part.html",
        record=record,
        queue=queue,
        lines=page_lines(result),
        siblings=call.records.siblings(record),
        has_picture=call.records.has_frame(record),
        marks=marks,
        cells=_cells_for_the_viewer(result),
        marked={cell["name"]: cell["mark"] for cell in (record["review"] or {}).get("cells", ())},
    )


def _cells_for_the_viewer(result: Result) -> list[dict[str, Any]]:
    lines = dict(line.split(": ", 1) for line in result.findings if ": " in line)
    return [
        {
            "name": cell.name,
            "row": cell.row,
            "col": cell.col,
            "corners": cell.corners,
            "state": "rejected" if cell.rejected else "suspect" if cell.defective else "",
            "words": lines.get(cell.name) or (cell_line(cell) or "").partition(": ")[2],
            "score": cell.score,
            "brightness": cell.measures.get("brightness"),
            "defects": [{"kind": one.kind, "outline": one.outline} for one in cell.defects],
        }
        for cell in result.cells
    ]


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
    if drift := health["drift"]:
        facts["Brightness"] = f"{100 * drift['brightness']:.0f} % of normal"
    facts["Free disk"] = f"{health['disk_free_mb'] / 1000:,.1f} GB"
    facts["Software"] = f"edge-el {health['version']}, model {health['model'][:12]}"
    for model, licence in health["licences"].items():
        facts[f"Licence of {model}"] = licence
    return facts
