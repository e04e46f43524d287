"""A team that keeps to its plan, but gives up a loop when it is behind at the moment of setting off on it.

It goes by the last start that the pace card prints, so it knows nothing of the weather or the halts that are to come.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from strategy.case.loops import with_loops
from strategy.race.course import Course
from strategy.race.laps import measure_loop_slack_s
from strategy.race.plan import Plan
from strategy.race.replay import Replay
from strategy.race.timetable import Timetable
from strategy.rules.layout import Lap, Site
from strategy.rules.rulebook import SAME_PLACE_M

_SAME_TIME_S = 1.0
_SAME_SOC = 0.001


class _Passing(NamedTuple):
    """A car as it passes a place: the race clock, its SoC, and what a second of that sun adds to the SoC."""

    clock_s: float
    soc: float
    sun_soc_per_s: float


@dataclass(frozen=True)
class LastStart:
    """The latest race clock at which to begin one lap, and the least SoC at that time, for the rest of the plan."""

    clock_s: float
    soc: float

    def is_met_by(self, car: _Passing) -> bool:
        early_s = self.clock_s - car.clock_s
        return early_s > -_SAME_TIME_S and car.soc + car.sun_soc_per_s * early_s > self.soc - _SAME_SOC


LastStarts = dict[str, list[LastStart]]  # by the stop's id, for each of its laps that the car has not yet begun


def list_last_starts(base: Replay) -> LastStarts:
    """Work out the last start of each lap of a plan. A track has none, since its flag ends the day's laps."""
    case = base.course.case
    if case.layout is None or case.is_on_a_track:
        return {}
    timetable = Timetable(base.course, base.plan)
    steps = base.run.steps
    headroom = base.run.soc.min(axis=0) - base.floor.level(steps.time_s[0])
    found: LastStarts = {}
    for site in case.layout.sites:
        laps = _list_laps_ahead(site, base.course)
        if not laps or steps.end_m < site.leave_m - SAME_PLACE_M:
            continue
        done = _arrive_at(base, site.leave_m)
        back_by_s = done.clock_s + max(measure_loop_slack_s(timetable, case, site), 0.0)
        back_with = done.soc - max(float(headroom[steps.distance_m[1] >= site.leave_m - SAME_PLACE_M].min()), 0.0)
        found[site.stop.id] = []
        for lap in laps:
            start = _set_off_from(base, lap.start_m)
            end = _arrive_at(base, lap.end_m)
            last_start = LastStart(back_by_s - (end.clock_s - start.clock_s), back_with + start.soc - end.soc)
            found[site.stop.id].append(last_start)
    return found


def replay_giving_up_loops(
    course: Course, plan: Plan, last_starts: LastStarts, drive: Callable[[Course, Plan], Replay]
) -> Replay:
    """Replay a plan by `drive`. At each stop, the first lap that misses its last start ends the loops there."""
    played = drive(course, plan)
    for stop_id, starts in last_starts.items():
        layout = course.case.layout
        assert layout is not None
        site = next(site for site in layout.sites if site.stop.id == stop_id)
        for lap, last_start in zip(_list_laps_ahead(site, course), starts, strict=True):
            if played.run.steps.end_m < lap.start_m + SAME_PLACE_M:
                return played
            if not last_start.is_met_by(_set_off_from(played, lap.start_m)):
                kept = tuple(one.loop.name for one in layout.laps if not lap.start_m <= one.start_m < site.leave_m)
                plan = _cut_out(plan, lap.start_m, site.leave_m)
                course = Course.of(with_loops(course.case, kept), plan.end_m, course.ambient)
                played = drive(course, plan)
                break
    return played


def _list_laps_ahead(site: Site, course: Course) -> list[Lap]:
    """List the laps that can be given up. One that begins where the car is cannot, if the race ends with it."""
    here_m = course.case.start.distance_m + (SAME_PLACE_M if site.stop.kind == "finish" else -SAME_PLACE_M)
    return [lap for lap in site.laps if lap.start_m > here_m]


def _set_off_from(played: Replay, place_m: float) -> _Passing:
    return _read_passing(played, 0, int(np.searchsorted(played.run.steps.distance_m[1], place_m + SAME_PLACE_M)))


def _arrive_at(played: Replay, place_m: float) -> _Passing:
    return _read_passing(played, 1, int(np.searchsorted(played.run.steps.distance_m[1], place_m - SAME_PLACE_M)))


def _read_passing(played: Replay, side: int, step: int) -> _Passing:
    """Read the start (`side` 0) or the end (`side` 1) of one step."""
    run = played.run
    clock_s = played.course.case.calendar.race_clock(float(run.steps.time_s[side, step]), driving=True)
    return _Passing(clock_s, float(run.soc[side, step]), float(run.air.sun_w[side, step]) / played.course.pack.full_j)


def _cut_out(plan: Plan, from_m: float, to_m: float) -> Plan:
    """Return the plan for a road that has lost the stretch between two places."""

    def move(place_m: float) -> float:
        return place_m if place_m <= from_m else round(max(place_m - (to_m - from_m), from_m), 3)

    end_m = np.array([move(place_m) for place_m in plan.end_m.tolist()])
    has_length = np.diff(end_m, prepend=-np.inf) > SAME_PLACE_M
    stands = {place_m: seconds for place_m, seconds in plan.stand_s.items() if not from_m <= place_m < to_m}
    return replace(
        plan,
        end_m=end_m[has_length],
        speed=plan.speed[has_length],
        stand_s={move(place_m): seconds for place_m, seconds in stands.items()},
        camp_m={day: move(place_m) for day, place_m in plan.camp_m.items()},
        dip=plan.dip and replace(plan.dip, until_m=move(plan.dip.until_m)),
        retire_m=move(plan.retire_m),
    )
