"""One connection to an MQTT broker, in the newest version of the protocol that the broker speaks."""

import secrets
import ssl
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from strategy.errors import Unavailable
from strategy.telemetry.feeds.address import Address
from strategy.telemetry.feeds.feed import CONNECT_S, WAIT_S
from strategy.units import DAY

_KEEPALIVE_S = 15  # A dead link is noticed within twice this.
_SESSION_S = round(2 * DAY)
_UNACKNOWLEDGED = 10_000  # Version 3 leaves this to the broker, whose usual 20 would stall the feed at each re-plan.
_UNSUPPORTED_VERSION = 132  # a reason code
_NEW = MQTTProtocolVersion.MQTTv5
_OLD = MQTTProtocolVersion.MQTTv311


class _NoHandshake(Unavailable):
    """The broker hung up, kept silent, or refused the version."""


@dataclass(frozen=True)
class Subscription:
    """What to ask of a broker. With a `session`, the broker holds messages under that name while we are away."""

    address: Address
    topic: str
    tls: ssl.SSLContext | None
    session: str | None


def connect(subscription: Subscription) -> "Connection":
    """Connect in version 5, or else in version 3.1.1.

    An old broker just hangs up on version 5, and so does a bad link. So version 5 is given up only if it fails again
    straight after 3.1.1 has worked.
    """
    try:
        return Connection(subscription, _NEW)
    except _NoHandshake:
        Connection(subscription, _OLD).close()
    try:
        return Connection(subscription, _NEW)
    except _NoHandshake:
        return Connection(subscription, _OLD)


class Connection:
    """One connection. Any thread may add to `kept`: those messages are acknowledged at the next `receive`.

    If it `is_resumed`, the broker first sends what it has held, and nothing marks where those messages end.
    """

    def __init__(self, subscription: Subscription, version: MQTTProtocolVersion) -> None:
        self.kept = deque[MQTTMessage]()
        self.is_resumed = False
        self._address = subscription.address
        self._messages: list[MQTTMessage] = []
        self._answers: list[ReasonCode] = []
        self._client = self._create_client(subscription, version)
        options = _list_session_options(subscription) if version == _NEW else {}
        try:
            self._client.connect(self._address.host, self._address.port, _KEEPALIVE_S, **options)
            self._subscribe(subscription)
        except ConnectionResetError:
            raise self._no_handshake() from None
        except Unavailable:
            self.close()
            raise

    def receive(self, wait_s: float) -> list[MQTTMessage]:
        self._acknowledge()
        deadline = time.monotonic() + wait_s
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

    def _create_client(self, subscription: Subscription, version: MQTTProtocolVersion) -> Client:
        client = Client(
            CallbackAPIVersion.VERSION2,
            subscription.session or create_client_id(),
            clean_session=None if version == _NEW else subscription.session is None,
            protocol=version,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.on_connect = lambda _client, _data, flags, answer, _more: self._note_connection(flags, answer)
        client.on_subscribe = lambda _client, _data, _id, answers, _more: self._answers.extend(answers)
        client.on_message = lambda _client, _data, message: self._messages.append(message)
        client.connect_timeout = CONNECT_S
        if self._address.user:
            client.username_pw_set(self._address.user, self._address.password)
        if subscription.tls:
            client.tls_set_context(subscription.tls)
        return client

    def _note_connection(self, flags: ConnectFlags, answer: ReasonCode) -> None:
        self.is_resumed = flags.session_present
        self._answers.append(answer)

    def _subscribe(self, subscription: Subscription) -> None:
        answer = self._await_answer()
        if answer == _UNSUPPORTED_VERSION:
            raise self._no_handshake()
        if answer.is_failure:
            text = "The broker refused us: {reason}. It may want mqtt://USER@HOST, and {variable}."
            raise Unavailable("mqtt_refused", text, reason=answer, variable=self._address.password_variable)
        self._client.subscribe(subscription.topic, qos=1 if subscription.session else 0)
        answer = self._await_answer()
        if answer.is_failure:
            text = "The broker refused the topic {topic}: {reason}."
            raise Unavailable("mqtt_topic_refused", text, topic=subscription.topic, reason=answer)

    def _acknowledge(self) -> None:
        while self.kept:
            message = self.kept.popleft()
            self._client.ack(message.mid, message.qos)

    def _await_answer(self) -> ReasonCode:
        """Wait for the broker's answer. A backlog may come before it, so only silence counts as a failure."""
        deadline = time.monotonic() + CONNECT_S
        while not self._answers:
            count = len(self._messages)
            is_up = self._client.loop(WAIT_S) == MQTTErrorCode.MQTT_ERR_SUCCESS
            if len(self._messages) > count:
                deadline = time.monotonic() + CONNECT_S
            if not self._answers and (not is_up or time.monotonic() > deadline):
                raise self._no_handshake()
        return self._answers.pop(0)

    def _no_handshake(self) -> _NoHandshake:
        text = "What listens on port {port} does not answer as an MQTT broker."
        return _NoHandshake("not_mqtt", text, port=self._address.port)


def create_client_id() -> str:
    return f"strategy{secrets.token_hex(6)}"


def _list_session_options(subscription: Subscription) -> dict[str, Any]:
    if subscription.session is None:
        return {}
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.SessionExpiryInterval = _SESSION_S
    properties.ReceiveMaximum = _UNACKNOWLEDGED
    return {"clean_start": False, "properties": properties}
