"""The journal to a broker, at least once and in order; also health, last will and triggers."""

from __future__ import annotations

import hashlib
import json
import socket
import ssl
import time
import uuid
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from edge_el.config.outputs import MqttConfig
from edge_el.files.text import printable
from edge_el.outputs import mqtt_client, topics
from edge_el.outputs.base import Output, OutputError, Site, StationLink
from edge_el.outputs.mqtt_size import SizeLimit, fitted_result, fitted_review, packet_size

MAX_TRIGGER_BYTES = 4096
_IN_FLIGHT = 16  # below paho's own window of 20, so its unbounded queue stays empty
_LARGE_RESULT_BYTES = 1_000_000
_ANSWER_S = 30.0
_GOODBYE_S = 2.0


class _Message(NamedTuple):
    mid: int  # paho's id
    size: int
    when_acknowledged: Callable[[], None] | None


def read_trigger(payload: bytes) -> tuple[str, str | None]:
    """The part id in a trigger (nothing, plain text or JSON), and what is wrong with it."""
    if len(payload) > MAX_TRIGGER_BYTES:
        return "", f"the trigger message is larger than {MAX_TRIGGER_BYTES:,} bytes"
    try:
        text = payload.decode("utf-8-sig").strip()
        if not text.startswith(("{", '"')):
            return text, None
        document = json.loads(text, parse_int=str, parse_float=str)
        if isinstance(document, dict) and document and "part_id" not in document:
            keys = printable(", ".join(document))[:100]
            return (
                "",
                f'the trigger message has {keys}, but no "part_id"; send the id under that key',
            )
        part_id = document.get("part_id") if isinstance(document, dict) else document
        if isinstance(part_id, str | None):
            return part_id or "", None
    except (ValueError, RecursionError):
        pass
    return "", 'the trigger message is neither a part id in UTF-8 nor JSON like {"part_id": "A1"}'


def read_trigger_with_product(payload: bytes) -> tuple[str, str | None, str]:
    """As `read_trigger`, and the product that a JSON object names."""
    part_id, fault = read_trigger(payload)
    try:
        document = json.loads(payload[:MAX_TRIGGER_BYTES], parse_int=str, parse_float=str)
    except (ValueError, RecursionError):
        return part_id, fault, ""
    if not isinstance(document, dict):
        return part_id, fault, ""
    if list(document) == ["product"]:  # it needs no part id
        fault = None
    if misspelt := [key for key in document if key != "product" and key.lower() == "product"]:
        fault = f'the trigger message has "{misspelt[0]}"; write the key as "product"'
    if not isinstance(product := document.get("product"), str | None):
        return part_id, 'the "product" in the trigger message is not a name', ""
    return part_id, fault, product or ""


def probe(config: MqttConfig) -> str:
    client = mqtt_client.new_client(config, f"edge-el-doctor-{uuid.uuid4().hex[:8]}")
    with mqtt_client.connection(client, config):
        client.disconnect()
    found = f"{mqtt_client.address(config)} accepts the connection"
    if (limit := mqtt_client.stated_packet_limit(config)) and limit < _LARGE_RESULT_BYTES:
        found += f"; it takes {limit:,} bytes at most, so a longer result will be sent shortened"
    return found


