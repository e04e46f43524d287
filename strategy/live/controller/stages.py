"""Planning a race with stages or loops, where a missed stage costs far more than any loop can win.

So the loops are chosen with time and charge in hand, and those at the next stop change only for a reason.
"""

import contextlib
import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Literal

from strategy.case.case import Case
from strategy.case.loops import list_loop_bounds
from strategy.errors import InputError, NoLegalPlan
from strategy.live.controller.reserve import Reserves
from strategy.live.controller.situation import Situation
from strategy.optimize import plan_on
from strategy.race.course import Course
from strategy.race.physics import State, run_steps
from strategy.race.plan import Plan
from strategy.race.result import Result
from strategy.race.steps import Steps
from strategy.race.timetable import Timetable
from strategy.rules.layout import Site
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.rules.stops import Stop
from strategy.telemetry.estimator.rest import with_stops
from strategy.units import KM, MINUTE

# Towards the loops advised at the next stop: there were none, or they are weighed again, or kept if they can be.
Stance = Literal["open", "weigh", "keep"]


@dataclass(frozen=True)
class _Spare:
    """Time in hand before a close: `near_s` when it is just ahead, and more for each km up to `far_s`."""

    near_s: float
    far_s: float

    def before(self, to_go_m: float) -> float:
        return self.near_s + (self.far_s - self.near_s) * min(max(to_go_m, 0.0) / _FAR_M, 1.0)


_FOR_A_STAGE = _Spare(5 * MINUTE, 10 * MINUTE)  # a change of tyre
_FOR_A_LOOP = _Spare(2 * MINUTE, 4 * MINUTE)  # Being late loses only that loop.
_FAR_M = 200 * KM
_TO_KEEP = 0.5  # of what is in hand: a loop that has been advised stays while it leaves this much
_WORTH_A_CHANGE, _LEAST_GAIN_M = 0.003, 1 * KM  # of the distance that is left
_SUDDEN = 0.03  # of the distance that is left
_UNDER_THE_LOWEST = 0.01  # of SoC
_WARNING_M = 20 * KM  # before the end of a loop, when the crew must hear whether to start another
_TIME_TO_THINK_S = 20 * MINUTE  # At a stop that holds the car so long, that can wait until it is there.


def best_in_hand(
    situation: Situation, case: Case, reserves: Reserves, like: Plan | None, stance: Stance
) -> Result | None:
    """`case` has the loops of the last advice. None if the race cannot be finished with anything in hand."""
    ready, site = _ready_for_a_loop(situation, case), next_site(case)
    if site and stance == "keep":
        same = _with_the_same_loops(ready, site, reserves, like, 1.0)
        if same and not _is_far_short(same, case):
            return same
    found = _finishing(in_hand_for(ready, reserves, like), reserves, like)
    is_alike = site and found and _counts(found, site) == _counts(case, site) and not _is_far_short(found, case)
    if site and stance != "open" and not is_alike:
        found = _unless_no_better(found, ready, site, reserves, like)
    return found or _finishing(_with_time_in_hand(case, 1.0, _end_of_the_stage_m(case)), reserves, like)


def in_hand_for(case: Case, reserves: Reserves, like: Plan | None, share: float = 1.0) -> Case:
    """With `share` of what should be in hand made a rule, since only rules weigh in the choice of loops."""
    wary = _with_time_in_hand(case, share)
    if case.layout is None:
        return wary
    floor = min(case.floor + share * float(reserves.reserve.soc.max()), _lowest_before_a_choice(case, like))
    return wary.with_plan(min_soc=max(floor, case.floor), finish_soc=case.finish_soc)


def aimed(case: Case, reserves: Reserves) -> Case:
    """For the optimizer: as far as it can, with something left at the line."""
    return case.with_plan(goal="distance", risk=None, finish_soc=min(case.finish_soc + reserves.at_the_line, 1.0))


def next_site(case: Case) -> Site | None:
    """The first stop whose loops are still to be decided."""
    return next((one.site for one in list_loop_bounds(case) if one.least < one.most), None) if case.layout else None


def choice_ahead_m(case: Case) -> float | None:
    """Where the car must soon start another loop or not, if the answer is in any doubt."""
    if (site := next_site(case)) is None:
        return None
    here_m = case.start.distance_m
    places_m = [at_m for at_m in (site.arrive_m, *(lap.end_m for lap in site.laps)) if at_m > here_m - 1]
    if not places_m:
        return None
    at_m, is_first = places_m[0], places_m[0] == site.arrive_m
    warning_m = 1.0 if is_first and site.stop.duration_s >= _TIME_TO_THINK_S else _WARNING_M
    is_nearly_done = site.leave_m - at_m <= max(_WARNING_M, *(loop.road.length_m + 1 for loop in site.stop.loops))
    return at_m if at_m - here_m <= warning_m and (is_first or is_nearly_done) else None


