"""Runs a rehearsal against the laptop's clock, as a source of rows."""

import math
import time
from collections.abc import Callable

from strategy.errors import InputError
from strategy.live.live import Live
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.messages import Message
from strategy.race.result import Result
from strategy.units import HOUR, MINUTE

_LEAST_WAIT_S = 0.5  # of the laptop's time
_LONGEST_DRIVE_S = 15 * MINUTE  # The crew hears from the strategist at least this often, whatever the pace.
_NIGHT_PACE = 2 * HOUR
_ANNOUNCED_S = HOUR  # of racing: how long the page shows the organiser's news


class RehearsalSource:
    """Drives a rehearsal at `pace` seconds to each real one, where 0 pauses. `when_over` is called at the end."""

    def __init__(self, rehearsal: Rehearsal, pace: float) -> None:
        self.name = f"Rehearsal, seed {rehearsal.truth.seed}"
        self.problem: str | None = None
        self.rehearsal = rehearsal
        self.pace = check_pace(pace)
        self.when_over: Callable[[], None] = lambda: None
        self._polled_at: float | None = None

    @property
    def age_s(self) -> float:
        """The age of the last row by the rehearsal's clock, which is 0 unless the radio is silent."""
        return max(self.rehearsal.time_s - self.rehearsal.heard_s, 0.0)

    def list_announcements(self, amended_s: float = -math.inf) -> list[Message]:
        """List what the organiser has lately told the team, since the last amendment was entered at `amended_s`."""
        clock = self.rehearsal.truth.case.calendar.race_clock
        since_s = clock(self.rehearsal.time_s) - _ANNOUNCED_S
        recent = [one for one in self.rehearsal.injector.incidents if clock(one.mishap.time_s) > since_s]
        return [
            incident.announcement for incident in recent if incident.announcement and incident.mishap.time_s > amended_s
        ]

    def poll(self, live: Live) -> bool:
        now = time.monotonic()
        if self._polled_at is None or not self.pace:
            self._polled_at = now
        waited_s = now - self._polled_at
        if self.rehearsal.is_over or (waited_s < _LEAST_WAIT_S and waited_s * self.pace <= _LONGEST_DRIVE_S):
            return False
        self._polled_at = now
        self.drive(live, waited_s * self.pace, waited_s * max(self.pace, _NIGHT_PACE))
        if self.rehearsal.is_over:
            self.when_over()
        return True

    def drive(self, live: Live, day_s: float = math.inf, night_s: float = math.inf) -> None:
        """Advance by `day_s`, or in camp by `night_s`, but no further than the crew goes without new advice."""
        forecast = self.rehearsal.forecast(live.folder)
        if forecast:
            live.forecast(forecast)
        advice = live.view().result
        seconds = max(min(day_s, _LONGEST_DRIVE_S), min(night_s, HOUR, self._night_left_s(advice)))
        self.rehearsal.report_to(live, self.rehearsal.drive(advice, seconds))

    def _night_left_s(self, advice: Result) -> float:
        """Return the time until the last advice before the morning's start, or 0 by day."""
        case = advice.replay.course.case
        time_s = self.rehearsal.time_s
        day = case.calendar.day_of(time_s)
        is_night = time_s > case.calendar.latest_end_s(day)
        return case.calendar.opens(day + 1) - _LONGEST_DRIVE_S - time_s if is_night else 0.0


def check_pace(pace: object) -> float:
    if not isinstance(pace, int | float) or not 0 <= pace < math.inf:
        text = "{pace:given}: give the race's seconds to each real one, such as 60; or 0 to pause."
        raise InputError("pace_out_of_range", text, pace=pace)
    return float(pace)
