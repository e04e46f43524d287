"""The driver: keeps to the plan while the car can, and eases off when it cannot."""

import math

import numpy as np

from strategy.race.course import Course
from strategy.race.physics import TOLERANCE, Run, State, floor_along, limits_along, run_steps
from strategy.race.plan import Plan
from strategy.race.steps import driving
from strategy.race.timetable import Timetable
from strategy.units import KM, KMH

CRAWL = 15 * KMH  # Rather than drive slower, the driver pulls over.
_EASED_M = {"floor": 25 * KM}  # How far an eased speed must be good for; other limits pass sooner.
_EASED_BY_DEFAULT_M = 4 * KM
_HALVINGS = 5


class Driver:
    """`held_by` names the limit that is keeping the car from its plan, if any."""

    def __init__(self, course: Course, plan: Plan) -> None:
        self._course, self._plan, self._speeds = course, plan, plan.speeds(course)
        self.reserve_opens_s = Timetable(course, plan).reserve_opens_s if course.case.has_reserve else math.inf
        self.held_by: str | None = None

    def next_run(self, state: State, from_m: float, goal_m: float, now_s: float, day: int) -> Run | None:
        """The driving that comes next, no further than `goal_m` or the end of `day`; None if the car must wait."""

        def attempt(cap: float, to_m: float) -> tuple[Run, int, str | None]:
            steps = driving(self._course, np.minimum(self._speeds, cap), from_m, to_m, now_s)
            if steps.end_s > (close_s := self._course.case.closes(day)):
                end_s = self._plan.day_end(self._course, day, steps.place_at(close_s))
                steps = steps.until(max(end_s, now_s + 1e-3))
            run = run_steps(self._course, steps, state)
            return run, *self._first_breach(run)

        run, good_steps, limit = attempt(math.inf, self._reach(from_m, goal_m) if self.held_by else goal_m)
        self.held_by = None if good_steps else limit
        if good_steps:
            return run[:good_steps]
        to_m = self._reach(from_m, goal_m)
        slow, fast = min(CRAWL, float(run.steps.speed[0])), float(run.steps.speed.max())
        best, good_steps, limit = attempt(slow, to_m)
        if limit:
            return best[:good_steps] if good_steps else None
        for _ in range(_HALVINGS):
            middle = (slow + fast) / 2
            run, _, limit = attempt(middle, to_m)
            best, slow, fast = (best, slow, middle) if limit else (run, middle, fast)
        return best

    def _reach(self, from_m: float, goal_m: float) -> float:
        edges = self._course.cell_edges
        ahead = self._course.cell_at(from_m + _EASED_M.get(self.held_by or "", _EASED_BY_DEFAULT_M))
        return min(goal_m, float(edges[ahead + 1]))

    def _first_breach(self, run: Run) -> tuple[int, str | None]:
        """The number of steps before any limit is broken, and that limit."""
        floor = floor_along(self._course, run.steps.time_s[0], self.reserve_opens_s)
        excess = {"floor": floor - run.soc.min(axis=0)} | limits_along(self._course, run)
        breaches = [(int(np.argmax(over)), name) for name in excess if (over := excess[name] > TOLERANCE).any()]
        return min(breaches, key=lambda breach: breach[0], default=(len(run.steps), None))
