"""asyncua's server, with the logins and limits that a line needs.

asyncua has no hooks for these, so its connection, request processor and session are extended.
"""

from __future__ import annotations

import asyncio
import logging
import socket
import time
from collections import deque
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from datetime import datetime, timezone
from importlib.metadata import version
from typing import Any, Protocol
from urllib.parse import quote

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary

from edge_el.config.outputs import OpcuaConfig
from edge_el.errors import EdgeElError
from edge_el.files.text import printable
from edge_el.outputs.base import Site, StillValid
from edge_el.outputs.opcua.certificate import load_certificate

# The stated limits.
MAX_CLIENTS = 16
MAX_SUBSCRIPTIONS = 4  # of each client
MAX_ITEMS = 200  # in a subscription
MAX_EVENTS = 100  # that wait for a slow client; the oldest is dropped
MAX_CALLS = 20  # in a request
MAX_REQUEST_BYTES = 256 * 1024
MAX_UNREAD_BYTES = 4 * 1024 * 1024
MIN_INTERVAL_MS = 10.0
SILENCE_S = 60.0
WRONG_PASSWORD_S = 1.0

_ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]
_CREATE = ua.NodeId(ua.ObjectIds.CreateSessionRequest_Encoding_DefaultBinary)
_ACTIVATE = ua.NodeId(ua.ObjectIds.ActivateSessionRequest_Encoding_DefaultBinary)
log = logging.getLogger(__name__)


class Content(Protocol):
    """What the server shows. Every write and call of a client ends up here."""

    async def refresh(self) -> None: ...

    async def write(self, values: list[ua.WriteValue]) -> list[ua.StatusCode]: ...

    async def call(
        self, request: ua.CallMethodRequest, may_trigger: bool
    ) -> ua.CallMethodResult: ...


def encodable(text: str | None) -> str:
    """A file's name need not be UTF-8, and one such string would end a subscription."""
    return (text or "").encode(errors="backslashreplace").decode()


class LineServer(Server):
    def __init__(self, config: OpcuaConfig, site: Site, content: Content) -> None:
        self._certificate = load_certificate(config)
        self._inner = _InnerServer(config, site, content)
        super().__init__(self._inner)
        self._config, self._station_name = config, site.name
        self.connections: list[Any] = []
        self._shown: dict[ua.NodeId, ua.Variant | None] = {}

    async def prepare(self) -> None:
        host, certificate, inner = self._config.host, self._certificate, self._inner
        self.name, self.product_uri = f"edge-el {self._station_name}", "urn:edge-el"
        self.application_type = ua.ApplicationType.Server
        self.set_endpoint(f"opc.tcp://{f'[{host}]' if ':' in host else host}:{self._config.port}")
        await self.init()
        now = datetime.now(timezone.utc)
        await self.set_build_info(
            self.product_uri, "edge-el", self.name, version("edge-el"), "", now
        )
        if certificate:
            inner.certificate, inner.private_key = certificate.public, certificate.key
            await self.set_application_uri(certificate.uri)
            self.set_security_policy(_ENCRYPTED)
            self.set_identity_tokens([ua.UserNameIdentityToken])
        else:
            await self.set_application_uri(f"urn:{socket.gethostname()}:{quote(self.name)}")
            self.set_security_policy([ua.SecurityPolicyType.NoSecurity])
            self.set_identity_tokens([ua.AnonymousIdentityToken, ua.UserNameIdentityToken])
        self.limits.max_message_size = MAX_REQUEST_BYTES
        self.limits.max_chunk_count = MAX_REQUEST_BYTES // 8192  # the smallest chunk there is
        await self._setup_server_nodes()

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        closing: Any = deque(maxlen=MAX_CLIENTS)  # keeps the tasks alive that end sessions
        await self._inner.start()
        listener = await asyncio.get_running_loop().create_server(
            lambda: _Connection(
                self._inner, self._policies, self.connections, closing, self.limits
            ),
            self._config.host,
            self._config.port,
        )
        try:
            yield
        finally:
            listener.close()
            for connection in list(self.connections):
                connection.transport.abort()

    async def show(self, node: ua.NodeId, value: ua.Variant | None) -> None:
        """None is for the state of a state machine that is not active."""
        if node not in self._shown or self._shown[node] != value:
            self._shown[node], now = value, datetime.now(timezone.utc)
            status = ua.StatusCode(ua.StatusCodes.BadStateNotActive if value is None else 0)
            shown = ua.DataValue(
                value or ua.Variant(), status, SourceTimestamp=now, ServerTimestamp=now
            )
            await self.write_attribute_value(node, shown)

    def drop_withdrawn_users(self) -> None:
        for connection in list(self.connections):
            session = connection.processor.session
            if session and session.login and not session.may_trigger():
                connection.transport.abort()


