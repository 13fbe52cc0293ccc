"""The journal to a broker, at least once and in order; also health, last will and triggers."""

from __future__ import annotations

import json
import socket
import ssl
import time
import uuid
from collections import deque
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from edge_el.config.outputs import MqttConfig
from edge_el.outputs import mqtt_client, topics
from edge_el.outputs.base import Outbox, Output, OutputError, StationLink

MAX_TRIGGER_BYTES = 4096
_IN_FLIGHT = 16  # below paho's own window of 20, so its unbounded queue stays empty
_ANSWER_S = 30.0
_GOODBYE_S = 2.0


def read_trigger(payload: bytes) -> tuple[str, str | None]:
    """The part id in a trigger (nothing, plain text or JSON), and what is wrong with it."""
    if len(payload) > MAX_TRIGGER_BYTES:
        return "", f"the trigger message is larger than {MAX_TRIGGER_BYTES:,} bytes"
    try:
        text = payload.decode("utf-8-sig").strip()
        if not text.startswith(("{", '"')):
            return text, None
        document = json.loads(text, parse_int=str, parse_float=str)
        part_id = document.get("part_id") if isinstance(document, dict) else document
        if isinstance(part_id, str | None):
            return part_id or "", None
    except (ValueError, RecursionError):
        pass
    return "", 'the trigger message is neither a part id in UTF-8 nor JSON like {"part_id": "A1"}'


def probe(config: MqttConfig) -> str:
    client = mqtt_client.new_client(config, f"edge-el-doctor-{uuid.uuid4().hex[:8]}")
    with mqtt_client.connection(client, config):
        client.disconnect()
    return f"{mqtt_client.address(config)} accepts the connection"


class MqttOutput(Output):
    """Drives paho from this one thread, with a new client for each connection."""

    name = "mqtt"

    def __init__(
        self,
        config: MqttConfig,
        station: StationLink,
        takes_triggers: bool,
        station_name: str,
        client_id: str,
        outbox: Outbox,
    ) -> None:
        mqtt_client.new_client(config, client_id)  # a missing file stops the start, not each retry
        super().__init__(station)
        self._config = config
        self._takes_triggers = takes_triggers
        self._station_name = station_name
        self._client_id = client_id
        self._outbox = outbox
        self._in_flight: deque[tuple[int, int | None]] = deque()  # paho's id, the result's number
        self._acknowledged: set[int] = set()
        self._last_progress = 0.0
        self._published = 0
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
        with mqtt_client.connection(client, self._config) as link:
            self._report(None)
            if self._takes_triggers:
                client.subscribe(topics.trigger_topic(self._station_name), qos=1)
            online = False
            while not self._stopping.is_set():
                if not online and self._station.state in ("ready", "busy", "fault"):
                    self._publish(client, available, "online", retain=True)
                    online = True
                self._publish_health(client)
                self._publish_results(client)
                self._exchange(client, link, min(self._health_due - time.monotonic(), 0.5))
            self._leave(client, link)

    def _leave(self, client: Client, link: socket.socket) -> None:
        leave_by = time.monotonic() + _GOODBYE_S
        said_goodbye = False
        while time.monotonic() < leave_by:  # after that, the last will says it instead
            if self._publish_results(client) or self._in_flight:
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
            raise OutputError(
                f"lost {mqtt_client.address(self._config)}; results wait in the journal"
            )

    def _retire_acknowledged(self) -> None:
        while self._in_flight and self._in_flight[0][0] in self._acknowledged:
            mid, number = self._in_flight.popleft()
            self._acknowledged.remove(mid)
            self._last_progress = time.monotonic()
            if number is not None:
                self._outbox.mark_sent(number)

    def _publish(
        self, client: Client, topic: str, text: str, number: int | None = None, retain: bool = False
    ) -> None:
        if not self._in_flight:
            self._last_progress = time.monotonic()
        self._in_flight.append((client.publish(topic, text, qos=1, retain=retain).mid, number))

    def _publish_results(self, client: Client) -> bool:
        room = _IN_FLIGHT - len(self._in_flight)
        if room < _IN_FLIGHT // 2:  # read the journal in batches
            return False
        waiting = self._outbox.results_after(self._published, room)
        for number, document in waiting:
            self._publish(client, topics.result_topic(self._station_name), document, number)
            self._published = number
        return bool(waiting)

    def _publish_health(self, client: Client) -> None:
        health = self._station.health()
        if time.monotonic() >= self._health_due or health["problems"] != self._last_problems:
            self._health_due = time.monotonic() + self._config.health_s
            self._last_problems = health["problems"]
            if len(self._in_flight) <= _IN_FLIGHT:
                self._publish(client, topics.health_topic(self._station_name), json.dumps(health))

    def _on_subscribe(
        self, _client: Client, _data: Any, _mid: int, reasons: list[ReasonCode], _: Any
    ) -> None:
        if reasons[0].is_failure:
            topic = topics.trigger_topic(self._station_name)
            self._report(f"the broker does not let this user read {topic}; change its ACL")

    def _on_trigger(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if not message.retain:  # a stored trigger is for a part that has long gone
            self._station.trigger(*read_trigger(bytes(message.payload)))
