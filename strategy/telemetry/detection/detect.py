"""From `Records` to a `Mapping`, with what was assumed and what could not be settled."""

from dataclasses import dataclass, replace
from datetime import UTC

import numpy as np

from strategy.case.telemetry import TelemetrySpec
from strategy.telemetry.clock import Clock
from strategy.telemetry.detection import electrical, motion, timing
from strategy.telemetry.detection.evidence import Evidence, Rejected
from strategy.telemetry.expected import Expected
from strategy.telemetry.mapping import ChannelMap
from strategy.telemetry.records.records import Records
from strategy.units import Array, Mask

_LIT_W = 50.0
_TOO_DARK = 0.05  # of the rows in which the array gives power


@dataclass(frozen=True)
class Detection:
    """`problems` say, by channel, why one that is needed is missing. Without `hour_known`, the sun's place is not."""

    mapping: ChannelMap
    problems: dict[str, str]
    notes: tuple[str, ...]
    hour_known: bool


def detect_channels(records: Records, spec: TelemetrySpec, expected: Expected, day: int = 1) -> Detection:
    """The more rows, and the more of both standing and driving, the more is checked. `day` is for undated times."""
    problems = {}
    try:
        clock = timing.detect_clock(records, spec, expected.calendar, day)
    except Rejected as cause:
        clock, problems["time"] = Clock("", "rows"), str(cause)
    evidence = Evidence(records, clock.read(records), spec, expected)

    volts = electrical.detect_volts(evidence)
    any_volts = float(np.mean(expected.resting_v)) if volts is None else volts
    solar_w = electrical.detect_solar(evidence, any_volts)
    speed = motion.read_rough_speed(evidence)
    used_w = electrical.detect_used_power(evidence, any_volts, solar_w, speed)
    speed_kmh = motion.detect_speed(evidence, motion.detect_position(evidence), None if solar_w is None else used_w)
    motion.detect_odometer(evidence, speed_kmh)
    motion.detect_weather(evidence, speed_kmh)
    for channel in ("distance_km", "ghi", "headwind_ms"):
        if channel not in {*evidence.sources, *spec.columns} and (like := evidence.name_lookalikes(channel)):
            evidence.notes.append(
                f'{like} is not used. If it is {channel}, set telemetry.columns.{channel} = "its heading".'
            )

    hour_known = clock.form != "rows"
    if timing.is_stopwatch(clock, records) and not spec.start:
        hour_known = False
        evidence.notes.append(
            f'its times count from its own start. Set telemetry.start = "day {day} 10:00" or whenever that was.'
        )
    elif hour_known and solar_w is not None:
        clock, hour_known = _check_daylight(clock, evidence, solar_w > _LIT_W, speed, day)
    mapping = ChannelMap(clock, evidence.sources, expected.bus_v)
    return Detection(mapping, problems | evidence.problems, tuple(evidence.notes), hour_known)


def _check_daylight(clock: Clock, evidence: Evidence, lit: Mask, speed: Array, day: int) -> tuple[Clock, bool]:
    """An array gives nothing in the dark. The clock as UTC if only that fits, and whether the hour can be believed."""
    records, spec, expected = evidence.records, evidence.spec, evidence.expected
    lit_s = evidence.time_s[lit]
    if (
        not (expected.road and expected.calendar and len(lit_s))
        or timing.measure_dark_share(lit_s, expected.road) < _TOO_DARK
    ):
        return clock, True
    driving_s = evidence.time_s[lit & (speed > 0)]
    face = timing.clock_face((driving_s if len(driving_s) else lit_s)[0], expected.calendar.zone)
    seen = f"in the race's zone the car {'drives' if len(driving_s) else 'charges'} from {face}, partly in the dark"
    if timing.find_stated_zone(records, clock, spec) is None:
        in_utc = timing.anchor_clock(replace(clock, zone=UTC), records, spec, expected.calendar, day)
        shift_s = np.nanmedian(in_utc.read(records) - clock.read(records))
        if timing.measure_dark_share(lit_s + shift_s, expected.road) < _TOO_DARK:
            evidence.notes.append(
                f'{seen}, so its times are taken as UTC. Set telemetry.timezone = "UTC" or whichever it is.'
            )
            return in_utc, True
    evidence.notes.append(
        f'{seen}, so the weather is taken as unknown. Set telemetry.timezone = "UTC" or whichever it is.'
    )
    return clock, False
