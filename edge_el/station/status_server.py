"""The server of the web application, on a thread of the station."""

from __future__ import annotations

import asyncio
import ipaddress
import logging
import socket
import ssl
import threading

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from edge_el.config.records import StatusConfig
from edge_el.errors import ConfigError
from edge_el.station.review_desk import ReviewDesk
from edge_el.web.accounts import Accounts
from edge_el.web.app import is_loopback, make_app

MAX_CONNECTIONS = 128
_SILENCE_S = 10.0
log = logging.getLogger(__name__)


class StatusServer:
    def __init__(self, link: socket.socket, config: StatusConfig, desk: ReviewDesk) -> None:
        host, port = link.getsockname()[:2]
        app = make_app(
            desk,
            desk.pacer,
            Accounts(desk.folder),
            port,
            local_only=is_loopback(host),
            login_to_read=config.login_to_read,
        )
        settings = uvicorn.Config(
            app,
            http=_Connection,
            loop="asyncio",
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            limit_concurrency=MAX_CONNECTIONS,
            timeout_graceful_shutdown=1,
            ssl_certfile=config.tls_certificate,
            ssl_keyfile=config.tls_key and str(config.tls_key),
            ssl_ciphers="ECDHE+AESGCM:ECDHE+CHACHA20",
        )
        self._server = uvicorn.Server(settings)
        host = "localhost" if ipaddress.ip_address(host).is_unspecified else host
        scheme = "https" if config.tls_certificate else "http"
        self.url = f"{scheme}://[{host}]:{port}/" if ":" in host else f"{scheme}://{host}:{port}/"
        self._thread = threading.Thread(
            target=self._server.run, args=[[link]], name="status", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        self._server.should_exit = self._server.force_exit = True
        self._thread.join(1)


def serve_status(config: StatusConfig, desk: ReviewDesk) -> StatusServer | None:
    """The line runs on whether or not there is a port to listen on."""
    family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
    for port in dict.fromkeys((config.port, 0)) if config.enabled else ():
        try:
            both = config.host == "::" and socket.has_dualstack_ipv6()
            link = socket.create_server((config.host, port), family=family, dualstack_ipv6=both)
        except OSError as error:
            log.warning("status: cannot listen on %s:%d: %s", config.host, port, error.strerror)
        else:
            # Connections inherit it. Without it, each reply on an open one waits 40 ms.
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return StatusServer(link, config, desk)
    return None


def check_tls(config: StatusConfig) -> None:
    """Raises ConfigError, since plain HTTP instead would give the passwords away."""
    if not (config.enabled and config.tls_certificate):
        return
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(config.tls_certificate, config.tls_key, password=b"")
    except OSError as error:
        unfit = "they are not a PEM certificate and its key without a passphrase"
        cause = unfit if isinstance(error, ssl.SSLError) else error.strerror
        raise ConfigError(
            f"status.tls_certificate: cannot use {config.tls_certificate} and"
            f" {config.tls_key or 'the key in it'}: {cause}"
        ) from error


class _Connection(H11Protocol):
    """uvicorn waits for a request without end, so idle connections could use up all the places."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.loop.call_later(_SILENCE_S, self._close_if_silent, None)

    def _close_if_silent(self, earlier_request: object) -> None:
        if self.transport.is_closing():
            return
        is_answering = self.cycle is not None and not self.cycle.response_complete
        if self.cycle is earlier_request and not is_answering:
            self.transport.close()
        else:
            self.loop.call_later(_SILENCE_S, self._close_if_silent, self.cycle)
