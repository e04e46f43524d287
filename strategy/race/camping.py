"""Nights whose place is still to be chosen, and camps for a plan that has only speeds."""

from dataclasses import dataclass, replace

from strategy.case.camps import has_camps, list_camps
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.timetable import Timetable


@dataclass(frozen=True)
class OpenNight:
    """A night with no camp yet. Its day begins at `from_m`, and would end at `free_m` if any place would do."""

    day: int
    from_m: float
    free_m: float


def find_open_night(timetable: Timetable, settled: set[int]) -> OpenNight | None:
    """Return the first night whose place is not fixed, and whose day is not in `settled`."""
    fixed = [visit for visit in timetable.visits if visit.stop and visit.stop.night]
    for index, night in enumerate(timetable.spells):
        is_fixed = any(visit.first <= index < visit.after for visit in fixed)
        if night.kind == "night" and night.day not in settled and not is_fixed:
            first = next(spell for spell in timetable.spells if spell.day == night.day)
            return OpenNight(night.day, first.start_m, night.end_m)
    return None


def with_camps_reached(course: Course, plan: Plan) -> Plan:
    """Return `plan` with each day ending at the last camp that the car reaches, or else at the roadside."""
    case = course.case
    settled = set(plan.camp_m)
    while has_camps(case) and (night := find_open_night(Timetable(course, plan), settled)):
        settled.add(night.day)
        places_m = [at_m for _, at_m in list_camps(case, night.day, night.from_m, night.free_m)]
        if night.day not in case.spec.plan.camp_km:
            places_m = [at_m for at_m in places_m if at_m <= night.free_m]
        if places_m:
            plan = replace(plan, camp_m={**plan.camp_m, night.day: places_m[-1]})
    return plan
