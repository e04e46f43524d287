"""Opening the feed that the user names."""

from pathlib import Path

from strategy.case.case import Case
from strategy.case.telemetry import TelemetrySpec
from strategy.telemetry.feeds.address import parse_address, parse_device
from strategy.telemetry.feeds.can_adapter import Adapter
from strategy.telemetry.feeds.can_bridge import Bridge
from strategy.telemetry.feeds.can_feed import CanFeed
from strategy.telemetry.feeds.feed import Feed
from strategy.telemetry.feeds.growing import GrowingFile
from strategy.telemetry.feeds.influx import Influx
from strategy.telemetry.feeds.mqtt import Mqtt
from strategy.telemetry.feeds.serial_port import SerialPort
from strategy.telemetry.feeds.udp import Udp
from strategy.units import DAY


def open_feed(source: str, case: Case, bookmark: str | None = None, folder: Path = Path()) -> Feed:
    """Open a file's path, or an address such as `mqtt://host/topic`. The source need not be there yet.

    `bookmark` is the last that was stored in the race's `folder`.
    """
    calendar = case.calendar
    # A database also holds the team's test drives.
    race_days = (calendar.start_s - DAY / 2, calendar.closes(calendar.days) + DAY / 2)
    return open_source(source, case.spec.telemetry, race_days, bookmark, folder)


def open_source(
    source: str, spec: TelemetrySpec, span: tuple[float, float], bookmark: str | None, folder: Path
) -> Feed:
    """Open a feed with no race. Of a database, only the points in the `span` of Unix times are read."""
    if "://" not in source:
        return GrowingFile(Path(source), spec, bookmark)
    device = parse_device(source)
    if device:
        return CanFeed(Adapter(device), spec) if device.kind == "can" else SerialPort(device, spec, bookmark)
    address = parse_address(source)
    if address.kind == "prohelion":
        return CanFeed(Bridge(address), spec)
    if address.kind == "udp":
        return Udp(address, spec)
    if address.kind == "mqtt":
        return Mqtt(address, spec, folder, bookmark)
    return Influx(address, *span, bookmark)
