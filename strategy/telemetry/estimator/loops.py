"""Which loops the car drives. It is taken to follow the advice, until its halts or GPS show that it has not.

Each function takes the race as it was loaded, and changes a `Progress`.
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence

from strategy.case.case import Case
from strategy.case.loops import choose_loops
from strategy.rules.layout import Choice, Layout, Site
from strategy.rules.state import RaceState
from strategy.telemetry.estimator.progress import ENOUGH, RED_LIGHT_S, Advised, Progress, Step
from strategy.telemetry.estimator.rest import align_with_stops
from strategy.units import HOUR, KM

_BACK_M, _BACK_SHARE = 1 * KM, 0.02  # How nearly a halt must be a loop's length from the stop, to be taken for its end.
_LATEST_BACK_S = HOUR  # after the loops have closed
_MOST_MIXES = 20_000  # of several loops at one stop, that are tried for a fit


def follow_advice(race: Case, progress: Progress, advised: Advised, now: RaceState, doubt_m: float) -> None:
    """The loops that the car has not begun become those `advised`."""
    case = progress.as_driven(race)
    here = case.at(align_with_stops(case, progress, now, doubt_m))
    if advised.told:  # What was driven need not be what the plan allowed.
        here = here.with_plan(loops={})
    progress.advised = advised
    if progress.finished_s is None:
        set_loops(race, progress, choose_loops(here, advised.counts))


def set_loops(race: Case, progress: Progress, choice: Choice) -> None:
    """For loops that differ only ahead of the car, which keeps its place among the stops."""
    before = progress.as_driven(race)
    passed_m = before.stops[progress.stop - 1].distance_m if progress.stop else -math.inf
    stop, progress.loops = progress.next_stop(before), choice
    case = progress.as_driven(race)
    progress.stop = sum(one.distance_m <= passed_m for one in case.stops)
    now_next = progress.next_stop(case)
    if stop and not (now_next and now_next.distance_m == stop.distance_m):
        progress.go_on_to(progress.stop)


def update_while_driving(race: Case, progress: Progress, step: Step) -> None:
    case = progress.as_driven(race)
    assert case.layout is not None
    stop = progress.next_stop(case)
    if stop and progress.halted_m is not None and _has_loops_that_closed(case.layout, stop.distance_m, step.end_s):
        here = case.at(RaceState(stop.distance_m, step.end_s, 0.0))
        set_loops(race, progress, choose_loops(here, Counter(case.loops)))
        return
    end_m = stop.distance_m if stop else case.finish_m
    if step.distance_m <= end_m + step.reach_m or (site := _last_site(case.layout, progress, end_m)) is None:
        return
    laps = [lap.loop.name for lap in site.laps if lap.end_m <= end_m + 1]
    stage = _stage(case.layout, case.calendar.day_of(step.end_s))
    if stage and abs(stage.leave_m - end_m) < 1 and _is_in(case.layout, site, stage):
        # The day's road ends there, so a car that goes on has had another loop.
        if step.end_s < case.calendar.latest_end_s(stage.stop.night):
            shortest = min(site.stop.loops, key=lambda loop: loop.road.length_m)
            _recount(race, progress, site, [*laps, shortest.name], step)
    elif stop and stop.kind == "loop" and stop.duration_s > RED_LIGHT_S:
        # It has not halted where a loop would end. If the hold is only before a loop, it may have driven that one.
        _recount(race, progress, site, laps[:-1] if site.laps[len(laps) - 1].loop.after_s else laps, step)
    elif stop and site.laps and stop.distance_m == site.arrive_m and stop.is_passed_at(step.end_s):
        _recount(race, progress, site, [], step)


def update_while_standing(race: Case, progress: Progress, step: Step) -> None:
    case, stood_s = progress.as_driven(race), progress.stood_s(step.end_s)
    assert case.layout is not None
    if progress.halted_m is not None or progress.finished_s is not None or stood_s < RED_LIGHT_S:
        return
    if (site := _last_site(case.layout, progress, step.distance_m)) is None:
        return
    day = case.calendar.day_of(step.end_s)
    stage, laps = _stage(case.layout, day), None
    if stage and step.end_s > case.calendar.closes(day) and _is_in(case.layout, site, stage):
        looped_m = step.distance_m - site.arrive_m - (stage.stop.distance_m - site.stop.distance_m)
        laps = _fitting(site, looped_m, math.inf if case.is_on_a_track else step.reach_m)
    if laps is None and step.end_s < site.stop.loops_close_s + _LATEST_BACK_S:
        laps = _with_the_loop_just_ended(site, step.distance_m, stood_s)
    if laps is not None and _recount(race, progress, site, laps, step):
        since_s = step.end_s - stood_s
        progress.halt(progress.as_driven(race), Step(since_s, step.end_s, step.distance_m, 0.0, step.doubt_m), False)
        if progress.halted_m is not None:
            progress.served_s = case.calendar.race_clock(step.end_s) - case.calendar.race_clock(since_s)


def update_from_gps(race: Case, progress: Progress, step: Step, route_m: float) -> None:
    """GPS has the car at `route_m` of the base route. Beyond any loop's reach, that tells how many it drove."""
    layout = progress.as_driven(race).layout
    assert layout is not None
    site = _last_site(layout, progress, step.distance_m)
    if site is None or abs(layout.first_at(route_m) - step.distance_m) <= step.reach_m:
        return
    beyond_m = route_m - site.stop.distance_m
    if beyond_m > max(loop.road.length_m for loop in site.stop.loops) / 2 + step.reach_m:
        laps = _fitting(site, step.distance_m - site.arrive_m - beyond_m, step.reach_m)
        if laps is not None:
            _recount(race, progress, site, laps, step)