class _InnerServer(InternalServer):
    def __init__(self, config: OpcuaConfig, site: Site, content: Content) -> None:
        super().__init__()
        self.content, self._site, self._users = content, site, config.users
        self.allow_remote_admin = False
        self.max_connections = MAX_CLIENTS
        self.max_pending_activation_seconds = SILENCE_S / 2
        self.max_session_timeout_ms = SILENCE_S * 1000
        self.max_monitored_item_queue_size = MAX_EVENTS
        self.max_unacked_messages_per_subscription = 0
        self._doorkeeper = ThreadPoolExecutor(1)  # a password's hash is slow on purpose

    def create_session(self, name: str, user: Any = None, external: bool = False) -> _Session:
        return _Session(self, self.aspace, self.subscription_service, name, external=external)

    def register_server(self, server: Any, conf: Any = None) -> None:
        raise ServiceError(ua.StatusCodes.BadServiceUnsupported)

    async def log_in(self, name: str, secret: str) -> StillValid:
        loop = asyncio.get_running_loop()
        if login := await loop.run_in_executor(self._doorkeeper, self._check, name, secret):
            return login
        raise ServiceError(ua.StatusCodes.BadUserAccessDenied)

    def _check(self, name: str, secret: str) -> StillValid | None:
        listed = not self._users or name.casefold() in map(str.casefold, self._users)
        try:
            if (login := self._site.log_in(name, secret)) and listed:
                return login
            why = "it is not in opcua.users" if login else "wrong name or password"
        except EdgeElError as error:
            why = str(error)
        log.warning("opcua: refused the user %s: %s", printable(name[:64]), why)
        time.sleep(WRONG_PASSWORD_S)
        return None


class _Connection(OPCUAProtocol):
    """Hangs up on a client that is silent, does not read, or sends too much."""

    transport: Any
    processor: Any
    _silence: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        if self.processor:  # and not one client too many
            self.processor = _Processor(self.iserver, transport, self.limits)
            self.processor.set_policies(self.policies)
            transport.set_write_buffer_limits(MAX_UNREAD_BYTES)

    def data_received(self, data: bytes) -> None:
        if self._silence:
            self._silence.cancel()
        self._silence = asyncio.get_running_loop().call_later(SILENCE_S, self.transport.abort)
        super().data_received(data)
        if len(self._buffer) > MAX_REQUEST_BYTES:
            self.transport.abort()

    def pause_writing(self) -> None:
        self.transport.abort()


class _Processor(UaProcessor):
    """A session ends with its connection, so no old verdict waits for a client that comes back."""

    iserver: _InnerServer
    session: _Session | None

    async def close(self) -> None:
        self._transport.abort()
        await self._end_session()

    async def _end_session(self) -> None:
        await super().close()
        if self.session:
            await self.session.close_session()

    async def _process_message(self, typeid: Any, requesthdr: Any, seqhdr: Any, body: Any) -> Any:
        login = None
        if typeid == _CREATE:
            # Any client may open a plain channel, to ask for the endpoints.
            mode = self._connection.security_policy.Mode
            if self.iserver.certificate and mode != ua.MessageSecurityMode.SignAndEncrypt:
                raise ServiceError(ua.StatusCodes.BadSecurityModeInsufficient)
            await self._end_session()
        elif typeid == _ACTIVATE:
            if not self.session:  # asyncua would hand over another connection's session
                raise ServiceError(ua.StatusCodes.BadSessionIdInvalid)
            token = struct_from_binary(ua.ActivateSessionParameters, body.copy()).UserIdentityToken
            if isinstance(token, ua.UserNameIdentityToken):
                name, secret = self.iserver.decrypt_user_token(self.session, token)
                login = await self.iserver.log_in(name or "", secret or "")
        goes_on = await super()._process_message(typeid, requesthdr, seqhdr, body)
        if typeid == _ACTIVATE and self.session:
            self.session.login = login
        return goes_on


