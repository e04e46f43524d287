"""What one more lap of a loop takes, and how many the clock has room for."""

import math
from dataclasses import dataclass

import numpy as np

from strategy.case.case import Case
from strategy.case.loops import choose_loops, list_loop_bounds, with_loops
from strategy.race.ambient import Ambient
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.steps import Steps, make_driving_steps
from strategy.race.timetable import Timetable
from strategy.rules.calendar import Calendar
from strategy.rules.layout import Choice, Site
from strategy.rules.stops import Loop
from strategy.rules.windows import TimeWindow, find_time_windows

_SPARE_S = 5.0


@dataclass(frozen=True, eq=False)
class LapSampler:
    """Times a lap of any loop at any speed. Its `course` has one more lap of every loop that is still open."""

    course: Course

    @classmethod
    def of(cls, case: Case, ambient: Ambient | None = None) -> "LapSampler":
        case = case.with_plan(loops={})
        counts = {one.loop.name: one.begun + 1 for one in list_loop_bounds(case)}
        return cls(Course.of(with_loops(case, choose_loops(case, counts)), ambient=ambient))

    def lap(self, loop: Loop, speed: float, start_s: float) -> Steps:
        """Return the steps of one lap at `speed`, so far as the limits allow."""
        layout = self.course.case.layout
        assert layout is not None
        lap = next(lap for lap in reversed(layout.laps) if lap.loop is loop)
        speeds = np.clip(speed, *self.course.cell_speeds)
        return make_driving_steps(self.course, speeds, lap.start_m, lap.end_m, start_s)

    def seconds(self, loop: Loop, speed: float) -> float:
        """Return the time that one lap takes, with its holds."""
        return self.lap(loop, speed, 0.0).end_s + loop.before_s + loop.after_s


def with_loops_in_time(course: Course, speed: float) -> Course:
    """Return `course` with as many loops as the clock has room for at `speed`."""
    if course.case.layout is None:
        return course
    choice = choose_loops_in_time(course, LapSampler.of(course.case, course.ambient), speed)
    return course.with_case(with_loops(course.case, choice))


def choose_loops_in_time(fewest: Course, samples: LapSampler, speed: float) -> Choice:
    """Choose the loops that fit the clock at one speed, taking each as it comes and the longest first.

    The pack is not asked. `fewest` is the course with only the loops that must be driven.
    """
    case = fewest.case
    timetable = Timetable(fewest, Plan.steady(fewest, speed))
    windows = _find_windows(timetable)
    choices = list_loop_bounds(case)
    counts = {one.loop.name: one.count for one in choices}
    late_s = 0.0  # against the timetable, because of the loops taken so far
    since_m = case.start.distance_m
    for site in case.layout.sites if case.layout else ():
        loops = [one for one in choices if one.site is site and one.most > one.count]
        if not loops:
            continue
        late_s = _carry_lateness(windows, late_s, since_m, site.leave_m)
        room_s = min(measure_loop_slack_s(timetable, case, site), _room_before_camp(timetable, case, site))
        for one in sorted(loops, key=lambda one: -one.loop.road.length_m):
            is_first = not any(counts[loop.name] for loop in site.stop.loops)
            hold_s = site.first_hold_s(one.loop) if is_first else 0.0
            lap_s = samples.seconds(one.loop, speed)
            more = math.floor(np.clip((room_s - late_s - hold_s - _SPARE_S) / lap_s, 0, one.most - one.count))
            if more > 0:
                counts[one.loop.name] += more
                late_s += hold_s + more * lap_s
        since_m = site.leave_m
    return choose_loops(case, counts)


def measure_loop_slack_s(timetable: Timetable, case: Case, site: Site) -> float:
    """Return the seconds of racing by which the last loop from `site` could end later, with every deadline kept."""
    free_s = find_next_loop_start_s(timetable, site)
    if free_s is None:
        return -math.inf
    room_s = _measure_free_time_s(case.calendar, free_s, site.stop.loops_close_s)
    if not site.stop.night:  # The hold after the last loop may run past their closing time.
        room_s += min(loop.after_s for loop in site.stop.loops)
    window = _find_window(timetable, site)
    return min(room_s, window.served_slack_s if window else _measure_finish_slack_s(timetable))


def find_next_loop_start_s(timetable: Timetable, site: Site) -> float | None:
    """Return when the car could start one more loop from `site`, or None if it does not stop there."""
    if site.stop.kind == "finish":
        return max(timetable.end_s, site.stop.opens_s) if timetable.finished else None
    window = _find_window(timetable, site)
    return None if window is None or window.visit.is_passed else max(window.served_at_s, site.stop.opens_s)


def _room_before_camp(timetable: Timetable, case: Case, site: Site) -> float:
    """Return the time to spare on the way to the next listed camp, since a night cannot then be spent on a loop."""
    free_s = find_next_loop_start_s(timetable, site)
    camp_m = next((at_m for _, at_m in case.camps if at_m >= site.leave_m), None)
    if free_s is None or camp_m is None:
        return math.inf
    day = case.calendar.day_of(free_s)
    if day in (*case.stage_days, case.last_day):
        return math.inf
    steps = Steps.join(timetable.drives)
    there_s = max(float(np.interp(camp_m, steps.distance_m[1], steps.time_s[1])), free_s)
    return case.closes(day) - there_s if there_s <= case.closes(day) else math.inf


def _carry_lateness(windows: list[TimeWindow], late_s: float, from_m: float, to_m: float) -> float:
    """Return what is left at `to_m` of a lateness at `from_m`. Waiting takes some away, and a stage's night all."""
    for window in windows:
        if from_m <= window.visit.distance_m < to_m:
            wait_s = window.release_wait_s if window.visit.distance_m == from_m else window.wait_s
            late_s = 0.0 if window.stop.night else max(late_s - wait_s, 0.0)
    return late_s


def _find_windows(timetable: Timetable) -> list[TimeWindow]:
    return find_time_windows(timetable, _measure_finish_slack_s(timetable))


def _find_window(timetable: Timetable, site: Site) -> TimeWindow | None:
    """Return the window of the halt that ends a site's loops."""
    return next((window for window in _find_windows(timetable) if window.visit.distance_m == site.leave_m), None)


def _measure_finish_slack_s(timetable: Timetable) -> float:
    rulebook = timetable.rulebook
    if not timetable.finished:
        return -math.inf
    return _measure_free_time_s(rulebook.calendar, timetable.end_s, rulebook.deadline_s)


def _measure_free_time_s(calendar: Calendar, from_s: float, until_s: float) -> float:
    """Return the racing time between two moments. An overrun is counted only in a race where it costs nothing."""
    if math.isinf(until_s):
        return math.inf
    is_free = calendar.overrun_served == "never"
    return calendar.race_clock(until_s, driving=is_free) - calendar.race_clock(from_s, driving=is_free)
