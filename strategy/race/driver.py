"""The replay's driver, who keeps to the plan while the car can, and eases off when it cannot."""

import math

import numpy as np

from strategy.car.limits import KNEE_CURRENT, excesses
from strategy.race.course import Course
from strategy.race.floor import Floor
from strategy.race.physics import TOLERANCE, Run, State, air_at, flows_along, limits_along, run_steps, soc_rate
from strategy.race.plan import Plan
from strategy.race.steps import Steps, drive_until_day_ends, make_driving_steps
from strategy.race.timetable import Timetable
from strategy.rules.phases import Drive
from strategy.rules.timeline import Timeline
from strategy.units import KM, KMH

CRAWL = 15 * KMH  # Rather than drive slower, the driver pulls over.
# How far ahead an eased speed must be safe. The floor needs a longer view than the other limits, which soon pass.
_LOOK_AHEAD_M = 4 * KM
_FLOOR_LOOK_AHEAD_M = 25 * KM
_RUNGS = np.linspace(0, 1, 25)[:, None]  # the caps that are tried, from the planned speed down to a crawl
_SPARE_SOC = 2e-4


class Driver:
    """Chooses the speeds that are driven. `held_by` names the limit that keeps the car from its plan, if any."""

    def __init__(self, course: Course, plan: Plan) -> None:
        self._course = course
        self._speeds = plan.speeds(course)
        last_day = _find_last_day(course, plan) if course.case.has_reserve else course.case.last_day
        self.floor = Floor.of(course.case, plan.dip, last_day)
        self.held_by: str | None = None
        self._eased = False

    def next_run(self, state: State, timeline: Timeline, phase: Drive) -> Run | None:
        """Drive on from the end of `timeline`, for as long as one choice of speed holds. None means pull over."""
        from_m = timeline.end_m
        goal_m = phase.to_m

        def attempt(cap: float, to_m: float) -> tuple[Run | None, str | None]:
            """Drive no faster than `cap`. Return the run up to the first broken limit, and that limit."""
            steps = drive_until_day_ends(self._course, timeline, phase, np.minimum(self._speeds, cap), to_m)
            run = run_steps(self._course, steps, state)
            good_steps, limit = self._find_first_breach(run)
            if limit is None:
                return run, None
            return (run[:good_steps] if good_steps else None), limit

        if not self._eased:
            run, limit = attempt(math.inf, goal_m)
            self.held_by = None if run else limit
            if run:
                return run
        reach_m = _FLOOR_LOOK_AHEAD_M if self.held_by == "floor" else _LOOK_AHEAD_M
        to_m = min(goal_m, float(self._course.cell_edges[self._course.cell_at(from_m + reach_m) + 1]))
        planned = make_driving_steps(self._course, self._speeds, from_m, to_m, timeline.end_s)
        latest_s = timeline.rulebook.closes(timeline.day) + timeline.intent.overrun_s.get(timeline.day, 0.0)
        cap = self._estimate_cap(planned, state, latest_s)
        while (run := attempt(cap, to_m)[0]) is None and cap > CRAWL:
            cap = max(0.9 * cap, CRAWL)
        self._eased = run is None or cap < planned.speed.max()
        return run

    def _estimate_cap(self, planned: Steps, state: State, latest_s: float) -> float:
        """Estimate the highest cap on the planned speeds that breaks no limit before `latest_s`.

        Many caps are judged at once, roughly. The run that follows is exact, and stops short if this is wrong.
        """
        course = self._course
        top = float(planned.speed.max())
        caps = top - max(top - CRAWL, 0) * _RUNGS**1.5
        speed = np.minimum(planned.speed, caps)
        seconds = (planned.distance_m[1] - planned.distance_m[0]) / (speed * course.case.moving_share)
        start_s = planned.time_s[0, 0] + np.cumsum(seconds, axis=1) - seconds
        middle_m = planned.distance_m.mean(axis=0)
        air = air_at(course.ambient, planned.posture, middle_m, start_s + seconds / 2, course.heading(planned.cell))
        power = flows_along(course, planned, air, speed)
        kinetic_j = course.car.kinetic_energy(np.column_stack([np.full(len(speed), state.speed), speed]))
        surge_j = course.car.surge_energy(np.nan_to_num(np.diff(kinetic_j)))
        rate = soc_rate(course, power.pack_w + surge_j / seconds, np.array(state.soc))
        soc = state.soc + np.cumsum(rate * seconds, axis=1)
        bad = soc < self.floor.while_driving(start_s, planned.distance_m[1]) + _SPARE_SOC
        for name, excess in excesses(power.load(course, speed, soc)).items():
            bad |= (excess > -0.002) & ((soc < course.pack.knee) | (name != KNEE_CURRENT))
        today = start_s < latest_s
        good = ~(bad & today).any(axis=1)
        return float(caps[good.argmax() if good.any() else -1, 0])

    def _find_first_breach(self, run: Run) -> tuple[int, str | None]:
        """Return the number of steps before any limit is broken, and the name of that limit."""
        excess = {"floor": self.floor.along(run.steps) - run.soc.min(axis=0)} | limits_along(self._course, run)
        broken = {name: values > TOLERANCE for name, values in excess.items()}
        breaches = [(int(steps.argmax()), name) for name, steps in broken.items() if steps.any()]
        return min(breaches, key=lambda breach: breach[0], default=(len(run.steps), None))


def _find_last_day(course: Course, plan: Plan) -> int:
    """Return the day on which the plan's race ends: at the finish, where it retires, or at a stop that it misses."""
    timetable = Timetable(course, plan)
    missed = next((visit for visit in timetable.visits if visit.is_missed), None)
    return course.case.calendar.day_of(missed.arrival_s) if missed else timetable.day
