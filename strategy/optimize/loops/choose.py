"""The loops that go furthest. The mixed-integer model proposes a choice, and the race's optimizer tries it for real."""

import logging
import math
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from strategy.case.loops import Counts, choose_loops, find_site_of_current_lap, list_loop_bounds, say_loops, with_loops
from strategy.memory import no_collection
from strategy.optimize.deadlines import meet_deadlines
from strategy.optimize.iterate import TARGET_TOLERANCE, Iterate
from strategy.optimize.loops.carry import carried
from strategy.optimize.loops.model import METRE_WORTH_S, Loops, built, more_metres
from strategy.optimize.loops.rivals import Rivals
from strategy.optimize.loops.trying import FIRST_RADIUS, Trier, at_one_speed
from strategy.optimize.model.highs import HighsProblem
from strategy.optimize.model.read_plan import read_plan
from strategy.optimize.model.slp import refine
from strategy.optimize.model.variables import extra
from strategy.optimize.solve import Solution, solve
from strategy.race.course import Course
from strategy.race.laps import LapSampler, choose_loops_in_time
from strategy.race.plan import Plan
from strategy.race.replay import Replay
from strategy.rules.layout import Choice
from strategy.units import KM

_SPEED_HALVINGS = 5
_SLOWER_STARTS = (1.0, 0.93, 0.8, 0.65)
_MORE_RECOVERY = 1.05  # A loop may keep a low pack under its floor for hardly any longer.
_A_LOOP_M = 15 * KM  # A track's laps are given up this much at a time.
_WORTH_A_CHANGE_S = 60.0  # for a choice that goes no further
# With many choices another is always nearly as far, so the model looks only so hard. Its first answer, from a rough
# iterate, serves only to make it again nearer the best.
_GAP_M, _ROUGH_GAP_M, _MOST_NODES = 3 * KM, 25 * KM, 300
# A proposal costs in proportion to the road ahead, so a shorter race gets more of them: this much road in all.
_WORK_M, _PROPOSALS = 7500 * KM, (1, 5)
# After each choice that fails, laps are taken to cost this share of their energy more than the model has it.
# After one that holds, the model gets the benefit of its own error.
_DOUBTS, _BENEFIT = (0.0, 0.03, 0.1), -0.03
_LONG_STEP_M = 60 * KM  # One that fails is tried again part of the way, and is not counted as a proposal.
_log = logging.getLogger(__name__)


def with_best_loops(course: Course, cutoff_s: float, warm_start: Plan | None = None) -> Solution | None:
    """With the best loops or, if none is legal, the fewest. `warm_start` is for the course's own loops."""
    solved, case = _with_best_loops(course, cutoff_s, warm_start), course.case
    if solved is None or solved.iterate.is_legal or case.layout is None:
        return solved
    site = find_site_of_current_lap(case.layout, case.start.distance_m)
    if site is None or site.stop.kind == "finish":
        return solved
    # What stands in the way may be only that this lap would end late, and the race goes on without it.
    without = _with_best_loops(
        course.with_case(with_loops(replace(case, lap_is_lost=True), case.loops)), cutoff_s, warm_start
    )
    return without if without and without.iterate.is_legal else solved


def _with_best_loops(course: Course, cutoff_s: float, warm_start: Plan | None) -> Solution | None:
    chooser = _Chooser(course, cutoff_s)
    base = solve(chooser.fewest, cutoff_s) if chooser.is_under_floor or not chooser.has_a_choice else None
    if base and not (chooser.has_a_choice and base.iterate.is_legal):
        return base
    best = chooser.first(course, warm_start, base.iterate if base else None)
    if best is None:
        base = base or solve(chooser.fewest, cutoff_s)
        if base is None or not base.iterate.is_legal:
            return base
        best = chooser.first(course, warm_start, base.iterate)
        assert best is not None
    found = refine(chooser.improved(best), cutoff_s, FIRST_RADIUS)
    return Solution(found, chooser.trier.iterations + found.iterations, None)


