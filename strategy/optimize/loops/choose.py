"""Choosing the loops and the rides on the trailer that give the best score.

1. `graph.py` turns the rest of the race into a graph of decisions, with simplified physics.
2. `values.py` is the backward pass of a dynamic programme over (node, tick of the clock, energy).
3. `paths.py` is the forward pass, which lists the best choices, each with speeds that nearly fit.
4. SLP sets the speeds of each choice in turn, with the full physics. The first that it makes legal is the answer.

The simplified physics starts a little optimistic, so that it hides no choice that is just possible.
"""

import contextlib
import logging
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from strategy.case.case import Case
from strategy.case.loops import (
    Counts,
    choose_loops,
    find_site_of_current_lap,
    list_loop_bounds,
    say_loops,
    with_loops,
    with_rides,
)
from strategy.optimize.deadlines import meet_deadlines
from strategy.optimize.iterate import TARGET_TOLERANCE, Iterate, average_on_segments
from strategy.optimize.loops.floors import Floors, find_floors
from strategy.optimize.loops.graph import RaceGraph
from strategy.optimize.loops.paths import Path, find_best_paths, make_plan
from strategy.optimize.loops.values import solve_values
from strategy.optimize.model.slp import SlpResult, refine
from strategy.optimize.model.trust_region import WHOLE_RACE, Scope
from strategy.optimize.search.dynamic_program import OutOfTime
from strategy.optimize.solve import Solution, solve, try_leaps
from strategy.race.camping import with_camps_reached
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.replay import Replay
from strategy.rules.state import RaceState
from strategy.units import KM

# The energy that the simplified physics is given over the whole race, in packs. The first is about its usual error. If
# SLP rejects the best choices at one level, the physics is further out than that, and the next level is used.
_OPTIMISM = (0.012, 0.005, -0.003, -0.015, -0.05, -0.15, -0.5, -1.5)
_GENEROUS = 0.15  # packs: ten times that error
_TRIES_A_LEVEL = 3
_STALE_TABLES = 0.03  # Tables still guide the forward pass when they are this much more optimistic than it is.
_MOST_ITERATIONS = 15
_CLOSE_RADIUS = 0.025  # The dynamic programme's speeds are near the best, and so are its whole minutes of overrun.
_TIE_WORK_M = 2000 * KM  # Equally long choices are compared by their time, over this much road in all.
_A_LOOP_M = 15 * KM  # A hedge gives up a track's laps this much at a time.
_log = logging.getLogger(__name__)


def with_best_loops(course: Course, cutoff_s: float) -> Solution | None:
    """Return the solution with the best loops and rides. If none is legal, return the one with the fewest loops."""
    case = course.case
    if case.spec.plan.goal != "rank" or case.spec.race.trailering is None:
        return _choose(course, cutoff_s, may_trailer=False)
    # Any car that drives the whole route ranks above any that does not, so the trailer comes second.
    fewest = with_fewest_loops(course)
    has_trailered = bool(case.rides or case.start.trailered_m)
    may_complete = not has_trailered and _may_complete(fewest, cutoff_s)
    driven = _choose(course, cutoff_s, may_trailer=False) if may_complete else None
    return driven if _is_legal(driven) else _choose(course, cutoff_s, may_trailer=True)


def drop_loop_today(played: Replay) -> Counts | None:
    """Return the count to fix for a day whose loops leave too little in hand, or None if it has none to give up."""
    case = played.course.case
    today_m = played.of_kind("camp", "finish")[0].distance_m
    loops = list_loop_bounds(case.with_plan(loops={})) if case.layout else []
    spare = [one for one in loops if one.count > one.least and one.site.arrive_m < today_m]
    if not spare:
        return None
    last = spare[-1]
    return {last.loop.name: max(last.count - math.ceil(_A_LOOP_M / last.loop.road.length_m), last.least)}


def _is_legal(solution: Solution | None) -> bool:
    return solution is not None and solution.iterate.is_legal


def with_fewest_loops(course: Course) -> Course:
    return course.with_case(with_loops(course.case, choose_loops(course.case, {})))


def _may_complete(fewest: Course, cutoff_s: float) -> bool:
    """Return False if the car cannot drive the route even with a generous allowance. That saves SLP a hopeless case."""
    case = fewest.case
    if case.layout and find_site_of_current_lap(case.layout, case.start.distance_m):
        return True  # The lap that it is on may yet be given up.
    lowest = 0.0 if case.on_the_road else min(case.floor, case.finish_soc)
    graph = RaceGraph(fewest, Floors(np.zeros(1), np.array([lowest]), {}, lowest), counts={})
    with contextlib.suppress(OutOfTime):
        return bool(find_best_paths(solve_values(graph, _GENEROUS, cutoff_s), graph.assume(_GENEROUS)))
    return True


def _choose(course: Course, cutoff_s: float, *, may_trailer: bool) -> Solution | None:
    case = course.case
    assert case.layout is not None
    fewest = with_fewest_loops(course)
    found = _Search(fewest, cutoff_s, may_trailer=may_trailer).run()
    if found:
        return found
    # No choice keeps the floor and the targets. The plan with the fewest loops shows how near the car can come.
    base = solve(fewest, cutoff_s)
    if base and base.iterate.is_legal:
        is_short = base.iterate.plan.dip or course.reserve.price or not base.iterate.is_on_target
        return (is_short and _Search(fewest, cutoff_s, may_trailer=may_trailer, base=base.iterate).run()) or base
    site = find_site_of_current_lap(case.layout, case.start.distance_m)
    if site is None or site.stop.kind == "finish" or case.lap_is_lost:
        return base
    # What stands in the way may be only that this lap would end late. The race then goes on without it.
    late = course.with_case(with_loops(replace(case, lap_is_lost=True), case.loops))
    without = _choose(late, cutoff_s, may_trailer=may_trailer)
    return without if _is_legal(without) else base


