"""A rehearsal against the laptop's clock."""

import math
import time
from collections.abc import Callable

import pandas as pd

from strategy.errors import InputError
from strategy.live.live import Live
from strategy.live.notes import CorrectKm
from strategy.live.rehearsal import Rehearsal
from strategy.race.result import Result
from strategy.units import HOUR, KM, MINUTE

_LEAST_TURN_S = 0.5  # of the laptop's time
_LONGEST_DRIVE_S = 15 * MINUTE  # The crew hears from the strategist at least this often, whatever the pace.
_NIGHT_PACE = 2 * HOUR
_PULLING_UP = pd.to_timedelta([1, 2, 3], unit="s")


class Rehearsing:
    """`pace` is the race's seconds to each of the laptop's; 0 pauses. `when_over` is called once, at the end."""

    def __init__(self, rehearsal: Rehearsal, pace: float) -> None:
        self.name = f"Rehearsal, seed {rehearsal.truth.seed}"
        self.problem: str | None = None
        self.rehearsal = rehearsal
        self.pace = checked_pace(pace)
        self.when_over: Callable[[], None] = lambda: None
        self._turned_at: float | None = None

    def turn(self, live: Live) -> bool:
        now = time.monotonic()
        if self._turned_at is None or not self.pace:
            self._turned_at = now
        waited_s = now - self._turned_at
        if self.rehearsal.is_over or (waited_s < _LEAST_TURN_S and waited_s * self.pace <= _LONGEST_DRIVE_S):
            return False
        self._turned_at = now
        self.drive(live, waited_s * self.pace, waited_s * max(self.pace, _NIGHT_PACE))
        if self.rehearsal.is_over:
            self.when_over()
        return True

    def drive(self, live: Live, day_s: float = math.inf, night_s: float = math.inf) -> None:
        """On by `day_s`, or in camp by `night_s`, but no further than the crew goes without new advice."""
        if forecast := self.rehearsal.forecast(live.folder):
            live.forecast(forecast)
        advice = live.view().result
        seconds = max(min(day_s, _LONGEST_DRIVE_S), min(night_s, HOUR, self._night_left_s(advice)))
        rows = self.rehearsal.drive(advice, seconds)
        live.feed(rows)
        if self.rehearsal.distance_m >= live.case.finish_m and live.view().activity != "finished":
            # The odometer may read short, but the crew sees the line, says so, and pulls up.
            live.tell(CorrectKm(km=(live.case.finish_m - 1) / KM))
            live.feed(rows.iloc[[-1] * 3].assign(speed_kmh=0.0, time=rows["time"].iloc[-1] + _PULLING_UP))

    def _night_left_s(self, advice: Result) -> float:
        """Until the last advice before the morning's start."""
        case, time_s = advice.replay.course.case, self.rehearsal.time_s
        day = case.calendar.day_of(time_s)
        is_night = time_s > case.calendar.closes(day) + case.calendar.max_overrun_s
        return case.calendar.opens(day + 1) - _LONGEST_DRIVE_S - time_s if is_night else 0.0


def checked_pace(pace: object) -> float:
    if not isinstance(pace, int | float) or not 0 <= pace < math.inf:
        raise InputError(f"`pace` {pace}: give the race's seconds to each real one, such as 60; or 0 to pause.")
    return float(pace)
