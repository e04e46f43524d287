"""Where a convoy can spend the night."""

from itertools import pairwise

from strategy.case.case import Case
from strategy.errors import InputError
from strategy.files.spec import KeyProblem
from strategy.messages import say_unnamed_place
from strategy.route.places import read_places
from strategy.route.road import Road
from strategy.rules.compile import locate_place
from strategy.rules.race_table import RaceSpec
from strategy.rules.stops import YARD_M
from strategy.units import KM

Camps = list[tuple[str, float]]  # names and distances


def compile_camps(race: RaceSpec, road: Road, finish_m: float, notes: list[str]) -> tuple[tuple[str, float], ...]:
    """Names and distances, in order."""
    camps = [(camp.name, locate_place(camp, f"race.camps.{index}", road)) for index, camp in enumerate(race.camps)]
    camps += read_places(race.camps_from, road, notes) if race.camps_from else ()
    by_place = {float(round(at_m)): name for name, at_m in reversed(camps) if at_m < finish_m - 1}
    if camps and not by_place:
        raise KeyProblem("race.camps", f"all lie beyond the finish at km {finish_m / KM:g}. Check their distances.")
    return tuple((name, at_m) for at_m, name in sorted(by_place.items()))


def has_camps(case: Case) -> bool:
    return bool(case.camps or case.spec.plan.camp_km)


def list_camps(case: Case, day: int, from_m: float, free_m: float) -> Camps:
    """Where a day that begins at `from_m` may end, given that it would end at `free_m` if it could anywhere."""
    if day in case.spec.plan.camp_km:
        at_m = float(round(case.spec.plan.camp_km[day] * KM))
        near = [camp for camp in case.camps if abs(camp[1] - at_m) <= _typed_to_m(case)]
        camps = near[:1] or [(say_unnamed_place(at_m, case.measure), at_m)]
        return [(name, max(_in_the_yard(case, at_m), from_m)) for name, at_m in camps]
    # Staying put is a choice only for a car that is at a camp now, or that would not move that day anyway.
    may_stay = free_m <= from_m or (day == case.first_day and case.on_the_road)
    later_m = min((km * KM for other, km in case.spec.plan.camp_km.items() if other > day), default=case.finish_m)
    camps = [(name, _in_the_yard(case, at_m)) for name, at_m in case.camps]
    return [(name, at_m) for name, at_m in camps if (at_m > from_m or (may_stay and at_m == from_m)) and at_m < later_m]


def _typed_to_m(case: Case) -> float:
    """Tables show a camp at its nearest whole km or mile, and people type what they read."""
    return case.measure.distance_m / 2 + 1


def _in_the_yard(case: Case, camp_m: float) -> float:
    """A camp that is at a stop, or where the car is, takes that place, so that the car does not stop twice."""
    places_m = [*(stop.distance_m for stop in case.stops), case.start.distance_m]
    return next((at_m for at_m in places_m if abs(at_m - camp_m) < YARD_M), camp_m)


def with_camp_tonight(case: Case, km: float) -> Case:
    if not case.start.distance_m - _typed_to_m(case) <= km * KM < case.finish_m - 1:
        text = "{camp:given}: is not between the car at {car_m:exact_place} and the finish at {finish_m:exact_place}."
        car_m = case.start.distance_m
        raise InputError("camp_not_ahead", text, camp=km, car_m=car_m, finish_m=case.finish_m, measure=case.measure)
    later = {day: at for day, at in case.spec.plan.camp_km.items() if day > case.first_day and at > km}
    return case.with_plan(camp_km={case.first_day: km} | later)


def check_chosen_camps(case: Case) -> None:
    chosen = sorted(case.spec.plan.camp_km.items())
    for day, km in chosen:
        if day >= case.calendar.days:
            raise KeyProblem(f"plan.camp_km.{day}", f"the race has only {case.calendar.days - 1} nights. Remove it.")
        if km * KM >= case.finish_m - 1 and case.layout is None:
            raise KeyProblem(f"plan.camp_km.{day}", f"km {km:g} is not before the finish. Lower it.")
    for (day, km), (later_day, later_km) in pairwise(chosen):
        if later_km < km:
            raise KeyProblem(f"plan.camp_km.{later_day}", f"km {later_km:g} is behind day {day}'s camp. Raise it.")
