"""The pages around the others: the login, the history, and what a refusal looks like."""

from __future__ import annotations

import re
from datetime import date, datetime, timedelta
from urllib.parse import urlencode

from starlette.responses import Response

from edge_el.archive.records import RefusalError
from edge_el.reports.look import PIECES_STYLE
from edge_el.web.call import Call
from edge_el.web.history_page import charts

_PAGE_SIZE = 25
_PERIODS = {"Today": 0, "7 days": 6, "30 days": 29}  # days before today


def login(call: Call) -> Response:
    # Only a path of this site, so that a link cannot send someone elsewhere after the login.
    onward = call.query("next") if re.fullmatch(r"/(\w[!-~]*)?", call.query("next")) else "/"
    nobody = not any("password" in ways for ways in call.site.logins.accounts.ways_in().values())
    return call.page("login.html", onward=onward, nobody=nobody)


def history(call: Call) -> Response:
    search, records = call.search(), call.records
    found, before = records.find(search, call.number("before"), _PAGE_SIZE)
    parameters = call.request.query_params
    asked = {name: parameters.getlist(name) for name in parameters if name != "before"}

    def query_with(**changed: object) -> str:
        if "since" in changed:
            changed |= {"since_time": "", "until_time": ""}
        lists = asked | {name: [str(value)] for name, value in changed.items()}
        return urlencode([(name, one) for name, values in lists.items() for one in values if one])

    starts = {name: f"{date.today() - timedelta(days)}" for name, days in _PERIODS.items()}
    return call.page(
        "history.html",
        asked={name: call.query(name) for name in asked},
        times={"since": _as_typed(search.since, 0), "until": _as_typed(search.until, 1)},
        query_with=query_with,
        periods=starts | {"All": ""},
        choices=records.choices(),
        records=found,
        before=before,
        charts=charts(records.statistics(search), search),
        changes=records.changes(search),
        indexed=records.is_indexed(),
    )


def pieces_style(_: Call) -> Response:
    return Response(PIECES_STYLE, media_type="text/css")


def mistyped(call: Call) -> Response:
    return refusal(call, RefusalError(404, "there is no page at this address"))


def refusal(call: Call, error: RefusalError) -> Response:
    response = call.page("refusal.html", message=str(error))
    response.status_code = error.status
    return response


def _as_typed(moment: datetime | None, days_included: int) -> tuple[str, str]:
    """The form's date and time of day. Midnight is a bare date, as `read_moment` takes it."""
    if moment and (moment.hour or moment.minute):
        return f"{moment:%Y-%m-%d}", f"{moment:%H:%M}"
    return f"{moment.date() - timedelta(days_included)}" if moment else "", ""
