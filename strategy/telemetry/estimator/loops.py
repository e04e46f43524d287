"""Which loops the car drives. It is taken to follow the advice, until its halts or GPS show that it has not.

Each function takes the race as it was loaded, and changes a `Progress`.
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from strategy.case.case import Case
from strategy.case.loops import choose_loops
from strategy.rules.layout import Choice, Layout, Site
from strategy.rules.state import RaceState
from strategy.telemetry.estimator.events import Event, Finding
from strategy.telemetry.estimator.finish import forget_finish
from strategy.telemetry.estimator.halts import ENOUGH
from strategy.telemetry.estimator.progress import RED_LIGHT_S, Advised, Progress, Step
from strategy.telemetry.estimator.rest import align_with_stops
from strategy.units import HOUR, KM, Array, Mask

# A halt is taken for the end of a loop if it is within this distance of it, plus this share of the loop's length.
_BACK_M = 1 * KM
_BACK_SHARE = 0.02
_LATEST_BACK_S = HOUR  # after the loops have closed
_AT_A_SITE_M = 5 * KM  # This near a stop's loops, by its own reckoning, the car may be on one.
_ASTRAY_M = 3 * KM  # GPS that differs by more than this is evidence about the loops.
_MOST_MIXES = 20_000  # the most combinations of one stop's loops that are tried for a fit


def follow_advice(race: Case, progress: Progress, advised: Advised, now: RaceState, doubt_m: float) -> None:
    """Assume that the car will drive the loops `advised`. The laps that it has begun stay as they are."""
    case = progress.as_driven(race)
    here = case.at(align_with_stops(case, progress, now, doubt_m))
    here = here.with_plan(loops={})  # `plan.loops` may have been edited since, and does not change the past.
    progress.advised = advised
    if progress.finished_s is None:
        set_loops(race, progress, choose_loops(here, advised.counts))


def set_loops(race: Case, progress: Progress, choice: Choice) -> None:
    """Change the loops ahead of the car to `choice`. The car keeps its place among the stops."""
    before = progress.as_driven(race)
    passed_m = before.stops[progress.stop - 1].distance_m if progress.stop else -math.inf
    stop = progress.next_stop(before)
    progress.loops = choice
    case = progress.as_driven(race)
    progress.stop = sum(one.distance_m <= passed_m for one in case.stops)
    now_next = progress.next_stop(case)
    if stop and not (now_next and now_next.distance_m == stop.distance_m):
        progress.go_on_to(progress.stop)


def update_while_driving(race: Case, progress: Progress, step: Step) -> None:
    """Correct the loops if the car sets off after they have closed, or drives past a place where it should halt."""
    case = progress.as_driven(race)
    assert case.layout is not None
    stop = progress.next_stop(case)
    if stop and progress.halted_m is not None and _has_loops_that_closed(case.layout, stop.distance_m, step.end_s):
        here = case.at(RaceState(stop.distance_m, step.end_s, 0.0))
        set_loops(race, progress, choose_loops(here, Counter(case.loops)))
        return
    end_m = stop.distance_m if stop else case.finish_m
    if step.distance_m <= end_m + step.reach_m:
        return
    site = _find_last_site(case.layout, progress, end_m)
    halt = progress.find("stop", stop.id) if stop else None
    if site is None or (
        stop and halt and halt.finding in ("here", "left") and halt.seconds > RED_LIGHT_S and not stop.night
    ):
        return
    laps = [lap.loop.name for lap in site.laps if lap.end_m <= end_m + 1]
    stage = _find_stage_end(case.layout, case.calendar.day_of(step.end_s))
    if stage and abs(stage.leave_m - end_m) < 1 and _is_last_in_stage(case.layout, site, stage):
        # The day's road ends there, so a car that goes on has had another loop.
        if step.end_s < case.calendar.latest_end_s(stage.stop.night):
            shortest = min(site.stop.loops, key=lambda loop: loop.road.length_m)
            _recount(race, progress, site, [*laps, shortest.name], step)
    elif stop and stop.kind == "loop" and stop.duration_s > RED_LIGHT_S:
        # It has not halted where a loop would end. If the hold is only before a loop, it may have driven that one.
        _recount(race, progress, site, laps[:-1] if site.laps[len(laps) - 1].loop.after_s else laps, step)
    elif stop and site.laps and stop.distance_m == site.arrive_m and stop.is_passed_at(step.end_s):
        _recount(race, progress, site, [], step)


def update_while_standing(race: Case, progress: Progress, step: Step) -> bool:
    """Correct the loops if a long halt fits others: at a stage's end, or one more lap's. Return whether it does."""
    case = progress.as_driven(race)
    stood_s = progress.stood_s(step.end_s)
    assert case.layout is not None
    if progress.halted_m is not None or progress.finished_s is not None or stood_s < RED_LIGHT_S or progress.ride:
        return False
    site = _find_last_site(case.layout, progress, step.distance_m)
    if site is None or step.is_guessed:
        return False
    day = case.calendar.day_of(step.end_s)
    stage = _find_stage_end(case.layout, day)
    laps = None
    if stage and step.end_s > case.calendar.closes(day) and _is_last_in_stage(case.layout, site, stage):
        looped_m = step.distance_m - site.arrive_m - (stage.stop.distance_m - site.stop.distance_m)
        laps = _fit_laps(site, looped_m, math.inf if case.is_on_a_track else step.reach_m)
    if laps is None and step.end_s < site.stop.loops_close_s + _LATEST_BACK_S:
        laps = _fit_one_more_lap(site, step.distance_m, stood_s)
    return laps is not None and _recount(race, progress, site, laps, step)


def compare_with_gps(
    race: Case, progress: Progress, step: Step, route_m: Array, reckoned_m: Array
) -> tuple[Array, Mask]:
    """Return how far each fix at `route_m` is ahead of `reckoned_m`, and which fixes tell anything about that.

    A fix that may be on a loop does not, since a loop's shape may be unknown. The loops are first corrected if they can
    be, and the strategist is asked if GPS suggests other loops than those taken.
    """
    if np.isfinite(route_m[-1]):
        _recount_from_gps(race, progress, step, float(route_m[-1]))
    layout = progress.as_driven(race).layout
    assert layout is not None
    ahead_m = np.array([layout.first_at(at_m) for at_m in route_m]) - reckoned_m
    is_usable = np.ones(len(route_m), dtype=bool)
    last = _find_last_site(layout, progress, step.distance_m)
    for site in (site for site in layout.sites if site.laps or site is last):
        beyond_m = route_m - site.stop.distance_m
        is_in_reach = ~(np.abs(beyond_m) > _find_loop_reach_m(site) + step.reach_m)  # So is a fix off the route.
        is_there = (site.arrive_m - _AT_A_SITE_M < reckoned_m) & (reckoned_m < site.leave_m + _AT_A_SITE_M)
        may_be_on_one_more = (site is last) & ~(ahead_m > -_BACK_M)
        is_usable &= ~(is_in_reach & (is_there | may_be_on_one_more))
        if site is last and step.speed and not step.is_guessed:
            _question_loops(progress, site, step, float(beyond_m[-1]))
    return ahead_m, is_usable


def _find_loop_reach_m(site: Site) -> float:
    """Return how far from its stop a loop can take the car."""
    return max(loop.road.length_m for loop in site.stop.loops) / 2


def _question_loops(progress: Progress, site: Site, step: Step, beyond_m: float) -> None:
    """Ask about the loops while GPS, at `beyond_m` past the stop or off the route, is not where they would put it."""
    lap = next((lap for lap in site.laps if lap.start_m < step.distance_m <= lap.end_m), None)
    since_m = step.distance_m - (lap.start_m if lap else site.leave_m)
    is_on_the_route = abs(beyond_m - since_m) < (_BACK_M if lap else _ASTRAY_M)
    # A loop may begin along the route too, so that is only a question.
    is_doubtful = since_m > _ASTRAY_M and is_on_the_route == (lap is not None)
    is_doubtful &= not abs(beyond_m) > _find_loop_reach_m(site) + step.reach_m
    is_doubtful &= not (math.isnan(beyond_m) and step.end_s > site.stop.loops_close_s + _LATEST_BACK_S)
    event = progress.find("loops", site.stop.id)
    if event and event.is_told and event.place_m > step.distance_m - since_m:
        return
    if is_doubtful:
        lead_m = since_m if lap else -since_m
        progress.record(
            Event("loops", site.stop.id, "guess", step.end_s, step.distance_m, metres=lead_m, is_unsure=True)
        )
    elif event and event.finding == "guess":
        del progress.events[event.id]


def _recount_from_gps(race: Case, progress: Progress, step: Step, route_m: float) -> None:
    """Correct the loops from a GPS fix at `route_m` of the base route.

    Once the car is too far on to be on a loop, the gap between its odometer and the fix is the length of its loops.
    """
    layout = progress.as_driven(race).layout
    assert layout is not None
    site = _find_last_site(layout, progress, step.distance_m)
    if site is None or abs(layout.first_at(route_m) - step.distance_m) <= step.reach_m:
        return
    beyond_m = route_m - site.stop.distance_m
    if beyond_m > _find_loop_reach_m(site) + step.reach_m:
        laps = _fit_laps(site, step.distance_m - site.arrive_m - beyond_m, step.reach_m)
        if laps is not None:
            _recount(race, progress, site, laps, step, "GPS")


def skip_laps_before(race: Case, progress: Progress, from_m: float, route_m: float, within_m: float) -> float:
    """Drop the laps that a car would have driven, if it is moved from `from_m` to `route_m` of the base route.

    Those of a stop up to `within_m` further on are dropped too. Return the car's distance at its new place.
    """
    layout = progress.as_driven(race).layout
    if layout is None:
        return route_m
    kept = [
        lap.loop.name
        for site in layout.sites
        for lap in site.laps
        if lap.end_m <= from_m + _BACK_M or site.stop.distance_m > route_m + within_m
    ]
    if len(kept) < len(layout.laps):
        set_loops(race, progress, tuple(kept))
        layout = progress.as_driven(race).layout
        assert layout is not None
    left_m = (site.leave_m for site in layout.sites if site.stop.distance_m == route_m)
    return next(left_m, layout.first_at(route_m))


def _find_last_site(layout: Layout, progress: Progress, distance_m: float) -> Site | None:
    """Return the last stop with loops that the car has reached, or None if the strategist has said what it drove."""
    # On a track, each day's laps begin where the last day's end.
    by_m = distance_m - 1 if layout.base.is_track else distance_m + 1
    reached = [site for site in layout.sites if site.stop.loops and site.arrive_m < by_m]
    if layout.base.is_track:
        reached = reached[: progress.stop + 1]
    if not reached or any(loop.name in progress.advised.told for loop in reached[-1].stop.loops):
        return None
    return reached[-1]


def _has_loops_that_closed(layout: Layout, at_m: float, time_s: float) -> bool:
    """Return whether a car that sets off from `at_m` was meant to start a loop, and is too late for it."""
    return any(site.arrive_m <= at_m < site.leave_m and time_s >= site.stop.loops_close_s for site in layout.sites)


def _find_stage_end(layout: Layout, day: int) -> Site | None:
    """Return the site where `day` must end, if it has one."""
    return next((site for site in layout.sites if site.stop.night == day), None)


def _is_last_in_stage(layout: Layout, site: Site, stage: Site) -> bool:
    """Return whether `site` is the last with loops in the stage that ends at `stage`."""
    first = layout.sites.index(site)
    last = layout.sites.index(stage)
    has_night_between = any(one.stop.night for one in layout.sites[first:last])
    has_later_laps = any(one.laps for one in layout.sites[first + 1 : last + 1])
    return first <= last and not has_night_between and not has_later_laps


def _fit_one_more_lap(site: Site, distance_m: float, stood_s: float) -> list[str] | None:
    """Return the site's laps and one more, if the car is standing for a loop's hold at that loop's end."""
    for loop in site.stop.loops:
        hold_s = loop.after_s or loop.before_s
        length_m = loop.road.length_m
        is_back = abs(distance_m - site.leave_m - length_m) < _BACK_M + _BACK_SHARE * length_m
        if is_back and hold_s and stood_s >= ENOUGH * hold_s:
            return [*(lap.loop.name for lap in site.laps), loop.name]
    return None


