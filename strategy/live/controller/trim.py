"""Between re-plans, the plan's speeds are scaled a little, so that it still spends just what it has."""

from dataclasses import dataclass, replace

import numpy as np

from strategy.live.controller.reserve import Reserves
from strategy.race.budget import spilled_w
from strategy.race.course import Course
from strategy.race.physics import Run, State, run_steps
from strategy.race.plan import Plan
from strategy.race.steps import Steps
from strategy.race.timetable import Timetable
from strategy.units import Array, Indices

_LEAST_LEVER = 0.1  # of the pack: no change of speed can mend a shortfall that is very near
_TIGHT = 0.003
_FULL = 0.99
UNDER_THE_LIMIT = 0.999  # A speed above this share of the limit is held there.


@dataclass(frozen=True)
class Slack:
    """The share by which a plan could go faster, in the two parts that lead to where its pack is `tightest_m`.

    Nothing can be saved up from before the pack is last `full_m`. Until there the car could spend what is spilled,
    `before`. From there it could spend what is spare above the reserve, `after`.
    """

    before: float = 0.0
    after: float = 0.0
    full_m: float = 0.0
    tightest_m: float = 0.0

    @classmethod
    def of(cls, course: Course, plan: Plan, reserves: Reserves) -> "Slack":
        """If nothing held the car back, so that a shortfall shows in full."""
        return cls.along(course, _unhindered(course, plan), reserves)

    @classmethod
    def along(cls, course: Course, run: Run, reserves: Reserves) -> "Slack":
        steps, (spilled, last_full, lever, shares) = run.steps, _by_step(course, run, reserves)
        tightest = int(shares.argmin())
        full = last_full[tightest]
        before = min(spilled[: full + 1].sum() / (lever[full] + _LEAST_LEVER), shares[: full + 1].min())
        places_m = float(steps.distance_m[0, full]), float(steps.distance_m[1, tightest])
        return cls(max(float(before), 0.0), float(shares[tightest]), *places_m)

    @classmethod
    def of_each_charge(cls, course: Course, plan: Plan, reserves: Reserves) -> list["Slack"]:
        """For a car that the grid fills at night. Each drive from one full pack to the next is its own problem."""
        run = _unhindered(course, plan)
        steps, (_, last_full, _, shares) = run.steps, _by_step(course, run, reserves)
        found = []
        for full in np.unique(last_full[steps.speed > 0]):
            span = np.flatnonzero(last_full == full)
            tightest = span[shares[span].argmin()]
            places_m = float(steps.distance_m[0, full]), float(steps.distance_m[1, tightest])
            found.append(cls(0.0, float(shares[tightest]), *places_m))
        return found

    def since(self, planned: "Slack") -> "Slack":
        """What is new since the optimizer's plan. One that had slack to spare was held back by something else."""
        after = min(self.after, 0.0) if planned.after > _TIGHT else self.after - min(planned.after, 0.0)
        return replace(self, before=max(self.before - planned.before, 0.0), after=after)

    @property
    def size(self) -> float:
        return max(self.before, abs(self.after))


def trimmed(course: Course, plan: Plan, slack: Slack) -> Plan:
    """With the slack taken up. What is held at a speed limit stays there, unless nothing else can slow."""
    speed, edges = plan.speeds(course)[course.first_cells], course.segment_edges
    slowest, fastest = course.segment_speeds
    share = np.select([edges[1:] <= slack.full_m, edges[:-1] < slack.tightest_m], [slack.before, slack.after])
    is_free = speed < fastest * UNDER_THE_LIMIT
    share = share * is_free if share[is_free].any() else share
    return replace(plan, end_m=edges[1:], speed=np.clip(speed * (1 + share), slowest, fastest))


def _unhindered(course: Course, plan: Plan) -> Run:
    steps = Steps.join(Timetable(course, plan).steps)
    return run_steps(course, steps, State.at(course.case.start))


def _by_step(course: Course, run: Run, reserves: Reserves) -> tuple[Array, Indices, Array, Array]:
    """The SoC that is spilled, the step at which the pack was last full, the SoC that a share of speed has cost so
    far, and the share by which the car could have gone faster since it was full.
    """
    case, steps, pack_j = course.case, run.steps, course.pack.energy_j(1.0)
    spare = run.soc[1] - case.floor - reserves.reserve.at(steps.distance_m[1])
    if case.has_reserve:  # The last day may go under the floor.
        on_the_last_day = steps.time_s[0] >= case.opens(case.calendar.day_of(steps.end_s))
        spare += (case.floor - case.finish_soc) * on_the_last_day
    spare[-1] = run.soc[1, -1] - case.finish_soc - reserves.at_the_line

    spilled = spilled_w(course, run) * steps.seconds / pack_j
    is_full = (spilled > 0) | (
        run.draw.curtailed & (run.flows.grid_w > 0) & (run.soc[1] > _FULL * course.pack.full_soc)
    )
    last_full = np.maximum.accumulate(np.where(is_full, np.arange(len(steps)), 0))
    lever = np.cumsum(_joules_per_share(course, run)) / pack_j
    return spilled, last_full, lever, spare / (lever - lever[last_full] + _LEAST_LEVER)


def _joules_per_share(course: Course, run: Run) -> Array:
    """What more speed costs in each step: twice the drag's energy, and the sun of the time that it saves.

    A racing car's array gives about what its drive takes.
    """
    steps = run.steps
    drag_w = course.car.drag(steps.speed, run.air.headwind, run.air.density, run.air.crosswind) * steps.speed
    drag_w = drag_w * course.case.moving_share  # as the drive's power is
    return np.asarray(np.maximum(2 * drag_w + run.flows.drive_w, 0).mean(axis=0) * steps.seconds)
