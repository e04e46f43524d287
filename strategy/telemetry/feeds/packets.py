"""The packets of UDP and MQTT as rows."""

from datetime import UTC, datetime
from typing import Any

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import Unavailable
from strategy.telemetry.feeds.feed import Row
from strategy.telemetry.headings import rank_time_heading
from strategy.telemetry.records.objects import flatten_objects, parse_objects

RECEIVED = "received"  # As `columns.time`, it puts the laptop's clock in place of the car's.


def parse_packet(packet: bytes) -> list[Any]:
    """One value, a list of them, or one a line."""
    text = packet.decode("utf-8-sig", errors="replace").strip("\0 \r\n")
    values = [value for value in parse_objects(text) if value is not None]
    if "\n" not in text:
        return values
    # One object may run over several lines. In brackets, it is read whole.
    whole = list(parse_objects(f"[{text}]"))
    return whole if len(whole) == 1 and isinstance(whole[0], dict) else values


def is_time_heading(heading: str, spec: TelemetrySpec) -> bool:
    named = [*spec.named("time"), *spec.named("date")]
    return heading in named or heading.rpartition(".")[2] in named or rank_time_heading(heading) is not None


def has_time(row: Row, spec: TelemetrySpec) -> bool:
    return any(is_time_heading(heading, spec) for heading in flatten_objects("", [row]).columns)


def stamp_time(row: Row, spec: TelemetrySpec) -> Row:
    """A row with no time of its own gets that of its arrival."""
    now = datetime.now(UTC).isoformat(timespec="milliseconds")
    if spec.named("time") == [RECEIVED]:
        return row | {RECEIVED: now}
    return row if has_time(row, spec) else row | {"time": now}


def not_json_error() -> Unavailable:
    """For a feed that has given no row yet. Among rows, other packets are just passed over."""
    return Unavailable("Packets are coming, but they are not JSON readings. Send them after the team's decoder.")
