"""Turning the packets of UDP and MQTT into rows."""

from datetime import UTC, datetime
from typing import Any

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import Unavailable
from strategy.telemetry.feeds.feed import Row
from strategy.telemetry.headings import rank_time_heading
from strategy.telemetry.records.objects import flatten_objects, parse_objects

RECEIVED = "received"  # As `columns.time`, it puts the laptop's clock in place of the car's.


def parse_packet(packet: bytes) -> list[Any]:
    """Parse the JSON in a packet: one value, a list of them, or one a line."""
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
    """Whether a row has a time of its own that is to be used."""
    if spec.named("time") == [RECEIVED]:
        return False
    return any(is_time_heading(heading, spec) for heading in flatten_objects("", [row]).columns)


def stamp_time(row: Row, spec: TelemetrySpec) -> Row:
    """Give a row the time of its arrival, if it has no time of its own."""
    return row if has_time(row, spec) else stamp_arrival(row, spec)


def stamp_arrival(row: Row, spec: TelemetrySpec) -> Row:
    heading = RECEIVED if spec.named("time") == [RECEIVED] else "time"
    return row | {heading: datetime.now(UTC).isoformat(timespec="milliseconds")}


def not_json_error() -> Unavailable:
    """Make the error for a feed that has sent only other packets. Once it has given rows, those are just skipped."""
    text = "Packets are coming, but they are not JSON readings. Send them after the team's decoder."
    return Unavailable("packets_not_json", text)
