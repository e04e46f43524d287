"""A log file through all four steps: records, channels, cleaning and placing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import InputError
from strategy.rules.calendar import Calendar
from strategy.telemetry.cleaning import clean, find_contiguous
from strategy.telemetry.detection.detect import Detection, detect_channels
from strategy.telemetry.expected import Expected
from strategy.telemetry.mapping import Readings
from strategy.telemetry.placing import Placement, Track, place_log
from strategy.telemetry.records.read import read_records
from strategy.units import DAY, Array, Mask


@dataclass(frozen=True, eq=False)
class Log:
    """Sound `readings` only. `unused` are the headings of the columns that were not taken for anything."""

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
        return self.detection.mapping.source(*channels) is not None


def read_log(
    path: Path, spec: TelemetrySpec, expected: Expected, day: int, placing: Placement, complete: bool = False
) -> Log:
    """Unless it must be `complete`, a log that lacks a channel is still read: see `detection.problems`."""
    about_the_file: list[str] = []
    records = read_records(path, spec, about_the_file)
    detection = detect_channels(records, spec, expected, day)
    readings = clean(detection.mapping.read(records), expected)
    if detection.problems and (complete or not len(readings)):
        raise InputError(" ".join([f"{path}:", next(iter(detection.problems.values())), *about_the_file]))
    if not len(readings):
        raise InputError(f"{path}: has no sound rows: {_describe_left_out(readings)}.")
    if (
        detection.mapping.clock.is_dated
        and expected.calendar
        and not _is_in_the_race(readings.time_s, expected.calendar)
    ):
        date = f"{expected.calendar.local(readings.time_s[0]):%Y-%m-%d}"
        note = f"it is from {date}, outside the case's days (see race.start), so its weather is taken as unknown."
        detection = replace(detection, hour_known=False, notes=(note, *detection.notes))
        placing = replace(placing, follows_m=None)
    track = place_log(readings, expected.road, placing, str(path), expected.has_loops)
    notes = [*detection.notes, *track.notes]
    if readings.left_out or not find_contiguous(readings.time_s).all():
        notes.append(f"{_describe_left_out(readings)}.")
    unused = tuple(heading for heading in records.columns if heading not in detection.mapping.headings)
    return Log(path, detection, readings, track, unused, (*about_the_file, *(f"{path.name}: {note}" for note in notes)))


def read_logs_in_order(
    paths: Sequence[Path],
    spec: TelemetrySpec,
    expected: Expected,
    days: Sequence[int] = (),
    placings: Sequence[Placement] = (),
    complete: bool = False,
) -> list[Log]:
    """Without `days` and `placings`, the logs are the race's days in order, each starting where the last ended."""
    logs: list[Log] = []
    for index, path in enumerate(paths):
        placing = placings[index] if placings else Placement()
        if logs and logs[-1].track.on_route:
            placing = replace(placing, follows_m=float(logs[-1].distance_m[-1]))
        logs.append(read_log(path, spec, expected, days[index] if days else index + 1, placing, complete))
    return logs


def _is_in_the_race(time_s: Array, calendar: Calendar) -> bool:
    return bool(calendar.start_s - DAY / 2 < np.median(time_s) < calendar.closes(calendar.days) + DAY / 2)


def _describe_left_out(readings: Readings) -> str:
    rows, gaps = sum(readings.left_out.values()), int(np.sum(~find_contiguous(readings.time_s)))
    causes = ", ".join(f"{cause}: {count}" for cause, count in readings.left_out.items())
    parts = [f"{rows} row{'s' * (rows != 1)} ({causes})"] * (rows > 0) + [f"{gaps} gap{'s' * (gaps > 1)}"] * (gaps > 0)
    return f"{' and '.join(parts)} left out"
