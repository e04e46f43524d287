"""Detecting all of a log's channels, each in its turn."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from strategy.case.telemetry import TelemetrySpec
from strategy.files.times import parse_times
from strategy.messages import Message
from strategy.telemetry.clock import Clock, find_pieces, unfold_times
from strategy.telemetry.detection import electrical, motion, timing
from strategy.telemetry.detection.evidence import Evidence, Rejected, advise_key
from strategy.telemetry.expected import Expected
from strategy.telemetry.mapping import ChannelMap
from strategy.telemetry.records.records import Records
from strategy.units import HOUR, Array, Mask

_LIT_W = 50.0
_CLOCK_SET_S = 1e9  # September 2001. A logger counts from 1970 or 2000 until its clock is set.
_LONGEST_SILENCE_S = 3 * HOUR
_FEWEST_ROWS = 10
_TOO_DARK = 0.05  # of the rows in which the array gives power


@dataclass(frozen=True)
class Detection:
    """The channels that were detected, and `notes` of what was assumed.

    `problems` say, by channel, why one that is needed is missing. Unless the hour is known, neither is the sun's place.
    """

    mapping: ChannelMap
    problems: dict[str, str]
    notes: tuple[str, ...]
    hour_known: bool


def detect_channels(records: Records, spec: TelemetrySpec, expected: Expected, day: int = 1) -> Detection:
    """Detect a log's clock and channels. `day` is the race day, for times with no date.

    The checks are stronger in a longer log that has both standing and driving.
    """
    problems: dict[str, str] = {}
    try:
        clock = timing.detect_clock(records, spec, expected.calendar, day)
    except Rejected as cause:
        clock = Clock("", "rows")
        problems["time"] = cause.message
    readings = (
        column for column in records.columns.values() if column.heading not in (clock.heading, clock.date_heading)
    )
    fullest = max(readings, key=lambda column: len(column.rows), default=None)
    unfolded = unfold_times(clock.read(records), fullest.rows if fullest and records.in_order else None)
    evidence = Evidence(records, unfolded.time_s, spec, expected)

    volts = electrical.detect_volts(evidence)
    any_volts = float(np.mean(expected.resting_v)) if volts is None else volts
    solar_w = electrical.detect_solar(evidence, any_volts)
    speed = motion.read_rough_speed(evidence)
    used_w = electrical.detect_used_power(evidence, any_volts, solar_w, speed)
    speed_kmh = motion.detect_speed(evidence, motion.detect_position(evidence), None if solar_w is None else used_w)
    motion.detect_odometer(evidence, speed_kmh)
    motion.detect_weather(evidence, speed_kmh)
    for channel in ("distance_km", "ghi", "headwind_ms"):
        like = "" if channel in {*evidence.sources, *spec.columns} else evidence.name_lookalikes(channel)
        if like:
            text = '{like} is not used. If it is {channel}, set telemetry.columns.{channel} = "its heading".'
            evidence.notes.append(Message("channel_lookalike_unused", text, like=like, channel=channel))

    hour_known = clock.form != "rows"
    if timing.is_stopwatch(clock, records) and not spec.start:
        hour_known = False
        note = Message("log_start_unknown", "its times count from its own start.")
        evidence.notes.append(advise_key(note, "start", f'"day {day} 10:00"', " or whenever that was"))
    elif hour_known and solar_w is not None and spec.clock_shift_h is None:
        logged_s = unfolded.fold(evidence.time_s)
        lit = (solar_w > _LIT_W) & _find_first_clock(logged_s)
        clock, hour_known = _check_daylight(clock, evidence, logged_s[lit], speed[lit], day)
    mapping = ChannelMap(clock, evidence.sources, expected.bus_v)
    return Detection(mapping, problems | evidence.problems, tuple(evidence.notes), hour_known)


def _find_first_clock(time_s: Array) -> Mask:
    """Find the first long stretch of rows whose clock is set. The checks of the clock deal with any jump after it."""
    is_first = np.zeros(len(time_s), dtype=bool)
    pieces = [piece for piece in find_pieces(time_s, _LONGEST_SILENCE_S) if time_s[piece.start] > _CLOCK_SET_S]
    if pieces:
        is_first[next((piece for piece in pieces if piece.stop - piece.start >= _FEWEST_ROWS), pieces[0])] = True
    return is_first


def _check_daylight(clock: Clock, evidence: Evidence, lit_s: Array, speed: Array, day: int) -> tuple[Clock, bool]:
    """Check that the array gives power only in daylight, and change the clock to UTC if only that fits.

    Return the clock, and whether its hour can be believed.
    """
    expected = evidence.expected
    calendar = expected.calendar
    if not (calendar and len(lit_s)) or timing.measure_dark_share(lit_s, expected) < _TOO_DARK:
        return clock, True

    records = evidence.records
    is_utc = False
    if timing.find_stated_zone(records, clock, evidence.spec) is None:
        in_utc = timing.anchor_clock(replace(clock, zone=UTC), records, evidence.spec, calendar, day)
        shift_s = np.nanmedian(in_utc.read(records) - clock.read(records))
        if timing.measure_dark_share(lit_s + shift_s, expected) < _TOO_DARK:
            clock = in_utc
            is_utc = True

    driving_s = lit_s[speed > 0]
    first = datetime.fromtimestamp((driving_s if len(driving_s) else lit_s)[0], calendar.zone)
    seen = f"in the race's zone the car {'drives' if len(driving_s) else 'charges'} from {first:%H:%M}"
    if is_utc:
        note = Message("log_taken_as_utc", "{seen}, partly in the dark, so its times are taken as UTC.", seen=seen)
    else:
        note = Message("log_in_the_dark", "{seen}, partly in the dark, so the weather is taken as unknown.", seen=seen)
    if clock.form == "epoch" or parse_times(clock.read_cells(records)[:10]).zone:  # No other zone can apply to them.
        evidence.notes.append(advise_key(note, "clock_shift_h", "-9.5", " or whatever must be added to its times"))
    else:
        evidence.notes.append(advise_key(note, "timezone", '"UTC"', " or whichever it is"))
    return clock, is_utc
