"""What one more lap of a loop takes, and how many the clock has room for."""

import math
from dataclasses import dataclass

import numpy as np

from strategy.case.case import Case
from strategy.case.loops import allowed, choice_of, laid_out
from strategy.race.ambient import Ambient
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.steps import Steps, driving
from strategy.race.timetable import Timetable
from strategy.rules.layout import Choice, Site
from strategy.rules.stops import Loop
from strategy.rules.timeline import Visit

_SPARE_S = 5.0


@dataclass(frozen=True, eq=False)
class Samples:
    """A `course` that has one more lap of every loop that is still open, to try speeds on."""

    course: Course

    @classmethod
    def of(cls, case: Case, ambient: Ambient | None = None) -> "Samples":
        case = case.with_plan(loops={})
        counts = {one.loop.name: one.begun + 1 for one in allowed(case)}
        return cls(Course.of(laid_out(case, choice_of(case, counts)), ambient=ambient))

    def lap(self, loop: Loop, speed: float, start_s: float) -> Steps:
        """At `speed`, so far as the limits allow."""
        layout = self.course.case.layout
        assert layout is not None
        lap = next(lap for lap in reversed(layout.laps) if lap.loop is loop)
        speeds = np.clip(speed, *self.course.cell_speeds)
        return driving(self.course, speeds, lap.start_m, lap.end_m, start_s)

    def seconds(self, loop: Loop, speed: float) -> float:
        """With its holds."""
        return self.lap(loop, speed, 0.0).end_s + loop.before_s + loop.after_s


def with_loops_in_time(course: Course, speed: float) -> Course:
    if course.case.layout is None:
        return course
    return course.with_case(laid_out(course.case, in_time(course, Samples.of(course.case, course.ambient), speed)))


def in_time(fewest: Course, samples: Samples, speed: float) -> Choice:
    """The loops that fit at one speed, taking each as it comes and the longest first. The pack is not asked."""
    case = fewest.case
    timetable = Timetable(fewest, Plan.steady(fewest, speed))
    choices = allowed(case)
    counts = {one.loop.name: one.count for one in choices}
    later_s, since_m = 0.0, case.start.distance_m  # than the timetable, on account of the loops taken so far
    for site in case.layout.sites if case.layout else ():
        loops = [one for one in choices if one.site is site and one.most > one.count]
        if not loops:
            continue
        later_s = _still_late_s(timetable, later_s, since_m, site.leave_m)
        room_s = min(room_for_loops(timetable, case, site), _room_before_camp(timetable, case, site)) - later_s
        for one in sorted(loops, key=lambda one: -one.loop.road.length_m):
            is_first = not any(counts[loop.name] for loop in site.stop.loops)
            hold_s = (site.stop.duration_s - one.loop.after_s) * (is_first and site.stop.ends_a_stage)
            lap_s = samples.seconds(one.loop, speed)
            if (more := math.floor(np.clip((room_s - hold_s - _SPARE_S) / lap_s, 0, one.most - one.count))) > 0:
                counts[one.loop.name] += more
                room_s, later_s = room_s - hold_s - more * lap_s, later_s + hold_s + more * lap_s
        since_m = site.leave_m
    return choice_of(case, counts)


def _room_before_camp(timetable: Timetable, case: Case, site: Site) -> float:
    """A night cannot be spent on a loop where days must end at listed camps, so the next must be reached today."""
    free_s = free_for_a_loop(timetable, site)
    camp_m = next((at_m for _, at_m in case.camps if at_m >= site.leave_m), None)
    if free_s is None or camp_m is None or (day := case.calendar.day_of(free_s)) in (*case.stage_days, case.last_day):
        return math.inf
    steps = Steps.join(timetable.drives)
    there_s = max(float(np.interp(camp_m, steps.distance_m[1], steps.time_s[1])), free_s)
    return case.closes(day) - there_s if there_s <= case.closes(day) else math.inf


def _still_late_s(timetable: Timetable, late_s: float, from_m: float, to_m: float) -> float:
    """Waiting on the way takes lateness away, and a stage's night takes all of it."""
    for visit in timetable.visits:
        if from_m <= visit.distance_m < to_m and visit.stop:
            late_s = (
                0.0 if visit.stop.night else max(late_s - _waits_s(timetable, visit, visit.distance_m == from_m), 0)
            )
    return late_s


def room_for_loops(timetable: Timetable, case: Case, site: Site) -> float:
    """Seconds of racing by which the last loop from `site` could end later, with every hour ahead still kept."""
    clock, free_s = case.calendar.race_clock, free_for_a_loop(timetable, site)
    if free_s is None:
        return -math.inf
    after_s = min(loop.after_s for loop in site.stop.loops)  # The hold after the last may run past the close.
    room_s = _until(case, site.stop.loops_close_s) - _until(case, free_s) + (0.0 if site.stop.night else after_s)
    waited_s = 0.0
    for visit in (visit for visit in timetable.visits if visit.distance_m >= site.leave_m and visit.stop):
        assert visit.stop is not None
        if visit.distance_m > site.leave_m:
            room_s = min(room_s, waited_s + _until(case, visit.stop.latest_s) - clock(visit.arrival_s))
        if visit.stop.night:
            return room_s
        waited_s += _waits_s(timetable, visit, visit.distance_m == site.leave_m)
    to_the_deadline_s = _until(case, case.deadline_s) - _until(case, timetable.end_s)
    return min(room_s, waited_s + to_the_deadline_s) if timetable.finished else -math.inf


def free_for_a_loop(timetable: Timetable, site: Site) -> float | None:
    """When the car has done all that it does at `site`, short of waiting. None if it does not stop there."""
    if site.stop.kind == "finish":
        return max(timetable.end_s, site.stop.opens_s) if timetable.finished else None
    visit = next((visit for visit in timetable.visits if visit.distance_m == site.leave_m), None)
    if visit is None or visit.stop is None or visit.stop.is_passed_at(visit.arrival_s):
        return None
    served_s = [spell.end_s for spell in timetable.spells[visit.first : visit.after] if spell.kind == "stop"]
    return max(visit.arrival_s, site.stop.opens_s, *served_s)


def _until(case: Case, moment_s: float) -> float:
    """On the race clock. An overrun is counted only where it is free."""
    if math.isinf(moment_s):
        return math.inf
    return case.calendar.race_clock(moment_s, driving=case.calendar.overrun_served == "never")


def _waits_s(timetable: Timetable, visit: Visit, once_served: bool) -> float:
    spells = timetable.spells[visit.first : visit.after]
    served = max((index for index, spell in enumerate(spells) if spell.kind == "stop"), default=0)
    return sum(spell.seconds for spell in spells[served * once_served :] if spell.kind == "wait")
