"""The race's clock rules. Times are Unix seconds, and days count from 1."""

import itertools
import math
import re
from bisect import bisect_right
from contextlib import suppress
from datetime import datetime, time, timedelta

import numpy as np

from strategy.files.spec import KeyProblem
from strategy.files.times import parse_zone
from strategy.messages import Message, message_of
from strategy.rules.hours import Hours, parse_clock, parse_date_and_time
from strategy.rules.race_table import MAX_DAYS, AmendmentSpec, RaceSpec
from strategy.units import HOUR, KM, MINUTE, Array, Mask

LONGEST_OVERRUN_S = 2 * HOUR  # No car is taken to drive on for longer than this, whatever the rules allow.


class Calendar:
    """The hours of each day and night, the cost of an overrun, and the race clock that follows from them."""

    def __init__(self, race: RaceSpec) -> None:
        self.zone = parse_zone(race.timezone)
        start = race.start.astimezone(self.zone) if race.start.tzinfo else race.start.replace(tzinfo=self.zone)
        self._first_date = start.date()
        self.start_s = start.timestamp() + (race.start_position - 1) * race.start_gap_minutes * MINUTE
        self.days = race.days
        self.max_overrun_s = race.overrun.max_minutes * MINUTE
        self.early_s = race.overrun.early_minutes * MINUTE
        # Here and below, `0 - x` is written for `-x`, which would print as -0 when x is 0.
        self.reportable_overrun_s = (0 - self.early_s, LONGEST_OVERRUN_S)  # Unlike negation, `0 -` never gives -0.0.
        self.grace_s = race.overrun.grace_minutes * MINUTE
        self.penalty = 1.0 if race.overrun.served == "never" else race.overrun.penalty
        self.overrun_served = race.overrun.served
        self._started_minutes = race.overrun.started_minutes
        self._forfeit_m_per_s = race.overrun.km_per_minute_beyond * KM / MINUTE

        hours = [race.hours_on(day) for day in range(1, race.days + 2)]
        self._opens = [max(self.at(day, opens), self.start_s) for day, (opens, _) in enumerate(hours, 1)]
        self._closes = [self.at(day, closes) for day, (_, closes) in enumerate(hours, 1)]
        times_s = [self.parse_key(one.time, f"race.amendments.{at}.time") for at, one in enumerate(race.amendments)]
        self.amendment_times = sorted(enumerate(times_s), key=lambda pair: pair[1])  # indices and times, in order
        for index, from_s in self.amendment_times:
            self._amend_hours(race.amendments[index], from_s, f"race.amendments.{index}.drive_hours")

        self._clock_at_open = np.concatenate([[0.0], np.cumsum(np.subtract(self._closes, self._opens))])
        self._impound_edges = self._list_night_edges([race.impound_after(day) for day in range(race.days + 2)])
        self._no_charging_edges = self._list_night_edges([race.no_charging_hours] * (race.days + 2))
        self._racing_edges = np.ravel([self._opens, self._closes], order="F")
        self.night_edges = np.unique([*self._impound_edges, *self._no_charging_edges, *self._racing_edges])

    def _amend_hours(self, amendment: AmendmentSpec, from_s: float, key: str) -> None:
        """Move the openings and closes that are still to come at `from_s`, but to no time before it."""
        if amendment.drive_hours is None:
            return
        for day in [amendment.day] if amendment.day else range(1, self.days + 2):
            opens_s, closes_s = (max(self.at(day, clock), from_s) for clock in amendment.drive_hours)
            if from_s <= self.opens(day):
                self._opens[day - 1] = max(opens_s, self.start_s)
            if from_s <= self.closes(day):
                self._closes[day - 1] = closes_s
            elif amendment.day:
                text = "day {day} has closed before the amendment's time, and the past cannot change. Check both."
                raise KeyProblem(key, "amended_day_is_over", text, day=day)
            if self.opens(day) >= self.closes(day):
                text = "would leave day {day} with no time to drive. The hours must open before they close."
                raise KeyProblem(key, "amended_day_is_empty", text, day=day)

    def _list_night_edges(self, by_day: list[Hours | None]) -> Array:
        """Return when a rule of the night begins and ends, in order. `by_day` starts with the night before day 1."""
        edges = []
        for day, hours in enumerate(by_day):
            if hours:
                begins, ends = hours
                edges += [self.at(day, begins), self.at(day + 1 if ends < begins else day, ends)]
        return np.array(edges)

    def at(self, day: int, clock: time) -> float:
        return datetime.combine(self._first_date + timedelta(days=day - 1), clock, self.zone).timestamp()

    def opens(self, day: int) -> float:
        return self._opens[day - 1]

    def closes(self, day: int) -> float:
        return self._closes[day - 1]

    def day_of(self, time_s: float) -> int:
        """Return the latest day on which a car may have started. A night belongs to the day before it."""
        return max(bisect_right(self._opens, time_s + self.early_s), 1)

    def last_closed_day(self, time_s: float, overrun_s: float = 0.0) -> int:
        """Return the latest day that has closed by `time_s`. It is 0 until the first close.

        A negative `overrun_s` is an early stop, which closes the day that much sooner.
        """
        day = self.day_of(time_s)
        return day if time_s >= self.closes(day) + min(overrun_s, 0.0) else day - 1

    def latest_end_s(self, day: int) -> float:
        """Return the close of `day`, with the longest overrun that the rules allow."""
        return self.closes(day) + self.max_overrun_s

    def overrun_s(self, end_s: float, close_s: float) -> float:
        """Return the overrun of a day whose driving ends at `end_s`. An early stop is a negative overrun."""
        return max(end_s - close_s, 0 - self.early_s)

    def next_start_s(self, day: int, overrun_s: float) -> float:
        """Return when a car that overran `day` by `overrun_s` starts the next day."""
        return self.opens(day + 1) + self.late_start(overrun_s)

    def late_start(self, overrun_s: float) -> float:
        """Return how much an overrun delays the next morning's start."""
        return self._penalty_for(overrun_s) if self.overrun_served == "next_start" else 0.0

    def owed_at_next_stop(self, overrun_s: float) -> float:
        """Return how much an overrun lengthens the next control stop."""
        return self._penalty_for(overrun_s) if self.overrun_served == "next_stop" else 0.0

    def forfeit_m(self, overrun_s: float) -> float:
        """Return the distance that a car loses for overrunning by more than the rules allow."""
        return max(overrun_s - self.max_overrun_s, 0.0) * self._forfeit_m_per_s

    def affordable_overrun_s(self, slack_s: float) -> float:
        """Return an overrun whose penalty fits into `slack_s` of the next day."""
        if self.overrun_served == "never":
            return math.inf
        overrun_s = slack_s / self.penalty
        return overrun_s // MINUTE * MINUTE if self._started_minutes and math.isfinite(overrun_s) else overrun_s

    def _penalty_for(self, overrun_s: float) -> float:
        """Return the time that an overrun costs. Some races count each minute that is started as a whole one."""
        if self._started_minutes:
            overrun_s = math.ceil(overrun_s / MINUTE - 1e-4) * MINUTE
        return self._with_penalty(overrun_s)

    def _with_penalty(self, overrun_s: float) -> float:
        """Return an overrun with its seconds beyond the grace multiplied by the penalty."""
        return overrun_s + (self.penalty - 1) * max(overrun_s - self.grace_s, 0.0)

    def race_clock(self, time_s: float, *, driving: bool = False) -> float:
        """Return the seconds of racing since the start. The clock stops at night, unless the car is `driving` on."""
        day = self.day_of(time_s)
        over_s = max(time_s - self.closes(day), 0.0)
        earliest_s = -self.early_s if driving and day > 1 else 0.0
        today_s = max(time_s - self.opens(day), earliest_s) - over_s
        return float(self._clock_at_open[day - 1]) + today_s + (self._with_penalty(over_s) if driving else 0.0)

    def wall_time(self, clock_s: Array) -> Array:
        """Turn readings of the race clock back into Unix seconds."""
        day = np.clip(np.searchsorted(self._clock_at_open, clock_s, side="right") - 1, 0, self.days)
        return np.asarray(np.take(self._opens, day) + clock_s - self._clock_at_open[day])

    def impounded(self, time_s: Array) -> Mask:
        return _is_within(self._impound_edges, time_s)

    def may_not_charge(self, time_s: Array) -> Mask:
        return _is_within(self._no_charging_edges, time_s)

    def racing(self, time_s: Array) -> Mask:
        return _is_within(self._racing_edges, time_s)

    def local(self, time_s: float) -> datetime:
        return datetime.fromtimestamp(time_s, self.zone)

    def moment(self, time_s: float) -> datetime:
        """Return the local time to the millisecond, as results give it."""
        return self.local(round(time_s, 3))

    def iso(self, time_s: float) -> str:
        return self.moment(time_s).isoformat(timespec="milliseconds")

    def say(self, time_s: float) -> str:
        """Write a time as people say it, such as `day 2 10:40`."""
        moment = self.local(round(time_s))
        return f"day {(moment.date() - self._first_date).days + 1} {moment:%H:%M}"

    def parse(self, text: str) -> float:
        """Read a time like `day 2 10:40`, or in ISO 8601. With no offset, it is in the race's time zone."""
        match = re.fullmatch(r"(?:day|d)\s*(\d+)[\s,]+(?:at\s+)?(.+)", text.strip(), re.IGNORECASE)
        with suppress(ValueError):
            if match and 1 <= int(match[1]) <= MAX_DAYS:
                return self.at(int(match[1]), parse_clock(match[2]))
            if ":" in text:  # A date alone is not a time.
                moment = parse_date_and_time(text)
                return moment.replace(tzinfo=moment.tzinfo or self.zone).timestamp()
        template = '{text!r} is not a time. Write it like "day 2 10:40" or 2027-08-23T10:40.'
        raise ValueError(Message("not_a_race_time", template, text=text))

    def add_day(self, text: str, earliest_s: float) -> str:
        """Turn a time of day such as `09:40` into the first such time from `earliest_s` on. Other text is kept."""
        try:
            clock = parse_clock(text)
        except ValueError:
            return text
        day = next(day for day in itertools.count(1) if self.at(day, clock) >= earliest_s)
        return f"day {day} {clock.isoformat('seconds' if clock.second else 'minutes')}"

    def parse_key(self, text: str, key: str) -> float:
        """Read the time that the case gives at `key`."""
        try:
            return self.parse(text)
        except ValueError as error:
            raise KeyProblem(key, message_of(error)) from None


def _is_within(edges: Array, time_s: Array) -> Mask:
    """Return which times lie within a span. `edges` holds the start and the end of each span, in order."""
    return np.asarray(np.searchsorted(edges, time_s) % 2 == 1)
