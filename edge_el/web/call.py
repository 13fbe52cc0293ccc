"""One request as a route sees it: already read, with its user known."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from starlette.requests import Request

from edge_el.archive.records import VERDICTS, Record, Records, RefusalError, Search, read_moment
from edge_el.files.text import printable
from edge_el.web.logins import Logins, User
from edge_el.web.pacing import Pacer

_Model = TypeVar("_Model", bound=BaseModel)


@dataclass(frozen=True)
class Site:
    """What every route shares."""

    records: Records
    logins: Logins
    pacer: Pacer
    cookie_name: str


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
        if not (record := self.records.record(printable(self.request.path_params["id"]).lower())):
            raise RefusalError(404, "the journal has no result with this id")
        return record

    def search(self) -> Search:
        verdicts = [word.lower() for word in self.request.query_params.getlist("verdict") if word]
        if not set(verdicts) <= set(VERDICTS):
            raise RefusalError(422, "verdict must be pass, fail or error")
        review: Any = self.query("review")
        if review not in ("", "waiting", "done"):
            raise RefusalError(422, "review must be waiting or done")
        try:
            since, until = (
                read_moment(text, day_end=name == "until") if (text := self.query(name)) else None
                for name in ("since", "until")
            )
        except ValueError as error:
            raise RefusalError(422, str(error)) from None
        return Search(
            text=self.query("search"),
            part_id=self.query("part_id") or None,
            verdicts=verdicts,
            since=since,
            until=until,
            product=self.query("product"),
            grade=self.query("grade"),
            defect=self.query("defect").lower(),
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
