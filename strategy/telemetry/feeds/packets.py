"""The packets of UDP and MQTT as rows."""

from datetime import UTC, datetime
from typing import Any

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import Unavailable
from strategy.telemetry.feeds.feed import Row
from strategy.telemetry.headings import time_rank
from strategy.telemetry.records.objects import object_records, objects_in

RECEIVED = "received"  # As `columns.time`, it puts the laptop's clock in place of the car's.


def json_in(packet: bytes) -> list[Any]:
    """One value, a list of them, or one a line."""
    text = packet.decode("utf-8-sig", errors="replace").strip("\0 \r\n")
    values = [value for value in objects_in(text) if value is not None]
    if "\n" not in text:
        return values
    # One object may run over several lines. In brackets, it is read whole.
    whole = list(objects_in(f"[{text}]"))
    return whole if len(whole) == 1 and isinstance(whole[0], dict) else values


def is_time(heading: str, spec: TelemetrySpec) -> bool:
    named = [*spec.named("time"), *spec.named("date")]
    return heading in named or heading.rpartition(".")[2] in named or time_rank(heading) is not None


def has_time(row: Row, spec: TelemetrySpec) -> bool:
    return any(is_time(heading, spec) for heading in object_records("", [row]).columns)


def timed(row: Row, spec: TelemetrySpec) -> Row:
    """A row with no time of its own gets that of its arrival."""
    now = datetime.now(UTC).isoformat(timespec="milliseconds")
    if spec.named("time") == [RECEIVED]:
        return row | {RECEIVED: now}
    return row if has_time(row, spec) else row | {"time": now}


def not_json() -> Unavailable:
    """For a feed that has given no row yet. Among rows, other packets are just passed over."""
    return Unavailable("Packets are coming, but they are not JSON readings. Send them after the team's decoder.")
