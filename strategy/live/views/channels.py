"""What each channel of the telemetry reads, and whether it is believed."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from strategy.live.views.offer import Offer
from strategy.telemetry.checks.faults import SENSORS, Sensor, read_sensor
from strategy.telemetry.checks.whole_log import NEEDED_SENSORS
from strategy.telemetry.mapping import ChannelMap, Readings

Verdict = Literal["sound", "corrected", "in doubt", "set aside", "silent"]

# The channels that each sensor may be logged as.
CHANNELS_OF: dict[Sensor, tuple[str, ...]] = {
    "speed": ("speed_kmh",),
    "odometer": ("distance_km",),
    "GPS": ("latitude", "longitude"),
    "voltage": ("battery_v",),
    "current": ("battery_a", "battery_w", "load_a", "load_w"),
    "array": ("solar_w", "solar_a"),
    "pyranometer": ("ghi",),
    "anemometer": ("headwind_ms",),
}


@dataclass(frozen=True)
class ChannelLine:
    """One channel: the `column` that it is read from, and its latest `value` in `unit`, before any correction.

    `name` is "clock", or a sensor as the note `CorrectSensor` names it. `why` explains a `verdict` other than "sound".
    `offers` are the notes that would change the verdict.
    """

    name: str
    column: str
    unit: str
    value: str
    verdict: Verdict
    why: str
    offers: tuple[Offer, ...] = ()


def read_channels(rows: Readings, mapping: ChannelMap | None) -> list[ChannelLine]:
    """List each sensor that is needed or has a column, with its last value in `rows`. None is judged yet.

    With no `mapping`, the rows came as frames.
    """
    lines = []
    for sensor, info in SENSORS.items():
        known = np.flatnonzero(np.isfinite(read_sensor(rows, sensor)))
        sources = [mapping.sources[name] for name in CHANNELS_OF[sensor] if name in mapping.sources] if mapping else []
        if not (len(known) or sources or sensor in NEEDED_SENSORS):
            continue
        shown = 2 if sensor == "GPS" else 1
        columns = [" + ".join(source.headings) for source in sources] if mapping else CHANNELS_OF[sensor][:shown]
        values = [f"{getattr(rows, name)[known[-1]] / info.size:.6g}" for name in info.fields] if len(known) else []
        lines.append(ChannelLine(sensor, ", ".join(columns), info.unit, ", ".join(values[:shown]), "sound", ""))
    return lines
