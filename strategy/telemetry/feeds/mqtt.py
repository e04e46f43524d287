"""A subscription to an MQTT broker.

The session outlives the connection, so the broker holds what is published at QoS 1 or 2 while we are away. A message is
acknowledged only once its rows are on disk.

A held message with no time of its own may be hours old, and it looks just like a new one. So when a session is resumed,
such messages are taken only from a second connection, for which the broker holds nothing.
"""

import json
import platform
import sys
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from paho.mqtt.client import MQTTMessage

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import InputError, Unavailable
from strategy.messages import Message
from strategy.telemetry.feeds.address import Address
from strategy.telemetry.feeds.feed import WAIT_S, Batch, Row
from strategy.telemetry.feeds.mqtt_connection import Connection, Subscription, connect, create_client_id
from strategy.telemetry.feeds.packets import has_time, is_time_heading, not_json_error, parse_packet, stamp_time
from strategy.telemetry.feeds.tls import create_tls_context, raise_if_untrusted

_LARGEST_MESSAGE = 1_000_000


@dataclass
class _Bookmark:
    """Our `session` at the broker, and the copy of the race's folder that is its `owner`.

    `holds_untimed` is whether the broker would hold messages that have no time.
    """

    session: str
    owner: str
    holds_untimed: bool = False


class Mqtt:
    """A feed from an MQTT topic, for the race in `folder`."""

    def __init__(self, address: Address, spec: TelemetrySpec, folder: Path, bookmark: str | None = None) -> None:
        self._spec = spec
        self._topic = address.path or "#"
        if not _is_topic(self._topic):
            text = "{topic}: is no MQTT topic. A + stands for one whole level, and a # for the rest."
            raise InputError("mqtt_topic_malformed", text, topic=self._topic)
        self._bookmark = _read_bookmark(bookmark, _identify_copy(folder))
        tls = create_tls_context() if address.secure else None
        self._subscription = Subscription(address, self._topic, tls, self._bookmark.session)
        self._link: Connection | None = None
        self._untimed_link: Connection | None = None
        self._has_given_rows = False

    def read(self) -> Batch:
        is_new = self._link is None
        try:
            link = self._link = self._link or connect(self._subscription)
            if link.is_resumed and self._bookmark.holds_untimed and not self._untimed_link:
                self._untimed_link = connect(replace(self._subscription, session=None))
            wait_s = WAIT_S / 2 if self._untimed_link else WAIT_S
            fresh = self._untimed_link.receive(wait_s) if self._untimed_link else []
            messages = link.receive(wait_s)
        except OSError as error:
            self.close()
            raise_if_untrusted(error)
            reason = error.strerror or error
            raise Unavailable("mqtt_away", "Cannot reach the broker: {reason}.", reason=reason) from None
        except Unavailable:
            self.close()
            raise
        rows, skipped = self._choose_rows(link, messages, fresh)
        self._has_given_rows |= bool(rows or skipped)
        if not self._has_given_rows and not is_new and not all(message.retain for message in messages):
            link.kept.extend(messages)
            raise not_json_error()
        text = "Messages that the broker held for us have no time of their own, so they are left out. Send a time."
        return Batch(
            rows,
            bookmark=json.dumps(asdict(self._bookmark)) if is_new or rows else None,
            kept=lambda: link.kept.extend(messages),
            warnings=[Message("mqtt_backlog_untimed", text)] if is_new and skipped else [],
        )

    def close(self) -> None:
        for link in (self._link, self._untimed_link):
            if link:
                link.close()
        self._link = None
        self._untimed_link = None

    def _choose_rows(
        self, link: Connection, messages: list[MQTTMessage], fresh: list[MQTTMessage]
    ) -> tuple[list[Row], int]:
        """Return the rows whose time is known, and the count of those that the broker may have held with no time."""
        rows = []
        skipped = 0
        for message in messages:
            for row in self._parse(message):
                if has_time(row, self._spec):
                    rows.append(row)
                    continue
                self._bookmark.holds_untimed |= message.qos > 0
                if link.is_resumed and message.qos > 0:
                    skipped += 1
                elif not self._untimed_link:
                    rows.append(stamp_time(row, self._spec))
        untimed = [row for message in fresh for row in self._parse(message) if not has_time(row, self._spec)]
        return rows + [stamp_time(row, self._spec) for row in untimed], skipped

    def _parse(self, message: MQTTMessage) -> list[Row]:
        values = parse_packet(bytes(message.payload)) if len(message.payload) <= _LARGEST_MESSAGE else []
        rows = [self._to_row(value, message.topic) for value in values if isinstance(value, dict | int | float)]
        # A retained message may be days old, which only its own time can tell.
        return [row for row in rows if not message.retain or has_time(row, self._spec)]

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


def _identify_copy(folder: Path) -> str:
    """Return a text that differs between copies of a folder, on one laptop or two. Renaming does not change it."""
    laptop = "" if sys.platform == "darwin" else platform.node()  # A Mac takes a new name on each network.
    return f"{laptop} {folder.stat().st_ino}"


def _read_bookmark(text: str | None, owner: str) -> _Bookmark:
    """Read a stored bookmark. A copied folder gets a new session, since two clients in one evict each other."""
    if text and not text.startswith("{"):  # Release 2 stored only the session.
        return _Bookmark(text, owner)
    stored = _Bookmark(**json.loads(text)) if text else None
    return stored if stored and stored.owner == owner else _Bookmark(create_client_id(), owner)


def _is_topic(topic: str) -> bool:
    levels = topic.split("/")
    return "#" not in levels[:-1] and not any(len(level) > 1 and {"+", "#"} & set(level) for level in levels)