def drop_loop_today(played: Replay) -> Counts | None:
    """The count to fix, for a day whose loops leave too little in hand. None if it has none to give up."""
    case, today_m = played.course.case, played.of_kind("camp", "finish")[0].distance_m
    loops = list_loop_bounds(case.with_plan(loops={})) if case.layout else []
    spare = [one for one in loops if one.count > one.least and one.site.arrive_m < today_m]
    if not spare:
        return None
    last = spare[-1]
    return {last.loop.name: max(last.count - math.ceil(_A_LOOP_M / last.loop.road.length_m), last.least)}


class _Chooser:
    def __init__(self, course: Course, cutoff_s: float) -> None:
        self._course, self._until_s, case = course, cutoff_s, course.case
        self.fewest = self._course_for(choose_loops(case, {}))
        self.has_a_choice = any(one.least < one.most for one in list_loop_bounds(case))
        self.is_under_floor = case.start.soc < case.floor
        self._samples = LapSampler.of(case, course.ambient)
        self._failed: list[Counts] = []
        self.trier = Trier(cutoff_s)

    def _course_for(self, choice: Choice) -> Course:
        return self._course.with_case(with_loops(self._course.case, choice))

    def first(self, course: Course, warm_start: Plan | None, base: Iterate | None) -> Iterate | None:
        """A legal iterate near the best: from an earlier plan, or else with the loops that one speed allows."""
        if base:
            self.trier.most_recovery = _MORE_RECOVERY * base.faults.recovery
            return Iterate.of(base.course.with_case(self.fewest.case), base.plan)
        layout, again = course.case.layout, self._course_for(choose_loops(course.case, Counter(course.case.loops)))
        if warm_start and layout and (found := self.trier.tried(again, carried(warm_start, layout, again, {}))):
            return found
        speed = self._best_single_speed()
        has_earlier_loops = warm_start is None and again.case.loops != self.fewest.case.loops
        if has_earlier_loops and (found := self.trier.tried(again, at_one_speed(again, speed), thoroughly=True)):
            return found
        for share in _SLOWER_STARTS:
            if found := self.trier.tried(*self._steady(speed * share)):
                return found
        return None

    def _steady(self, speed: float) -> tuple[Course, Plan]:
        course = self._course_for(choose_loops_in_time(self.fewest, self._samples, speed))
        return course, at_one_speed(course, speed)

    def _best_single_speed(self) -> float:
        slow, fast = (float(bound.max()) for bound in self.fewest.segment_speeds)
        for _ in range(_SPEED_HALVINGS):
            speed = math.sqrt(slow * fast)
            iterate = Iterate.of(*self._steady(speed))
            too_fast = (
                iterate.faults.floor or iterate.finish_shortfall or min(iterate.target_misses.values(), default=0) < 0
            )
            slow, fast = (slow, speed) if too_fast else (speed, fast)
        return slow

    def improved(self, best: Iterate) -> Iterate:
        self.trier.most_aims = 0.0 if best.is_on_target else best.faults.aims + TARGET_TOLERANCE
        _log.debug("first, %s: %s", say_loops(best.course.case.loops), best)
        rivals = Rivals(self.fewest, self._samples)
        best = self._by_the_model(best, 0.0 if rivals.are_few else _GAP_M)
        return self._against(rivals, best) if rivals.are_few else best

    def _by_the_model(self, best: Iterate, gap_m: float) -> Iterate:
        """The model is made again round each choice that holds, so it is most exact where the answer is."""
        loops, first = Loops.around(best, self._samples), best
        if gap_m and (rough := self._proposed(loops, best, _ROUGH_GAP_M)) and (iterate := meet_deadlines(*rough)):
            loops = Loops.around(iterate, self._samples)
        tried: set[Choice] = {best.course.case.loops}
        to_go_m = best.course.case.finish_m - best.course.case.start.distance_m
        proposals_left, failures = int(np.clip(_WORK_M // to_go_m, *_PROPOSALS)), 0
        while failures < len(_DOUBTS) and (best is first or proposals_left > 0):
            doubt = _DOUBTS[failures] if best is first or failures else _BENEFIT
            proposal = self._proposed(loops.wary(doubt), best, gap_m)
            if proposal is None or (choice := proposal[0].case.loops) in tried:
                break
            tried.add(choice)
            found = self.trier.tried(*proposal)
            _log.debug("%s: %s", say_loops(choice), found or "fails")
            if found is None:
                self._failed.append(Counter(choice))
            if found is None and proposal[0].case.finish_m - best.course.case.finish_m > _LONG_STEP_M:
                found = self._part_of_the_way(best, *proposal)
            else:
                proposals_left -= 1
            failures = 0 if found else failures + 1
            if found and (found.course.case.finish_m > best.course.case.finish_m + 1 or found.sort_key < best.sort_key):
                best = found
            if found and proposals_left > 0:
                loops = Loops.around(found, self._samples)
        return best

    def _part_of_the_way(self, best: Iterate, course: Course, plan: Plan) -> Iterate | None:
        """Towards a choice that failed: with a loop fewer where most were added, or else halfway."""
        have, wanted, layout = Counter(best.course.case.loops), Counter(course.case.loops), course.case.layout
        assert layout is not None
        lengths_m = {name: loop.road.length_m for name, loop in layout.base.loops.items()}
        most = max(wanted, key=lambda name: (wanted[name] - have[name]) * lengths_m[name])
        a_loop_fewer = {**wanted, most: wanted[most] - math.ceil(_A_LOOP_M / lengths_m[most])}
        for counts in (a_loop_fewer, {name: (have[name] + wanted[name]) // 2 for name in wanted}):
            nearer = self._course_for(choose_loops(course.case, counts))
            is_further = nearer.case.finish_m > best.course.case.finish_m
            if is_further and (found := self.trier.tried(nearer, carried(plan, layout, nearer, {}))):
                _log.debug("part of the way, %s: %s", say_loops(nearer.case.loops), found)
                return found
        return None

    def _against(self, rivals: Rivals, best: Iterate) -> Iterate:
        """The model sees only what is near its iterate. So where choices are few, each that goes further is tried."""
        failed: list[Counts] = []
        while time.monotonic() < self._until_s and (further := rivals.beyond(best.course.case.finish_m, failed)):
            course = self._course_for(choose_loops(self._course.case, further[0]))
            assert best.course.case.layout is not None
            plan = replace(carried(best.plan, best.course.case.layout, course, {}), stand_s={})
            found = self.trier.tried(course, plan, thoroughly=True)
            _log.debug("rival %s: %s", further[0], found or "fails")
            if found:
                best = found
            else:
                failed.append(further[0])
        return best

    def _proposed(self, loops: Loops, best: Iterate, gap_m: float) -> tuple[Course, Plan] | None:
        """The model's choice to within `gap_m`, with its speeds. None if it has nothing to match the `best` so far."""
        if not loops.options or time.monotonic() > self._until_s:
            return None
        with no_collection():
            model = built(loops, best, self._failed)
            wanted_m = best.course.case.finish_m + min(gap_m, _GAP_M) - 1 - loops.linear.case.finish_m
            model.no_nearer = pyo.Constraint(expr=more_metres(model, loops) >= wanted_m)
            gap_s = max(gap_m * METRE_WORTH_S, _WORTH_A_CHANGE_S)
            if not HighsProblem(model).solve_milp(gap_s, _MOST_NODES, self._until_s - time.monotonic()):
                return None
        case = loops.linear.case
        assert case.layout is not None
        counts = Counter(case.loops)
        speeds = {}
        for option in loops.options:
            counts[option.name] = round(model.count[option.name].value)
            laps = np.array([extra(model, loops.linear, key).value for key in option.more()])
            speeds[option.name] = laps.sum() / (laps @ (1 / np.array(option.speeds))) if laps.sum() > 0.5 else np.nan
        course = self._course_for(choose_loops(case, counts))
        return course, carried(read_plan(model, loops.linear), case.layout, course, speeds)
