"""One request as a route sees it: already read, with its user known."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypeVar
from urllib.parse import quote, urlencode

from pydantic import BaseModel, ValidationError
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from edge_el.archive.records import VERDICTS, Record, Records, RefusalError, Search, read_moment
from edge_el.files.text import printable
from edge_el.web.hand_outs import HandOuts
from edge_el.web.logins import Logins, User
from edge_el.web.pacing import Pacer
from edge_el.web.templating import render

_Model = TypeVar("_Model", bound=BaseModel)


@dataclass(frozen=True)
class Site:
    """What every route shares."""

    records: Records
    logins: Logins
    pacer: Pacer
    cookie_name: str
    hand_outs: HandOuts = field(default_factory=HandOuts)


@dataclass(frozen=True)
class Call:
    site: Site
    request: Request
    body: bytes
    user: User | None

    @property
    def records(self) -> Records:
        return self.site.records

    @property
    def who(self) -> str:
        assert self.user, "a route that writes is only called with a user"
        return self.user.name

    @property
    def address(self) -> str:
        query = urlencode(self.request.query_params.multi_items())
        return quote(self.request.scope["path"], errors="replace") + (f"?{query}" if query else "")

    def page(self, template: str, **values: Any) -> Response:
        values |= {
            "station": self.records.health()["station"],
            "user": self.user,
            "may_review": self.user and not self.user.is_display,
            "here": self.address if template != "live.html" else "/",
        }
        return HTMLResponse(render(template, **values))

    def query(self, name: str) -> str:
        return self.request.query_params.get(name, "").strip()

    def number(self, name: str, highest: int = 1 << 62) -> int | None:
        if not (text := self.query(name)):
            return None
        if not (text.isdecimal() and len(text) < 20 and 1 <= int(text) <= highest):
            raise RefusalError(422, f"{name} must be a whole number from 1 to {highest:,}")
        return int(text)

    def record(self) -> Record:
        """The one that the path names."""
        if not (record := self.records.record(self.request.path_params["id"])):
            if not self.records.is_indexed():
                raise RefusalError(503, "the upgraded journal is still being indexed; try later")
            raise RefusalError(404, "the journal has no result with this id")
        return record

    def search(self) -> Search:
        verdicts = [word.lower() for word in self.request.query_params.getlist("verdict") if word]
        if not set(verdicts) <= set(VERDICTS):
            raise RefusalError(422, "verdict must be pass, fail or error")
        review: Any = self.query("review")
        if review not in ("", "waiting", "done"):
            raise RefusalError(422, "review must be waiting or done")
        if (reference := self.query("reference")) not in ("", "yes", "no"):
            raise RefusalError(422, "reference must be yes or no")
        return Search(
            text=self.query("search"),
            part_id=self.query("part_id") or None,
            verdicts=verdicts,
            since=self._moment("since"),
            until=self._moment("until"),
            product=self.query("product"),
            grade=self.query("grade"),
            defect=self.query("defect").lower(),
            cause=self.query("cause"),
            shift=self.query("shift"),
            reference=reference == "yes" if reference else None,
            review=review,
        )

    def body_as(self, model: type[_Model]) -> _Model:
        try:
            return model.model_validate(json.loads(self.body))
        except ValidationError as error:
            first = error.errors()[0]
            place = printable(".".join(map(str, first["loc"]))[:80]) or "the body"
            raise RefusalError(422, f"{place}: {first['msg']}") from None
        except (ValueError, RecursionError):
            raise RefusalError(400, "the body is not JSON") from None

    def _moment(self, name: str) -> datetime | None:
        """The history's form has the time of day in a field of its own."""
        day, clock = self.query(name), self.query(f"{name}_time")
        if clock:
            day = f"{day or datetime.now().date()}T{clock}"
        try:
            return read_moment(day, day_end=name == "until") if day else None
        except ValueError as error:
            raise RefusalError(422, str(error)) from None