class MqttOutput(Output):
    """Drives paho from this one thread, with a new client for each connection."""

    name = "mqtt"

    def __init__(self, config: MqttConfig, station: StationLink, site: Site) -> None:
        # The same after a restart, so that the broker drops the old connection and its will first.
        identity = ascii((socket.gethostname(), site.state_dir, site.name)).encode()
        self._client_id = f"edge-el-{hashlib.sha256(identity).hexdigest()[:15]}"
        mqtt_client.new_client(config, self._client_id)  # a missing file stops the start
        super().__init__(station)
        self._config = config
        self._takes_triggers = site.takes_triggers
        self._station_name = site.name
        self._outbox = site.outbox
        self._in_flight: deque[_Message] = deque()
        self._limit = SizeLimit()
        self._acknowledged: set[int] = set()
        self._last_progress = 0.0
        self._published = self._published_review = 0
        self._health_due = 0.0
        self._last_problems: object = None

    def _serve(self) -> None:
        available = topics.available_topic(self._station_name)
        client = mqtt_client.new_client(self._config, self._client_id)
        client.will_set(available, "offline", qos=1, retain=True)
        client.on_publish = lambda _client, _data, mid, *_: self._acknowledged.add(mid)
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_trigger
        self._in_flight.clear()
        self._acknowledged.clear()
        self._published, self._health_due = self._outbox.sent, 0.0
        self._published_review = 0
        self._limit.begin_connection(lambda: mqtt_client.stated_packet_limit(self._config))
        with mqtt_client.connection(client, self._config) as link:
            self._limit.note_connected()
            self._report(None)
            if self._takes_triggers:
                client.subscribe(topics.trigger_topic(self._station_name), qos=1)
            online = False
            while not self._stopping.is_set():
                if not online and self._station.state in ("ready", "busy", "fault"):
                    self._publish(client, available, "online", retain=True)
                    online = True
                self._publish_health(client)
                self._publish_from_journal(client)
                health_in = 0.5 if self._is_held_up() else self._health_due - time.monotonic()
                self._exchange(client, link, min(health_in, 0.5))
            self._leave(client, link)

    def _leave(self, client: Client, link: socket.socket) -> None:
        leave_by = time.monotonic() + _GOODBYE_S
        said_goodbye = False
        while time.monotonic() < leave_by:  # after that, the last will says it instead
            if self._publish_from_journal(client) or self._in_flight:
                self._exchange(client, link, 0.1)
            elif said_goodbye:
                client.disconnect()
                return
            else:
                topic = topics.available_topic(self._station_name)
                self._publish(client, topic, "offline", retain=True)
                said_goodbye = True

    def _exchange(self, client: Client, link: socket.socket, timeout: float) -> None:
        """One round of reading, writing and keep-alive."""
        buffered = isinstance(link, ssl.SSLSocket) and link.pending()
        status = MQTTErrorCode.MQTT_ERR_SUCCESS
        if client.socket():
            watched = [link.fileno()]
            ready = self._wait(0 if buffered else timeout, watched, watched * client.want_write())
            if buffered or link.fileno() in ready:
                status = client.loop_read()
        status = status or client.loop_write() or client.loop_misc()
        self._retire_acknowledged()
        silent = self._in_flight and time.monotonic() > self._last_progress + _ANSWER_S
        if status or silent or not client.socket():
            hung_up = not silent and status != MQTTErrorCode.MQTT_ERR_KEEPALIVE
            raise OutputError(self._why_lost(hung_up))

    def _why_lost(self, hung_up: bool) -> str:
        """In MQTT 3.1.1 a broker refuses a message by closing the connection without a word."""
        broker, limit = mqtt_client.address(self._config), self._limit
        if hung_up and self._in_flight:
            sizes = [message.size for message in self._in_flight]
            limit.note_hang_up(sizes, mqtt_client.stated_packet_limit(self._config))
            if max(sizes) > limit.largest:
                return self._size_problem("longer results are sent shortened")
            if limit.refuses_any_size:
                return (
                    f"{broker} hangs up at a message of only {sizes[0]:,} bytes; check that its"
                    " ACL lets this user publish; results wait in the journal"
                )
        return f"lost {broker}; results wait in the journal"

    def _size_problem(self, consequence: str) -> str:
        return (
            f"{mqtt_client.address(self._config)} {self._limit}, so {consequence}; raise its limit"
            " (Mosquitto's max_packet_size); the journal has every result in full"
        )

    def _is_held_up(self) -> bool:
        return bool(self._in_flight) and self._limit.one_at_a_time

    def _retire_acknowledged(self) -> None:
        while self._in_flight and self._in_flight[0].mid in self._acknowledged:
            mid, size, when_acknowledged = self._in_flight.popleft()
            self._limit.note_accepted(size)
            self._acknowledged.remove(mid)
            self._last_progress = time.monotonic()
            if when_acknowledged:
                when_acknowledged()

    def _publish(
        self,
        client: Client,
        topic: str,
        text: str,
        when_acknowledged: Callable[[], None] | None = None,
        retain: bool = False,
    ) -> None:
        if not self._in_flight:
            self._last_progress = time.monotonic()
        mid = client.publish(topic, text, qos=1, retain=retain).mid
        self._in_flight.append(_Message(mid, packet_size(topic, text), when_acknowledged))

    def _publish_from_journal(self, client: Client) -> bool:
        """Reviews wait until no result does, so none arrives before the result it is about."""
        room = _IN_FLIGHT - len(self._in_flight)
        if room < _IN_FLIGHT // 2 or self._is_held_up():  # read the journal in batches
            return False
        count = 1 if self._limit.one_at_a_time else room
        return self._publish_results(client, count) or self._publish_reviews(client, count)

    def _publish_results(self, client: Client, count: int) -> bool:
        topic = topics.result_topic(self._station_name)
        waiting = self._outbox.results_after(self._published, count)
        for number, document in waiting:
            if text := fitted_result(document, self._limit.largest - packet_size(topic, "")):
                self._publish(client, topic, text, partial(self._outbox.mark_sent, number))
                if text != document:
                    self._report(self._size_problem("longer results are sent shortened"))
            elif self._in_flight:
                break  # the journal is told of results in order, so those go first
            else:
                self.undelivered += 1
                self._outbox.mark_sent(number)
                self._report(self._size_problem("even a shortened result cannot be sent"))
                self.wake()
            self._published = number
        return bool(waiting)

    def _publish_reviews(self, client: Client, count: int) -> bool:
        topic = topics.review_topic(self._station_name)
        waiting = self._outbox.reviews_after(self._published_review, count)
        for number, document in waiting:
            if text := fitted_review(document, self._limit.largest - packet_size(topic, "")):
                self._publish(client, topic, text, partial(self._outbox.mark_review_sent, number))
            if text != document:  # one that cannot go at all is tried on the next connection
                self._report(self._size_problem("a review was shortened or held back"))
            self._published_review = number
        return bool(waiting)

    def _publish_health(self, client: Client) -> None:
        if self._is_held_up():
            return
        health = self._station.health()
        if time.monotonic() >= self._health_due or health["problems"] != self._last_problems:
            self._health_due = time.monotonic() + self._config.health_s
            self._last_problems = health["problems"]
            topic, text = topics.health_topic(self._station_name), json.dumps(health)
            if (
                len(self._in_flight) <= _IN_FLIGHT
                and packet_size(topic, text) <= self._limit.largest
            ):
                self._publish(client, topic, text)

    def _on_subscribe(
        self, _client: Client, _data: Any, _mid: int, reasons: list[ReasonCode], _: Any
    ) -> None:
        if reasons[0].is_failure:
            topic = topics.trigger_topic(self._station_name)
            self._report(f"the broker does not let this user read {topic}; change its ACL")

    def _on_trigger(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if not message.retain:  # a stored trigger is for a part that has long gone
            payload = bytes(message.payload)
            if self._station.products:
                self._station.trigger(*read_trigger_with_product(payload))
            else:
                self._station.trigger(*read_trigger(payload))
