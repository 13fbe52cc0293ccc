"""The web application: its routes, and what stands between a request and its route."""

from __future__ import annotations

import asyncio
import ipaddress
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from urllib.parse import urlencode

from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, PlainTextResponse, RedirectResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from edge_el.archive.records import Records, RefusalError
from edge_el.errors import EdgeElError
from edge_el.web import api, live_page, pages, part_pages
from edge_el.web.accounts import Accounts
from edge_el.web.call import Call, Site
from edge_el.web.logins import Logins, User
from edge_el.web.pacing import Pacer
from edge_el.web.templating import STATIC

MAX_BODY_BYTES = 100_000
_BODY_S = 10.0
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none';"
    " form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@dataclass(frozen=True)
class Endpoint:
    method: str
    path: str
    answer: Callable[[Call], Response]
    public: bool = False  # it never needs a login
    quick: bool = False  # it reads no journal, and must not wait behind a route that does

    @property
    def is_for_people(self) -> bool:
        return self.answer.__module__ != api.__name__


ENDPOINTS = (
    Endpoint("GET", "/", live_page.live, quick=True),
    Endpoint("GET", "/login", pages.login, public=True, quick=True),
    Endpoint("GET", "/review", part_pages.review_queue),
    Endpoint("GET", "/history", pages.history),
    Endpoint("GET", "/parts/{id}", part_pages.part),
    Endpoint("GET", "/parts/{id}/record", part_pages.printable_record),
    Endpoint("GET", "/pieces.css", pages.pieces_style, public=True, quick=True),
    Endpoint("GET", "/health", api.health, quick=True),
    Endpoint("GET", "/metrics", api.metrics, quick=True),
    Endpoint("GET", "/openapi.json", api.description),
    Endpoint("GET", "/api/parts", api.parts),
    Endpoint("GET", "/api/parts.csv", api.parts_table),
    Endpoint("GET", "/api/parts/{id}", api.part),
    Endpoint("GET", "/api/parts/{id}/frame", api.frame),
    Endpoint("GET", "/api/parts/{id}/view", api.view),
    Endpoint("GET", "/api/parts/{id}/overlay", api.overlay),
    Endpoint("POST", "/api/parts/{id}/review", api.review),
    Endpoint("DELETE", "/api/parts/{id}/review", api.undo_review),
    Endpoint("GET", "/api/statistics", api.statistics),
    Endpoint("POST", "/api/drift/accept", api.accept_drift),
    Endpoint("POST", "/api/login", api.log_in, public=True),
    Endpoint("POST", "/api/logout", api.log_out),
)
_MISTYPED = Endpoint("GET", "", pages.mistyped, public=True, quick=True)


def make_app(
    records: Records,
    pacer: Pacer,
    accounts: Accounts,
    port: int,
    *,
    local_only: bool,
    login_to_read: bool,
) -> Starlette:
    # Cookies do not tell ports apart, and one board may run two stations.
    site = Site(records, Logins(accounts), pacer, f"edge_el_{port}")
    door = _Door(site, login_to_read)
    routes = [Route(e.path, partial(door.serve, e), methods=[e.method]) for e in ENDPOINTS]
    return Starlette(
        routes=[*routes, Mount("/static", StaticFiles(directory=STATIC))],
        middleware=[Middleware(_Envelope, local_only=local_only)],
        exception_handlers={HTTPException: door.no_such_route},
    )


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class _Door:
    """Decides who may call a route, and calls it off the server's own thread."""

    def __init__(self, site: Site, login_to_read: bool) -> None:
        self._site, self._login_to_read = site, login_to_read
        self._quick_thread = ThreadPoolExecutor(1, "web")

    async def serve(self, endpoint: Endpoint, request: Request) -> Response:
        quickly = partial(asyncio.get_running_loop().run_in_executor, self._quick_thread)
        user = None
        try:
            user = await quickly(partial(self._admit, endpoint, request))
            body = await _body_of(request) if endpoint.method == "POST" else b""
            job = partial(endpoint.answer, Call(self._site, request, body, user))
            response: Response = await (quickly if endpoint.quick else self._site.pacer.run)(job)
        except EdgeElError as error:
            refusal = error if isinstance(error, RefusalError) else RefusalError(503, str(error))
            return _refused(endpoint, Call(self._site, request, b"", user), refusal)
        return response

    async def no_such_route(self, request: Request, error: Exception) -> Response:
        assert isinstance(error, HTTPException)
        is_browser = "text/html" in request.headers.get("accept", "")
        is_api = request.scope["path"].startswith("/api/")
        if error.status_code == 404 and request.method == "GET" and is_browser and not is_api:
            return await self.serve(_MISTYPED, request)
        message = f"{error.detail.lower()}; /openapi.json lists the routes"
        return JSONResponse({"error": message}, error.status_code, error.headers)

    def _admit(self, endpoint: Endpoint, request: Request) -> User | None:
        writes = endpoint.method != "GET"
        # Browsers set this header, and a page cannot. It also covers the login itself.
        if writes and request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
            raise RefusalError(403, "this request came from another site's page")
        cookie = request.cookies.get(self._site.cookie_name, "")
        user = self._site.logins.user_of(cookie, request.headers.get("authorization", ""))
        if endpoint.public:
            return user
        # `doctor` and the board's own monitoring have no account.
        monitoring = endpoint.path in ("/health", "/metrics") and _is_from_this_machine(request)
        if not user and (writes or (self._login_to_read and not monitoring)):
            raise RefusalError(401, "log in first, or send a token", {"WWW-Authenticate": "Bearer"})
        if user and writes and not user.may_write(request.headers):
            raise RefusalError(403, "X-CSRF-Token is missing or old; load the page again")
        if user and writes and user.is_display and endpoint.answer is not api.log_out:
            raise RefusalError(403, "a wall display may only read; log in again to review")
        return user


class _Envelope:
    """What holds for every request, static files included."""

    def __init__(self, app: ASGIApp, local_only: bool) -> None:
        self._app, self._local_only = app, local_only

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                if scope["path"] != "/":  # a dashboard may frame the live page, but no other
                    headers["X-Frame-Options"] = "DENY"
            await send(message)

        host, app = Headers(scope=scope).get("host", "localhost"), self._app
        name = host if host.endswith("]") else host.rsplit(":", 1)[0]
        # A web page elsewhere could otherwise read this one by pointing its own name at loopback.
        if self._local_only and not is_loopback(name.strip("[]")):
            app = PlainTextResponse("Open this page as localhost or 127.0.0.1.\n", 403)
        await app(scope, receive, send_with_headers)


async def _body_of(request: Request) -> bytes:
    async def read() -> bytes:
        body = b""
        async for chunk in request.stream():
            if len(body := body + chunk) > MAX_BODY_BYTES:
                raise RefusalError(413, f"the body is larger than {MAX_BODY_BYTES:,} bytes")
        return body

    try:
        return await asyncio.wait_for(read(), _BODY_S)
    except (asyncio.TimeoutError, ClientDisconnect):
        raise RefusalError(408, f"the body did not arrive within {_BODY_S:g} s") from None


def _is_from_this_machine(request: Request) -> bool:
    return request.client is not None and is_loopback(request.client.host)


def _refused(endpoint: Endpoint, call: Call, refusal: RefusalError) -> Response:
    if not endpoint.is_for_people:
        return api.refusal(refusal)
    if refusal.status == 401:
        return RedirectResponse(f"/login?{urlencode({'next': call.address})}", 303)
    return pages.refusal(call, refusal)
