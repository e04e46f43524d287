"""A plan for one choice of loops, as a first try at another."""

from dataclasses import replace

import numpy as np

from strategy.case.camps import list_camps
from strategy.case.case import Case
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.rules.layout import Layout


def carried(plan: Plan, old: Layout, course: Course, loop_speeds: dict[str, float]) -> Plan:
    """The base route keeps its speeds and stands. Laps that are added have `loop_speeds`."""
    new = course.case.layout
    assert new is not None
    middle_m = (course.segment_edges[:-1] + course.segment_edges[1:]) / 2
    was_m = np.interp(middle_m, new.joints_m, old.joints_m)
    added = np.full(len(middle_m), np.nan)
    for site, before in zip(new.sites, old.sites, strict=True):
        for loop in site.stop.loops:
            had = [lap for lap in before.laps if lap.loop is loop]
            laps = [lap for lap in site.laps if lap.loop is loop]
            for number, lap in enumerate(laps):
                inside = slice(*middle_m.searchsorted([lap.start_m, lap.end_m]))
                if number < len(had):
                    was_m[inside] = middle_m[inside] - lap.start_m + had[number].start_m
                else:
                    added[inside] = loop_speeds.get(loop.name, np.nan)
    speed = plan.speed[np.minimum(plan.end_m.searchsorted(was_m), len(plan.speed) - 1)]
    stand_s: dict[float, float] = {}
    for at_m, seconds in plan.stand_s.items():
        place_m = max(float(round(np.interp(at_m, old.joints_m, new.joints_m))), course.case.start.distance_m)
        stand_s[place_m] = stand_s.get(place_m, 0.0) + seconds
    speed = np.where(np.isnan(added), speed, added)
    camp_m = _camps(plan, old, new, course.case)
    return replace(plan, end_m=course.segment_edges[1:], speed=speed, stand_s=stand_s, camp_m=camp_m)


def _camps(plan: Plan, old: Layout, new: Layout, case: Case) -> dict[int, float]:
    """A listed camp keeps its place on the route, and one that the team chose keeps its distance."""
    listed = {day: new.first_at(round(float(old.on_the_route(np.array(at_m))))) for day, at_m in plan.camp_m.items()}
    days = [day for day in case.spec.plan.camp_km if day >= case.first_day and day not in case.stage_days]
    chosen = {day: list_camps(case, day, case.start.distance_m, 0.0)[0][1] for day in days}
    return (listed if case.camps else {}) | chosen