def _fit_laps(site: Site, looped_m: float, within_m: float) -> list[str] | None:
    """Return laps from `site` that add up to `looped_m`, or None. Of several fits, take the nearest to its own."""
    loops = site.stop.loops
    ranges = [range(max(math.ceil(looped_m / loop.road.length_m), 0) + 1) for loop in loops]

    def miss_m(counts: Sequence[int]) -> float:
        return abs(sum(count * loop.road.length_m for count, loop in zip(counts, loops, strict=True)) - looped_m)

    def changes(counts: Sequence[int]) -> int:
        return sum(abs(count - site.count(loop)) for count, loop in zip(counts, loops, strict=True))

    fits = [mix for mix in itertools.islice(itertools.product(*ranges), _MOST_MIXES) if miss_m(mix) <= within_m]
    if not fits:
        return None
    best = min(fits, key=lambda mix: (changes(mix) if len(loops) > 1 else 0, miss_m(mix)))
    return [loop.name for count, loop in zip(best, loops, strict=True) for _ in range(count)]


def _recount(
    race: Case, progress: Progress, site: Site, laps: list[str], step: Step, finding: Finding = "motion"
) -> bool:
    """Record that the car drove `laps` from `site`. Return whether that changes anything."""
    layout = progress.as_driven(race).layout
    assert layout is not None
    if Counter(laps) == Counter(lap.loop.name for lap in site.laps) or (layout.base.is_track and not laps):
        return False
    by_site = (laps if one is site else [lap.loop.name for lap in one.laps] for one in layout.sites)
    progress.loops = tuple(itertools.chain.from_iterable(by_site))
    forget_finish(progress)
    progress.record(Event("loops", site.stop.id, finding, step.end_s, step.distance_m))
    stops = progress.as_driven(race).stops
    progress.go_on_to(sum(stop.distance_m < step.distance_m - step.reach_m for stop in stops))
    return True
