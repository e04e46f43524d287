"""Between re-plans, the plan's speeds are all scaled a little, so that it still spends just what it has."""

from dataclasses import dataclass, replace

import numpy as np

from strategy.car import body
from strategy.live.reserve import InHand
from strategy.race.course import Course
from strategy.race.physics import Run, State, run_steps
from strategy.race.plan import Plan
from strategy.race.steps import Steps
from strategy.race.timetable import Timetable

_LEAST_LEVER = 0.1  # of the pack: no change of speed can mend a shortfall that is very near


@dataclass(frozen=True)
class Slack:
    """The plan could go `share` faster from `from_m` to `to_m`, where the pack is at its tightest.

    `from_m` is where it was last full before that, since nothing can be saved up earlier. `spilled` is in packs.
    """

    share: float
    from_m: float
    to_m: float
    spilled: float

    @classmethod
    def of(cls, course: Course, plan: Plan, kept: InHand) -> "Slack":
        case, pack_j = course.case, course.pack.energy_j(1.0)
        steps = Steps.join([spell.steps for spell in Timetable(course, plan).spells])
        run = run_steps(course, steps, State.at(case.start))
        spare = run.soc[1] - case.floor - kept.reserve.at(steps.distance_m[1])
        if case.has_reserve:  # The last day may go under the floor.
            spare += (case.floor - case.finish_soc) * (steps.time_s[0] >= case.opens(case.calendar.day_of(steps.end_s)))
        spare[-1] = run.soc[1, -1] - case.finish_soc - kept.at_the_line

        spilling = run.draw.curtailed & (run.draw.power_w < 0)
        last_full = np.maximum.accumulate(np.where(spilling, np.arange(len(steps)), 0))
        lever = np.cumsum(_energy_per_share(course, run)) / pack_j
        shares = spare / (lever - lever[last_full] + _LEAST_LEVER)
        tightest = int(shares.argmin())
        spilled_j = -float(run.draw.power_w[spilling] @ steps.seconds[spilling])
        from_m, to_m = steps.distance_m[0, last_full[tightest]], steps.distance_m[1, tightest]
        return cls(float(shares[tightest]), float(from_m), float(to_m), spilled_j / pack_j)


def trimmed(course: Course, plan: Plan, slack: Slack, share: float) -> Plan:
    """With `share` more speed where the slack is. What is held at a limit stays there unless it must slow."""
    speed, ends_m = plan.speeds(course)[course.first_cells], course.segment_edges[1:]
    slowest, fastest = course.segment_speeds
    inside = (ends_m > slack.from_m) & (course.segment_edges[:-1] < slack.to_m)
    free = speed < fastest * 0.999
    scaled = inside & (free if (inside & free).any() else True)
    return replace(plan, end_m=ends_m, speed=np.where(scaled, np.clip(speed * (1 + share), slowest, fastest), speed))


def _energy_per_share(course: Course, run: Run) -> np.ndarray:
    """What more speed costs in each step: twice the drag's energy, and the sun of the time that it saves.

    A racing car's array gives about what its drive takes.
    """
    steps = run.steps
    drag_w = body.drag_force(course.car.cda_m2, run.air.density, steps.speed + run.air.headwind) * steps.speed
    return np.asarray(np.maximum(2 * drag_w + run.flows.drive_w, 0).mean(axis=0) * steps.seconds)