def without_the_loops_close(case: Case) -> Case | None:
    """For a car that will be back late from the loop that it is on, and must still race on. None if it is on none."""
    here_m = case.start.distance_m
    site = next((s for s in case.layout.sites if s.arrive_m < here_m < s.leave_m), None) if case.layout else None
    if site is None or site.stop.kind == "finish":
        return None
    begun = {one.loop.name: one.begun for one in list_loop_bounds(case) if one.site is site}
    late = with_stops(case, lambda stop: replace(stop, loops_close_s=math.inf) if stop is site.stop else stop)
    return late.with_plan(loops={**case.spec.plan.loops, **begun})


def _finishing(case: Case, reserves: Reserves, like: Plan | None) -> Result | None:
    with contextlib.suppress(InputError, NoLegalPlan):
        # Where the reserve is a rule, it is not to be a cost as well.
        found = plan_on(aimed(case, reserves), like, None if case.layout else reserves.reserve)
        if found.status == "finished":
            return found
    return None


def _unless_no_better(
    found: Result | None, case: Case, site: Site, reserves: Reserves, like: Plan | None
) -> Result | None:
    """The advised loops at `site` stand, unless they no longer leave enough in hand or `found` goes clearly further."""
    is_fewer = found is None or _looped_m(_counts(found, site), site) <= _looped_m(_counts(case, site), site)
    same = _with_the_same_loops(case, site, reserves, like, _TO_KEEP if is_fewer else 1.0)
    if same is None or found is None:
        return same or found
    worth_m = max(_WORTH_A_CHANGE * (case.finish_m - case.start.distance_m), _LEAST_GAIN_M)
    return found if (found.figures.finish_km - same.figures.finish_km) * KM > worth_m else same


def _with_the_same_loops(case: Case, site: Site, reserves: Reserves, like: Plan | None, share: float) -> Result | None:
    wary = in_hand_for(case, reserves, like, share)
    return _finishing(wary.with_plan(loops={**case.spec.plan.loops, **_counts(case, site)}), reserves, like)


def _is_far_short(found: Result, before: Case) -> bool:
    """The search for loops now and then settles on a poor choice, so a sudden loss is worth a second opinion."""
    return before.finish_m - found.figures.finish_km * KM > _SUDDEN * (before.finish_m - before.start.distance_m)


def _counts(planned: Result | Case, site: Site) -> dict[str, int]:
    counts = Counter((planned.replay.course.case if isinstance(planned, Result) else planned).loops)
    return {loop.name: counts[loop.name] for loop in site.stop.loops}


def _looped_m(counts: dict[str, int], site: Site) -> float:
    return sum(counts[loop.name] * loop.road.length_m for loop in site.stop.loops)


def _ready_for_a_loop(situation: Situation, case: Case) -> Case:
    """The optimizer takes the time left at a stop as fixed, so it is given what a car that goes on to a loop has."""
    site = next_site(case)
    if site is None or case.start.stop_left_s is None or site.leave_m != case.start.distance_m:
        return case
    looping = situation.with_loops((*case.loops, site.stop.loops[0].name))
    return case.at(looping.start)


def _with_time_in_hand(case: Case, share: float, after_m: float = -math.inf) -> Case:
    """The stops beyond `after_m` close early."""
    layout, here_m = case.layout, case.start.distance_m
    arrives_m = {id(site.stop): site.arrive_m for site in layout.sites} if layout else {}
    leaves_m = {id(site.stop): site.leave_m for site in layout.sites} if layout else {}

    def early(stop: Stop) -> Stop:
        arrive_m, leave_m = arrives_m.get(id(stop), stop.distance_m), leaves_m.get(id(stop), stop.distance_m)
        if leave_m <= after_m:
            return stop
        # A checkpoint that is missed is driven past, at no cost but its loops.
        spare_s = share * _FOR_A_STAGE.before(arrive_m - here_m) * (not stop.is_optional)
        loops_close_s = stop.loops_close_s - share * _FOR_A_LOOP.before(leave_m - here_m)
        return replace(stop, closes_s=stop.closes_s - spare_s, loops_close_s=loops_close_s)

    wary = with_stops(case, early)
    if layout or case.finish_m <= after_m:
        return wary
    return replace(wary, finish_closes_s=case.finish_closes_s - share * _FOR_A_STAGE.before(case.finish_m - here_m))


def _end_of_the_stage_m(case: Case) -> float:
    ends_m = (stop.distance_m for stop in case.stops if stop.night and stop.distance_m > case.start.distance_m)
    return next(ends_m, case.finish_m)


def _lowest_before_a_choice(case: Case, like: Plan | None) -> float:
    """No choice of loops can keep the pack higher than the last plan takes it on the way to the next."""
    lowest = case.start.soc
    if like is not None:
        site, course = next_site(case), Course.of(case, like.end_m)
        ends_m = [site.arrive_m, *(lap.end_m for lap in site.laps)] if site else []
        choice_m = next((at_m for at_m in ends_m if at_m > case.start.distance_m - 1), case.finish_m)
        steps = Steps.join(Timetable(course, like).steps)
        run = run_steps(course, steps, State.at(case.start))
        lowest = float(run.soc[1, steps.distance_m[1] <= choice_m + SAME_PLACE_M].min(initial=lowest))
    return lowest - _UNDER_THE_LOWEST
