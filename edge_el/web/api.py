"""The routes for programs, and for the pages' scripts. `openapi.yaml` describes them."""

from __future__ import annotations

import json
import re
import time
from collections.abc import AsyncIterator
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import quote

import yaml
from pydantic import BaseModel, ConfigDict
from starlette.responses import Response, StreamingResponse

from edge_el.archive.causes import place_name
from edge_el.archive.csv_table import SEPARATORS, csv_lines
from edge_el.archive.records import VERDICTS, Record, RefusalError, Review, local_time
from edge_el.archive.stored_result import stored_result
from edge_el.files.picture_writing import jpeg_file, lossless_file
from edge_el.files.text import printable
from edge_el.frame import Frame
from edge_el.reports.look import jpeg
from edge_el.reports.overlay import draw_overlay
from edge_el.reports.views import module_views
from edge_el.web.call import Call
from edge_el.web.templating import title

PAGE_SIZE, MAX_PAGE_SIZE = 50, 500
_OVERLAY_SIDE = 1400
_CSV_LINES_AT_ONCE = 200
_CACHED = {"Cache-Control": "private, max-age=60"}  # a result's picture never changes
_PICTURE_TYPES = {".png": "image/png", ".tiff": "image/tiff", ".jpg": "image/jpeg"}


class _Credentials(BaseModel):
    model_config = ConfigDict(defer_build=True)

    name: str
    password: str
    display: bool = False


def health(call: Call) -> Response:
    report = call.records.health()
    return _json(report, 200 if report["state"] in ("ready", "busy") else 503)


def metrics(call: Call) -> Response:
    return Response(call.records.metrics(), media_type="text/plain; version=0.0.4; charset=utf-8")


def description(_: Call) -> Response:
    document = yaml.safe_load(Path(__file__).with_name("openapi.yaml").read_bytes())
    document["info"]["version"] = version("edge-el")
    return _json(document)


def parts(call: Call) -> Response:
    limit = call.number("limit", MAX_PAGE_SIZE) or PAGE_SIZE
    found, before = call.records.find(call.search(), call.number("before"), limit)
    url = call.request.url.include_query_params(before=before)
    return _json(
        {
            "parts": [{k: v for k, v in record.items() if k != "cells"} for record in found],
            "next": before and f"{url.path}?{url.query}",
            "complete": call.records.is_indexed(),
        }
    )


def parts_table(call: Call) -> Response:
    if (excel := call.query("excel") or None) not in (None, *SEPARATORS):
        raise RefusalError(422, "excel must be comma or semicolon")
    lines = csv_lines(call.records.in_order(call.search()), excel)

    def some_lines() -> str:
        return "".join(islice(lines, _CSV_LINES_AT_ONCE))

    async def chunks(chunk: str) -> AsyncIterator[str]:
        while chunk:
            yield chunk
            chunk = await call.site.pacer.run(some_lines)

    download = {"Content-Disposition": 'attachment; filename="results.csv"'}
    return StreamingResponse(chunks(some_lines()), headers=download, media_type="text/csv")


def part(call: Call) -> Response:
    return _json(call.record())


def frame(call: Call) -> Response:
    record = call.record()
    try:
        suffix, data = Path(record["picture"]).suffix, Path(record["picture"]).read_bytes()
    except (TypeError, OSError):  # it has no file, but may be the last part
        suffix, data = lossless_file(_frame_of(call, record))
    stem = re.sub(r"[^\w.-]+", "_", title(record["part_id"] or record["source"]))[-80:].strip("._")
    name = f"{stem or 'part'}-{record['sequence']}{suffix}"
    plain = name.encode("ascii", "replace").decode().replace("?", "_")
    saved_as = f"inline; filename=\"{plain}\"; filename*=UTF-8''{quote(name)}"
    headers = _CACHED | {"Content-Disposition": saved_as}
    return Response(data, headers=headers, media_type=_PICTURE_TYPES[suffix])


def view(call: Call) -> Response:
    data = jpeg_file(_frame_of(call, call.record()))
    return Response(data, headers=_CACHED, media_type="image/jpeg")


def overlay(call: Call) -> Response:
    record = call.record()
    results = [stored_result(sibling) for sibling in call.records.siblings(record)]
    if call.query("banner") == "no":
        picture = module_views(_frame_of(call, record), results, _OVERLAY_SIDE).marked
    else:
        name, when = title(record["part_id"] or record["source"]), local_time(record["time"])
        picture = draw_overlay(
            _frame_of(call, record), results, _OVERLAY_SIDE, part_id=name, time=when
        )
    return Response(jpeg(picture, 2 * _OVERLAY_SIDE), headers=_CACHED, media_type="image/jpeg")


def review(call: Call) -> Response:
    return _json(call.records.review(call.record(), call.body_as(Review), call.who))


def undo_review(call: Call) -> Response:
    review_id = call.request.query_params.get("review_id")
    return _json(call.records.undo_review(call.record(), call.who, review_id))


def statistics(call: Call) -> Response:
    found = call.records.statistics(call.search())
    return _json(
        {
            "verdicts": {verdict: found.verdicts[verdict] for verdict in VERDICTS},
            "days": [{"day": day, **counts} for day, counts in found.days.items()],
            "shifts": [{"day": d, "shift": s, **counts} for (d, s), counts in found.shifts.items()],
            "defects": dict(found.causes.most_common()),
            "references": found.references,
            "positions": [
                {
                    "product": product or None,
                    "rows": rows,
                    "cols": cols,
                    "cells": {place_name(*place): count for place, count in counts.most_common()},
                }
                for (product, rows, cols), counts in found.places.items()
            ],
            "complete": call.records.is_indexed(),
        }
    )


def accept_drift(call: Call) -> Response:
    call.records.accept_drift(call.who)
    return _json({})


def log_in(call: Call) -> Response:
    # A form on another site cannot send this type, so it cannot log a browser in as someone else.
    if not call.request.headers.get("content-type", "").startswith("application/json"):
        raise RefusalError(415, "send the name and the password as application/json")
    given, client = call.body_as(_Credentials), call.request.client
    address = client[0] if client else ""
    cookie, user = call.site.logins.log_in(given.name, given.password, address, given.display)
    call.site.hand_outs.let_go(call.user)
    response = _json({"name": user.name, "csrf_token": user.csrf_token})
    secure, lasts_s = call.request.url.scheme == "https", round(user.expires - time.time())
    response.set_cookie(call.site.cookie_name, cookie, lasts_s, secure=secure, httponly=True)
    return response


def log_out(call: Call) -> Response:
    call.site.hand_outs.let_go(call.user)
    call.site.logins.log_out(call.request.cookies.get(call.site.cookie_name, ""))
    response = _json({})
    response.delete_cookie(call.site.cookie_name)
    return response


def refusal(error: RefusalError) -> Response:
    response = _json({"error": printable(str(error)), **error.details}, error.status)
    response.headers.update(error.headers or {})
    return response


def _frame_of(call: Call, record: Record) -> Frame:
    if (found := call.records.frame(record)) is None:
        raise RefusalError(404, "this part's picture was not kept, or has made way for newer ones")
    return found


def _json(document: Any, status: int = 200) -> Response:
    """As ASCII, which also carries a file name that is not valid Unicode."""
    return Response(json.dumps(document), status, media_type="application/json")
