"""A log file through all four steps: records, channels, cleaning and placing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import InputError
from strategy.rules.calendar import Calendar
from strategy.telemetry.choice.choose import Choice, choose
from strategy.telemetry.cleaning import cleaned, joined
from strategy.telemetry.expected import Expected
from strategy.telemetry.mapping import Readings
from strategy.telemetry.placing import Placing, Track, place
from strategy.telemetry.records.read import read_records
from strategy.units import DAY, Array, Mask


@dataclass(frozen=True, eq=False)
class Log:
    """Sound `readings` only. `unused` are the headings of the columns that were not taken for anything."""

    path: Path
    choice: Choice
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
    def joined(self) -> Mask:
        return joined(self.time_s)

    @property
    def in_known_weather(self) -> bool:
        """Whether the case's sun and wind are this log's."""
        return self.choice.hour_known and self.track.on_route

    def has(self, *channels: str) -> bool:
        return self.choice.mapping.source(*channels) is not None


def read_log(
    path: Path, spec: TelemetrySpec, expected: Expected, day: int, placing: Placing, complete: bool = False
) -> Log:
    """Unless it must be `complete`, a log that lacks a channel is still read: see `choice.problems`."""
    about_the_file: list[str] = []
    records = read_records(path, spec, about_the_file)
    choice = choose(records, spec, expected, day)
    readings = cleaned(choice.mapping.read(records), expected)
    if choice.problems and (complete or not len(readings)):
        raise InputError(" ".join([f"{path}:", next(iter(choice.problems.values())), *about_the_file]))
    if not len(readings):
        raise InputError(f"{path}: has no sound rows: {_left_out(readings)}.")
    if choice.mapping.clock.is_dated and expected.calendar and not _in_the_race(readings.time_s, expected.calendar):
        date = f"{expected.calendar.local(readings.time_s[0]):%Y-%m-%d}"
        note = f"it is from {date}, outside the case's days (see race.start), so its weather is taken as unknown."
        choice = replace(choice, hour_known=False, notes=(note, *choice.notes))
        placing = replace(placing, follows_m=None)
    track = place(readings, expected.road, placing, str(path), expected.has_loops)
    notes = [*choice.notes, *track.notes]
    if readings.left_out or not joined(readings.time_s).all():
        notes.append(f"{_left_out(readings)}.")
    unused = tuple(heading for heading in records.columns if heading not in choice.mapping.headings)
    return Log(path, choice, readings, track, unused, (*about_the_file, *(f"{path.name}: {note}" for note in notes)))


def read_in_turn(
    paths: Sequence[Path],
    spec: TelemetrySpec,
    expected: Expected,
    days: Sequence[int] = (),
    placings: Sequence[Placing] = (),
    complete: bool = False,
) -> list[Log]:
    """Without `days` and `placings`, the logs are the race's days in order, each starting where the last ended."""
    logs: list[Log] = []
    for index, path in enumerate(paths):
        placing = placings[index] if placings else Placing()
        if logs and logs[-1].track.on_route:
            placing = replace(placing, follows_m=float(logs[-1].distance_m[-1]))
        logs.append(read_log(path, spec, expected, days[index] if days else index + 1, placing, complete))
    return logs


def _in_the_race(time_s: Array, calendar: Calendar) -> bool:
    return bool(calendar.start_s - DAY / 2 < np.median(time_s) < calendar.closes(calendar.days) + DAY / 2)


def _left_out(readings: Readings) -> str:
    rows, gaps = sum(readings.left_out.values()), int(np.sum(~joined(readings.time_s)))
    causes = ", ".join(f"{cause}: {count}" for cause, count in readings.left_out.items())
    parts = [f"{rows} row{'s' * (rows != 1)} ({causes})"] * (rows > 0) + [f"{gaps} gap{'s' * (gaps > 1)}"] * (gaps > 0)
    return f"{' and '.join(parts)} left out"
