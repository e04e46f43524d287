"""What each day's plan expected, kept from the morning so that the day can be measured against it."""

from dataclasses import dataclass

import numpy as np

from strategy.live.storage.journal import Journal
from strategy.live.storage.plan_path import PlanPath, trace_path
from strategy.race.replay import Replay
from strategy.telemetry.estimator.belief import Belief, Totals
from strategy.telemetry.estimator.stored import StoredArray

_MOVED_M = 500.0


@dataclass(frozen=True, eq=False)
class Expectation(PlanPath):
    """A plan's path to the finish, with the time at stops from its beginning.

    `totals`, `stops_s` and `standing_s` are the race's own when it was made. `moving_share` is of its time on the road.
    """

    halted_s: StoredArray
    totals: Totals
    stops_s: float
    standing_s: float
    moving_share: float = 1.0

    @classmethod
    def of(cls, played: Replay, belief: Belief) -> "Expectation":
        steps = played.run.steps
        case = played.course.case
        halted = (steps.speed == 0) & np.isin(steps.distance_m[0], [stop.distance_m for stop in case.stops])
        halted_s = np.zeros(len(steps))
        clock = case.calendar.race_clock
        halted_s[halted] = [clock(end_s) - clock(start_s) for start_s, end_s in steps.time_s.T[halted]]
        return cls(
            **vars(trace_path(played.run)),
            halted_s=np.append(0.0, np.cumsum(halted_s)),
            totals=belief.totals,
            stops_s=belief.progress.stops_s,
            standing_s=belief.progress.standing_s,
            moving_share=case.moving_share,
        )

    def allowance_s(self, until_s: float) -> float:
        """Return the time that the plan had allowed for unplanned stops by then."""
        on_the_road = (np.diff(self.distance_m) > 0) & (self.time_s[1:] <= until_s)
        return float(np.diff(self.time_s) @ on_the_road) * (1 - self.moving_share)


class Expectations:
    """Keeps each day's expectation: the last plan made before the car set off, or else the first made after."""

    def __init__(self, journal: Journal, days: int) -> None:
        self._journal = journal
        found = {day: journal.load(f"expectation {day}", Expectation) for day in range(1, days + 1)}
        self.by_day = {day: expected for day, expected in found.items() if expected}

    def offer(self, played: Replay, belief: Belief, is_replanned: bool) -> None:
        """Keep this plan if it is now the day's expectation. Call it inside `Journal.writing`."""
        case = played.course.case
        day = case.first_day
        has_moved = day in self.by_day and abs(case.start.distance_m - self.by_day[day].distance_m[0]) > _MOVED_M
        if day not in self.by_day or (is_replanned and not has_moved):
            self.by_day[day] = Expectation.of(played, belief)
            self._journal.store(f"expectation {day}", self.by_day[day])

    def at(self, time_s: float) -> Expectation | None:
        """Return the latest expectation that had begun by then."""
        begun = [expected for expected in self.by_day.values() if expected.time_s[0] <= time_s]
        return max(begun, key=lambda expected: expected.time_s[0], default=None)