class _Search:
    """Searches for the best legal choice, starting from the course with the `fewest` loops.

    With a `base` plan, a choice need only come as near to the targets as that does. The base plan is also kept for as
    long as it dips under the floor, since no loop is worth a deeper dip.
    """

    def __init__(self, fewest: Course, cutoff_s: float, *, may_trailer: bool, base: Iterate | None = None) -> None:
        self._fewest = fewest
        self._cutoff_s = cutoff_s
        self._may_trailer = may_trailer
        self._base = base
        self._iterations = 0
        self._failed: list[Path] = []
        self._free = _find_case_after_dip(base) if base and base.plan.dip else fewest.case
        free_m = self._free.start.distance_m
        self._scope = WHOLE_RACE if self._free is fewest.case else Scope(None, free_m, free_m)

    def run(self) -> Solution | None:
        """Return the best choice that SLP makes legal, or None if there is none."""
        if self._free.start.distance_m >= self._free.finish_m - 1 or self._free.first_day > self._free.last_day:
            return None
        course = self._fewest.with_case(self._free)
        graph = RaceGraph(course, find_floors(course, self._base), may_trailer=self._may_trailer)
        with contextlib.suppress(OutOfTime):
            values = solve_values(graph, _OPTIMISM[0], self._cutoff_s)
            for optimism in _OPTIMISM:
                if optimism < values.optimism - _STALE_TABLES:
                    values = solve_values(graph, optimism, self._cutoff_s)
                paths = find_best_paths(values, graph.assume(optimism))
                if not paths:
                    return None
                runs = list(self._try_paths(graph, paths, optimism))
                if runs:
                    best = min(runs, key=lambda run: run.best.sort_key)
                    return Solution(best, self._iterations, None, values)
        return None

    def _try_paths(self, graph: RaceGraph, paths: list[Path], optimism: float) -> Iterator[SlpResult]:
        """Yield the first of `paths` that SLP makes legal, and then any that are as long."""
        tries = _TRIES_A_LEVEL
        best_m = -math.inf
        for path in paths:
            if tries <= 0 or path.counted_m < best_m - 1:
                return
            if any(path.includes(other) for other in self._failed):
                continue
            tries -= 1
            legal = self._make_legal(path, make_plan(graph, path, graph.assume(optimism)))
            if legal is None:
                self._failed.append(path)
                continue
            if math.isinf(best_m):
                best_m = path.counted_m
                tries = min(int(_TIE_WORK_M // path.counted_m), _TRIES_A_LEVEL) if path.counted_m else 0
            run = refine(legal, self._cutoff_s, scope=self._scope)
            if self._scope is WHOLE_RACE:
                run = try_leaps(run, self._cutoff_s)
            self._iterations += run.iterations
            yield run

    def _make_legal(self, path: Path, plan: Plan) -> Iterate | None:
        """Run SLP from the path's own `plan`, until it is legal or plainly cannot be."""
        case = self._fewest.case
        case = with_loops(case, choose_loops(case, Counter(case.loops + path.laps)))
        course = self._fewest.with_case(with_rides(case, case.rides + path.rides))
        if self._base and self._base.plan.dip:
            plan = _splice(self._base.plan, plan, self._free)
        start = meet_deadlines(course, with_camps_reached(course, average_on_segments(plan, course)))
        if start is None:
            return None

        def should_stop(so_far: SlpResult) -> bool:
            return self._will_do(so_far.best) or so_far.is_hopeless or so_far.iterations >= _MOST_ITERATIONS

        run = refine(start, self._cutoff_s, _CLOSE_RADIUS, self._scope, should_stop)
        self._iterations += run.iterations
        _log.debug("%s, rides %s: %s", say_loops(course.case.loops), path.rides, run.best)
        return run.best if self._will_do(run.best) else None

    def _will_do(self, iterate: Iterate) -> bool:
        is_as_near = self._base is not None and iterate.faults.aims <= self._base.faults.aims + TARGET_TOLERANCE
        return iterate.is_legal and (iterate.is_on_target or is_as_near)


def _find_case_after_dip(base: Iterate) -> Case:
    """Return the rest of the race from where `base` is back on its floor."""
    case = base.course.case
    assert base.plan.dip is not None
    steps = base.run.steps
    step = min(int(np.searchsorted(steps.distance_m[1], base.plan.dip.until_m)), len(steps) - 1)
    place_m = float(steps.distance_m[1, step])
    time_s = float(steps.time_s[1, step])
    overruns_s = [seconds for day, seconds in base.timetable.overrun_s.items() if day < case.calendar.day_of(time_s)]
    paid_s = sum(visit.paid_s for visit in base.timetable.visits if visit.distance_m < place_m)
    owed_s = case.start.owed_s + sum(map(case.calendar.owed_at_next_stop, overruns_s)) - paid_s
    return case.at(RaceState(place_m, time_s, float(base.run.soc[1, step]), float(steps.speed[step]), owed_s=owed_s))


def _splice(before: Plan, after: Plan, rest: Case) -> Plan:
    """Return the plan that follows `before` up to the start of `rest`, and `after` from there."""
    at_m = rest.start.distance_m
    kept = int(np.searchsorted(before.end_m, at_m)) + 1
    return replace(
        before,
        end_m=np.concatenate([np.minimum(before.end_m[:kept], at_m), after.end_m]),
        speed=np.concatenate([before.speed[:kept], after.speed]),
        overrun_s={**before.overrun_s, **after.overrun_s},
        stand_s={
            **{place_m: seconds for place_m, seconds in before.stand_s.items() if place_m < at_m},
            **after.stand_s,
        },
    )
