"""The *last call* of a loop: the latest time and the least charge at which to start it, and still keep to the plan.

It is worked out backwards: first when and how full the car must be back at the stop, and then what one lap takes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from strategy.optimize.iterate import Iterate
from strategy.race.budget import spilled_w
from strategy.race.laps import LapSampler, find_next_loop_start_s, measure_loop_slack_s
from strategy.race.physics import State, run_steps
from strategy.rules.layout import Site
from strategy.rules.state import RaceState
from strategy.rules.stops import Loop

_SPARE_S = 5.0
_SPARE_SOC = 0.003
_NEAR_SOC = 0.04  # A smaller change of SoC stays about the same size for the rest of the race, so it needs no check.
_CORRECTIONS = 2  # The charge that a stretch of road takes depends only a little on the SoC, so two are enough.


class LastCall(NamedTuple):
    start_s: float
    soc: float


def find_last_calls(iterate: Iterate, samples: LapSampler, site: Site) -> dict[str, LastCall]:
    """Return the last call of each loop at `site`, by name, at the plan's own pace. One that cannot fit is left out."""
    case = iterate.course.case
    calendar = case.calendar
    free_s = find_next_loop_start_s(iterate.timetable, site)
    room_s = measure_loop_slack_s(iterate.timetable, case, site)
    if free_s is None or not np.isfinite(room_s):
        return {}
    back_s = free_s + max(room_s - _SPARE_S, 0.0)
    day = calendar.day_of(free_s)
    if day < case.last_day and back_s > calendar.latest_end_s(day):  # The slack runs on into the next day.
        back_s = float(calendar.wall_time(np.array(calendar.race_clock(free_s) + room_s - _SPARE_S)))
    back_soc = _find_least_soc_to_go_on(iterate, site, back_s)
    if back_soc is None:
        return {}
    first_s = max(case.start.time_s, site.stop.opens_s, case.opens(calendar.day_of(back_s)))
    calls = {loop.name: _work_back_over_lap(iterate, samples, site, loop, back_s, back_soc) for loop in site.stop.loops}
    full_soc = iterate.course.pack.full_soc
    return {name: call for name, call in calls.items() if call.start_s >= first_s and call.soc <= full_soc}


def _find_least_soc_to_go_on(iterate: Iterate, site: Site, time_s: float) -> float | None:
    """Return the least SoC for the rest of the plan, if the loops end at `time_s`. Return None if no SoC is enough."""
    course = iterate.course
    case = course.case
    if site.stop.kind == "finish":
        return case.finish_soc
    soc = float(np.interp(site.leave_m, iterate.run.steps.distance_m[1], iterate.run.soc[1]))
    for _ in range(_CORRECTIONS + 1):
        here = case.at(RaceState(site.leave_m, time_s, soc, stop_left_s=0.0))
        rest = Iterate.of(replace(course, case=here), iterate.plan)
        # Sun that a full pack spills is spare charge too, because a lower pack would have stored it.
        spilled = np.cumsum(spilled_w(course, rest.run) * rest.run.steps.seconds) / course.pack.full_j
        at_the_end = min(float(rest.run.soc[1, -1] - min(case.finish_soc, iterate.run.soc[1, -1])), 1.0)
        spare = min(float((rest.headroom + spilled).min()), at_the_end + float(spilled[-1]), soc - case.floor)
        soc = max(soc - spare, case.floor)
        if abs(spare) < _NEAR_SOC:
            # No charge here makes up for a shortfall that comes after the pack is next full.
            after_full = rest.headroom[spilled > 0].min(initial=0.0)
            return soc if soc <= course.pack.full_soc and after_full > -_SPARE_SOC else None
    return None


def _work_back_over_lap(
    iterate: Iterate, samples: LapSampler, site: Site, loop: Loop, back_s: float, back_soc: float
) -> LastCall:
    """Return when to start one lap, and with what SoC, to be back at `back_s` with `back_soc`."""
    speed = _find_usual_speed(iterate, site, loop)
    floor = min(iterate.course.case.floor, back_soc)
    hold_s = 0.0 if site.stop.ends_a_stage else loop.after_s
    start_s = back_s - hold_s - samples.lap(loop, speed, 0.0).end_s
    steps = samples.lap(loop, speed, start_s)
    soc = back_soc
    for _ in range(_CORRECTIONS):
        run = run_steps(samples.course, steps, State(min(soc, 1.0)))
        lacking = max(back_soc - float(run.soc[1, -1]), floor - float(run.soc.min()))
        soc = min(soc, 1.0) + lacking
    return LastCall(start_s, soc + _SPARE_SOC)


def _find_usual_speed(iterate: Iterate, site: Site, loop: Loop) -> float:
    """Return the plan's speed on its last lap of that loop, or else on the road around its stop."""
    steps = iterate.run.steps
    laps = [lap for lap in site.laps if lap.loop is loop and lap.end_m > iterate.course.case.start.distance_m + 1]
    from_m = laps[-1].start_m if laps else site.leave_m - loop.road.length_m
    to_m = laps[-1].end_m if laps else site.leave_m + loop.road.length_m
    near = (steps.speed > 0) & (steps.distance_m[1] > from_m) & (steps.distance_m[0] < to_m)
    metres = (steps.distance_m[1] - steps.distance_m[0])[near]
    return float(metres.sum() / (metres / steps.speed[near]).sum())
