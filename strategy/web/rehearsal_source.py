"""A rehearsal against the laptop's clock."""

import math
import time
from collections.abc import Callable

from strategy.errors import InputError
from strategy.live.live import Live
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.race.result import Result
from strategy.units import HOUR, MINUTE

_LEAST_TURN_S = 0.5  # of the laptop's time
_LONGEST_DRIVE_S = 15 * MINUTE  # The crew hears from the strategist at least this often, whatever the pace.
_NIGHT_PACE = 2 * HOUR


class RehearsalSource:
    """`pace` is the race's seconds to each of the laptop's; 0 pauses. `when_over` is called once, at the end."""

    def __init__(self, rehearsal: Rehearsal, pace: float) -> None:
        self.name = f"Rehearsal, seed {rehearsal.truth.seed}"
        self.problem: str | None = None
        self.rehearsal = rehearsal
        self.pace = check_pace(pace)
        self.when_over: Callable[[], None] = lambda: None
        self._turned_at: float | None = None

    def poll(self, live: Live) -> bool:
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
        self.rehearsal.report_to(live, self.rehearsal.drive(advice, seconds))

    def _night_left_s(self, advice: Result) -> float:
        """Until the last advice before the morning's start."""
        case, time_s = advice.replay.course.case, self.rehearsal.time_s
        day = case.calendar.day_of(time_s)
        is_night = time_s > case.calendar.latest_end_s(day)
        return case.calendar.opens(day + 1) - _LONGEST_DRIVE_S - time_s if is_night else 0.0


def check_pace(pace: object) -> float:
    if not isinstance(pace, int | float) or not 0 <= pace < math.inf:
        text = "{pace:given}: give the race's seconds to each real one, such as 60; or 0 to pause."
        raise InputError("pace_out_of_range", text, pace=pace)
    return float(pace)
