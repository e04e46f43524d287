"""Reading a log in four steps: parse its records, detect its channels, check the readings, and place them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import InputError
from strategy.messages import Message, add_context, message_of
from strategy.rules.calendar import Calendar
from strategy.telemetry.checks.faults import read_sensor
from strategy.telemetry.checks.rows import find_contiguous
from strategy.telemetry.checks.timing import ToldShift
from strategy.telemetry.checks.whole_log import NEEDED_SENSORS, CheckedLog, check_log
from strategy.telemetry.checks.wording import describe_fault, describe_timing
from strategy.telemetry.detection.detect import Detection, detect_channels
from strategy.telemetry.detection.evidence import advise_key
from strategy.telemetry.expected import Expected
from strategy.telemetry.mapping import Readings
from strategy.telemetry.placing import Placement, Track, place_log
from strategy.telemetry.records.read import read_records
from strategy.units import DAY, HOUR, Array, Mask

_MOST_FINDINGS = 8


@dataclass(frozen=True, eq=False)
class Log:
    """A log's clean `readings`, and where each was taken. `unused` has the headings that were not used."""

    path: Path
    detection: Detection
    readings: Readings
    track: Track
    unused: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def time_s(self) -> Array:
        return self.readings.time_s

    @property
    def distance_m(self) -> Array:
        return self.track.distance_m

    @property
    def contiguous(self) -> Mask:
        return find_contiguous(self.time_s)

    @property
    def in_known_weather(self) -> bool:
        """Whether the case's sun and wind are this log's."""
        return self.detection.hour_known and self.track.on_route

    def has(self, *channels: str) -> bool:
        """Whether the log has any of these channels."""
        return self.detection.mapping.source(*channels) is not None


def read_log(
    path: Path, spec: TelemetrySpec, expected: Expected, day: int, placing: Placement, complete: bool = False
) -> Log:
    """Read one log. A missing channel is an error if it must be `complete`, or else is in `detection.problems`."""
    about_the_file: list[str] = []
    records = read_records(path, spec, about_the_file)
    detection = detect_channels(records, spec, expected, day)
    told = [] if spec.clock_shift_h is None else [ToldShift(0, spec.clock_shift_h * HOUR)]
    has_hours = detection.hour_known or any(_is_about_the_dark(note) for note in detection.notes)
    checked = check_log(detection.mapping.read(records), expected, has_hours, told)
    detection = _add_findings(detection, checked, expected)
    readings = checked.readings
    if detection.problems and (complete or not len(readings)):
        problem = add_context(next(iter(detection.problems.values())), "{path}: {problem}", path=path)
        if about_the_file:
            problem = add_context(problem, "{problem} {notes:sentences}", notes=about_the_file)
        raise InputError(problem)
    if not len(readings):
        text = "{path}: has no sound rows: {left_out}"
        raise InputError("log_without_sound_rows", text, path=path, left_out=_describe_left_out(readings))
    calendar = expected.calendar
    if detection.mapping.clock.is_dated and calendar and not _is_in_the_race(readings.time_s, calendar):
        text = "it is from {date}, outside the case's days (see race.start), so its weather is taken as unknown."
        note = Message("log_outside_race", text, date=calendar.local(readings.time_s[0]).date())
        detection = replace(detection, hour_known=False, notes=(note, *detection.notes))
        placing = replace(placing, follows_m=None)
    track = place_log(readings, expected.road, placing, str(path), expected.has_loops)
    notes = [*detection.notes, *track.notes]
    if readings.left_out or not find_contiguous(readings.time_s).all():
        notes.append(_describe_left_out(readings))
    unused = tuple(heading for heading in records.columns if heading not in detection.mapping.headings)
    notes = [add_context(note, "{file}: {problem}", file=path.name) for note in notes]
    return Log(path, detection, readings, track, unused, (*about_the_file, *notes))


def read_logs_in_order(
    paths: Sequence[Path],
    spec: TelemetrySpec,
    expected: Expected,
    days: Sequence[int] = (),
    placings: Sequence[Placement] = (),
    complete: bool = False,
) -> list[Log]:
    """Read several logs. By default they are the race's days in order, each starting where the last one ended."""
    logs: list[Log] = []
    for index, path in enumerate(paths):
        placing = placings[index] if placings else Placement()
        if logs and logs[-1].track.on_route:
            placing = replace(placing, follows_m=float(logs[-1].distance_m[-1]))
        logs.append(read_log(path, spec, expected, days[index] if days else index + 1, placing, complete))
    return logs


def _add_findings(detection: Detection, checked: CheckedLog, expected: Expected) -> Detection:
    """Add a note for each fault of the clock or of a sensor. One that spoils a whole channel is a problem."""
    zone = expected.calendar.zone if expected.calendar else detection.mapping.clock.zone

    def say_time(time_s: float) -> str:
        return f"{datetime.fromtimestamp(round(time_s), zone):%H:%M}"

    def say_date(time_s: float) -> str:
        return f"{datetime.fromtimestamp(round(time_s), zone):%Y-%m-%d %H:%M}"

    if any(timing.verdict == "zone" for timing in checked.timings):
        notes = tuple(note for note in detection.notes if not _is_about_the_dark(note))
        detection = replace(detection, hour_known=True, notes=notes)
    found: list[str] = []
    for timing in checked.timings:
        if timing.verdict not in ("sound", "told", "dark") and timing.cause is timing.run:
            note = describe_timing(timing, say_time, say_date)
            is_guessed = timing.verdict in ("zone", "rollover") and timing.run.id == 0
            found.append(advise_key(note, "clock_shift_h", "0", " to keep its own times") if is_guessed else note)
    problems = dict(detection.problems)
    for fault in checked.faults:
        note = describe_fault(fault, say_time)
        if fault.sensor in NEEDED_SENSORS and np.isnan(read_sensor(checked.readings, fault.sensor)).all():
            problems[fault.sensor] = note
        else:
            found.append(note)
    if len(found) > _MOST_FINDINGS:
        more = Message("more_faults", "has {count} more such faults.", count=len(found) - _MOST_FINDINGS)
        found[_MOST_FINDINGS:] = [more]
    return replace(detection, problems=problems, notes=(*detection.notes, *found))


def _is_about_the_dark(note: str) -> bool:
    return message_of(note).code == "log_in_the_dark"


def _is_in_the_race(time_s: Array, calendar: Calendar) -> bool:
    return bool(calendar.start_s - DAY / 2 < np.median(time_s) < calendar.closes(calendar.days) + DAY / 2)


def _describe_left_out(readings: Readings) -> Message:
    rows = sum(readings.left_out.values())
    gaps = int(np.sum(~find_contiguous(readings.time_s)))
    parts = []
    if rows:
        causes = ", ".join(f"{cause}: {count}" for cause, count in readings.left_out.items())
        parts.append(f"{rows} {'row' if rows == 1 else 'rows'} ({causes})")
    if gaps:
        parts.append(f"{gaps} {'gap' if gaps == 1 else 'gaps'}")
    return Message("rows_left_out", "{what} left out.", what=" and ".join(parts), rows=rows, gaps=gaps)
