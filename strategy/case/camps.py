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
    """Return the name and the distance of each camp before the finish, in order along the road."""
    camps = [(camp.name, locate_place(camp, f"race.camps.{index}", road)) for index, camp in enumerate(race.camps)]
    camps += read_places(race.camps_from, road, notes) if race.camps_from else ()
    by_place = {float(round(at_m)): name for name, at_m in reversed(camps) if at_m < finish_m - 1}
    if camps and not by_place:
        text = "all lie beyond the finish at km {finish_km:g}. Check their distances."
        raise KeyProblem("race.camps", "camps_past_finish", text, finish_km=finish_m / KM)
    return tuple((name, at_m) for at_m, name in sorted(by_place.items()))


def has_camps(case: Case) -> bool:
    return bool(case.camps or case.spec.plan.camp_km)


def list_camps(case: Case, day: int, from_m: float, free_m: float) -> Camps:
    """List the camps where `day` may end. The day begins at `from_m`, and with no camps it would end at `free_m`."""
    if day in case.spec.plan.camp_km:
        at_m = float(round(case.spec.plan.camp_km[day] * KM))
        near = ((name, camp_m) for name, camp_m in case.camps if abs(camp_m - at_m) <= _typing_error_m(case))
        name, camp_m = next(near, (say_unnamed_place(at_m, case.measure), at_m))
        return [(name, max(_snap_to_halt(case, camp_m), from_m))]
    # Staying put is a choice only for a car that is at a camp now, or that would not move that day anyway.
    may_stay = free_m <= from_m or (day == case.first_day and case.on_the_road)
    later_m = min((km * KM for other, km in case.spec.plan.camp_km.items() if other > day), default=case.finish_m)
    camps = [(name, _snap_to_halt(case, at_m)) for name, at_m in case.camps]
    return [(name, at_m) for name, at_m in camps if (at_m > from_m or (may_stay and at_m == from_m)) and at_m < later_m]


def _typing_error_m(case: Case) -> float:
    """Return how far out a typed camp may be. Tables round to a whole km or mile, and people type what they read."""
    return case.measure.distance_m / 2 + 1


def _snap_to_halt(case: Case, camp_m: float) -> float:
    """Move a camp onto a stop or onto the car's own place, if one is near, so that the car does not halt twice."""
    places_m = [*(stop.distance_m for stop in case.stops), case.start.distance_m]
    return next((at_m for at_m in places_m if abs(at_m - camp_m) < YARD_M), camp_m)


def with_camp_tonight(case: Case, km: float) -> Case:
    """Return `case` with tonight's camp fixed at `km`. Later chosen camps stay, if they are beyond it."""
    if not case.start.distance_m - _typing_error_m(case) <= km * KM < case.finish_m - 1:
        text = "{camp:given}: is not between the car at {car_m:exact_place} and the finish at {finish_m:exact_place}."
        car_m = case.start.distance_m
        raise InputError("camp_not_ahead", text, camp=km, car_m=car_m, finish_m=case.finish_m, measure=case.measure)
    later = {day: at for day, at in case.spec.plan.camp_km.items() if day > case.first_day and at > km}
    return case.with_plan(camp_km={case.first_day: km} | later)


def check_chosen_camps(case: Case) -> None:
    """Check that the camps in `plan.camp_km` are within the race, and in order."""
    chosen = sorted(case.spec.plan.camp_km.items())
    for day, km in chosen:
        if day >= case.calendar.days:
            text = "the race has only {nights} nights. Remove it."
            raise KeyProblem(f"plan.camp_km.{day}", "no_such_night", text, nights=case.calendar.days - 1)
        if km * KM >= case.finish_m - 1 and case.layout is None:
            text = "km {km:g} is not before the finish. Lower it."
            raise KeyProblem(f"plan.camp_km.{day}", "camp_past_finish", text, km=km)
    for (day, km), (later_day, later_km) in pairwise(chosen):
        if later_km < km:
            text = "km {km:g} is behind day {day}'s camp. Raise it."
            raise KeyProblem(f"plan.camp_km.{later_day}", "camps_out_of_order", text, km=later_km, day=day)