class _Session(InternalSession):
    iserver: _InnerServer
    login: StillValid | None = None

    def may_trigger(self) -> bool:
        try:
            return bool(self.login and self.login())
        except EdgeElError:  # the accounts cannot be read
            return False

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        await self.iserver.content.refresh()  # another source's trigger may just have come
        return await super().read(params)

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        if not self.may_trigger():
            return [ua.StatusCode(ua.StatusCodes.BadUserAccessDenied)] * len(params.NodesToWrite)
        statuses = await self.iserver.content.write(params.NodesToWrite)
        await self.iserver.content.refresh()
        return statuses

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        if len(params) > MAX_CALLS:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        results = [await self.iserver.content.call(one, self.may_trigger()) for one in params]
        await self.iserver.content.refresh()
        return results

    async def close_session(self, delete_subs: bool = True) -> None:
        await super().close_session(True)

    async def create_subscription(self, params: Any, *args: Any, **keys: Any) -> Any:
        if len(self._subscriptions()) >= MAX_SUBSCRIPTIONS:
            raise ServiceError(ua.StatusCodes.BadTooManySubscriptions)
        # At 0, asyncua would send each tag in a message of its own.
        interval = max(MIN_INTERVAL_MS, params.RequestedPublishingInterval)
        params.RequestedPublishingInterval = interval
        return await super().create_subscription(params, *args, **keys)

    async def transfer_subscriptions(self, params: Any, callback: Any) -> Any:
        refused = ua.TransferResult(ua.StatusCode(ua.StatusCodes.BadSubscriptionIdInvalid))
        return [refused] * len(params.SubscriptionIds)

    def republish(self, params: Any) -> Any:
        """asyncua would answer with an empty message, which a client asks for again, for ever."""
        raise ServiceError(ua.StatusCodes.BadMessageNotAvailable)

    async def create_monitored_items(self, params: Any) -> Any:
        if len(self._items(params.SubscriptionId)) + len(params.ItemsToCreate) > MAX_ITEMS:
            raise ServiceError(ua.StatusCodes.BadTooManyMonitoredItems)
        for item in params.ItemsToCreate:
            _limit_queue(item.RequestedParameters, item.ItemToMonitor)
        return await super().create_monitored_items(params)

    async def modify_monitored_items(self, params: Any) -> Any:
        items = self._items(params.SubscriptionId)
        for item in params.ItemsToModify:
            if known := items.get(item.MonitoredItemId):
                _limit_queue(item.RequestedParameters, known.read_value_id)
        return await super().modify_monitored_items(params)

    def _subscriptions(self) -> dict[int, Any]:
        everyones = self.subscription_service.subscriptions.items()
        return {number: one for number, one in everyones if one.session_id == self.session_id}

    def _items(self, subscription: int) -> Any:
        if not (found := self._subscriptions().get(subscription)):
            raise ServiceError(ua.StatusCodes.BadSubscriptionIdInvalid)
        return found.monitored_item_srv._monitored_items


def _limit_queue(requested: ua.MonitoringParameters, item: ua.ReadValueId) -> None:
    """Of a value only the newest waits, or a slow client could pair one part's id with another's
    verdict. An event holds both."""
    is_event = item.AttributeId == ua.AttributeIds.EventNotifier
    requested.QueueSize = MAX_EVENTS if is_event else 1