def _last_site(layout: Layout, progress: Progress, distance_m: float) -> Site | None:
    """The last stop with loops that the car has come to, unless the strategist has said what it drove there."""
    # On a track, each day's laps begin where the last day's end.
    by_m = distance_m - 1 if layout.base.is_track else distance_m + 1
    reached = [site for site in layout.sites if site.stop.loops and site.arrive_m < by_m]
    if layout.base.is_track:
        reached = reached[: progress.stop + 1]
    if not reached or any(loop.name in progress.advised.told for loop in reached[-1].stop.loops):
        return None
    return reached[-1]


def _has_loops_that_closed(layout: Layout, at_m: float, time_s: float) -> bool:
    """Whether a car that sets off from there was to start a loop, and is too late to."""
    return any(site.arrive_m <= at_m < site.leave_m and time_s >= site.stop.loops_close_s for site in layout.sites)


def _stage(layout: Layout, day: int) -> Site | None:
    """Where `day` must end."""
    return next((site for site in layout.sites if site.stop.night == day), None)


def _is_in(layout: Layout, site: Site, stage: Site) -> bool:
    """Whether `site` is the last with loops in the stage that ends at `stage`."""
    first, last = layout.sites.index(site), layout.sites.index(stage)
    nights = any(one.stop.night for one in layout.sites[first:last])
    return first <= last and not nights and not any(one.laps for one in layout.sites[first + 1 : last + 1])


def _with_the_loop_just_ended(site: Site, distance_m: float, stood_s: float) -> list[str] | None:
    for loop in site.stop.loops:
        hold_s, length_m = loop.after_s or loop.before_s, loop.road.length_m
        is_back = abs(distance_m - site.leave_m - length_m) < _BACK_M + _BACK_SHARE * length_m
        if is_back and hold_s and stood_s >= ENOUGH * hold_s:
            return [*(lap.loop.name for lap in site.laps), loop.name]
    return None


def _fitting(site: Site, looped_m: float, within_m: float) -> list[str] | None:
    """The laps from `site` that add up to `looped_m`. Of several that do, those most like its own."""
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


def _recount(race: Case, progress: Progress, site: Site, laps: list[str], step: Step) -> bool:
    """The car drove `laps` from `site`. Returns whether that is news."""
    layout = progress.as_driven(race).layout
    assert layout is not None
    if Counter(laps) == Counter(lap.loop.name for lap in site.laps) or (layout.base.is_track and not laps):
        return False
    by_site = (laps if one is site else [lap.loop.name for lap in one.laps] for one in layout.sites)
    progress.loops, progress.finished_s = tuple(itertools.chain.from_iterable(by_site)), None
    stops = progress.as_driven(race).stops
    progress.go_on_to(sum(stop.distance_m < step.distance_m - step.reach_m for stop in stops))
    return True
