"""A subscription to an MQTT broker.

The session outlives the connection, so the broker holds what is published at QoS 1 or 2 while we are away. A message is
acknowledged only once its rows are on disk.
"""

import secrets
import time
from collections import deque
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import InputError, Unavailable
from strategy.telemetry.feeds.address import Address
from strategy.telemetry.feeds.feed import CONNECT_S, WAIT_S, Batch, Row
from strategy.telemetry.feeds.packets import has_time, is_time_heading, not_json_error, parse_packet, stamp_time
from strategy.units import DAY

_KEEPALIVE_S = 15  # A dead link is noticed within twice this.
_SESSION_S = round(2 * DAY)
_UNACKNOWLEDGED = 10_000  # Version 3 leaves this to the broker, whose usual 20 would stall the feed at each re-plan.
_LARGEST_MESSAGE = 1_000_000
_NEW = MQTTProtocolVersion.MQTTv5
_OLD = MQTTProtocolVersion.MQTTv311


class Mqtt:
    """A feed from an MQTT topic. The bookmark is the name under which the broker keeps our session."""

    def __init__(self, address: Address, spec: TelemetrySpec, bookmark: str | None = None) -> None:
        self._address = address
        self._spec = spec
        self._topic = address.path or "#"
        if not _is_topic(self._topic):
            text = "{topic}: is no MQTT topic. A + stands for one whole level, and a # for the rest."
            raise InputError("mqtt_topic_malformed", text, topic=self._topic)
        self._session = bookmark or f"strategy{secrets.token_hex(6)}"
        self._version = _NEW
        self._link: _Connection | None = None
        self._has_given_rows = False

    def read(self) -> Batch:
        is_new = self._link is None
        try:
            link = self._link = self._link or self._connect()
            messages = link.receive()
        except OSError as error:
            self.close()
            reason = error.strerror or error
            raise Unavailable("mqtt_away", "Cannot reach the broker: {reason}.", reason=reason) from None
        except Unavailable:
            self.close()
            raise
        rows = [row for message in messages for row in self._rows(message)]
        batch = Batch(rows, self._session if is_new or rows else None, lambda: link.kept.extend(messages))
        self._has_given_rows |= bool(rows)
        if not self._has_given_rows and not is_new and not all(message.retain for message in messages):
            batch.kept()
            raise not_json_error()
        return batch

    def close(self) -> None:
        if self._link:
            self._link.close()
        self._link = None

    def _connect(self) -> "_Connection":
        link = _Connection(self._address, self._session, self._version)
        try:
            link.subscribe(self._topic)
        except Unavailable:
            # An old broker may just hang up on version 5, so each refusal is followed by a try of the other.
            self._version = _OLD if self._version == _NEW else _NEW
            link.close()
            raise
        return link

    def _rows(self, message: MQTTMessage) -> list[Row]:
        values = parse_packet(bytes(message.payload)) if len(message.payload) <= _LARGEST_MESSAGE else []
        rows = [self._to_row(value, message.topic) for value in values if isinstance(value, dict | int | float)]
        # A retained message may be days old, which only its own time can tell.
        return [stamp_time(row, self._spec) for row in rows if not message.retain or has_time(row, self._spec)]

    def _to_row(self, value: Row | float, topic: str) -> Row:
        """Make a row of a message's value. Under a wildcard, the topic goes before each heading.

        That is because two boards may each send a `current`.
        """
        prefix = topic.strip("/").replace("/", ".")
        if not isinstance(value, dict):
            return {prefix: value}
        if topic == self._topic:
            return value
        row = {}
        for key, reading in value.items():
            heading = prefix if key == "value" else f"{prefix}.{key}"
            row[key if is_time_heading(key, self._spec) else heading] = reading
        return row


class _Connection:
    """One connection. Any thread may add to `kept`: those messages are acknowledged at the next `receive`."""

    def __init__(self, address: Address, session: str, version: MQTTProtocolVersion) -> None:
        self.kept = deque[MQTTMessage]()
        self._address = address
        self._messages: list[MQTTMessage] = []
        self._answers: list[ReasonCode] = []
        clean_session = None if version == _NEW else False
        client = Client(
            CallbackAPIVersion.VERSION2,
            session,
            clean_session,
            protocol=version,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.on_connect = lambda _client, _data, _flags, answer, _more: self._answers.append(answer)
        client.on_subscribe = lambda _client, _data, _id, answers, _more: self._answers.extend(answers)
        client.on_message = lambda _client, _data, message: self._messages.append(message)
        client.connect_timeout = CONNECT_S
        if address.user:
            client.username_pw_set(address.user, address.password)
        if address.secure:
            client.tls_set()
        client.connect(
            address.host, address.port, _KEEPALIVE_S, **(_persistent_session_options() if version == _NEW else {})
        )
        self._client = client

    def subscribe(self, topic: str) -> None:
        answer = self._await_answer()
        if answer.is_failure:
            text = "The broker refused us: {reason}. It may want mqtt://USER@HOST, and {variable}."
            raise Unavailable("mqtt_refused", text, reason=answer, variable=self._address.password_variable)
        self._client.subscribe(topic, qos=1)
        answer = self._await_answer()
        if answer.is_failure:
            text = "The broker refused the topic {topic}: {reason}."
            raise Unavailable("mqtt_topic_refused", text, topic=topic, reason=answer)

    def receive(self) -> list[MQTTMessage]:
        self._acknowledge()
        deadline = time.monotonic() + WAIT_S
        while (left_s := deadline - time.monotonic()) > 0:
            if self._client.loop(left_s) != MQTTErrorCode.MQTT_ERR_SUCCESS:
                if self._messages:
                    break  # The next call meets the same fault.
                raise Unavailable("mqtt_lost", "The connection to the broker was lost.")
        messages = self._messages
        self._messages = []
        return messages

    def close(self) -> None:
        self._acknowledge()
        self._client.disconnect()

    def _acknowledge(self) -> None:
        while self.kept:
            message = self.kept.popleft()
            self._client.ack(message.mid, message.qos)

    def _await_answer(self) -> ReasonCode:
        deadline = time.monotonic() + CONNECT_S
        while not self._answers:
            is_up = self._client.loop(WAIT_S) == MQTTErrorCode.MQTT_ERR_SUCCESS
            if not self._answers and (not is_up or time.monotonic() > deadline):
                text = "What listens on port {port} does not answer as an MQTT broker."
                raise Unavailable("not_mqtt", text, port=self._address.port)
        return self._answers.pop(0)


def _persistent_session_options() -> dict[str, Any]:
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.SessionExpiryInterval = _SESSION_S
    properties.ReceiveMaximum = _UNACKNOWLEDGED
    return {"clean_start": False, "properties": properties}


def _is_topic(topic: str) -> bool:
    levels = topic.split("/")
    return "#" not in levels[:-1] and not any(len(level) > 1 and {"+", "#"} & set(level) for level in levels)
