"""The race's clock rules. Times are Unix seconds, and days count from 1."""

import re
from bisect import bisect_right
from datetime import datetime, time, timedelta

import numpy as np

from strategy.case.aims import MAX_DAYS
from strategy.case.hours import parse_clock
from strategy.case.rules import RaceSpec
from strategy.files.times import parse_zone
from strategy.units import MINUTE, Array, Mask


class Calendar:
    def __init__(self, race: RaceSpec) -> None:
        self.zone = parse_zone(race.timezone)
        start = race.start.astimezone(self.zone) if race.start.tzinfo else race.start.replace(tzinfo=self.zone)
        self._first_date = start.date()
        self.start_s = start.timestamp()
        self.days = race.days
        self.max_overrun_s = race.overrun.max_minutes * MINUTE
        self.grace_s = race.overrun.grace_minutes * MINUTE
        self.penalty = race.overrun.penalty
        hours = [race.first_day_hours or race.drive_hours] + [race.drive_hours] * race.days
        self._opens = [max(self.at(day, opens), self.start_s) for day, (opens, _) in enumerate(hours, 1)]
        self._closes = [self.at(day, closes) for day, (_, closes) in enumerate(hours, 1)]
        self._clock_at_open = np.concatenate([[0.0], np.cumsum(np.subtract(self._closes, self._opens))])
        self.impound_edges = np.array([])
        if race.impound_hours:
            sealed, released = race.impound_hours
            nights = [
                (self.at(day, sealed), self.at(day + (released < sealed), released)) for day in range(len(hours) + 1)
            ]
            self.impound_edges = np.ravel(nights)

    def at(self, day: int, clock: time) -> float:
        return datetime.combine(self._first_date + timedelta(days=day - 1), clock, self.zone).timestamp()

    def opens(self, day: int) -> float:
        return self._opens[day - 1]

    def closes(self, day: int) -> float:
        return self._closes[day - 1]

    def day_of(self, time_s: float) -> int:
        """The latest day to have opened; a night belongs to the day before it."""
        return max(bisect_right(self._opens, time_s), 1)

    def late_start(self, overrun_s: float) -> float:
        """The delay to the next morning's start."""
        return overrun_s + (self.penalty - 1) * max(overrun_s - self.grace_s, 0.0)

    def race_clock(self, time_s: float, *, driving: bool = False) -> float:
        """Seconds of racing since the start. At night it stands still, unless the car is `driving` on."""
        day = self.day_of(time_s)
        over_s = max(time_s - self.closes(day), 0.0)
        today_s = max(time_s - self.opens(day), 0.0) - over_s
        return float(self._clock_at_open[day - 1]) + today_s + (self.late_start(over_s) if driving else 0.0)

    def wall_time(self, clock_s: Array) -> Array:
        """The inverse of `race_clock`."""
        day = np.clip(np.searchsorted(self._clock_at_open, clock_s, side="right") - 1, 0, self.days)
        return np.asarray(np.take(self._opens, day) + clock_s - self._clock_at_open[day])

    def impounded(self, time_s: Array) -> Mask:
        return np.asarray(np.searchsorted(self.impound_edges, time_s) % 2 == 1)

    def local(self, time_s: float) -> datetime:
        return datetime.fromtimestamp(time_s, self.zone)

    def moment(self, time_s: float) -> datetime:
        """To the millisecond, as results give it."""
        return self.local(round(time_s, 3))

    def iso(self, time_s: float) -> str:
        return self.moment(time_s).isoformat(timespec="milliseconds")

    def say(self, time_s: float) -> str:
        """As people say it: `day 2 10:40`."""
        moment = self.local(round(time_s))
        return f"day {(moment.date() - self._first_date).days + 1} {moment:%H:%M}"

    def parse(self, text: str) -> float:
        """The inverse of `say`, or an ISO 8601 time, which without an offset is race time."""
        try:
            if match := re.fullmatch(r"(?:day|d)\s*(\d+)[\s,]+(?:at\s+)?(.+)", text.strip(), re.IGNORECASE):
                if 1 <= int(match[1]) <= MAX_DAYS:
                    return self.at(int(match[1]), parse_clock(match[2]))
            elif ":" in text and 1900 < (moment := datetime.fromisoformat(text.strip())).year < 2200:
                return moment.replace(tzinfo=moment.tzinfo or self.zone).timestamp()
        except ValueError:
            pass
        raise ValueError(f'{text!r} is not a time. Write it like "day 2 10:40" or 2027-08-23T10:40.')
