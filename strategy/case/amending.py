"""A case with only those of the organiser's amendments that apply to its car."""

import math
from collections.abc import Iterable
from dataclasses import replace

from strategy.case.case import Case
from strategy.case.loops import with_loops
from strategy.rules.amendments import Amendment, amend_route, compile_amendments
from strategy.rules.calendar import Calendar
from strategy.rules.layout import Choice, Layout, Place, without_loops
from strategy.rules.race_table import AmendmentSpec
from strategy.rules.rides import keep_legal_rides
from strategy.rules.rulebook import SAME_PLACE_M


def skip_amendments(case: Case, skipped: Iterable[Amendment]) -> Case:
    """Return `case` without these amendments, as well as those that it skips already."""
    indices = case.skipped_amendments | {amendment.index for amendment in skipped}
    return case if indices == case.skipped_amendments else lay_out_route(case, indices, case.loops)


def add_amendments(race: Case, amendments: tuple[str, ...]) -> Case:
    """Return the whole `race` with more amendments, each given as JSON. Raises `KeyProblem` if one does not fit."""
    added = tuple(AmendmentSpec.model_validate_json(one) for one in amendments)
    rules = race.spec.race.model_copy(update={"amendments": (*race.spec.race.amendments, *added)})
    calendar = Calendar(rules)
    compiled = compile_amendments(rules, race.published, calendar, race.measure)
    race = replace(race, spec=race.spec.model_copy(update={"race": rules}), calendar=calendar, amendments=compiled)
    return lay_out_route(race, frozenset(), race.loops)


def is_too_late(case: Case, amendment: Amendment, car_m: float) -> bool:
    """Return whether a car that has driven `car_m` has already come to the place that `amendment` changes."""
    earlier = case.amendments[: case.amendments.index(amendment)]
    before = amend_route(case.published, (one for one in earlier if one.index not in case.skipped_amendments))
    return car_m >= case.distance_to(Place(amendment.find_first_m(before))) - SAME_PLACE_M


def lay_out_route(case: Case, skipped: frozenset[int], loops: Choice) -> Case:
    """Build the stops, the finish and the loops of `case` from its published route and the amendments not `skipped`."""
    base = amend_route(case.published, (one for one in case.amendments if one.index not in skipped))
    base = replace(base, camps=tuple((name, at_m) for name, at_m in base.camps if at_m < base.finish_m - 1))
    case = replace(case, base=base, skipped_amendments=skipped)
    if base.loops or case.spec.race.trailering:
        still_offered = tuple(name for name in loops if name in base.loops)
        rides = keep_legal_rides(base, case.rides)
        return with_loops(replace(case, layout=Layout.of(base, (), rides)), still_offered)
    whole = replace(
        case,
        stops=tuple(without_loops(stop) for stop in base.stops if stop.kind != "finish"),
        finish_m=base.finish_m,
        finish_closes_s=min((stop.closes_s for stop in base.stops if stop.kind == "finish"), default=math.inf),
        camps=base.camps,
        last_stop_m=0.0,
    )
    return whole.at(case.start) if case.on_the_road else whole
